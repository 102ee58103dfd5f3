"""HDF5 files, including MATLAB's version 7.3. A MATLAB variable has the shape that MATLAB shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from bpbench_datasets.array_files.variables import (
    MATLAB_OBJECT,
    Index,
    InMemory,
    Mapped,
    Unreadable,
    Variable,
    cells,
    fields_of,
    reading,
)

MAX_DEPTH = 5
# Stands for a cell that holds a struct, an object or more cells. It is refused where it is used.
NO_NUMBERS = np.array(None)
IN_OTHER_FILES = "is kept in other files, whose changes would go unseen. Save it in this one."


@dataclass(frozen=True, eq=False)
class _Dataset(Variable):
    """A dataset that only the library can read. MATLAB stores the axes in reverse."""

    chunks: tuple[int, ...] | None
    matlab: bool

    def read(self, index: Index) -> np.ndarray:
        # A file that stayed open could not be written again from the same notebook.
        with reading(self.path), h5py.File(self.path, "r") as file:
            dataset = file[self.name]
            values = np.asarray(dataset[index[::-1] if self.matlab else index], dtype=dataset.dtype)
            if h5py.check_ref_dtype(dataset.dtype):
                values = cells(list(_cells(file, values.ravel()))).reshape(values.shape)
        return values.T if self.matlab else values

    def block_length(self, axis: int) -> int:
        return self.chunks[axis] if self.chunks else 1


@dataclass(frozen=True, eq=False)
class _Characters(Variable):
    """A MATLAB array of characters, as a text for each row."""

    codes: Variable

    def read(self, index: Index) -> np.ndarray:
        codes = np.ascontiguousarray(self.codes.whole().reshape(self.size, -1), dtype=np.uint32)
        return codes.view(self.dtype)[:, 0][index]


def hdf5_variables(path: Path, only: tuple[str, ...]) -> list[Variable]:
    """The datasets at any depth, and the attributes that are a single number or text.

    Inside groups, `only` limits them to these names, if it has any.
    """
    with h5py.File(path, "r") as file:
        return list(_walk(path, file, "", only))


def _walk(path: Path, group: h5py.Group, prefix: str, only: tuple[str, ...]) -> Iterator[Variable]:
    yield from _attributes(path, group, prefix)
    for name in group:
        if prefix and only and name not in only:
            continue
        # MATLAB keeps the contents of cells under #refs#. A link may lead to any file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            yield from fields_of(_variable(path, prefix + name, item))
            yield from _attributes(path, item, f"{prefix}{name}/")
        elif isinstance(item, h5py.Group) and prefix.count("/") < MAX_DEPTH:
            yield from _walk(path, item, f"{prefix}{name}/", only)


def _attributes(path: Path, item: h5py.HLObject, prefix: str) -> Iterator[Variable]:
    for name in item.attrs:
        if not name.startswith(("MATLAB_", "H5PATH", "Python.")) and item.attrs.get_id(name).shape in (
            (),
            (1,),
        ):
            value = np.asarray(item.attrs[name])
            if value.dtype.kind in "fiuSU":
                yield InMemory.of(path, prefix + name, value)


def _variable(path: Path, name: str, dataset: h5py.Dataset) -> Variable:
    attributes = set(dataset.attrs)
    # The fields of a struct array have no class of their own.
    matlab = "MATLAB_class" in attributes or "MATLAB_class" in dataset.parent.attrs
    step = -1 if matlab else 1
    shape, dtype = dataset.shape[::step], np.dtype(object) if dataset.dtype.kind == "O" else dataset.dtype
    if "MATLAB_object_decode" in attributes:
        return Unreadable(path, name, (), dtype, MATLAB_OBJECT)
    if dataset.external or dataset.is_virtual:
        return Unreadable(path, name, shape, dtype, IN_OTHER_FILES)
    if "MATLAB_empty" in attributes:
        return InMemory.of(path, name, np.empty(0))
    variable: Variable = _Dataset(path, name, shape, dtype, dataset.chunks and dataset.chunks[::step], matlab)
    if _is_text(dataset.id) and len(shape) == 2:
        return _Characters(path, name, shape[:1], np.dtype(f"U{shape[1]}"), variable)
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    if dtype.kind in "fiu" and offset is not None and dataset.id.get_type() == h5py.h5t.py_create(dtype):
        return Mapped(path, name, shape, dtype, offset, "F" if matlab else "C")
    return variable


def _is_text(dataset: h5py.h5d.DatasetID) -> bool:
    if dataset.dtype.kind != "u" or not h5py.h5a.exists(dataset, b"MATLAB_class"):
        return False
    attribute = h5py.h5a.open(dataset, b"MATLAB_class")
    name = np.empty(attribute.shape, attribute.dtype)
    attribute.read(name)
    return name.item() == b"char"


def _cells(file: h5py.File, references: np.ndarray) -> Iterator[np.ndarray | str]:
    """What the references point to. The low-level calls are several times quicker, and PulseDB has millions."""
    has_texts = None
    for reference in references:
        target = h5py.h5r.dereference(reference, file.id)
        if not isinstance(target, h5py.h5d.DatasetID) or (dtype := target.dtype).kind not in "fiu":
            yield NO_NUMBERS
            continue
        values = np.empty(target.shape, dtype)
        target.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        if dtype == np.uint16 and has_texts is None:
            has_texts = _is_text(target)
        if dtype == np.uint16 and has_texts:
            yield "".join(map(chr, values.ravel().tolist()))
        elif dtype.kind == "u" and h5py.h5a.exists(target, b"MATLAB_empty"):
            yield np.empty(0)
        elif dtype.kind == "u" and h5py.h5a.exists(target, b"MATLAB_object_decode"):
            yield NO_NUMBERS
        else:
            yield values.T
