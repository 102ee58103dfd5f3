"""MATLAB files before version 7.3. SciPy reads a variable of one whole, and the format limits it to 2 GB."""

import math
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from bpbench import InputError
from bpbench_datasets.array_files.copies import Packed, copies_folder
from bpbench_datasets.array_files.variables import MATLAB_OBJECT, PIECE_BYTES, Unreadable, Variable, damaged

HEADER_BYTES = 128
MAX_ENTRIES = 2**31
NUMBERS = ("double", "single", *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)))
OBJECT = np.dtype(object)


@dataclass(frozen=True, eq=False)
class _Loaded(Packed):
    """A variable, or a field of a struct."""

    def pieces(self) -> Iterator[np.ndarray]:
        name, *fields = self.name.split("/")
        values = _load(self.path, name)
        for field in fields:
            values = _field(values, field)
        if values.dtype.kind == "c":
            raise InputError(f"{self.path}: {self} does not hold real numbers.")
        values = values.ravel(order="F")
        step = PIECE_BYTES // 8 if self.folder else max(1, len(values))
        for start in range(0, len(values), step):
            # MATLAB stores whole numbers in a smaller type than their class.
            yield values[start : start + step].astype(self.dtype, copy=False)


def matlab_variables(path: Path) -> list[Variable]:
    """The variables of a file, with the fields of a struct in its place."""
    found: list[Variable] = []
    for name, shape, kind in _listing(path):
        if math.prod(shape) > MAX_ENTRIES:
            raise damaged(path, f"{name} claims {math.prod(shape):,} entries")
        if kind == "struct":
            found += _fields(path, name, _load(path, name))
        elif kind in NUMBERS:
            found.append(_variable(path, name, shape, np.dtype(kind)))
        elif kind in ("cell", "char", "logical"):
            found.append(_variable(path, name, shape, OBJECT))
        elif not name.startswith("__"):
            found.append(Unreadable(path, name, (), OBJECT, MATLAB_OBJECT))
    return found


def _variable(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Variable:
    folder = None if dtype == OBJECT else copies_folder(math.prod(shape) * dtype.itemsize)
    return _Loaded(path, name, shape, dtype, folder, "F")


def _fields(path: Path, name: str, values: np.ndarray) -> Iterator[Variable]:
    if isinstance(values, MatlabOpaque) or not isinstance(values, np.ndarray):
        yield Unreadable(path, name, (), OBJECT, MATLAB_OBJECT)
    elif values.dtype.names:
        for field in values.dtype.names:
            yield from _fields(path, f"{name}/{field}", _field(values, field))
    else:
        yield _variable(path, name, values.shape, values.dtype if values.dtype.kind in "fiu" else OBJECT)


def _field(values: np.ndarray, field: str) -> np.ndarray:
    """A struct's field. That of an array of structs is a cell for each."""
    return values[field].flat[0] if values.size == 1 else values[field]


def _listing(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class."""
    _check_length(path)
    try:
        return whosmat(path, appendmat=False)
    except MatReadError as error:
        raise damaged(path, str(error)) from None
    except TypeError:
        raise InputError(f"{path}: is damaged, or has a variable that {MATLAB_OBJECT}") from None


def _load(path: Path, name: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        values = loadmat(path, appendmat=False, variable_names=[name], mat_dtype=False)[name]
    if isinstance(values, str):  # SciPy gives its error in place of the value
        raise damaged(path, values)
    return values


def _check_length(path: Path) -> None:
    """SciPy lists a truncated file without complaint, and leaves out the variables that were lost."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        if not header.startswith(b"MATLAB 5.0") or header[-2:] not in (b"IM", b"MI"):
            raise InputError(f"{path}: is not a whole MATLAB file. Save it again, with -v7 or -v7.3.")
        tag = struct.Struct("<4xI" if header[-2:] == b"IM" else ">4xI")
        while len(found := file.read(tag.size)) == tag.size:
            file.seek(tag.unpack(found)[0], 1)
        if file.tell() > size or found:
            raise damaged(path, f"it ends within a variable, after {size:,} bytes")
