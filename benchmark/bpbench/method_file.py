"""Method files: extractors, steps and an estimator by name, with their variants and grids."""

from collections.abc import Mapping
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from bpbench.errors import InputError
from bpbench.tomlfile import Model, read_toml, validated

FORMAT = 1
_VARIANT_KEYS = ("description", "extractors", "steps", "estimator", "grid", "baseline", "default", "set")


class Component(Model):
    """A plugin's name; every other key is one of its settings."""

    model_config = ConfigDict(extra="allow", frozen=True)
    name: str
    optional: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Paper(Model):
    citation: str = ""
    doi: str = ""
    reported: str = ""
    protocol: str | None = None
    protocol_options: dict[str, Any] = Field(default_factory=dict)
    unit: str | None = None
    window_s: float | None = None
    targets: tuple[str, ...] = ()


class MethodSpec(Model):
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    extractors: tuple[Component, ...] = ()
    steps: tuple[Component, ...] = ()
    estimator: Component
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    pretraining: str = ""
    baseline: bool = False
    default: bool = False
    paper: Paper = Paper()
    _where: str = PrivateAttr("")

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
    def components(self) -> tuple[Component, ...]:
        return (*self.extractors, *self.steps, self.estimator)

    @property
    def definition(self) -> dict[str, Any]:
        """The keys that decide its predictions, as a method file has them."""
        return self.model_dump(
            mode="json", include={"extractors", "steps", "estimator"}, exclude_defaults=True
        )

    def uses(self, address: str) -> bool:
        """Whether it has all that `address` names: "plugin.setting", or "one+other.setting"."""
        return set(address.partition(".")[0].split("+")) <= {part.name for part in self.components}

    def with_settings(self, changes: Mapping[str, Any]) -> Self:
        """A copy with each "plugin.setting" changed."""
        method = self.model_copy(deep=True)
        for address, value in changes.items():
            plugin, *keys = address.split(".")
            if not self.uses(address):
                raise InputError.unknown(
                    "plugin", plugin, {part.name for part in self.components}, self.where
                )
            if not keys:
                raise InputError(f"{self.where}: {address!r} names no setting. Write it as {plugin}.SETTING.")
            for part in method.components:
                if part.name in plugin.split("+"):
                    _put(part.model_extra, keys, deepcopy(value), f"{self.where}: {address}")
        return method

    def points(self, grid: Mapping[str, list[Any]] | None = None) -> list[Self]:
        """A method for each combination of its own grid and `grid`, named after its values."""
        axes = {**self.grid, **(grid or {})}
        for address, values in axes.items():
            if not values:
                raise InputError(f"{self.where}: the grid of {address} is empty. List at least one value.")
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
    methods = [_method(tables, str(path))]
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
        methods.append(_method(merged, where).with_settings(changes))
    return methods


def _method(tables: dict[str, Any], where: str) -> MethodSpec:
    method = validated(MethodSpec, {**tables, "grid": _addresses(tables.get("grid", {}), where)}, where)
    method._where = where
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
    return str(value).lower() if isinstance(value, bool) else str(value)
