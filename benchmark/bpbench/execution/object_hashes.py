"""A digest of a Python object that no file speaks for, such as a notebook's function or a pipeline.

It follows content, not identity: a cell that is run again gives the same digest, and an edited one another.
"""

import dis
import hashlib
import sys
import uuid
from collections.abc import Mapping
from functools import cached_property
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from bpbench.execution.cache import digest

# What Python, pickle and dataclasses keep in a class for themselves, at times only after its first use.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__annotations__", "__slotnames__", "_abc_impl"),
    *("__firstlineno__", "__static_attributes__", "__dataclass_fields__", "__dataclass_params__"),
}


def object_digest(value: Any) -> tuple[str, set[str]]:
    """The digest, and the modules whose code the object refers to by name."""
    walk = _Walk()
    return walk.digest(value), walk.modules


class _Walk:
    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each object, so that its id is not used again

    def digest(self, value: Any) -> str:
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # what an object that contains itself finds
            self._seen[id(value)] = value, digest([self.digest(part) for part in self._parts(value)])
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (bytes, bytearray):
            return [hashlib.sha256(value).hexdigest()]
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if isinstance(value, Mapping) and kind.__module__ == "builtins":
            return ["dict", *value.items()]
        if isinstance(value, np.ndarray):
            return [
                str(value.dtype),
                value.shape,
                value.tolist() if value.dtype.hasobject else value.tobytes(),
            ]
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, FunctionType | type) and _importable(value):
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            members = {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
            return [value.__name__, value.__bases__, members]
        return self._instance(value)

    def _code(self, code: CodeType) -> list[Any]:
        """Without its file and line numbers, which change each time that a cell is run."""
        self.modules.update(
            each.argval for each in dis.get_instructions(code) if each.opname == "IMPORT_NAME"
        )
        names = code.co_names, code.co_varnames, code.co_freevars
        return [code.co_code, code.co_exceptiontable, code.co_consts, names, code.co_argcount]

    def _function(self, function: FunctionType) -> list[Any]:
        self.modules.add(function.__module__ or "")
        scope, code = function.__globals__, function.__code__
        used = {name: scope[name] for name in _names(code, ("LOAD_GLOBAL", "LOAD_NAME")) if name in scope}
        attributes = _names(code, ("LOAD_ATTR", "LOAD_METHOD"))
        packages = [each.__name__ for each in used.values() if isinstance(each, ModuleType)]
        self.modules.update(f"{package}.{name}" for package in packages for name in attributes)
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # a variable that has no value yet
                cells.append(None)
        return [code, function.__defaults__, function.__kwdefaults__, cells, used]

    def _instance(self, value: Any) -> list[Any]:
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, MemberDescriptorType):
            return [value.__name__]
        if callable(
            inner := getattr(value, "__wrapped__", None)
        ):  # static, class, cached and compiled functions
            return [type(value), inner]
        if hasattr(value, "detach") and hasattr(value, "__array__"):  # a tensor's pickle holds its address
            return [np.asarray(value.detach().cpu())]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            return [uuid.uuid4().hex]  # what cannot be seen is never taken for the same
        if isinstance(reduced, str):
            self.modules.add(getattr(value, "__module__", None) or "")
            return [type(value), reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def _importable(value: Any) -> bool:
    """Whether a module other than a script or notebook holds it under its own name."""
    found: Any = sys.modules.get(value.__module__) if value.__module__ != "__main__" else None
    if isinstance(value, type) and value.__module__ == "builtins":
        return True
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _names(code: CodeType, operations: tuple[str, ...]) -> list[str]:
    """The names that these operations use, in this code and in the code nested in it."""
    names = {each.argval for each in dis.get_instructions(code) if each.opname in operations}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            names.update(_names(inner, operations))
    return sorted(names)
