"""A user's own code in a method. A model's file holds only its hash, so the user must supply it again."""

import gc
import hashlib
import inspect
import sys
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.object_hashes import object_digest
from bpbench.execution.workspace import Workspace
from bpbench.method_file import Component, MethodSpec
from bpbench.methods.choosing import leaves, plugin_of
from bpbench.methods.file_settings import NamedFile, named_files
from bpbench.methods.trained.card import Hashed, Part
from bpbench.plugin import Estimator, Extractor
from bpbench.settings import plain

_LIBRARIES = {"bpbench", "numpy", "scipy", "pandas", "sklearn", "xgboost", "lightgbm", "catboost", "torch"}


def describe(
    spec: MethodSpec, position: int, workspace: Workspace, only: Collection[str] | None = None
) -> tuple[Part, dict[str, Any]]:
    """One of a method's components as a card records it, and the values of its settings that are code.

    With `only`, the other settings are left out, so the files that they name need not exist.
    """
    component, plugin = spec.components[position], _plugin(spec, position, workspace)
    given = {name: value for name, value in component.settings.items() if only is None or name in only}
    named = named_files(plugin.file_settings, given, spec.folder, f"{spec.where}, {plugin.name}", workspace)
    scripts = {name: file for name, file in named.items() if file.is_code}
    objects = {name: value for name, value in given.items() if _holds_object(value)}
    part = Part(
        name=component.name,
        position=position,
        optional=component.optional,
        installed=component.own_plugin is None,
        settings={name: _as_json(value) for name, value in given.items() if name not in named | objects},
        files={
            name: Hashed(name=file.name, sha256=file.digest)
            for name, file in named.items()
            if not file.is_code
        },
        code={name: _hashed_script(file) for name, file in scripts.items()}
        | {name: _hashed_objects(name, value) for name, value in objects.items()},
        own=_own(component),
    )
    return part, objects | {name: file.setting for name, file in scripts.items()}


def supplied_settings(part: Part, spec: MethodSpec | None, workspace: Workspace) -> dict[str, Any]:
    """The settings of `part` that are code, taken from the method that the user gave. Its hashes must match."""
    if not part.own_code:
        return {}
    names = ", ".join(each.name for each in part.own_code)
    if spec is None:
        raise InputError(
            f"it was fitted with code that it does not hold ({names}). If you have that code and trust it, give "
            "the method that names it: --method FILE.toml, or method=... in Python."
        )
    if part.position >= len(spec.components) or spec.components[part.position].name != part.name:
        raise InputError(
            f"it has {part.name} where {spec.where} has not. Give the method that it was fitted with."
        )
    found, settings = describe(spec, part.position, workspace, only=part.code)
    if _hashes(found) != _hashes(part):
        raise InputError(
            f"it was fitted with other code ({names}) than {spec.where} has now. Give the code as it was, or fit "
            "the model again."
        )
    return settings


def users_code(value: Any) -> list[Any]:
    """The functions and classes in an object that come from none of the libraries which bpbench knows."""
    found = {
        id(code): code for code in (each if _is_code(each) else type(each) for each in objects_in(value))
    }
    known = _LIBRARIES | sys.stdlib_module_names
    return [code for code in found.values() if package_of(code) not in known]


def objects_in(root: Any) -> list[Any]:
    """`root` and all that it holds, at any depth. What a function, class or module refers to is left out."""
    seen: dict[int, Any] = {}
    pending = [root]
    while pending:
        each = pending.pop()
        if id(each) in seen or isinstance(each, ModuleType):
            continue
        seen[id(each)] = each
        if isinstance(each, np.ndarray) and each.dtype.hasobject:
            pending += np.asarray(each).ravel().tolist()
        if inspect.ismethod(each) or not _is_code(each):
            pending += gc.get_referents(each)
    return list(seen.values())


def package_of(code: Any) -> str:
    return (getattr(code, "__module__", None) or "builtins").partition(".")[0]


def _plugin(spec: MethodSpec, position: int, workspace: Workspace) -> Extractor | Estimator:
    if position < len(spec.extractors):
        return plugin_of(workspace.plugins.extractors, spec.components[position], spec)
    return plugin_of(workspace.plugins.estimators, spec.components[position], spec)


def _own(component: Component) -> Hashed | None:
    """An estimator that is made of libraries' classes alone is saved whole, so it needs no code later."""
    plugin = component.own_plugin
    if plugin is None or (isinstance(plugin, Estimator) and not users_code(plugin.function)):
        return None
    return _hashed_objects(component.name, plugin.function)


def _hashed_script(file: NamedFile) -> Hashed:
    path = file.path
    if path is None:
        try:
            path = Path(getattr(find_spec(file.name), "origin", None) or "")
        except (ImportError, ValueError):
            path = Path()
    if not path.is_file():
        raise InputError(
            f"Python finds no module {file.name}. Install it, or name its file as in net.py:Net."
        )
    text = path.read_bytes().replace(b"\r\n", b"\n")
    return Hashed(
        name=f"{file.name}:{file.member}", sha256=hashlib.sha256(text + file.member.encode()).hexdigest()
    )


def _hashed_objects(label: str, value: Any) -> Hashed:
    pieces = users_code(value)
    names = sorted({getattr(each, "__name__", label) for each in pieces})
    return Hashed(name=", ".join(names) or label, sha256=digest(sorted(map(_source, pieces))))


def _source(code: Any) -> str:
    """Its text, or a digest of its compiled form where Python has kept no text."""
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        return object_digest(code)[0]


def _hashes(part: Part) -> tuple[dict[str, str], str | None]:
    return {name: each.sha256 for name, each in part.code.items()}, part.own.sha256 if part.own else None


def _is_code(value: Any) -> bool:
    return inspect.isclass(value) or inspect.isroutine(value)


def _holds_object(setting: Any) -> bool:
    return not all(isinstance(each, str | int | float | Path | None) for each in leaves(setting))


def _as_json(setting: Any) -> Any:
    if isinstance(setting, Mapping):
        return {str(key): _as_json(each) for key, each in setting.items()}
    if isinstance(setting, list | tuple):
        return [_as_json(each) for each in setting]
    return str(setting) if isinstance(setting, Path) else plain(setting)
