"""Read the signals that a user gives to `predict`, estimate each, and say what may be wrong with the result."""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench import registry
from bpbench.data.recording import Demographics, Note, loaded
from bpbench.data.samples import check_limits
from bpbench.data.signals import Signal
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
    """One signal to estimate. `label` is for the column `file`, and `name` for messages."""

    label: str | int
    name: str
    ppg: Signal
    channels: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str | Note, ...] = ()


def estimate_all(
    model: TrainedMethod, ppg: Any, fs: float | None, channel: str | None, invert: bool, person: Demographics
) -> pd.DataFrame:
    """The table that `bpbench.predict` returns. Its notes are also logged."""
    general = [*_model_notes(model), *_demographic_notes(model, person)]
    if fs is not None and (isinstance(fs, bool) or not isinstance(fs, Real)):
        raise InputError(f"fs is {fs!r}. Give the sampling rate in Hz, as a number.")
    given = [ppg] if isinstance(ppg, str | PathLike) else list(ppg) if isinstance(ppg, Iterator) else ppg
    if isinstance(given, list | tuple) and given and all(isinstance(each, str | PathLike) for each in given):
        count, sources = len(given), (_read(each, fs, channel, invert) for each in given)
    else:
        rows = _rows(given, fs, invert)
        count, sources = len(rows), (each for each in rows)
    tables, remarks, stage = [], [], Stage("Estimating", count, set(range(count)))
    with redirect_stdout(sys.stderr), showing(stage):
        for at, source in enumerate(sources):
            try:
                table, notes = _estimate(model, source, person)
            except InputError as error:
                raise InputError(f"{source.name}: {error}") from None
            tables.append(table.assign(file=source.label)[["file", *table.columns]])
            remarks += [(source.name, note) for note in notes]
            stage.waiting.remove(at)
    result = pd.concat(tables, ignore_index=True)
    result.attrs = {"notice": NOTICE, "notes": [*general, *folded(remarks)]}
    for note in result.attrs["notes"]:
        log.warning(note)
    return result


def _read(given: str | PathLike[str], fs: float | None, channel: str | None, invert: bool) -> Source:
    path, readers = Path(given).expanduser(), registry.installed().readers
    suffixes = [suffix for suffix in readers if path.name.lower().endswith(suffix)]
    if not suffixes:
        raise InputError(f"No installed plugin reads a file like {path}.")
    found = resolve(readers[max(suffixes, key=len)])(path, rate_hz=fs, channel=channel, invert=invert)
    return Source(str(given), str(given), found.ppg, found.channels, tuple(found.notes))


def _rows(ppg: Any, fs: float | None, invert: bool) -> list[Source]:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(ppg, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "The PPG must be files, or an array of numbers whose rows have one length."
        ) from None
    if fs is None:
        raise InputError("An array has no sampling rate. Give it in Hz, as in fs=125.")
    rows = values.reshape(1, -1) if values.ndim == 1 or values.shape[1:] == (1,) else values
    if rows.ndim != 2 or not len(rows) or rows.shape[1] < FEWEST_POINTS:
        raise InputError(f"The PPG has the shape {values.shape}. Give one signal, or a row for each signal.")
    return [
        Source(at, f"row {at}" if len(rows) > 1 else "The signal", Signal.of(-row if invert else row, fs))
        for at, row in enumerate(rows)
    ]


def _estimate(model: TrainedMethod, source: Source, person: Demographics) -> tuple[pd.DataFrame, list[Note]]:
    card, ppg = model.card, source.ppg
    check_limits(ppg)
    notes = list(map(as_note, source.notes))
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
