"""A model's file as a container: a zip archive, not compressed, with `model.json` and a few other members."""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bpbench.errors import InputError, check_format

FORMAT = 1
KIND = "bpbench model"
MANIFEST = "model.json"
MAX_BYTES = 4 * 2**30
MAX_MANIFEST_BYTES = 16 * 2**20

_RUNS_CODE = {
    ".pt2": "a torch.export archive (.pt2)",
    **dict.fromkeys((".pt", ".pth", ".ckpt"), "a PyTorch pickle"),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), "a pickle"),
}
_MAKE_ONE = "`bpbench fit` writes one."


def pack(manifest: Mapping[str, Any], members: Mapping[str, bytes]) -> bytes:
    text = json.dumps({"kind": KIND, "format": FORMAT, **manifest}, indent=1, allow_nan=False)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {MANIFEST: text.encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def unpack(content: bytes, path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest, and the other members by name. zipfile checks each against its checksum."""
    _check_size(len(content), path)
    if not _starts_like_model(content):
        raise InputError(f"{path} {_what_else(path, content)}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            # With no compression and no overlap, nothing can be larger in memory than the file is.
            if any(each.compress_type for each in entries) or sum(
                each.compress_size for each in entries
            ) > len(content):
                raise ValueError("its members are compressed or overlap")
            members = {each.filename: archive.read(each) for each in entries}
        if len(members[MANIFEST]) > MAX_MANIFEST_BYTES:
            raise ValueError(f"{MANIFEST} is too large")
        manifest = dict(json.loads(members.pop(MANIFEST)))
    except Exception as error:  # zipfile and json raise many kinds
        raise damaged(path, error) from None
    if manifest.pop("kind", None) != KIND:
        raise InputError(f"{path} is not a bpbench model. {_MAKE_ONE}")
    check_format(manifest.pop("format", None), FORMAT, path)
    return manifest, members


def read_file(path: Path) -> bytes:
    if (path / "MLmodel").is_file():
        raise InputError(f"{path} {_refusal('an MLflow pyfunc model')}")
    if not path.is_file():
        raise InputError(f"There is no model file {path}. {_MAKE_ONE}")
    _check_size(path.stat().st_size, path)
    return path.read_bytes()


def check_destination(path: Path) -> None:
    """A model may replace another model, but no other file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the model's file, such as {path / 'model.bpbench'}.")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if not _starts_like_model(file.read(64)):
                raise InputError(
                    f"{path} exists and is not a bpbench model. Choose another name, or delete it."
                )
    folder = next(each for each in path.absolute().parents if each.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written, since {folder} is no folder that you may write in.")


def write_file(path: Path, content: bytes) -> None:
    """An interruption leaves an earlier model whole."""
    check_destination(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def damaged(path: Path, error: Exception, alternative: str = "or cut short") -> InputError:
    found = " ".join(str(error).split())[:200].rstrip(".")
    return InputError(
        f"{path} is damaged, {alternative} ({type(error).__name__}: {found}). Copy it again, or fit the model again."
    )


def _check_size(n_bytes: int, path: Path) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{path} has {n_bytes / 2**30:.1f} GB, and a model may have {MAX_BYTES / 2**30:g} GB."
        )


def _starts_like_model(content: bytes) -> bool:
    """Whether it is a zip archive whose first member is the manifest, whose name starts at byte 30."""
    return content.startswith(b"PK\x03\x04") and content.startswith(MANIFEST.encode(), 30)


def _what_else(path: Path, content: bytes) -> str:
    if kind := _RUNS_CODE.get(path.suffix.lower()):
        return _refusal(kind)
    if content.startswith(b"\x80"):
        return _refusal("a pickle")
    if path.suffix.lower() == ".onnx":
        return "is an ONNX file. Name it in a method file, for the extractor onnx, and give that to `bpbench fit`."
    return f"is not a bpbench model. {_MAKE_ONE} The model comes first, and then the signals."


def _refusal(kind: str) -> str:
    return f"is {kind}. Loading that can run code, so bpbench does not. Export it to ONNX, for the extractor onnx."
