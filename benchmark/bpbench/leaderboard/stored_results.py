"""Find stored results by what a user types, and warn where a method has moved on since."""

import logging
from collections.abc import Sequence

from bpbench import registry
from bpbench.execution.code_hashes import plugin_files
from bpbench.plugin import Plugin
from bpbench.result import MethodInfo, Result
from bpbench.store import Store, Stored, find_runs

log = logging.getLogger(__name__)


def load_results(store: Store, names: Sequence[str], target: str | None) -> list[tuple[Stored, Result]]:
    """The run that each name means, as `find_runs` has it, with its result."""
    found = [(run, store.result(run)) for run in find_runs(store, names, target)]
    for name, (run, result) in zip(names, found, strict=True):
        if name == run.method and _changed(result.method, run.used_ns):
            log.warning(f"{name} has changed since run {run.run_id[:6]}, which is used here. Run it again.")
    return found


def _changed(method: MethodInfo, since_ns: int) -> bool:
    plugins, definition = registry.installed(), method.definition
    if not definition:
        return False
    if method.name in plugins.methods and plugins.methods[method.name].definition != definition:
        return True
    used: list[Plugin | None] = [
        plugins.extractors.get(each["name"]) for each in definition.get("extractors", ())
    ]
    used += [
        plugins.estimators.get(each["name"])
        for each in (*definition.get("steps", ()), definition["estimator"])
    ]
    files = (path for plugin in used if plugin for path in plugin_files(plugin, plugins.packages))
    return any(path.stat().st_mtime_ns > since_ns for path in files)
