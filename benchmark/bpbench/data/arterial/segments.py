"""A label for each pre-cut segment of an arterial wave: the mean of its sound beats."""

from collections import Counter

import numpy as np
import pandas as pd

from bpbench.data.arterial.beats import BEAT_RANGES, Beats, faults, measured, screen, whole_beats
from bpbench.data.signals import Segments

PRESSURES = ("sbp", "dbp", "map")
# Segments are screened end to end, with gaps that are longer than any fault or beat reaches.
GAP_S = 3.0
BATCH_SAMPLES = 200_000
LONGEST_BEAT_S = BEAT_RANGES["period_s"][1]
TOO_FEW = "too few whole arterial beats"


def labelled_segments(abp: Segments) -> tuple[pd.DataFrame, Counter[str]]:
    """The `segment`, `sbp`, `dbp` and `map` of each usable segment, and the number of the others by reason."""
    width = int(abp.lengths.max()) + round(GAP_S * abp.fs)
    step = max(1, BATCH_SAMPLES // width)
    batches = [_batch(abp, first, min(first + step, len(abp)), width) for first in range(0, len(abp), step)]
    labels = {name: np.concatenate([batch[name] for batch in batches]) for name in (*PRESSURES, "reason")}
    reason = labels.pop("reason")
    table = pd.DataFrame({"segment": np.arange(len(abp)), **labels})
    return table[reason == ""].reset_index(drop=True), Counter(reason[reason != ""].tolist())


def _batch(abp: Segments, first: int, stop: int, width: int) -> dict[str, np.ndarray]:
    """Each segment's pressures, and the reason to drop it."""
    lengths, read = abp.lengths[first:stop], abp.read(first, stop)
    rows = np.full((len(lengths), width), np.nan)
    rows[:, : lengths.max()] = read[:, : lengths.max()]
    if lengths.min() < lengths.max():
        rows[np.arange(width) >= lengths[:, None]] = np.nan
    spoiled = faults(rows.ravel(), abp.fs)
    beats = _beats(rows, lengths, abp.fs)
    segment = beats["onset"] // width
    reasons = screen(beats, abp.fs, spoiled, segment)
    sound = reasons == ""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(segment[sound], values[sound], len(rows))

    n_beats, n_sound = np.bincount(segment, minlength=len(rows)), total(sound)
    labels = {name: total(beats[name]) / np.maximum(n_sound, 1) for name in PRESSURES}
    # The cuts take up to a beat from each end. The sound beats must cover half of the rest.
    covered_s = total(beats["period_s"])
    rest_s = lengths / abp.fs - 2 * covered_s / np.maximum(n_sound, 1)
    usable = (n_sound > 0) & (2 * n_sound >= n_beats) & (2 * covered_s >= rest_s)

    reason = np.full(len(rows), "", dtype=object)
    for row in np.flatnonzero(~usable).tolist():
        present = np.isfinite(rows[row])
        found = [why for why, mask in spoiled.items() if mask.reshape(rows.shape)[row, present].any()]
        found += [why for why, _ in Counter(reasons[(segment == row) & ~sound].tolist()).most_common(1)]
        reason[row] = found[0] if found else TOO_FEW
    return labels | {"reason": reason}


def _beats(rows: np.ndarray, lengths: np.ndarray, fs: float) -> Beats:
    """The whole beats of the rows laid end to end. A short row without any is itself taken as one beat."""
    width = rows.shape[1]
    points = whole_beats(rows.ravel(), fs)
    short = (lengths > 0) & (lengths <= LONGEST_BEAT_S * fs)
    short[points[0] // width] = False
    single = np.flatnonzero(short)
    single = single[np.isfinite(rows[single]).sum(axis=1) == lengths[single]]
    if not len(single):
        return measured(rows.ravel(), fs, *points)
    values, start = rows[single], single * width
    top = np.nanargmax(values, axis=1)
    foot = np.where(np.arange(width) <= top[:, None], values, np.inf).argmin(axis=1)
    points = np.hstack([points, [start, start + top, start + lengths[single]]])
    beats = measured(rows.ravel(), fs, *points)
    # It may have been cut by the PPG's beats, so its foot can lie anywhere in it.
    beats["dbp"][-len(single) :], beats["upstroke"][-len(single) :] = np.nanmin(values, axis=1), top - foot
    order = np.argsort(points[0])
    return {name: column[order] for name, column in beats.items()}
