"""Method files: extractors, steps and an estimator by name, with their variants and grids."""

import re
from collections.abc import Mapping
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, PrivateAttr, field_validator, model_validator

from bpbench.errors import InputError
from bpbench.tomlfile import Model, read_toml, validated

FORMAT = 1
_VARIANT_KEYS = (
    "description",
    "extractors",
    "windows",
    "steps",
    "estimator",
    "grid",
    "baseline",
    "default",
    "set",
)


class Component(Model):
    """A plugin's name; every other key is one of its settings."""

    model_config = ConfigDict(extra="allow", frozen=True)
    name: str
    optional: bool = False
    _plugin: Any = PrivateAttr(None)
    _shown: str = PrivateAttr("")

    @classmethod
    def holding(cls, plugin: Any, made_from: Any) -> Self:
        """A component with a plugin of its own, which was made from a Python object and is not installed."""
        component = cls(name=plugin.name)
        component._plugin, component._shown = plugin, _described(made_from)
        return component

    @property
    def own_plugin(self) -> Any:
        return self._plugin

    @property
    def definition(self) -> dict[str, Any]:
        """As a method file has it. A Python object can only be described."""
        optional = {"optional": True} if self.optional else {}
        python = {"python": self._shown} if self._shown else {}
        return {"name": self.name, **optional, **python, **_recorded(self.settings)}

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class WindowSettings(Model):
    """The waveforms that an estimator gets. With no `length_s`, they are as long as the median sample, up to 10 s."""

    rate_hz: float = Field(125.0, gt=0, le=10_000)
    length_s: float | None = Field(None, ge=0.25, le=1800)
    channels: tuple[str, ...] = Field(("ppg",), min_length=1)
    low_hz: float = Field(0.5, gt=0)
    high_hz: float = 12.0

    @field_validator("channels", mode="before")
    @classmethod
    def _accept_one_name(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @property
    def n_points(self) -> int:
        return round((self.length_s or 0) * self.rate_hz)


class Paper(Model):
    """Where a method comes from, and how its paper split the data."""

    citation: str = ""
    doi: str = ""
    reported: str = ""
    protocol: str | None = None
    protocol_options: dict[str, Any] = Field(default_factory=dict)
    unit: str | None = None
    window_s: float | None = None
    targets: tuple[str, ...] = ()


class MethodSpec(Model):
    """A method as its file, or a `bpbench.Method`, states it."""

    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    extractors: tuple[Component, ...] = ()
    windows: dict[str, Any] | None = None
    steps: tuple[Component, ...] = ()
    estimator: Component
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    pretraining: str = ""
    pretrained_on: tuple[str, ...] = ()
    baseline: bool = False
    default: bool = False
    paper: Paper = Paper()
    _where: str = PrivateAttr("")
    _folder: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _state_pretraining(cls, tables: dict[str, Any]) -> dict[str, Any]:
        names = tables.get("pretrained_on", [])
        names = [names] if isinstance(names, str) else names
        text = ", ".join(map(str, names)) if isinstance(names, list | tuple) else ""
        return {"pretraining": text, **tables, "pretrained_on": names}

    @field_validator("extractors", "steps", "estimator", mode="before")
    @classmethod
    def _accept_bare_names(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [{"name": each} if isinstance(each, str) else each for each in value]
        return {"name": value} if isinstance(value, str) else value

    @property
    def where(self) -> str:
        """The file that it came from, for messages."""
        return self._where or f"method {self.name}"

    @property
    def folder(self) -> Path | None:
        """The folder of its file, where the files that its settings name are looked for."""
        return self._folder

    @property
    def holds_objects(self) -> bool:
        """Whether it has Python objects, which its definition can only describe."""
        return any(part.own_plugin or _has_object(part.settings) for part in self.components)

    @property
    def components(self) -> tuple[Component, ...]:
        return (*self.extractors, *self.steps, self.estimator)

    @property
    def definition(self) -> dict[str, Any]:
        """The keys that decide its predictions, as a method file has them."""
        parts = {
            "extractors": [part.definition for part in self.extractors] or None,
            "windows": _recorded(self.windows),
            "steps": [part.definition for part in self.steps] or None,
            "estimator": self.estimator.definition,
        }
        return {key: value for key, value in parts.items() if value is not None}

    def uses(self, address: str) -> bool:
        """Whether it has all that `address` names: "plugin.setting", or "one+other.setting"."""
        return set(address.partition(".")[0].split("+")) <= {
            "windows",
            *(part.name for part in self.components),
        }

    def with_settings(self, changes: Mapping[str, Any]) -> Self:
        """A copy with each "plugin.setting" changed."""
        copies = {
            "extractors": tuple(map(_copied, self.extractors)),
            "steps": tuple(map(_copied, self.steps)),
            "estimator": _copied(self.estimator),
        }
        method = self.model_copy(update=copies)
        for address, value in changes.items():
            plugin, *keys = address.split(".")
            if not self.uses(address):
                raise InputError.unknown(
                    "plugin", plugin, {part.name for part in self.components}, self.where
                )
            if not keys:
                raise InputError(f"{self.where}: {address!r} names no setting. Write it as {plugin}.SETTING.")
            if "windows" in plugin.split("+"):
                method = method.model_copy(
                    update={"windows": {**(method.windows or {}), ".".join(keys): value}}
                )
            for part in method.components:
                if part.name in plugin.split("+"):
                    _put(part.model_extra, keys, deepcopy(value), f"{self.where}: {address}")
        return method

    def points(self, grid: Mapping[str, list[Any]] | None = None) -> list[Self]:
        """A method for each combination of its own grid and `grid`, named after its values."""
        # Sorted, so that the order in which settings were given cannot make two methods of one.
        axes = dict(sorted({**self.grid, **(grid or {})}.items()))
        for address, values in axes.items():
            if not isinstance(values, list) or not values:
                raise InputError(
                    f"{self.where}: the grid of {address} is {values!r}. List at least one value."
                )
        if not axes:
            return [self]
        methods = []
        for combination in product(*axes.values()):
            changes = dict(zip(axes, combination, strict=True))
            label = ",".join(f"{key.partition('.')[2]}={_shown(value)}" for key, value in changes.items())
            update = {"name": f"{self.name}[{label}]", "grid": {}, "baseline": False}
            methods.append(self.with_settings(changes).model_copy(update=update))
        return methods


def read_methods(path: Path) -> list[MethodSpec]:
    """The method in a file, followed by its variants."""
    tables = {"name": path.stem, **read_toml(path, FORMAT)}
    if "variant" in tables:
        raise InputError.unknown("key", "variant", ["variants"], str(path))
    variants = tables.pop("variants", {})
    if not isinstance(variants, dict) or not all(isinstance(each, dict) for each in variants.values()):
        raise InputError(f"{path}: write each variant as a table, [variants.NAME].")
    methods = [make_method(tables, str(path), path)]
    for name, variant in variants.items():
        where = f"{path}, variant {name}"
        for key in variant:
            if key not in _VARIANT_KEYS:
                raise InputError.unknown("key", key, _VARIANT_KEYS, where)
        merged = {
            **tables,
            "name": f"{tables['name']}-{name}",
            "baseline": False,
            "default": False,
            **variant,
        }
        changes = _addresses(merged.pop("set", {}), where)
        grid = _addresses(merged.get("grid", {}), where)
        merged["grid"] = {address: values for address, values in grid.items() if address not in changes}
        methods.append(make_method(merged, where, path).with_settings(changes))
    return methods


def make_method(tables: dict[str, Any], where: str, file: Path | None = None) -> MethodSpec:
    method = validated(MethodSpec, {**tables, "grid": _addresses(tables.get("grid", {}), where)}, where)
    method._where, method._folder = where, file and file.absolute().parent
    return method


def _addresses(table: Any, where: str, prefix: str = "") -> dict[str, Any]:
    """Keys as "plugin.setting". TOML nests a dotted key that is not in quotes."""
    if not isinstance(table, dict):
        raise InputError(f'{where}: grid and set are tables, with keys like "plugin.setting".')
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if "." not in key and isinstance(value, dict):
            flat |= _addresses(value, where, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _put(table: Any, keys: list[str], value: Any, where: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{where} reaches into a setting that is not a table. Set it as a whole.")
    if len(keys) == 1:
        table[keys[0]] = value
    else:
        _put(table.setdefault(keys[0], {}), keys[1:], value, where)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(_shown, value))
    if isinstance(value, str | Path):
        return Path(value).name if Path(value).is_absolute() or ".." in Path(value).parts else str(value)
    if _has_object(value):
        return _described(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _copied(component: Component) -> Component:
    """A copy whose settings can be changed. It shares its plugin, which may be large."""
    return component.model_copy(update=deepcopy(component.settings))


def _has_object(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_has_object, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, str | int | float | Path | None)


def _recorded(value: Any) -> Any:
    """A setting as JSON."""
    if isinstance(value, dict):
        return {str(key): _recorded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_recorded(each) for each in value]
    if _has_object(value):
        return {"python": _described(value)}
    return str(value) if isinstance(value, Path) else value


def _described(value: Any) -> str:
    """A Python object in a line that is the same in every process."""
    text = value.__qualname__ if hasattr(value, "__qualname__") else repr(value)
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", text).split())[:500]
