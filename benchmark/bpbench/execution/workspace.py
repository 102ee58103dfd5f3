"""What all stages of a run share: the plugins, the cache, the workers and the progress bars."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeRemainingColumn,
)

from bpbench import locations, registry
from bpbench.errors import InputError
from bpbench.execution.cache import Cache, Cached
from bpbench.execution.code_hashes import plugin_files, plugin_key
from bpbench.execution.pool import Pool, open_pool
from bpbench.plugin import Plugin


@dataclass(frozen=True)
class Workspace:
    """`edited_ns` has the source files of the plugins in use, each with its time when its key was made."""

    plugins: registry.Registry
    cache: Cache
    pool: Pool
    edited_ns: dict[Path, int] = field(default_factory=dict)

    def key(self, plugin: Plugin) -> str:
        """The digest of a plugin's code, which every worker must share."""
        for path in plugin_files(plugin, self.plugins.packages):
            self.edited_ns.setdefault(path, path.stat().st_mtime_ns)
        key = plugin_key(plugin, self.plugins.packages)
        if isinstance(plugin.function, str) and any(
            other != key for other in self.pool.on_other_machines(plugin_key, plugin, self.plugins.packages)
        ):
            raise InputError(
                f"A worker has another version of {plugin.name}, bpbench or their libraries. "
                "Install the same on every machine, and restart the workers."
            )
        return key

    def entries(
        self,
        kind: str,
        keys: Sequence[str | None],
        function: Callable[..., Cached],
        jobs: Sequence[Any],
        label: str,
        common: Any,
    ) -> list[Cached]:
        """An entry for each key: from the cache, or else `function(common, job)`, stored as it arrives.

        A key of None, or an entry with the fact `transient`, is never stored.
        """
        found = {at: entry for at, key in enumerate(keys) if key and (entry := self.cache.get(kind, key))}
        missing = [at for at in range(len(keys)) if at not in found]
        if missing:
            with self.pool.shared(common) as shared, _progress(label, len(found), len(keys)) as advance:
                finished = self.pool.map(function, [(shared, jobs[at]) for at in missing])
                for position, entry in finished:
                    self._refuse_edits()
                    at = missing[position]
                    found[at] = entry
                    if (key := keys[at]) and not entry.facts.get("transient"):
                        self.cache.put(kind, key, entry)
                    advance()
        return [found[at] for at in range(len(keys))]

    def _refuse_edits(self) -> None:
        """A worker that imports an edited file would store the new code's work under the old code's key."""
        for path, edited_ns in self.edited_ns.items():
            if not path.exists() or path.stat().st_mtime_ns != edited_ns:
                raise InputError(f"{path} was edited during the run. Run again; finished work is kept.")


@contextmanager
def open_workspace(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workspace]:
    # Standard output belongs to the result, whatever a plugin prints.
    with closing(open_pool(jobs, scheduler)) as pool, redirect_stdout(sys.stderr):
        yield Workspace(registry.installed(), Cache(locations.home() / "cache"), pool)


@contextmanager
def _progress(label: str, done: int, total: int) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
    )
    shown = console.is_terminal or console.is_jupyter
    with Progress(*columns, TimeRemainingColumn(), console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)
