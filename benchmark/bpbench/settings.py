"""Check users' settings against the keyword arguments of a plugin's function."""

import inspect
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from bpbench.errors import InputError

# Filled in by the runner, for an estimator that names them.
INJECTED = ("estimator", "classify", "seed")


def parameters(
    function: Callable[..., Any], positional: int = 0, reserved: Collection[str] = ()
) -> dict[str, inspect.Parameter]:
    """The settings of `function`: its named parameters after the first `positional`."""
    return {
        parameter.name: parameter
        for parameter in list(inspect.signature(function).parameters.values())[positional:]
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        and parameter.name not in reserved
    }


def checked(
    function: Callable[..., Any],
    settings: Mapping[str, Any],
    where: str,
    positional: int = 0,
    reserved: Collection[str] = (),
) -> dict[str, Any]:
    """`settings` converted to the annotated types, or an `InputError` about the first that does not fit."""
    known = parameters(function, positional, reserved)
    open_ended = inspect.getfullargspec(function).varkw is not None
    for name in settings:
        if name not in known and (name in reserved or not open_ended):
            raise InputError.unknown("setting", name, known, where)
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in settings:
            raise InputError(f"{where}: the setting {name!r} has no default. Give it a value.")
    try:
        hints = typing.get_type_hints(
            function.__init__ if inspect.isclass(function) else function, include_extras=True
        )
    except (NameError, TypeError):
        hints = {}
    return {name: _converted(value, hints.get(name, Any), name, where) for name, value in settings.items()}


def _converted(value: Any, annotation: Any, name: str, where: str) -> Any:
    try:
        adapter = TypeAdapter(annotation, config=ConfigDict(coerce_numbers_to_str=True))
    except PydanticUserError:
        return value
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(f"{where}: {name} = {value!r} does not fit. {error.errors()[0]['msg']}.") from None


def plain(value: Any) -> Any:
    """`value` with NumPy's arrays and numbers, ranges and tuples as Python's lists and numbers."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if type(value).__module__.partition(".")[0] in ("numpy", "pandas") and hasattr(value, "tolist"):
        return value.tolist()
    return value
