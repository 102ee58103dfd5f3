"""The command and the method file that give a published result again."""

import re
import shlex
from importlib import metadata
from typing import Any

from bpbench.leaderboard.files import toml_text, toml_value
from bpbench.leaderboard.standings import Standing
from bpbench.registry import Registry, kind_of
from bpbench.result import MethodInfo, TaskSettings

METHOD_FILE = "method.toml"


def method_file(method: MethodInfo, plugins: Registry) -> str | None:
    """The text of a method's file, unless it is built in or cannot be refitted."""
    installed = plugins.methods.get(method.name)
    same = installed is not None and installed.definition == method.definition
    own = metadata.distribution("bpbench").entry_points.names
    if method.external or not method.refittable or (same and plugins.origins["methods", method.name] in own):
        return None
    # A file may not take the name of an installed method that has changed since.
    name = f"{method.name}-as-run" if installed and not same else method.name
    described = {"description": method.description or None, "pretraining": method.pretraining or None}
    pretrained = {"pretrained_on": method.pretrained_on or None}
    paper = {key: value for key in ("citation", "doi") if (value := getattr(method, key))}
    return toml_text(
        {"format": 1, "name": name[:200], **described, **pretrained, **method.definition, "paper": paper}
    )


def command(standing: Standing, verb: str, *more: str) -> str:
    """A `bpbench` command with the options of this task, quoted for a POSIX shell."""
    settings, default = standing.task.settings, TaskSettings()
    words = ["bpbench", verb, *(_option("dataset", name) for name in settings.datasets)]
    folders = standing.board.file.data if standing.board else {}
    for dataset in settings.datasets:
        if (folder := folders.get(dataset, dataset)) != dataset or kind_of(dataset) != dataset:
            named = f"{shlex.quote(dataset)}=" if len(settings.datasets) > 1 else ""
            words.append(f'--data {named}"$BPBENCH_DATA"/{shlex.quote(folder)}')
    words += [_option("protocol", settings.protocol), _option("target", standing.task.target)]
    for name in ("unit", "window_s", "max_samples", "seed"):
        if getattr(settings, name) != getattr(default, name):
            words.append(_option(name.replace("_", "-"), getattr(settings, name)))
    if settings.one_subject_per_record:
        words.append("--one-subject-per-record")
    for flag, options in (
        ("data-option", settings.data_options),
        ("protocol-option", settings.protocol_options),
    ):
        for name, value in options.items():
            if flag == "protocol-option" and name in ("folds", "repeats", "splits"):
                words.append(_option(name, value))
            elif value is not None:
                words.append(_option(flag, f"{name}={_setting(value)}"))
    return " ".join([*words, *map(shlex.quote, more)])


def _option(name: str, value: object) -> str:
    return f"--{name} {shlex.quote(str(value))}"


def _setting(value: Any) -> str:
    """As the command line reads it: TOML, in which a plain word needs no quotes."""
    word = isinstance(value, str) and re.fullmatch(r"(?!(true|false|inf|nan)$)[A-Za-z][\w-]*", value)
    return value if word else toml_value(value)
