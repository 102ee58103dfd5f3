"""Describe the public interface of the bpbench that is imported, and compare two descriptions.

A description is nested dicts. It holds only what a program can rely on, so adding to bpbench only adds keys.
"""

import dataclasses
import inspect
import json
import math
import tomllib
import typing
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name

from typer.main import get_command

import bpbench
from bpbench.cli import app

FROZEN = Path(__file__).with_name("frozen")
KINDS = ("datasets", "extractors", "estimators", "methods", "protocols")
# A call must give these. Unlike all else, this list may shrink and may not grow.
REQUIRED = "(required)"
# The release gave null here, which says nothing of the kind.
ANY = "(any)"
OPERATORS = ("__contains__", "__getitem__", "__iter__", "__len__")


def frozen(name):
    return json.loads((FROZEN / f"{name}.json").read_text(encoding="utf-8"))


def broken(released, today, place=""):
    """A line for each thing in `released` that `today` lacks or has changed."""
    if released == ANY:
        return []
    if (
        isinstance(released, float)
        and isinstance(today, float)
        and math.isclose(released, today, rel_tol=1e-5)
    ):
        return []
    if not (isinstance(released, dict) and isinstance(today, dict)):
        return [] if released == today else [f"{place} was {released!r}, and is {today!r}"]
    lines = []
    for key, value in released.items():
        if key not in today:
            lines.append(f"{place}/{key} is gone")
        elif key == REQUIRED:
            lines += [f"{place}/{name} is now required" for name in today[key] if name not in value]
        else:
            lines += broken(value, today[key], f"{place}/{key}")
    return lines


def names():
    """The public functions, classes and types."""
    return {
        f"{module.__name__}.{name}": _public(getattr(module, name))
        for module in (bpbench, bpbench.signal, bpbench.tables)
        for name in module.__all__
    }


def commands(command=None, name="bpbench"):
    """Each command's flags and arguments."""
    command = command or get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parts = {f"argument {at + 1}": each for at, each in enumerate(arguments)}
    for option in command.params:
        if option.param_type_name == "option":
            parts |= dict.fromkeys([*option.opts, *option.secondary_opts], option)
    described = {key: _command_part(each) for key, each in parts.items()}
    found = {name: described | {REQUIRED: [key for key, each in parts.items() if each.required]}}
    for word, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def plugins():
    """The built-in plugins with their settings, and the built-in methods with their definitions."""
    modules = [point.load() for point in distribution("bpbench").entry_points.select(group="bpbench")]
    registered = {kind: [] for kind in KINDS}
    for module in modules:
        for kind in KINDS:
            if hook := getattr(module, f"register_{kind}", None):
                hook(register=registered[kind].append)
    found = {}
    for kind, given in {"datasets": 1, "extractors": 2, "estimators": 0, "protocols": 1}.items():
        for plugin in registered[kind]:
            functions = {key: getattr(plugin, key, None) for key in ("function", "fetch", "simulate")}
            found[f"{kind} {plugin.name}"] = {
                key: _settings(function, given) for key, function in functions.items() if function
            }
    for path in registered["methods"]:
        found |= {f"methods {name}": definition for name, definition in _methods(path)}
    return found


def _public(thing):
    if not inspect.isclass(thing):
        return _signature(thing) if inspect.isfunction(thing) else {"choices": _choices(thing)}
    bases = [
        base for base in thing.__mro__[1:] if base.__module__ == "builtins" or base is bpbench.InputError
    ]
    found = {"bases": dict.fromkeys((base.__name__ for base in bases), True)}
    # Only read_table makes a Table: its constructor takes private arguments.
    if inspect.isfunction(thing.__init__) and thing is not bpbench.tables.Table:
        found["constructor"] = _signature(thing)
    members = {
        name: getattr(thing, name)
        for base in thing.__mro__
        if base.__module__ != "builtins"
        for name in vars(base)
        if not name.startswith("_") or name in OPERATORS
    }
    fields = [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    found["attributes"] = {name: True for name in fields if not name.startswith("_")}
    found["methods"] = {}
    for name, member in members.items():
        if inspect.isroutine(member) and callable(member):
            found["methods"][name] = _signature(member)
        else:
            found["attributes"][name] = True
    return found


def _signature(function):
    found = {}
    parameters = _named_parameters(function)
    for position, parameter in enumerate(parameters):
        if parameter.kind == parameter.VAR_POSITIONAL:
            found["*"] = {"position": position}
            continue
        found[parameter.name] = _default(parameter)
        if parameter.kind != parameter.KEYWORD_ONLY:
            found[parameter.name]["position"] = position
        if parameter.kind != parameter.POSITIONAL_ONLY:
            found[parameter.name]["keyword"] = True
    return found | {REQUIRED: _required(parameters)}


def _settings(function, given):
    """A plugin's settings: what follows the `given` arguments, except what the runner fills in."""
    function = resolve_name(function) if isinstance(function, str) else function
    parameters = _named_parameters(function)[given:]
    if given == 0:
        parameters = [each for each in parameters if each.name not in ("estimator", "classify", "seed")]
    found = {each.name: _default(each) for each in parameters}
    for parameter in parameters:
        if choices := _choices(parameter.annotation):
            found[parameter.name]["choices"] = choices
    if inspect.getfullargspec(function).varkw:
        found["**"] = True
    return found | {REQUIRED: _required(parameters)}


def _named_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.kind != each.VAR_KEYWORD and each.name != "self"]


def _required(parameters):
    return [
        each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_POSITIONAL
    ]


def _default(parameter):
    return {} if parameter.default is parameter.empty else {"default": _plain(parameter.default)}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return dict.fromkeys(map(str, typing.get_args(annotation)), True)
    return {choice: True for part in typing.get_args(annotation) for choice in _choices(part)}


def _command_part(part):
    found = {"takes a value": not getattr(part, "is_flag", False)}
    if part.multiple or part.nargs == -1:
        found["repeats"] = True
    if part.default is not None:
        found["default"] = _plain(part.default)
    return found


def _plain(value):
    """`value` as JSON holds it. A dict becomes text, so that a key added to it counts as a change."""
    if dataclasses.is_dataclass(value) and value == type(value)():
        return f"{type(value).__name__}()"
    text = json.dumps(value, default=str, sort_keys=True)
    return text if isinstance(value, dict) else json.loads(text)


def _methods(path):
    """The name and definition of the method in a file, and of each of its variants."""
    method = {"name": path.stem} | tomllib.loads(path.read_text(encoding="utf-8"))
    yield method["name"], _definition(method)
    for name, variant in method.get("variants", {}).items():
        yield f"{method['name']}-{name}", _definition(method | {"baseline": False} | variant)


def _definition(method):
    def component(part):
        return _plain({"name": part} if isinstance(part, str) else part)

    return {
        "extractors": [component(part) for part in method.get("extractors", [])],
        "steps": [component(part) for part in method.get("steps", [])],
        "estimator": component(method["estimator"]),
        "set": _plain(method.get("set", {})),
        "grid": _plain(method.get("grid", {})),
        "baseline": method.get("baseline", False),
    }
