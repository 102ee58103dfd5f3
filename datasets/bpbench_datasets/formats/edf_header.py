"""The header of an EDF or BDF file, and the times of its data records. BDF is EDF with 24-bit samples."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpbench import InputError
from bpbench_datasets.formats.clock import MAX_DURATION_S

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_SAMPLE_BYTES = {b"0": 2, b"\xffBIOSEMI": 3}
# A continuous file's last record may start this far from its due time, as record times are rounded.
_ROUNDING_S = 0.05


@dataclass(frozen=True)
class Layout:
    """The header's account of the data. `labels` and `samples` (in a record) include annotation signals."""

    path: Path
    sample_bytes: int
    labels: tuple[str, ...]
    samples: tuple[int, ...]
    record_s: float
    n_records: int
    n_promised: int
    discontinuous: bool

    @property
    def header_bytes(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(self.samples)

    @property
    def signals(self) -> list[int]:
        """The positions of the signals that are not annotations."""
        return [k for k, label in enumerate(self.labels) if label not in _ANNOTATIONS]

    def stored(self, position: int) -> np.ndarray:
        """A signal's bytes, mapped from the file, with a row for each record."""
        records = np.memmap(self.path, np.uint8, "r", self.header_bytes, (self.n_records, self.record_bytes))
        first = self.sample_bytes * sum(self.samples[:position])
        return records[:, first : first + self.sample_bytes * self.samples[position]]


def read_layout(path: Path) -> Layout:
    """Read the header's numbers and check them, so that edfio allocates nothing for an absurd one."""
    try:
        with path.open("rb") as file:
            head = file.read(256)
            sample_bytes, count = _SAMPLE_BYTES[head[:8].strip()], int(head[252:256])
            if count < 1 or int(head[184:192]) != 256 * (count + 1):
                raise ValueError
            fields = file.read(256 * count)
        samples = tuple(int(fields[216 * count + 8 * k :][:8]) for k in range(count))
        promised, record_s = int(head[236:244]), float(head[244:252])
        if min(samples) < 1 or not 0 <= record_s <= MAX_DURATION_S:
            raise ValueError
        stored = (path.stat().st_size - 256 * (count + 1)) // (sample_bytes * sum(samples))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (KeyError, ValueError):
        raise InputError(
            f"{path} is not an EDF or BDF file, or its header is damaged. Export it again."
        ) from None
    if stored < 1:
        raise InputError(f"{path} ends before its first data record. Copy or export it again.")
    labels = tuple(_label(fields[16 * k : 16 * k + 16]) for k in range(count))
    n_records = min(stored, promised) if promised > 0 else stored
    return Layout(
        path, sample_bytes, labels, samples, record_s, n_records, promised, head[193:197] == b"DF+D"
    )


def record_onsets_s(layout: Layout) -> np.ndarray:
    """When each record starts, or only [0] if they follow each other. edfio would join them across gaps.

    A file that calls itself continuous is believed only if its last record starts when it is due.
    """
    excess_s = 0.0
    if not layout.discontinuous:
        first_s, last_s = _stamps_s(layout, [0, -1])
        excess_s = abs(last_s - first_s - (layout.n_records - 1) * layout.record_s)
        # Some writers leave the times out, or give every record the same one.
        if not excess_s > _ROUNDING_S or first_s == last_s:
            return np.zeros(1)
    onsets = _stamps_s(layout, slice(None))
    if np.isfinite(onsets).all() and (np.diff(onsets) >= layout.record_s * 0.999).all():
        return onsets - onsets[0]
    if not layout.discontinuous and excess_s <= 1:
        return np.zeros(1)
    raise InputError(
        f"{layout.path} is not continuous, and its records' times are missing or out of order. Export it again."
    )


def _stamps_s(layout: Layout, records: list[int] | slice) -> np.ndarray:
    """The times written in these records; NaN where there is none."""
    position = next((k for k, label in enumerate(layout.labels) if label in _ANNOTATIONS), None)
    if position is None:
        return np.full(len(np.arange(layout.n_records)[records]), np.nan)
    stamps = np.array(layout.stored(position)[records, :40])
    return np.array([_seconds(stamp.tobytes().split(b"\x14")[0]) for stamp in stamps])


def _seconds(text: bytes) -> float:
    try:
        seconds = float(text)
    except ValueError:
        return np.nan
    return seconds if abs(seconds) < 1e12 else np.nan


def _label(raw: bytes) -> str:
    try:
        return raw.decode().strip()
    except UnicodeError:
        return raw.decode("latin-1").strip()
