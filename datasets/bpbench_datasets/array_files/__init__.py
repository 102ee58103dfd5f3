"""Readers for files of named arrays: NumPy, MATLAB, HDF5 and Parquet."""

from pathlib import Path

from bpbench import InputError
from bpbench_datasets.array_files.numpy_files import npy_variables, npz_variables
from bpbench_datasets.array_files.variables import Variable, reading

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".parquet", ".pq")
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# MATLAB 7.3 puts a header of this many bytes before the HDF5 file.
MATLAB_HEADER_BYTES = 512


def open_variables(path: Path, only: tuple[str, ...] = ()) -> dict[str, Variable]:
    """A file's variables by name. Those of a group or a struct are named like `group/variable`.

    `only` lists the last parts of the names that are wanted, if not all are. Others may still be given.
    """
    with reading(path):
        return {variable.name: variable for variable in _variables(path, only)}


def _variables(path: Path, only: tuple[str, ...]) -> list[Variable]:
    """The first bytes decide the format, since a suffix covers several. Each library is imported on use."""
    with path.open("rb") as file:
        start = file.read(MATLAB_HEADER_BYTES + len(HDF5_SIGNATURE))
    if not start:
        raise InputError(f"{path}: is empty. Copy or save it again.")
    if start.startswith(b"\x93NUMPY"):
        return npy_variables(path)
    if start.startswith(b"PK"):
        return npz_variables(path)
    if start.startswith((HDF5_SIGNATURE, b"MATLAB 7.3")) or start[MATLAB_HEADER_BYTES:] == HDF5_SIGNATURE:
        from bpbench_datasets.array_files.hdf5 import hdf5_variables

        return hdf5_variables(path, only)
    if start.startswith(b"MATLAB"):
        from bpbench_datasets.array_files.matlab import matlab_variables

        return matlab_variables(path)
    if start.startswith(b"PAR1"):
        from bpbench_datasets.array_files.columns import parquet_variables

        return parquet_variables(path)
    if start.startswith(b"\x80"):
        raise InputError(
            f"{path}: is a pickle, which can run code and is never loaded. Save it with np.savez."
        )
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is only a pointer to a file in Git LFS. Get the file with `git lfs pull`.")
    raise InputError(f"{path}: is damaged, or is not a NumPy, MATLAB, HDF5 or Parquet file. Save it again.")
