"""Save a trained method as one file, and load it again without running anything that the file holds or names."""

import hashlib
import logging
import re
import shutil
import sys
import tempfile
import weakref
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bpbench.errors import InputError
from bpbench.execution.code_hashes import plugin_files
from bpbench.execution.workspace import Workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.fitted import FittedMethod
from bpbench.methods.resolved import ConfiguredPlugin, ResolvedMethod
from bpbench.methods.trained import archive
from bpbench.methods.trained.card import NOTICE, Card, Part, Pressure, TrainedMethod
from bpbench.methods.trained.own_code import package_of, supplied_settings, users_code
from bpbench.methods.trained.probe import check_probe, make_probe, probe_estimates
from bpbench.methods.trained.trusted import Trust, dump_estimators, load_estimators
from bpbench.plugin import Extractor, resolve, unmet
from bpbench.registry import Named, Registry
from bpbench.result import MethodInfo
from bpbench.tomlfile import Model

log = logging.getLogger(__name__)

ESTIMATORS, PROBE = "estimators.skops", "probe.f64"


class Manifest(Model):
    """The content of model.json. `fits` has the targets of each estimator, and `columns` their features."""

    notice: str
    card: Card
    fits: tuple[tuple[Pressure, ...], ...]
    columns: list[str]
    seed: int
    probe_estimates: list[list[float | None]]


def save(model: TrainedMethod, path: Path, workspace: Workspace) -> None:
    """The content is loaded once before it is written, so that no file is made that would be refused."""
    check_files(model)
    first, probe = model.fits[0], make_probe(model.card.input)
    expected = probe_estimates(model, probe)
    manifest = Manifest(
        notice=NOTICE,
        card=model.card,
        fits=tuple(fitted.targets for fitted in model.fits),
        columns=first.columns,
        seed=first.seed,
        probe_estimates=[[None if np.isnan(value) else value for value in row] for row in expected],
    )
    files = {f"files/{sha256}": file.read_bytes() for file, sha256 in _extractor_files(model)}
    try:
        trust = _trust(model.card, model.spec, workspace.plugins)
        estimators = dump_estimators([fitted.model for fitted in model.fits], trust)
        members = {ESTIMATORS: estimators, PROBE: probe.astype("<f8").tobytes(), **files}
        _restore(manifest, members, model.spec, workspace)
    except Exception as error:
        reason = error if isinstance(error, InputError) else f"it would not load again ({error!r})."
        raise InputError(f"The model cannot be saved: {reason}") from error
    content = archive.pack(manifest.model_dump(mode="json"), members)
    archive.unpack(content, path)  # refuses one that is too large
    archive.write_file(path, content)


def load(path: Path, spec: MethodSpec | None, workspace: Workspace) -> TrainedMethod:
    """`spec` is the method that supplies a user's own code, where the model needs any."""
    document, members = archive.unpack(archive.read_file(path), path)
    try:
        manifest = Manifest.model_validate(document)
        if changes := _changed_versions(manifest.card.versions, workspace.plugins):
            log.warning(f"{path} was fitted with other versions: {'; '.join(changes)}.")
        return _restore(manifest, members, spec, workspace)
    except InputError as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except Exception as error:  # a foreign file can make any library fail in any way
        log.debug(f"Loading {path}", exc_info=error)
        raise archive.damaged(path, error, "or does not work with the installed code") from None


def check_files(model: TrainedMethod) -> None:
    """Extractors read their files again for each new signal, so those must still be what the fit saw."""
    for file, sha256 in _extractor_files(model):
        if not file.is_file() or hashlib.sha256(file.read_bytes()).hexdigest() != sha256:
            raise InputError(
                f"{file} has changed or gone since the model was fitted. Put it back, or fit again."
            )


def _extractor_files(model: TrainedMethod) -> list[tuple[Path, str]]:
    pairs = zip(model.card.method.extractors, model.fits[0].method.extractors, strict=True)
    return [
        (Path(used.settings[name]), file.sha256) for part, used in pairs for name, file in part.files.items()
    ]


