"""Describe each built-in plugin and method, from its declaration and its function's signature."""

import inspect
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, get_type_hints

from bpbench.method_file import Component, MethodSpec
from bpbench.plugin import Estimator, Plugin, resolve
from bpbench.registry import installed
from bpbench.settings import INJECTED, parameters
from markup import assignments, code, table, toml, type_in_words

Row = tuple[str, str, str]

_PACKAGES = ("bpbench_datasets", "bpbench_plugins", "bpbench_protocols")
_HEADER = ("Setting", "Type", "Default")
# Estimators that inherit at least this many settings from one class show them once.
_MANY_SETTINGS = 5


def datasets() -> Iterator[str]:
    for each in _built_in("datasets"):
        facts = {
            "Credit": each.credit,
            "Public": "yes" if each.public else "no",
            "Populations": code(*each.populations),
            "Samples of a subject, by default": f"at most {each.max_samples:,}" if each.max_samples else "",
            "Official splits": code(*each.split_names),
        }
        yield from _plugin(each, facts, _settings(resolve(each.function), positional=1))
        for action, function in (("fetch", each.fetch), ("simulate", each.simulate)):
            if function is not None:
                rows = _settings(resolve(function), positional=1)
                yield f"`bpbench data {action} {each.name}` has {'these settings:' if rows else 'no settings.'}"
                yield table(_HEADER, rows)


def extractors() -> Iterator[str]:
    for each in _built_in("extractors"):
        facts = {"Inputs": code(*each.inputs), "Looks ahead": "yes" if each.looks_ahead else ""}
        yield from _plugin(each, facts, _settings(resolve(each.function), positional=2))


def protocols() -> Iterator[str]:
    for each in _built_in("protocols"):
        facts = {"Claims": code(*each.claims), "Unit": each.unit or ""}
        yield from _plugin(each, facts, _settings(resolve(each.function), positional=1, reserved=["seed"]))


def estimators() -> Iterator[str]:
    return _estimators([each for each in _built_in("estimators") if not _is_step(each)])


def steps() -> Iterator[str]:
    return _estimators([each for each in _built_in("estimators") if _is_step(each)])


def methods() -> Iterator[str]:
    for each in _built_in("methods"):
        yield f"## `{each.name}`"
        yield _sentence(each.description)
        yield _facts(
            {
                "Runs": _when_it_runs(each),
                "Paper": each.paper.citation,
                "DOI": f"[{each.paper.doi}](https://doi.org/{each.paper.doi})" if each.paper.doi else "",
                "Pre-trained on": code(*each.pretrained_on),
                "Windows": code(*assignments(each.windows or {})),
                "Grid": code(*assignments(each.grid)),
            }
        )
        rows = [_part("extractor", part) for part in each.extractors]
        rows += [_part("step", part) for part in each.steps]
        yield table(("Part", "Settings"), [*rows, _part("estimator", each.estimator)])


def _when_it_runs(method: MethodSpec) -> str:
    if method.baseline:
        return "always, as a baseline"
    return "when no method is named" if method.default else ""


def _part(kind: str, part: Component) -> tuple[str, str]:
    settings = part.settings | ({"optional": True} if part.optional else {})
    plugin = f"{kind.capitalize()} [`{part.name}`]({kind}s.md#{part.name})"
    return plugin, "<br>".join(map(code, assignments(settings)))


def _built_in(kind: str) -> list[Any]:
    registry = installed()
    if registry.problems:
        raise RuntimeError(f"The reference would be incomplete. {' '.join(registry.problems)}")
    named = sorted(getattr(registry, kind).items())
    return [plugin for name, plugin in named if registry.origins[kind, name] in _PACKAGES]


def _is_step(estimator: Estimator) -> bool:
    return "estimator" in parameters(resolve(estimator.function))


def _estimators(plugins: list[Estimator]) -> Iterator[str]:
    """Each estimator with its own settings, and then the settings that several inherit."""
    families: dict[type, list[str]] = {}
    bases = {each.name: _base_with_settings(resolve(each.function)) for each in plugins}
    for name, base in bases.items():
        if base is not None and list(bases.values()).count(base) > 1:
            families.setdefault(base, []).append(name)
    for each in plugins:
        rows = _settings(resolve(each.function), reserved=INJECTED)
        facts = {
            "Inputs": code(*each.inputs),
            "Learns SBP and DBP in one fit": "yes" if each.joint else "",
            "Looks ahead": "yes" if each.looks_ahead else "",
        }
        if each.windows is not None:
            facts["[Windows](../method-files.md#windows)"] = (
                code(*assignments(each.windows)) or "the defaults"
            )
        if (base := bases[each.name]) in families:
            shared = _settings(base, reserved=INJECTED)
            rows = [row for row in rows if row not in shared]
            facts["More settings"] = f"[those of similar estimators](#shared-{families[base][0]})"
        yield from _plugin(each, facts, rows)
    for base, names in families.items():
        yield f"## Settings of `{names[0]}` and similar estimators {{ #shared-{names[0]} }}"
        yield f"These belong to {code(*names)}. A default in an estimator's own table replaces the one here."
        yield table(_HEADER, _settings(base, reserved=INJECTED))


def _base_with_settings(function: Callable[..., Any]) -> type | None:
    """The nearest base class that has many settings and is no plugin itself."""
    plugins = [resolve(each.function) for each in _built_in("estimators")]
    for base in getattr(function, "__mro__", ()):
        ours = base.__module__.startswith(_PACKAGES) and base not in plugins
        if ours and len(parameters(base, reserved=INJECTED)) >= _MANY_SETTINGS:
            return base
    return None


def _plugin(plugin: Plugin, facts: dict[str, str], settings: list[Row]) -> Iterator[str]:
    yield f"## `{plugin.name}`"
    yield _sentence(plugin.description.removeprefix("Step: "))
    details = _details(resolve(plugin.function))
    if details != _sentence(plugin.description):
        yield details
    yield _facts(facts | {"Needs the extra": code(plugin.extra) if plugin.extra else ""})
    yield table(_HEADER, settings)


def _details(function: Callable[..., Any]) -> str:
    """A docstring up to its first numpydoc section. A dataclass with none has its signature there."""
    text = inspect.cleandoc(function.__doc__ or "")
    if text.startswith(f"{function.__name__}("):
        return ""
    return re.split(r"\n[\w ]+\n-{3,}\n", text)[0].strip()


def _settings(function: Callable[..., Any], positional: int = 0, reserved: Collection[str] = ()) -> list[Row]:
    hints = get_type_hints(function.__init__ if inspect.isclass(function) else function, include_extras=True)
    return [
        (code(name), type_in_words(hints.get(name, Any)), _default(parameter))
        for name, parameter in parameters(function, positional, reserved).items()
    ]


def _default(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return "required"
    if parameter.default is None:
        return "not set"
    if repr(parameter.default) == "<factory>":  # how a dataclass shows a list or a table that starts empty
        return "empty"
    return code(toml(parameter.default))


def _facts(facts: dict[str, str]) -> str:
    return "\n".join(f"- {name}: {value}" for name, value in facts.items() if value)


def _sentence(text: str) -> str:
    return f"{text.rstrip('.')}." if text else ""
