"""NumPy's .npy and .npz files. Nothing is unpickled."""

import math
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from bpbench import InputError
from bpbench_datasets.array_files.copies import Packed, copies_folder
from bpbench_datasets.array_files.variables import (
    PIECE_BYTES,
    Mapped,
    Order,
    Unreadable,
    Variable,
    damaged,
    fields_of,
)

PICKLED = (
    "is an array of Python objects, which only unpickling could read, and that can run code. Save names with "
    "`.astype(str)`, and segments of different lengths as a list column of a Parquet file."
)
# The fixed part of a zip member's header. It ends with the lengths of the two fields that follow it.
MEMBER_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True, eq=False)
class _Compressed(Packed):
    """A member of a compressed .npz file."""

    def pieces(self) -> Iterator[np.ndarray]:
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{self.name}.npy") as stream:
            _header(stream)
            while data := stream.read(PIECE_BYTES // self.dtype.itemsize * self.dtype.itemsize):
                yield np.frombuffer(data, self.dtype)


def npy_variables(path: Path) -> list[Variable]:
    """The array of a .npy file under the file's name, or else the fields of its records."""
    with path.open("rb") as stream:
        return fields_of(_variable(path, path.stem, stream, path.stat().st_size, start=0))


def npz_variables(path: Path) -> list[Variable]:
    """The arrays of a .npz file."""
    found = []
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            start = None
            if member.compress_type == zipfile.ZIP_STORED:
                file.seek(member.header_offset)
                lengths = MEMBER_HEADER.unpack(file.read(MEMBER_HEADER.size).ljust(MEMBER_HEADER.size))
                start = file.tell() + sum(lengths)
            with archive.open(member) as stream:
                name = member.filename.removesuffix(".npy")
                found += fields_of(_variable(path, name, stream, member.file_size, start))
    return found


def _variable(path: Path, name: str, stream: IO[bytes], n_bytes: int, start: int | None) -> Variable:
    """The array in `stream`, which begins at the byte `start` of the file unless it is compressed."""
    shape, order, dtype = _header(stream)
    if dtype.hasobject:
        return Unreadable(path, name, shape, np.dtype(object), PICKLED)
    needed, held = math.prod(shape) * dtype.itemsize, n_bytes - stream.tell()
    if held < needed or min(shape, default=0) < 0:
        raise damaged(path, f"{name} has {held:,} of its {needed:,} bytes")
    if held > needed:
        raise InputError(
            f"{path}: has {held - needed:,} more bytes after {name}. Save one array in each .npy file."
        )
    if start is None and needed:
        return _Compressed(path, name, shape, dtype, copies_folder(needed), order)
    return Mapped(path, name, shape, dtype, (start or 0) + stream.tell(), order)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], Order, np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    try:
        shape, fortran, dtype = read(stream)
    except (SyntaxError, TokenError):
        raise ValueError("an array's header cannot be parsed") from None
    return shape, "F" if fortran else "C", dtype
