"""Load pretrained weights from safetensors or a state dict, without running code from the file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import nn

from bpbench import InputError

_COUNTER = "num_batches_tracked"  # which old and converted files lack
_SKIP = "If those layers should start from new weights or be left out, name them in `weights_skip`."


def load_weights(module: nn.Module, path: Path, prefix: str | None, skip: Sequence[str]) -> None:
    """Fill `module` from the file's tensors whose names begin with `prefix`, which is found if it is None.

    Both sides must have the same names and shapes, apart from the layers in `skip`.
    """

    def needed(name: str) -> bool:
        return not name.endswith(_COUNTER) and not any(f"{name}.".startswith(_dotted(each)) for each in skip)

    stored = _flattened(_read(path))
    wanted = {name: value for name, value in module.state_dict().items() if needed(name)}
    if not stored or not wanted:
        raise InputError(f"{path} holds no weights for this network. Save its state_dict() there.")
    prefix = _find_prefix(stored, wanted, path) if prefix is None else _dotted(prefix)
    inside = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
    found = {name: value for name, value in inside.items() if needed(name)}
    if missing := sorted(wanted.keys() - found.keys()):
        raise InputError(f"{path} lacks {_listed(missing)}. It has {_listed(sorted(stored))}. {_SKIP}")
    if extra := sorted(found.keys() - wanted.keys()):
        raise InputError(f"{path} has {_listed(extra)}, which the network lacks. {_SKIP}")
    for name, value in wanted.items():
        if found[name].shape != value.shape:
            raise InputError(
                f"{path}: {name} has the shape {tuple(found[name].shape)}, and the network's has "
                f"{tuple(value.shape)}. Set `arguments` as they were in pretraining. {_SKIP}"
            )
    module.load_state_dict(found, strict=False)


def _read(path: Path) -> Any:
    from safetensors.torch import load

    if not path.is_file():
        raise InputError(f"weights: there is no file {path}.")
    try:
        with path.open("rb") as file:
            # A safetensors file opens with the size of its header, and then that header in JSON.
            is_safetensors = file.read(10)[8:] == b'{"'
            file.seek(0)
            return load(file.read()) if is_safetensors else torch.load(file, "cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is neither safetensors nor a state dict of plain tensors. Other objects "
            "are not loaded, since they can run code. Save it with torch.save(module.state_dict(), path)."
        ) from error


def _flattened(content: Any, name: str = "") -> dict[str, torch.Tensor]:
    """The tensors in nested dicts, with their keys joined by dots."""
    if isinstance(content, torch.Tensor):
        return {name: content}
    tensors: dict[str, torch.Tensor] = {}
    if isinstance(content, Mapping):
        for key, value in content.items():
            tensors |= _flattened(value, f"{_dotted(name)}{key}")
    return tensors


def _find_prefix(stored: Mapping[str, Any], wanted: Mapping[str, Any], path: Path) -> str:
    """The start of the names, such as "state_dict.module.", under which most of the wanted ones are."""
    starts = {name[: at + 1] for name in stored for at, letter in enumerate(name) if letter == "."}
    matches = {start: sum(start + name in stored for name in wanted) for start in {"", *starts}}
    most = max(matches.values())
    best = sorted(start for start, count in matches.items() if count == most)
    if most and len(best) > 1:
        raise InputError(
            f"{path} has this network's weights under each of {_listed(best)}. Name one in `weights_prefix`."
        )
    return best[0]


def _dotted(name: str) -> str:
    return f"{name.removesuffix('.')}." if name else ""


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:3]))
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3} more"
