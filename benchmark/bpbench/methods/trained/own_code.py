"""A user's own code in a method. A model's file holds only its hash, so the user must supply it again."""

import ast
import gc
import inspect
import sys
import textwrap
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
from bpbench.methods.trained.card import Code, Hashed, Part
from bpbench.plugin import Estimator, Extractor
from bpbench.settings import plain

_LIBRARIES = {"bpbench", "numpy", "scipy", "pandas", "sklearn", "xgboost", "lightgbm", "catboost", "torch"}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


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
    if any(each.as_object for each in part.own_code):
        how = "It was given as a Python object, so load the model in Python with method=bpbench.Method(...)"
    else:
        how = "Give the method file that names it, with --method FILE.toml (method= in Python)"
    if spec is None:
        raise InputError(
            f"it was fitted with code that it does not hold ({names}). {how}, if you trust that code."
        )
    if part.position >= len(spec.components) or spec.components[part.position].name != part.name:
        raise InputError(
            f"it has {part.name} where {spec.where} has not. Give the method that it was fitted with."
        )
    found, settings = describe(spec, part.position, workspace, only=part.code)
    if not _same_code(found, part):
        raise InputError(
            f"it was fitted with other code ({names}) than {spec.where} has now. {how}, with the code as it was "
            "apart from comments and layout. Or fit the model again."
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


def _own(component: Component) -> Code | None:
    """An estimator that is made of libraries' classes alone is saved whole, so it needs no code later."""
    plugin = component.own_plugin
    if plugin is None or (isinstance(plugin, Estimator) and not users_code(plugin.function)):
        return None
    return _hashed_objects(component.name, plugin.function)


def _hashed_script(file: NamedFile) -> Code:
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
    return Code(name=f"{file.name}:{file.member}", sha256=_address_hash(path, file.member))


def _address_hash(path: Path, member: str) -> str:
    return digest(_syntax(path.read_bytes()), member)


def _hashed_objects(label: str, value: Any) -> Code:
    pieces = users_code(value)
    names = sorted({getattr(each, "__name__", label) for each in pieces})
    path = (
        Path(getattr(inspect.getmodule(value), "__file__", None) or "") if inspect.isclass(value) else Path()
    )
    return Code(
        name=", ".join(names) or label,
        sha256=digest(sorted(map(_source, pieces))),
        as_object=True,
        address_sha256=_address_hash(path, value.__qualname__) if path.is_file() else None,
    )


def _source(code: Any) -> str:
    """Its syntax, or a digest of its compiled form where Python has kept no text."""
    try:
        return _syntax(textwrap.dedent(inspect.getsource(code)).encode())
    except (OSError, TypeError):
        return object_digest(code)[0]


def _syntax(source: bytes) -> str:
    """Code without its comments, docstrings and layout. Nothing of it is run."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # such as the line that holds a lambda
        return source.decode(errors="replace")
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)  # unlike `ast.dump`, this does not show the fields that a new Python adds


def _same_code(found: Part, saved: Part) -> bool:
    first, second = ({**part.code, **({"": part.own} if part.own else {})} for part in (found, saved))
    return first.keys() == second.keys() and all(first[name].is_same(second[name]) for name in first)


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
