"""Known segments, and the many ways in which people save them."""

import h5py
import hdf5storage
import numpy as np
import pandas as pd
from scipy.io import savemat

from icu_records import heart

N, LENGTH = 24, 500


def segments(interleaved=True):
    """Six segments of 4 s from each of four subjects."""
    h, rng = heart(N * LENGTH / 125), np.random.default_rng(0)
    who = np.arange(N) % 4 if interleaved else np.arange(N) // 6
    return {
        "ppg": h.ppg.reshape(N, LENGTH).astype(np.float32),
        "sbp": rng.uniform(100, 160, N).round(1),
        "dbp": rng.uniform(50, 90, N).round(1),
        "subject": np.array(["a", "b7", "p007", "zoë"])[who],
        "fs": 125.0,
    }


def cell(items, shape=(-1, 1)):
    return np.fromiter(items, dtype=object).reshape(shape)


def struct_array(rows):
    array = np.empty((1, len(rows)), dtype=[(name, object) for name in rows[0]])
    for k, row in enumerate(rows):
        for name, value in row.items():
            array[name][0, k] = value
    return array


def save_73(path, variables):
    """MATLAB's version 7.3, by a library that is tested against MATLAB."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hdf5storage.savemat(str(path), variables, store_python_metadata=False, compress_size_threshold=1000)


def _matlab(data):
    names = cell(str(name) for name in data["subject"])
    return data | {"subject": names, "sbp": data["sbp"][:, None], "dbp": data["dbp"][None]}


def npz(folder, data):
    np.savez(folder / "set.npz", **data)


def npz_compressed(folder, data):
    np.savez_compressed(folder / "set.npz", **data)


def npz_by_columns(folder, data):
    np.savez(folder / "set.npz", **data | {"ppg": data["ppg"].T.copy()})


def npz_compressed_by_columns(folder, data):
    np.savez_compressed(folder / "set.npz", **data | {"ppg": data["ppg"].T.copy()})


def npz_fortran_big_endian(folder, data):
    np.savez(folder / "set.npz", **data | {"ppg": np.asfortranarray(data["ppg"], dtype=">f8")})


def npz_for_keras(folder, data):
    y = np.column_stack([data["dbp"], data["sbp"]])
    np.savez(folder / "set.npz", X=data["ppg"][..., None], y=y, Subject_ID=data["subject"], Fs=[[125]])


def npy_folder(folder, data):
    for name, values in data.items():
        np.save(folder / f"{name}.npy", values)


def npy_records(folder, data):
    types = [("ppg", "f4", LENGTH), ("sbp", "f8"), ("dbp", "f8"), ("subject", "U4"), ("fs", "i2")]
    records = np.empty(N, types)
    for name, values in data.items():
        records[name] = values
    np.save(folder / "set.npy", records)


def mat_with_characters(folder, data):
    savemat(folder / "set.mat", data)


def mat_with_cells(folder, data):
    savemat(folder / "set.mat", _matlab(data) | {"ppg": cell(data["ppg"])}, do_compression=True)


def mat_struct(folder, data):
    savemat(folder / "set.mat", {"study": _matlab(data)})


def _rows(data):
    rows = zip(data["ppg"], data["sbp"], data["dbp"], data["subject"].tolist(), strict=True)
    return struct_array([dict(zip(("PLETH", "SBP", "DBP", "patient"), row, strict=True)) for row in rows])


def mat_struct_array(folder, data):
    savemat(folder / "set.mat", {"windows": _rows(data), "fs": 125})


def mat_73(folder, data):
    save_73(folder / "set.mat", _matlab(data))


def mat_73_struct_by_columns(folder, data):
    save_73(folder / "set.mat", {"study": _matlab(data) | {"ppg": data["ppg"].T}})


def mat_73_struct_array(folder, data):
    save_73(folder / "set.mat", {"windows": _rows(data), "fs": 125.0})


def mat_73_uncompressed_with_characters(folder, data):
    names = np.char.ljust(data["subject"], 4)[:, None]
    hdf5storage.savemat(
        str(folder / "set.mat"), data | {"subject": names}, store_python_metadata=False, compress=False
    )


def h5(folder, data, **layout):
    with h5py.File(folder / "set.h5", "w") as file:
        file.create_dataset("signals/ppg", data=data["ppg"], **layout).attrs["fs"] = 125
        file["labels/sbp"], file["labels/dbp"] = data["sbp"], data["dbp"]
        file["subject"] = data["subject"].astype(object)


def h5_compressed(folder, data):
    h5(folder, data, chunks=(N, 10), compression="gzip")


def h5_compressed_by_columns(folder, data):
    h5(folder, data | {"ppg": data["ppg"].T}, chunks=(10, N), compression="gzip")


def parquet_lists(folder, data):
    frame = pd.DataFrame(data | {"ppg": list(data["ppg"])}).astype({"subject": "category"})
    frame.to_parquet(folder / "set.parquet", row_group_size=5)


def parquet_wide(folder, data):
    labels = pd.DataFrame({name: values for name, values in data.items() if name != "ppg"})
    labels.join(pd.DataFrame(data["ppg"]).add_prefix("ppg_")).sort_index(axis=1).to_parquet(
        folder / "set.parquet"
    )


WRITERS = [
    value
    for name, value in list(globals().items())
    if name.startswith(("np", "mat_", "h5", "parquet")) and callable(value)
]
