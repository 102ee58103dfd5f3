"""What all stages of a run share: the plugins, the cache and the workers."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bpbench import locations, registry
from bpbench.errors import InputError
from bpbench.execution.cache import Cache, Cached
from bpbench.execution.code_hashes import plugin_files, plugin_key
from bpbench.execution.pool import Pool, open_pool
from bpbench.execution.progress import Stage, showing
from bpbench.plugin import Plugin


@dataclass(frozen=True)
class Workspace:
    """`edited_ns` has the files of the plugins in use, each with its time when its key was made."""

    plugins: registry.Registry
    cache: Cache
    pool: Pool
    device: str = "cpu"
    edited_ns: dict[Path, int] = field(default_factory=dict)

    def key(self, plugin: Plugin) -> str:
        """The digest of a plugin's code, which every worker must share."""
        for path in plugin_files(plugin, self.plugins.packages):
            self.watch(path)
        key = plugin_key(plugin, self.plugins.packages)
        if isinstance(plugin.function, str) and any(
            other != key for other in self.pool.on_other_machines(plugin_key, plugin, self.plugins.packages)
        ):
            raise InputError(
                f"A worker has another version of {plugin.name}, bpbench or their libraries. "
                "Install the same on every machine, and restart the workers."
            )
        return key

    def watch(self, path: Path) -> None:
        """Stop the run if this file changes, since a key was made from it."""
        self.edited_ns.setdefault(path, path.stat().st_mtime_ns)

    def cached(
        self,
        kind: str,
        keys: Sequence[str | None],
        function: Callable[..., Cached],
        jobs: Sequence[Any],
        label: str,
        common: Any,
        folders: Sequence[Path] = (),
    ) -> list[Cached]:
        """A result for each key: from the cache, or else `function(common, job)`, stored as it arrives.

        A key of None, or a transient result, is never stored. Each job may report its epochs in its folder.
        """
        found = {at: hit for at, key in enumerate(keys) if key and (hit := self.cache.get(kind, key))}
        stage = Stage(label, len(keys), set(range(len(keys))) - set(found), folders)
        for at, result in self.computed(stage, function, jobs, common):
            found[at] = result
            if (key := keys[at]) and not result.transient:
                self.cache.put(kind, key, result)
        return [found[at] for at in range(len(keys))]

    def computed(
        self, stage: Stage, function: Callable[..., Any], jobs: Sequence[Any], common: Any
    ) -> Iterator[tuple[int, Any]]:
        """The position and `function(common, job)` of each job that the stage waits for, as they finish."""
        waiting = sorted(stage.waiting)
        if not waiting:
            return
        with self.pool.shared(common) as shared, showing(stage):
            for position, result in self.pool.map(function, [(shared, jobs[at]) for at in waiting]):
                self._refuse_edits()
                stage.waiting.remove(waiting[position])
                yield waiting[position], result

    def _refuse_edits(self) -> None:
        """A worker that imports an edited file would store the new code's work under the old code's key."""
        for path, edited_ns in self.edited_ns.items():
            if not path.exists() or path.stat().st_mtime_ns != edited_ns:
                raise InputError(f"{path} was edited during the run. Run again; finished work is kept.")


@contextmanager
def open_workspace(
    jobs: int | None = None, scheduler: str | None = None, device: str = "cpu"
) -> Iterator[Workspace]:
    # Standard output belongs to the result, whatever a plugin prints.
    with closing(open_pool(jobs, scheduler)) as pool, redirect_stdout(sys.stderr):
        yield Workspace(registry.installed(), Cache(locations.home() / "cache"), pool, device)
