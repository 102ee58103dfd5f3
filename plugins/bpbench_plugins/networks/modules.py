"""Make a fresh `torch.nn.Module` from what a user names: a class, an instance or an address."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from torch import nn

from bpbench import InputError, Unsuitable

# The names under which a constructor may ask for each fact about the data.
_SYNONYMS = {
    "n_channels": ("in_channels", "input_channels", "in_chans", "c_in"),
    "n_outputs": ("num_outputs", "output_size", "output_dim", "n_classes", "num_classes", "c_out"),
    "length": ("input_length", "seq_len", "n_times"),
    "rate_hz": ("fs", "sfreq"),
    "n_features": (),
}
FACTS = tuple(_SYNONYMS)


@contextmanager
def users_code(what_failed: str, remedy: str) -> Iterator[None]:
    """Turn an exception in a user's network into a message."""
    try:
        yield
    except (InputError, Unsuitable):
        raise
    except Exception as error:
        found = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
        raise InputError(f"{what_failed} ({found}). {remedy}") from error


def find_module(module: Any) -> type[nn.Module] | nn.Module:
    """The class or instance that the setting `module` stands for."""
    found = _import(module) if isinstance(module, str) else module
    if isinstance(found, nn.Module) or (inspect.isclass(found) and issubclass(found, nn.Module)):
        return found
    raise InputError(f"module = {module!r} is not a torch.nn.Module. Name a class that derives from it.")


def takes_features(module: type[nn.Module] | nn.Module) -> bool:
    """Whether the module joins the extractors' columns to the waveform itself."""
    return "features" in inspect.signature(module.forward).parameters


def constructor(
    cls: type[nn.Module], facts: Mapping[str, Any], arguments: Mapping[str, Any]
) -> Callable[[], nn.Module]:
    """A function that calls `cls` with the user's `arguments`, and with those of the `facts` that it names.

    An argument that is missing or unknown is refused at once.
    """
    named = inspect.signature(cls.__init__).parameters
    offered = {
        name: value for fact, value in facts.items() for name in (fact, *_SYNONYMS[fact]) if name in named
    }
    given, failure = offered | dict(arguments), f"{cls.__name__} could not be built"
    remedy = "Give its own arguments in the table `arguments`, as in arguments = { width = 32 }."
    with users_code(failure, remedy):
        # A decorator may supply arguments, so its own signature counts here.
        inspect.signature(cls.__init__, follow_wrapped=False).bind(None, **given)

    def construct() -> nn.Module:
        with users_code(failure, remedy):
            return cls(**given)

    return construct


def copy_of(instance: nn.Module, keep_weights: bool) -> nn.Module:
    """A copy that gets new random weights, since the instance may have been trained on the test subjects."""
    name = type(instance).__name__
    with users_code(f"{name} could not be copied", "Pass its class instead."):
        module = copy.deepcopy(instance).cpu()
    if keep_weights:
        return module
    weights = {key: each for key, each in module.named_parameters() if not nn.parameter.is_lazy(each)}
    with torch.no_grad():
        for each in weights.values():
            each.fill_(torch.nan)
    for layer in reversed(list(module.modules())):  # a container may set its layers' weights again
        for method in ("reset_parameters", "_reset_parameters"):
            if hasattr(layer, method):
                getattr(layer, method)()
    kept = [key for key, each in weights.items() if each.isnan().any() or not each.requires_grad]
    if kept:
        raise InputError(
            f"Every fold must start from new weights, but {name}.{kept[0]} is frozen or has no reset_parameters(). "
            "Pass the class instead of an instance. If it is pretrained, set keep_weights and pretrained_on."
        )
    return module


def _import(address: str) -> Any:
    place, _, name = address.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f'module = "{address}" names no class. Write "file.py:Net" or "package.module:Net".')
    with users_code(f"{place} could not be imported", "Check that it exists, and that Python can run it."):
        source = _run_file(Path(place).absolute()) if place.endswith(".py") else import_module(place)
    if not hasattr(source, name):
        classes = [key for key, value in vars(source).items() if inspect.isclass(value)]
        raise InputError.unknown("class", name, classes, place)
    return getattr(source, name)


def _run_file(path: Path) -> ModuleType:
    """Run a file, which may import the files beside it.

    None of them stays imported, so an edit takes effect at once, and two papers may each have a `layers.py`.
    """
    source, before = ModuleType("_bpbench_network"), set(sys.modules)
    source.__file__ = str(path)
    search_path, no_bytecode = list(sys.path), sys.dont_write_bytecode
    sys.modules[source.__name__] = source  # where a dataclass looks for its module
    sys.path.insert(0, str(path.parent))
    sys.dont_write_bytecode = True
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(source))
    finally:
        beside = [name for name in set(sys.modules) - before if _is_in(path.parent, name)]
        for name in (source.__name__, *beside):
            del sys.modules[name]
        sys.path[:], sys.dont_write_bytecode = search_path, no_bytecode
    return source


def _is_in(folder: Path, module: str) -> bool:
    """Whether an imported module is a file in `folder`, or part of a package there."""
    top = module.partition(".")[0]
    spec = getattr(sys.modules.get(top), "__spec__", None)
    if spec is None:
        return False
    return spec.origin == str(folder / f"{top}.py") or str(folder / top) in (
        spec.submodule_search_locations or ()
    )
