"""Read the signals that a user gives to `predict`, estimate each, and say what may be wrong with the result."""

import logging
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench import registry
from bpbench.data.recording import Demographics, Note, loaded
from bpbench.data.samples import check_limits
from bpbench.data.signals import Segments, Signal
from bpbench.errors import InputError
from bpbench.execution.progress import Stage, showing
from bpbench.methods.trained.card import NOTICE, TrainedMethod
from bpbench.methods.trained.estimating import estimate, required_inputs, working_rate
from bpbench.plugin import NOT_CHANNELS, resolve
from bpbench.tasks.notes import folded
from bpbench.tasks.segmenting import as_note

log = logging.getLogger(__name__)

FEWEST_POINTS = 10
_FLAGS = {"age": "--age", "sex": "--sex", "height_cm": "--height", "weight_kg": "--weight"}
_LIMITS = {"age": (0, 120, "years"), "height_cm": (30, 250, "cm"), "weight_kg": (1, 400, "kg")}


@dataclass(frozen=True)
class Source:
    """One signal to estimate. `label` is for the column `file`, and `name` for messages.

    `row` is its place in a file of segments.
    """

    label: str | int
    name: str
    ppg: Signal
    channels: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str | Note, ...] = ()
    row: int | None = None


def estimate_all(
    model: TrainedMethod, ppg: Any, fs: float | None, channel: str | None, invert: bool, person: Demographics
) -> pd.DataFrame:
    """The table that `bpbench.predict` returns. Its notes are also logged."""
    general = [*_model_notes(model), *_demographic_notes(model, person)]
    if fs is not None and (isinstance(fs, bool) or not isinstance(fs, Real)):
        raise InputError(f"fs is {fs!r}. Give the sampling rate in Hz, as a number.")
    given = [ppg] if isinstance(ppg, str | PathLike) else list(ppg) if isinstance(ppg, Iterator) else ppg
    are_files = isinstance(given, list | tuple) and all(isinstance(each, str | PathLike) for each in given)
    tables, remarks = [], []
    with redirect_stdout(sys.stderr):
        batches: Iterable[list[Source]]
        if are_files and len(given) > 1:
            count, batches = len(given), (_read(each, fs, channel, invert) for each in given)
        else:
            rows = _read(given[0], fs, channel, invert) if are_files and given else _rows(given, fs, invert)
            count, batches = len(rows), ([each] for each in rows)
        stage = Stage("Estimating", count, set(range(count)))
        with showing(stage):
            for at, sources in enumerate(batches):
                for source in sources:
                    table, notes = _labelled_estimates(model, source, person)
                    tables.append(table)
                    remarks += notes
                stage.waiting.remove(at)
    result = pd.concat(tables, ignore_index=True).astype({"row": "Int64"})
    if result["row"].isna().all():
        del result["row"]
    result.attrs = {"notice": NOTICE, "notes": [*general, *folded(remarks), *_skill_notes(model)]}
    for note in result.attrs["notes"]:
        log.warning(note)
    return result


def _read(given: str | PathLike[str], fs: float | None, channel: str | None, invert: bool) -> list[Source]:
    """The file's signal, or each of its segments."""
    path, readers = Path(given).expanduser(), registry.installed().readers
    suffixes = [suffix for suffix in readers if path.name.lower().endswith(suffix)]
    if not suffixes:
        raise InputError(f"No installed plugin reads a file like {path}.")
    found = resolve(readers[max(suffixes, key=len)])(path, rate_hz=fs, channel=channel, invert=invert)
    name, notes = str(given), tuple(found.notes)
    if not isinstance(found.ppg, Segments):
        return [Source(name, name, found.ppg, found.channels, notes)]
    return [
        Source(
            name,
            f"{name}[{row}]",
            _segment(found.ppg, row),
            {key: partial(_segment, each, row) for key, each in found.channels.items()},
            () if row else notes,
            row,
        )
        for row in range(len(found.ppg))
    ]


def _segment(stack: Any, row: int) -> Signal:
    """One of the segments, which is read only when it is used."""
    segments: Segments = loaded(stack)

    def read(start: int, stop: int) -> np.ndarray:
        return np.asarray(segments.read(row, row + 1)[0][: segments.lengths[row]][start:stop], dtype=float)

    return Signal(segments.fs, int(segments.lengths[row]), read)


def _rows(ppg: Any, fs: float | None, invert: bool) -> list[Source]:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(ppg, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "The PPG must be files, or an array of numbers whose rows have one length."
        ) from None
    if fs is None:
        raise InputError("An array has no sampling rate. Give it in Hz, as in fs=125.")
    rows = np.atleast_2d(values.squeeze())
    if rows.ndim == 3:
        raise InputError(
            f"The PPG has the shape {values.shape}, so it has several channels. Give the PPG's alone, as in X[:, 0]."
        )
    if rows.ndim != 2 or not len(rows) or rows.shape[1] < FEWEST_POINTS:
        raise InputError(f"The PPG has the shape {values.shape}. Give one signal, or a row for each signal.")
    return [
        Source(at, f"row {at}" if len(rows) > 1 else "The signal", Signal.of(-row if invert else row, fs))
        for at, row in enumerate(rows)
    ]


