"""Digests of the code behind a result, for cache keys. Nothing is imported to compute them."""

import ast
import hashlib
import logging
import platform
import sys
import uuid
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from importlib import metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

import bpbench
from bpbench.execution.cache import digest
from bpbench.execution.object_hashes import object_digest
from bpbench.plugin import Function, Plugin

# All other modules of the core count, so that a new one is covered from the start.
_CHANGE_NO_RESULT = ("cli", "pages", "leaderboard", "store", "authoring")
_ALWAYS = ("numpy", "scipy", "pandas", "scikit-learn", "numba")
_unloaded_at: dict[Path, int] = {}
_doubtful: list[tuple[object, str]] = []

log = logging.getLogger(__name__)


@cache
def core_key() -> str:
    """Changes with the parts of the core that compute, and with the libraries beneath them."""
    return digest([_file_digest(path) for path in core_files()], [_version(name) for name in _ALWAYS])


def core_files() -> list[Path]:
    root = Path(bpbench.__file__).parent
    files = {path.relative_to(root).parts: path for path in root.rglob("*.py")}
    return [files[parts] for parts in sorted(files) if parts[0] not in _CHANGE_NO_RESULT]


def plugin_key(plugin: Plugin, packages: Collection[str]) -> str:
    """Changes with a plugin's declaration, its module, and all that the module imports.

    Imports are followed into the plugin `packages` and into any code outside site-packages. An installed
    library counts by its version.
    """
    declared = {name: value for name, value in vars(plugin).items() if not callable(value)}
    declared.pop("description")
    identity, modules = _identity(plugin.function)
    return digest(core_key(), declared, identity, _code_key(modules, packages))


def object_key(value: Any, packages: Collection[str]) -> str:
    """Changes with the content of any object, and with the code that it refers to."""
    identity, modules = object_digest(value)
    return digest(identity, _code_key(modules, packages))


def module_key(module: str, packages: Collection[str]) -> str:
    return _code_key([module], packages)


def script_key(path: Path, packages: Collection[str]) -> str:
    """Changes with a Python file outside any package, and with all that it imports, also from beside it."""
    files: dict[Path, str] = {}
    modules: set[str] = set()
    pending = [path]
    while pending:
        if (file := pending.pop()) not in files:
            files[file] = _file_digest(file)
            imported = _imports(file, "", files[file])
            modules.update(imported)
            pending += filter(None, (_module_file(path.parent, f".{name}") for name in imported))
    return digest(sorted(files.values()), _code_key(modules, packages))


def plugin_files(plugin: Plugin, packages: Collection[str]) -> list[Path]:
    return list(_closure(_identity(plugin.function)[1], packages)[0].values())


def versions(plugins: Collection[Plugin], packages: Collection[str]) -> dict[str, str]:
    """The versions of Python, bpbench and the libraries that these plugins import."""
    found = {"bpbench": bpbench.__version__, "python": platform.python_version()}
    found |= {name: _version(name) for name in _ALWAYS}
    for plugin in plugins:
        found |= _closure(_identity(plugin.function)[1], packages)[1]
        found[f"plugin {plugin.name}"] = plugin.version
    return {name: version for name, version in found.items() if version}


def _identity(function: Function) -> tuple[str, set[str]]:
    """What tells a function from others, and the modules that it needs."""
    return (function, {function.partition(":")[0]}) if isinstance(function, str) else object_digest(function)


def _code_key(modules: Iterable[str], packages: Collection[str]) -> str:
    files, libraries = _closure(modules, packages)
    return digest(
        {name: [_file_digest(path), _in_memory(name, path)] for name, path in files.items()}, libraries
    )


def _closure(modules: Iterable[str], packages: Collection[str]) -> tuple[dict[str, Path], dict[str, str]]:
    """The source files that these modules need, and the versions of the installed libraries."""
    pending = sorted(filter(None, modules))
    files: dict[str, Path] = {}
    libraries: dict[str, str] = {}
    while pending:
        module = pending.pop()
        top = module.partition(".")[0]
        if module in files or top in ("bpbench", "__main__") or top in sys.stdlib_module_names:
            continue
        root = _root(top)
        if root is None:
            continue
        if top not in packages and {"site-packages", "dist-packages"} & set(root.parts):
            name = _distribution(top)
            libraries[name] = _version(name)
        elif path := _module_file(root, module):
            files[module] = path
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            pending.extend(_imports(path, package, _file_digest(path)))
    return files, libraries


def _in_memory(module: str, path: Path) -> str:
    """Nothing, unless this process may hold other code than the file does, as a notebook does after an edit.

    Then a random mark that lasts until the module is reloaded, so that no other process takes such results.
    """
    spec, edited_ns = getattr(sys.modules.get(module), "__spec__", None), path.stat().st_mtime_ns
    if spec is None:
        _unloaded_at[path] = edited_ns
    if edited_ns < bpbench._IMPORTED_NS or _unloaded_at.get(path) == edited_ns:
        return ""
    if not any(held is spec for held, _ in _doubtful):
        _doubtful.append((spec, uuid.uuid4().hex))
        log.warning(f"{path} changed while Python was running. Unless you have reloaded it, restart Python.")
    return next(mark for held, mark in _doubtful if held is spec)


def _root(top: str) -> Path | None:
    """The file of a top-level module, or the folder of a package."""
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec and spec.origin else None


def _module_file(root: Path, module: str) -> Path | None:
    path = root.joinpath(*module.split(".")[1:])
    return next((each for each in (path / "__init__.py", path.with_suffix(".py")) if each.is_file()), None)


def _file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


@cache
def _imports(path: Path, package: str, content: str) -> tuple[str, ...]:
    """What a file imports, anywhere in it. `content` is its digest, and only keys the memo."""

    def names() -> Iterator[str]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield module
                yield from (f"{module}.{alias.name}" for alias in node.names)

    try:
        return tuple(names())
    except (SyntaxError, ImportError):
        return ()  # importing it will fail too, and say why


@cache
def _distribution(top: str) -> str:
    if top == "sklearn":  # spares nearly every run the slow look-up below
        return "scikit-learn"
    return top if _version(top) else metadata.packages_distributions().get(top, [top])[0]


@cache
def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""