def _restore(
    manifest: Manifest, members: dict[str, bytes], spec: MethodSpec | None, workspace: Workspace
) -> TrainedMethod:
    card = manifest.card
    supplied: dict[str, Any] = {}
    for part in card.method.models:
        supplied |= supplied_settings(part, spec, workspace)
    extractors = tuple(_extractor(part, members, spec, workspace) for part in card.method.extractors)
    estimators = load_estimators(members[ESTIMATORS], _trust(card, spec, workspace.plugins), supplied)
    method = ResolvedMethod(MethodInfo(name=card.method.name, key=""), extractors, (), card.method.windows)
    fits = tuple(
        FittedMethod(
            method=method, targets=targets, columns=manifest.columns, model=model, seed=manifest.seed
        )
        for targets, model in zip(manifest.fits, estimators, strict=True)
    )
    model = TrainedMethod(card, fits, spec)
    probe = np.frombuffer(members[PROBE], "<f8").astype(float)
    check_probe(model, probe, np.array(manifest.probe_estimates, dtype=float))
    return model


def _extractor(
    part: Part, members: dict[str, bytes], spec: MethodSpec | None, workspace: Workspace
) -> ConfiguredPlugin[Extractor]:
    """An extractor whose files are the model's own copies, in a folder that lasts as long as it does."""
    settings = part.settings | supplied_settings(part, spec, workspace)
    if part.own and spec:  # its hash has just been checked
        plugin = spec.components[part.position].own_plugin
    else:
        plugin = _installed(workspace.plugins.extractors, part.name)
    names_outside = any(part.settings.get(name) for name in plugin.file_settings)
    if names_outside or not set(part.files) <= set(plugin.file_settings):
        raise InputError(f"it names a file for {part.name} that it does not hold.")
    configured = ConfiguredPlugin(plugin, settings, part.optional, "", part.name)
    for name, file in part.files.items():
        content = members[f"files/{file.sha256}"]
        if hashlib.sha256(content).hexdigest() != file.sha256:
            raise ValueError(f"{file.name} does not match its hash")
        plain_name = re.sub(r"[^\w.-]", "_", file.name)[-100:].strip(".") or "file"
        if plain_name.lower().endswith(".py"):
            raise InputError(f"it holds code, {plain_name}.")
        folder = Path(tempfile.mkdtemp(prefix="bpbench-model-"))
        weakref.finalize(configured, shutil.rmtree, folder, ignore_errors=True)
        (folder / plain_name).write_bytes(content)
        settings[name] = str(folder / plain_name)
    return configured


def _installed(plugins: Named[Any], name: str) -> Any:
    if name not in plugins:
        raise InputError(f"it needs the {plugins.kind} {name!r}. Install the plugin that has it.")
    if reason := unmet(plugins[name]):
        raise InputError(f"it uses {name}, and {reason}.")
    return plugins[name]


def _trust(card: Card, spec: MethodSpec | None, plugins: Registry) -> Trust:
    """Trust the code of the installed estimators that the method names, and the code that the user supplied."""
    files: set[str] = set()
    own: list[Any] = []
    for part in card.method.models:
        if part.installed:
            plugin = _installed(plugins.estimators, part.name)
            resolve(plugin.function)
            files.update(map(str, plugin_files(plugin, plugins.packages)))
        if part.own_code and spec:
            component = spec.components[part.position]
            own += users_code([component.own_plugin, component.settings])
    packages = set(map(package_of, own))
    modules = {
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in packages or getattr(module, "__dict__", {}).get("__file__") in files
    }
    file_settings: dict[str, set[str]] = {}
    for plugin in plugins.estimators.values():
        address = plugin.function
        package = re.split(r"[.:]", address)[0] if isinstance(address, str) else package_of(address)
        file_settings.setdefault(package, set()).update(plugin.file_settings)
    return Trust(modules, own, file_settings)


def _changed_versions(saved: dict[str, str], plugins: Registry) -> list[str]:
    """Any change in a plugin's version, and a change in a library's major version."""
    now = {f"plugin {name}": each.version for name, each in (plugins.extractors | plugins.estimators).items()}
    changes = [f"{name} {old}, now {now[name]}" for name, old in saved.items() if now.get(name, old) != old]
    for name, old in saved.items():
        try:
            new = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
        if new.partition(".")[0] != old.partition(".")[0]:
            changes.append(f"{name} {old}, now {new}")
    return changes