def _labelled_estimates(
    model: TrainedMethod, source: Source, person: Demographics
) -> tuple[pd.DataFrame, list[tuple[str, Note]]]:
    """The estimates and notes for one signal, each with what it is about. The reader's notes are about the file."""
    try:
        table, notes = _estimate(model, source, person)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    table = table.assign(file=source.label, row=source.row)[["file", "row", *table.columns]]
    of_file = [(str(source.label), as_note(note)) for note in source.notes]
    return table, [*of_file, *((source.name, note) for note in notes)]


def _estimate(model: TrainedMethod, source: Source, person: Demographics) -> tuple[pd.DataFrame, list[Note]]:
    card, ppg = model.card, source.ppg
    check_limits(ppg)
    notes = []
    wanted = [name for name in card.input.inputs if name not in NOT_CHANNELS]
    for name in wanted:
        if name not in source.channels and name in required_inputs(model):
            raise InputError(f"{card.method.name} needs {name} beside the PPG. Give a file that holds both.")
        if name not in source.channels:
            notes.append(Note(f"there is no {name}, which the method had in training"))
    channels: dict[str, Any] = {
        name: loaded(source.channels[name]) for name in wanted if name in source.channels
    }
    if (rate := working_rate(model, ppg.fs)) != ppg.fs:
        notes.append(
            Note(f"the PPG was resampled to {rate:g} Hz, the rate in training", f"from {ppg.fs:g} Hz")
        )
    if card.input.unit != "beat" and ppg.duration_s < 0.99 * card.input.length_s:
        summary = f"the PPG is shorter than the training samples of {card.input.length_s:g} s"
        notes.append(Note(summary, f"{ppg.duration_s:.3g} s"))
    table = estimate(model, ppg, channels, person)
    outside = np.zeros(len(table), dtype=bool)
    for target, (lowest, highest) in card.data.range_mmhg.items():
        outside |= (table[target] < lowest - 0.1) | (table[target] > highest + 0.1)
    if outside.any():
        summary = (
            "some estimates lie outside the training pressures, so the signal may be unlike the training data"
        )
        notes.append(Note(summary, f"{outside.sum():,} of {len(table):,}"))
    return table, notes


def _model_notes(model: TrainedMethod) -> Iterator[str]:
    card = model.card
    if card.data.simulated:
        yield "The model was fitted on simulated data. Its estimates say nothing about a real person."
    if "ppg" not in card.input.inputs:
        yield f"{card.method.name} does not use the PPG, so its estimates do not follow the signal."
    if "phase" in card.input.inputs:
        yield f"{card.method.name} was fitted with phases, such as sleep or exercise. This signal has none."


def _skill_notes(model: TrainedMethod) -> Iterator[str]:
    name, scores = model.card.method.name, model.card.held_out
    if untested := [
        each.upper() for each in model.card.targets if all(each != score.target for score in scores)
    ]:
        yield f"{name} has no held-out score for {' or '.join(untested)}, so it was not shown to beat a constant."
    targets: dict[tuple[str, str], list[str]] = {}
    for score in scores:
        if score.unbeaten:
            targets.setdefault((score.protocol, score.unbeaten), []).append(score.target.upper())
    for (protocol, unbeaten), some in targets.items():
        yield (
            f"For {' and '.join(some)} of held-out subjects ({protocol}), {name} was not shown to beat {unbeaten}. "
            "Its estimates may not follow the pressure."
        )


def _demographic_notes(model: TrainedMethod, person: Demographics) -> list[str]:
    """Refuse values that no person has, and a method that cannot do without any."""
    if not isinstance(person, Demographics):
        raise InputError('demographics must be like bpbench.Demographics(age=52, sex="F").')
    if person.sex not in (None, "F", "M"):
        raise InputError(f"The sex is {person.sex!r}. Give F or M.")
    for name, (lowest, highest, unit) in _LIMITS.items():
        value = getattr(person, name)
        if value is not None and not lowest <= value <= highest:
            raise InputError(
                f"The {_FLAGS[name][2:]} is {value:g}. Give it in {unit}, from {lowest} to {highest}."
            )
    method, known = model.card.method.name, model.card.input.demographics
    given = [name for name, value in vars(person).items() if value is not None]
    if not known:
        return [f"{method} does not use demographics."] if given else []
    missing = ", ".join(_FLAGS[name] for name in known if name not in given)
    if not set(given) & set(known) and "demographics" in required_inputs(model):
        raise InputError(f"{method} needs demographics. Give {missing}, or demographics=... in Python.")
    return [f"{method} was fitted with demographics, and has to do without {missing}."] if missing else []
