"""One recording with its beats, readings and phases, to check by eye that they line up."""

from contextlib import suppress
from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpbench.data.pieces import blocks
from bpbench.data.recording import Recording, Reference, loaded
from bpbench.data.samples import MAX_DAYS, RATES_HZ
from bpbench.data.signals import Segments, Signal
from bpbench.errors import InputError
from bpbench.pages.colours import BLUE, GREY, INK, ORANGE, RED
from bpbench.pages.drawing import labelled_figure, styled
from bpbench.signal import find_beats

N_BINS = 1500
MOST_DOTS = 5000
# Readings further off than this many lengths of the PPG sit at the edge, or they would squash it to a line.
REACH = 5
GAP, SAMPLE = "#f3c9c5", "#d9e8f6"
PHASES = {
    "wake": "#fdf6d8",
    "sleep": "#d9def3",
    "rest": "#e3f1e0",
    "exercise": "#fbe0c8",
    "recovery": "#eadff2",
}
OTHER_PHASES = ("#d5efef", "#f6dde8", "#e6e6e6", "#e9edc9")


class Unreadable(Exception):
    """The PPG cannot be read, so there is nothing to draw."""


def alignment_figure(
    recording: Recording, dataset: str, spans: np.ndarray, skipped: str | None, at_s: float | None
) -> tuple[Figure, float]:
    """The figure, and the time of its close-up. `spans` are the samples' start and stop indices."""
    try:
        stored = loaded(recording.ppg)
        ppg = _end_to_end(stored) if isinstance(stored, Segments) else stored
        if not (RATES_HZ[0] <= ppg.fs <= RATES_HZ[1] and 0 < ppg.duration_s <= MAX_DAYS * 86400):
            raise InputError("its rate or its length is outside the limits.")
        bins = overview(ppg)
    except Exception as error:  # a dataset's fault, of whatever kind, is what this command reports
        raise Unreadable(str(error)) from error
    reference = Reference(pd.DataFrame({"time_s": [], "sbp": [], "dbp": []}))
    with suppress(Exception):  # `skipped` then says why
        reference = loaded(recording.reference)
        if isinstance(stored, Segments):
            reference = _along_the_stack(reference, stored)
    readings = reference.readings.reindex(columns=["time_s", "sbp", "dbp", "end_s"]).astype(float)
    readings = readings[np.isfinite(readings["time_s"])]
    if at_s is None:
        present = bins[bins["high"] > bins["low"]]
        places = spans.mean(axis=1) / ppg.fs if len(spans) else present["time_s"].to_numpy()
        at_s = float(places[len(places) // 2]) if len(places) else 0.0
    elif not 0 <= at_s <= ppg.duration_s:
        raise InputError(f"--at is {at_s:g}. Recording {recording.name} runs from 0 to {ppg.duration_s:g} s.")

    source = f"{dataset}, recording {recording.name}, subject {recording.subject}, {ppg.fs:g} Hz."
    with styled():
        figure = labelled_figure(
            (11, 8.5),
            ["simulated"] if recording.simulated else [],
            source + (f" Skipped: {skipped}" if skipped else ""),
        )
        whole, detail = figure.subfigures(2, height_ratios=(2.3, 1))
        panels = whole.subplots(3, sharex=True, height_ratios=(1, 0.8, 1.4))
        _whole(panels, bins, readings, reference, ppg.duration_s, spans / ppg.fs, at_s)
        entries = {
            label: each
            for axes in panels
            for each, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        whole.legend(entries.values(), entries, loc="outside upper center", ncols=7)
        _close_up(detail.subplots(), ppg, readings, spans / ppg.fs, at_s, 12 if reference.continuous else 40)
    return figure, at_s


def _end_to_end(stack: Segments) -> Signal:
    """Segments as one signal, for drawing only."""

    def read(start: int, stop: int) -> np.ndarray:
        first, after = np.searchsorted(stack.edges, start, "right") - 1, np.searchsorted(stack.edges, stop)
        rows = np.asarray(stack.read(int(first), int(after)), dtype=float)
        values = rows[np.arange(rows.shape[1]) < stack.lengths[first:after, None]]
        return values[start - stack.edges[first] : stop - stack.edges[first]]

    return Signal(stack.fs, stack.n_samples, read)


def _along_the_stack(reference: Reference, stack: Segments) -> Reference:
    """Each reading at the middle of its segment."""
    table = reference.readings
    segment = table["segment"].to_numpy(int) if "segment" in table else np.arange(len(table))
    middle_s = (stack.edges[segment] + stack.lengths[segment] / 2) / stack.fs
    return replace(reference, readings=table.assign(time_s=middle_s), phases=None)


def overview(ppg: Signal) -> pd.DataFrame:
    """A row for each of up to `N_BINS` stretches: `time_s`, `low`, `high`, `gap` and `pulse_bpm`.

    The signal is read a block at a time, so memory does not grow with its length.
    """
    size = -(-ppg.n_samples // N_BINS)
    n_bins = -(-ppg.n_samples // size)
    low, high, gap = np.full(n_bins, np.nan), np.full(n_bins, np.nan), np.zeros(n_bins, dtype=bool)
    n_beats, beats_s = np.zeros(n_bins), np.zeros(n_bins)
    for start, stop in blocks(ppg).tolist():
        values = np.asarray(ppg.read(start, stop), dtype=float)
        values = np.where(np.isfinite(values), values, np.nan)
        own = np.arange(start // size, (stop - 1) // size + 1)
        edges = np.maximum(own * size - start, 0)
        low[own] = np.fmin(low[own], np.fmin.reduceat(values, edges))
        high[own] = np.fmax(high[own], np.fmax.reduceat(values, edges))
        gap[own] |= np.logical_or.reduceat(np.isnan(values), edges)
        onset, end = find_beats(values, ppg.fs)[["onset", "end"]].dropna().to_numpy(np.int64).T
        n_beats += np.bincount((start + onset) // size, minlength=n_bins)
        beats_s += np.bincount((start + onset) // size, (end - onset) / ppg.fs, n_bins)
    pulse_bpm = 60 * n_beats / np.where(n_beats > 0, beats_s, np.nan)
    time_s = np.arange(n_bins) * size / ppg.fs
    return pd.DataFrame({"time_s": time_s, "low": low, "high": high, "gap": gap, "pulse_bpm": pulse_bpm})


def _whole(
    panels: np.ndarray,
    bins: pd.DataFrame,
    readings: pd.DataFrame,
    reference: Reference,
    duration_s: float,
    spans_s: np.ndarray,
    at_s: float,
) -> None:
    signal, pulse, pressure = panels
    unit, unit_s = ("h", 3600) if duration_s > 3 * 3600 else ("min", 60) if duration_s > 600 else ("s", 1)
    time, edges = bins["time_s"] / unit_s, np.append(bins["time_s"], duration_s) / unit_s
    signal.fill_between(time, bins["low"], bins["high"], color=BLUE, lw=0.6)
    signal.plot(time, (bins["low"] + bins["high"]) / 2, color=BLUE, lw=0.3)
    gaps = np.flatnonzero(np.diff(bins["gap"].to_numpy(int), prepend=0, append=0)).reshape(-1, 2)
    _bands(signal, edges[gaps], GAP, "Gap in the PPG", lw=0.8)
    _bands(pressure, spans_s / unit_s, BLUE, "Samples", height=0.03, lw=0.4)
    pulse.plot(time, bins["pulse_bpm"], ".", color=BLUE, ms=2.5)

    phases = reference.phases
    if phases is not None:
        others = cycle(OTHER_PHASES)
        for name, rows in phases.groupby("phase", sort=False, observed=True):
            colour = PHASES.get(name) or next(others)
            limits = rows[["start_s", "end_s"]].to_numpy(float)
            limits = np.where(np.isinf(limits), limits.clip(0, duration_s), limits)
            for axes in (pulse, pressure):
                _bands(
                    axes, limits.clip(-REACH * duration_s, (REACH + 1) * duration_s) / unit_s, colour, name
                )
    if "phase" in reference.readings:
        flags = reference.readings["phase"].astype("string").fillna("")
        for (name, rows), marker in zip(reference.readings[flags != ""].groupby(flags), cycle("osD^v")):
            shown = rows[rows["time_s"].between(0, duration_s)].iloc[:: 1 + len(rows) // MOST_DOTS]
            style = {
                "color": PHASES.get(name, GREY),
                "mec": INK,
                "mew": 0.4,
                "ms": 5,
                "label": f"Flagged {name}",
            }
            top = np.full(len(shown), 0.97)
            pressure.plot(
                shown["time_s"] / unit_s, top, marker, transform=pressure.get_xaxis_transform(), **style
            )

    _readings(
        pressure, readings, "Reference beats" if reference.continuous else "Readings", duration_s, unit_s
    )
    for axes, label in zip(panels, ("PPG", "Pulse (beats/min)", "Reference (mmHg)"), strict=True):
        axes.axvline(at_s / unit_s, color=ORANGE, lw=1, ls="--", label="Close-up")
        axes.set_ylabel(label)
    pressure.set_xlabel(f"Time from the start of the PPG ({unit})")


def _readings(axes: Axes, readings: pd.DataFrame, noun: str, duration_s: float, unit_s: float) -> None:
    time_s = readings["time_s"]
    inside = readings["end_s"].fillna(time_s).between(0, duration_s)
    placed = time_s.clip(-REACH * duration_s, (REACH + 1) * duration_s)
    kinds = (inside, INK, "o", noun), (~inside, RED, "x", f"{noun} outside the PPG")
    for which, colour, marker, label in kinds:
        if which.any():
            shown = readings.index[which][:: 1 + which.sum() // MOST_DOTS]
            style = {
                "color": colour,
                "ms": 4 if len(shown) < 300 else 1,
                "label": f"{label} ({which.sum():,})",
            }
            for column in ("sbp", "dbp"):
                axes.plot(placed[shown] / unit_s, readings.loc[shown, column], marker, **style)
    if (far := time_s[placed != time_s] / 3600).size:
        where = f"{far.min():,.2f} to {far.max():,.2f} h"
        axes.set_title(f"{far.size:,} readings are drawn at the edge; they lie at {where}", color=RED)
    axes.margins(y=0.12)


def _bands(axes: Axes, limits: np.ndarray, colour: str, label: str, height: float = 1, lw: float = 0) -> None:
    if len(limits):
        bars = np.column_stack([limits[:, 0], limits[:, 1] - limits[:, 0]])
        style = {"color": colour, "lw": lw, "label": label, "zorder": 0 if height == 1 else 1}
        axes.broken_barh(bars, (0, height), transform=axes.get_xaxis_transform(), **style)
        axes.update_datalim([(limits.min(), 0), (limits.max(), 0)], updatey=False)


def _close_up(
    axes: Axes, ppg: Signal, readings: pd.DataFrame, spans_s: np.ndarray, at_s: float, length_s: float
) -> None:
    from_s = max(0.0, min(at_s - length_s / 2, ppg.duration_s - length_s))
    to_s = min(ppg.duration_s, from_s + length_s)
    # The beat finder needs signal on both sides of what is shown.
    start, stop = max(0, int((from_s - 10) * ppg.fs)), min(ppg.n_samples, int((to_s + 10) * ppg.fs))
    values = np.asarray(ppg.read(start, stop), dtype=float)
    time_s = np.arange(start, stop) / ppg.fs
    beats = find_beats(values, ppg.fs)
    values = np.where((time_s >= from_s) & (time_s <= to_s), values, np.nan)
    axes.plot(time_s, values, color=BLUE, lw=0.9)
    for point, marker, colour in (("onset", "^", INK), ("peak", "o", ORANGE)):
        at = beats[point].dropna().to_numpy(int)
        axes.plot(time_s[at], values[at], marker, color=colour, ms=3.5, label=point.title())
    near = spans_s[(spans_s[:, 1] > from_s) & (spans_s[:, 0] < to_s)]
    _bands(axes, near, SAMPLE, "Sample")
    axes.vlines(near.ravel(), 0, 1, transform=axes.get_xaxis_transform(), color="white", lw=1.5, zorder=0.5)
    for reading in readings[readings["time_s"].between(from_s, to_s)].head(60).itertuples():
        axes.axvline(reading.time_s, color=INK, lw=0.6, ls=":")
        text = f"{reading.sbp:.0f}/{reading.dbp:.0f}"
        axes.text(reading.time_s, 1.01, text, transform=axes.get_xaxis_transform(), ha="center", size=7)
    axes.plot([], [], color=INK, lw=0.6, ls=":", label="Reading, SBP/DBP")
    margin_s = (to_s - from_s) / 100
    axes.set(xlim=(from_s - margin_s, to_s + margin_s), xlabel="Close-up (s)", ylabel="PPG")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.06), ncols=4)
