from importlib import import_module
from types import ModuleType

from bpbench import Extractor, hookimpl
from bpbench.plugin import unmet
from bpbench.registry import discover, installed


def plugin(name, hook="register_extractors"):
    module = ModuleType(name)
    setattr(module, hook, hookimpl(lambda register: register(Extractor(name, "math:sin"))))
    return lambda: module


def test_a_broken_plugin_is_reported_and_the_rest_work():
    registry = discover(
        {
            "broken": lambda: import_module("not_installed"),
            "misspelt": plugin("b", "register_extractor"),
            "confused": plugin("c", "register_datasets"),
            "good": plugin("a"),
            "usurper": plugin("a"),
        }
    )
    assert registry.origins == {("extractors", "a"): "good"}
    for problem, word in zip(
        registry.problems, ["not_installed", "unknown hook", "Dataset", "already"], strict=True
    ):
        assert word in problem


def test_the_built_ins_all_load_and_name_only_each_other():
    registry = installed()
    assert registry.problems == []
    for method in registry.methods.values():
        assert {each.name for each in method.extractors} <= set(registry.extractors)
        assert {each.name for each in (*method.steps, method.estimator)} <= set(registry.estimators)


def test_a_missing_extra_is_named():
    assert "'deep' extra" in unmet(Extractor("x", "x:y", requires=("not_installed",), extra="deep"))
