"""Choose the methods of a run from names, files and Python objects."""

import json
import logging
import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

from bpbench.errors import InputError
from bpbench.method_file import Component, MethodSpec, read_methods
from bpbench.methods.python_method import Method, as_spec, wrapper_of
from bpbench.names import gives_way
from bpbench.plugin import Estimator, Extractor
from bpbench.registry import Named, Registry
from bpbench.settings import plain

P = TypeVar("P", Extractor, Estimator)
log = logging.getLogger(__name__)

# "net.py", "net.py:Net" or "package.module:Net".
_CODE = re.compile(r".+\.py(:\w+)?|[\w.]+:[A-Za-z_]\w*")


def choose_methods(
    names: Sequence[str | Path | Method], plugins: Registry, grid: Mapping[str, Any] | None = None
) -> list[MethodSpec]:
    """The baselines, then each given method (by default, the quick ones) at each point of its grid."""
    grid = plain(grid or {})
    distinct = {name if isinstance(name, Hashable) else id(name): name for name in names}
    named = [find_method(name, plugins) for name in distinct.values()]
    named = named or [method for method in plugins.methods.values() if method.default]
    for address in grid:
        if not any(uses(method, address, plugins) for method in named):
            used = {part.name for method in named for part in method.components}
            raise InputError.unknown("plugin", address.partition(".")[0], used, f"setting {address}")
    baselines = [method for method in plugins.methods.values() if method.baseline]
    chosen = {
        each.name: each for each in sorted(baselines, key=lambda each: (len(each.extractors), each.name))
    }
    for method in named:
        for point in method.points(
            {key: values for key, values in grid.items() if uses(method, key, plugins)}
        ):
            first = chosen.setdefault(point.name, point)
            if first is not point and (first.definition != point.definition or point.holds_objects):
                raise InputError(
                    f"{point.where}: two different methods are named {point.name!r}. Rename one."
                )
    for method in chosen.values():
        for component in method.extractors:
            plugin_of(plugins.extractors, component, method)
        for component in (*method.steps, method.estimator):
            plugin_of(plugins.estimators, component, method)
    return list(chosen.values())


def find_method(name: str | Path | Method, plugins: Registry) -> MethodSpec:
    """An installed method, the method in a file, a variant given as "file.toml:variant", or a Python one."""
    if isinstance(name, Method):
        if name.name in plugins.methods:
            raise InputError(f"An installed method is named {name.name!r}. Give this one its own name.")
        return as_spec(name, plugins)
    if not isinstance(name, str | Path):
        raise _not_a_method(name, plugins)
    name = str(name)
    if name not in plugins.methods and ".toml" not in name.lower() and _CODE.fullmatch(name):
        address = name if re.search(r":\w+$", name) else f"{name}:Net"
        raise InputError(
            f"{name} names code, and a method is a name or a method file. For a torch module, write these lines "
            'in mine.toml, and give --method mine.toml:\n[estimator]\nname = "network"\n'
            f"module = {json.dumps(address, ensure_ascii=False)}"
        )
    if name in plugins.methods or ".toml" not in name.lower():
        return plugins.methods[name]
    file, _, variant = (name, "", "") if name.lower().endswith(".toml") else name.rpartition(":")
    main, *others = read_methods(Path(file or name))
    variants = {each.name.removeprefix(f"{main.name}-"): each for each in others}
    if variant and variant not in variants:
        raise InputError.unknown("variant", variant, variants, file)
    method = variants[variant] if variant else main
    if installed := plugins.methods.get(method.name):
        if installed.definition == method.definition:
            return installed.model_copy(update={"grid": method.grid})
        if not gives_way("methods", method.name, plugins.origins.get(("methods", method.name))):
            raise InputError(
                f"{file}: an installed method is named {method.name!r}. Give this one its own name."
            )
        log.warning(f"{file} is run in place of the built-in {method.name}. Rename it before you publish.")
    return method.model_copy(update={"baseline": False})


def plugin_of(plugins: Named[P], component: Component, method: MethodSpec) -> P:
    """The plugin that a component names or holds. Its settings must be ones that a result can record."""
    if any(map(_unrecordable, leaves(component.settings))):
        raise InputError(
            f"{method.where}, {component.name}: a result cannot record inf, nan or a date as a setting. "
            "Give a large number, or text."
        )
    if component.own_plugin is not None:
        return component.own_plugin
    if component.name not in plugins:
        raise InputError.unknown(plugins.kind, component.name, plugins, method.where)
    return plugins[component.name]


def uses(method: MethodSpec, address: str, plugins: Registry) -> bool:
    """Whether a setting's address applies to a method. "windows" does if the method or a plugin asks for them."""
    if not address.startswith("windows.") or method.windows is not None:
        return method.uses(address)
    models = (plugin_of(plugins.estimators, each, method) for each in (*method.steps, method.estimator))
    return any(model.windows is not None for model in models)


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(each)
    else:
        yield value


def _not_a_method(given: Any, plugins: Registry) -> InputError:
    """The error for an object that may be a part of a method."""
    kind = (given if isinstance(given, type) else type(given)).__name__
    found, written = (f"the class {kind}", kind) if isinstance(given, type) else (f"a {kind}", f"{kind}(...)")
    if wrapper_of(given, plugins):
        parts = f"estimator={kind}"
    elif hasattr(given, "fit"):
        parts = f'estimator={written}, extractors=["morphology"]'
    else:
        parts = "extractors=[...], estimator=..."
    return InputError(
        f'A method is a name, a file or a bpbench.Method, not {found}. Write bpbench.Method(name="mine", {parts}).'
    )


def _unrecordable(value: Any) -> bool:
    return isinstance(value, date | time) or (isinstance(value, float) and not math.isfinite(value))
