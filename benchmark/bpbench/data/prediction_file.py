"""Read predictions that were made elsewhere into the tables of a `PredictionTables`."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench.errors import InputError
from bpbench.tables import Table, name_key, read_table

log = logging.getLogger(__name__)

PRESSURES = ("sbp", "dbp", "map")
HIGHEST_MMHG = 400
DAY_S = 86400

_SIDES = {"ref": ("ref", "reference", "true"), "pred": ("pred", "predicted", "prediction", "est", "estimate")}
_COLUMNS = {
    "subject": ("subject_id", "participant", "participant_id", "patient", "patient_id"),
    **{
        f"{pressure}_{side}": [
            name for word in words for name in (f"{pressure}_{word}", f"{word}_{pressure}")
        ]
        for pressure in PRESSURES
        for side, words in _SIDES.items()
    },
    "recording": ("recording_id",),
    "reading": ("reading_id",),
    "time": ("timestamp", "datetime"),
    "sex": ("gender",),
    "method": ("model",),
    **dict.fromkeys(("date", "phase", "repeat", "fold", "age", "dataset"), ()),
}
_PHASES = {name: name for name in ("wake", "sleep", "rest", "exercise", "recovery")}
_PHASES |= {"awake": "wake", "asleep": "sleep"}
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def read_predictions(source: Path | str | pd.DataFrame) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """`samples` and `predictions` for each pressure that has both a `_ref` and a `_pred` column.

    An empty prediction is an abstention. A row with no reference is left out for that pressure. There is no
    baseline. Whatever is left out or doubtful is logged as a warning.
    """
    table = read_table(source, _COLUMNS, required=["subject"])
    for note in table.notes:
        log.warning(note)
    table = _without_fillers(table)
    targets = _targets(table)
    values = _pressures(table)
    rows = _identities(table)
    repeat, fold = (_labels(table, name).codes.astype(np.int32) for name in ("repeat", "fold"))
    rows["time_s"] = _times(table, rows["recording"].cat.codes.to_numpy(), repeat)
    rows["phase"], rows["sex"], rows["age"] = _phases(table), _sexes(table), _ages(table)
    for pressure in PRESSURES:
        rows[pressure] = values.get(f"{pressure}_ref", np.nan)
    rows["sample"] = _samples(table, rows, repeat)
    rows["reading"] = _readings(table, rows)
    _warn_of_leak(table, rows["subject"].cat.codes.to_numpy(), repeat, fold)

    found = {}
    for target in targets:
        known = rows[target].notna().to_numpy()
        if not known.all():
            _warn(table, ~known, f"{target}_ref", "no reference, so the row is not scored")
        if not known.any():
            continue
        kept = rows if known.all() else rows[known]
        samples = kept.drop_duplicates("sample") if repeat.any() else kept
        predictions = {
            "row": pd.factorize(kept["sample"])[0],
            "repeat": repeat[known],
            "fold": fold[known],
            "estimate": values[f"{target}_pred"][known],
            "baseline": np.nan,
        }
        samples = samples.assign(start_s=np.nan, end_s=np.nan, reference=samples[target])
        found[target] = samples.reset_index(drop=True), pd.DataFrame(predictions)
    if not found:
        raise InputError(f"{table.name}: every reference is empty. Fill in {targets[0]}_ref.")
    return found


def _warn(table: Table, rows: np.ndarray, column: str | None, problem: str) -> None:
    """Log a problem once, with the first of the rows that have it and their number."""
    if count := int(rows.sum()):
        log.warning(
            f"{table.where(int(rows.argmax()), column)}: {problem} ({count:,} of {len(table):,} rows)."
        )


def _refuse(table: Table, rows: np.ndarray, column: str, problem: str) -> None:
    """Raise an error for the first of the rows that have a problem, if any has."""
    if rows.any():
        row = int(rows.argmax())
        cell = table.text(column)[row]
        raise InputError(f"{table.where(row, column)}: {repr(cell) if cell else 'an empty cell'} {problem}")


def _without_fillers(table: Table) -> Table:
    """The table without rows that have neither a subject nor a pressure, such as a row of dashes."""
    filler = table.text("subject") == ""
    for column in _COLUMNS:
        if column.startswith(PRESSURES) and column in table and filler.any():
            filler &= np.isnan(table.pressures(column))
    return table.take(~filler) if filler.any() else table


def _targets(table: Table) -> list[str]:
    """The pressures that have both a reference and a prediction."""
    absent = {
        name: [f"{name}_{side}" for side in _SIDES if f"{name}_{side}" not in table] for name in PRESSURES
    }
    halves = [columns[0] for columns in absent.values() if len(columns) == 1]
    targets = [name for name, columns in absent.items() if not columns]
    if not targets:
        lacking = " or ".join(map(repr, halves)) or "for references and predictions"
        raise InputError(
            f"{table.name} has no column {lacking}. "
            "It needs sbp_ref with sbp_pred, dbp_ref with dbp_pred, or map_ref with map_pred."
        )
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add a row for each prediction.")
    for column in halves:
        log.warning(f"{table.name} has no column {column!r}, so {column[:3].upper()} is not scored.")
    if "method" in table:
        methods = table.text("method")
        _refuse(table, methods != methods[0], "method", "is a second method. Score one method at a time.")
    return targets


def _pressures(table: Table) -> dict[str, np.ndarray]:
    """Each column of pressures in mmHg, checked for scaled values and swapped columns."""
    columns = [f"{pressure}_{side}" for side in _SIDES for pressure in PRESSURES]
    values = {column: table.pressures(column) for column in columns if column in table}
    for column, mmhg in values.items():
        wild = (mmhg <= 0) | (mmhg > HIGHEST_MMHG)
        if column.endswith("_ref"):
            remedy = "Give absolute pressures in mmHg, and leave a missing one empty."
            _refuse(table, wild, column, f"is not a possible pressure. {remedy}")
            if not (mmhg > 4).any():
                _refuse(table, mmhg > 0, column, f"looks scaled, as does its column. {remedy}")
        else:
            # A wild estimate is the method's error, and dropping it would flatter the method.
            _warn(
                table, wild, column, "an impossible estimate is scored as it is; to abstain, leave it empty"
            )
    for side in _SIDES:
        if f"sbp_{side}" in values and f"dbp_{side}" in values:
            sbp, dbp = values[f"sbp_{side}"], values[f"dbp_{side}"]
            if (sbp < dbp).sum() > (sbp >= dbp).sum():
                problem = f"is below dbp_{side}, as in most rows. The columns look swapped: rename them."
                _refuse(table, sbp < dbp, f"sbp_{side}", problem)
            if side == "ref":
                _warn(table, sbp <= dbp, "sbp_ref", "SBP is not above DBP, and is scored as it is")
    return values


def _labels(table: Table, column: str, *, blanks: bool = False, missing: bool = False) -> pd.Categorical:
    """A text column, or "" throughout if the table lacks it."""
    if column not in table:
        return pd.Categorical.from_codes(np.zeros(len(table), np.int8), [""])
    labels = pd.Categorical(table.text(column, missing=missing))
    if not blanks and (column == "subject" or len(labels.categories) > 1):
        _refuse(table, labels == "", column, f"names no {column}. Give one in every row.")
    return labels


def _within(outer: pd.Categorical, inner: pd.Categorical) -> pd.Categorical:
    """Names like `outer/inner`, so that two subjects' "night 1" stay apart."""
    size = len(inner.categories)
    codes, pairs = pd.factorize(outer.codes.astype(np.int64) * size + inner.codes)
    escaped = inner.categories.str.replace("%", "%25").str.replace("/", "%2F")
    return pd.Categorical.from_codes(codes, outer.categories[pairs // size] + "/" + escaped[pairs % size])


def _identities(table: Table) -> pd.DataFrame:
    """Each row's dataset, subject, group and recording, under names that are unique in the table."""
    dataset, subject = _labels(table, "dataset"), _labels(table, "subject")
    if len(dataset.categories) > 1:
        subject = _within(dataset, subject)
    recording = (
        _within(subject, _labels(table, "recording", blanks=True)) if "recording" in table else subject
    )
    return pd.DataFrame({"dataset": dataset, "subject": subject, "group": subject, "recording": recording})


def _translated(table: Table, column: str, words: dict[str, str]) -> tuple[pd.Categorical, np.ndarray]:
    """A column in our own words, with "" where it is unknown; and the rows that held another word."""
    labels = _labels(table, column, blanks=True, missing=True)
    ours = pd.Categorical([words.get(name_key(label), "") for label in labels.categories])[labels.codes]
    return ours, (ours == "") & (labels != "")


def _phases(table: Table) -> pd.Categorical:
    phases, unknown = _translated(table, "phase", _PHASES)
    _refuse(table, unknown, "phase", "is not a phase. Use wake, sleep, rest, exercise, recovery or nothing.")
    return phases


def _sexes(table: Table) -> pd.Categorical:
    sexes, unknown = _translated(table, "sex", _SEXES)
    _warn(table, unknown, "sex", "neither F nor M, so the sex counts as unknown")
    return sexes


def _ages(table: Table) -> np.ndarray:
    ages = table.numbers("age") if "age" in table else np.full(len(table), np.nan)
    wild = (ages < 0) | (ages > 125)
    _warn(table, wild, "age", "not an age in years, so it counts as unknown")
    return np.where(wild, np.nan, ages)


def _times(table: Table, recording: np.ndarray, repeat: np.ndarray) -> np.ndarray:
    """Seconds from each recording's first row."""
    if "time" not in table:
        return np.full(len(table), np.nan)
    times = table.times("time", date="date")
    seconds = pd.Series(times.seconds)
    if times.kind == "time-of-day":
        # Rows that each follow the last within 12 hours are in order, and a fall of the clock is midnight.
        run = recording.astype(np.int64) * (int(repeat.max()) + 1) + repeat
        step = seconds.groupby(run).ffill().groupby(run).diff()
        disordered = (step % DAY_S > DAY_S / 2).groupby(run).transform("any")
        problem = "times of day are out of order, so a recording counts as one day; add dates to be exact"
        _warn(table, disordered.to_numpy(), "time", problem)
        seconds += DAY_S * ((step < 0) & ~disordered).groupby(run).cumsum()
    return (seconds - seconds.groupby(recording).transform("min")).to_numpy()


def _numbered(rows: pd.DataFrame, keys: list) -> np.ndarray:
    """A number for each row, which the rows that agree in `keys` share."""
    return rows.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _samples(table: Table, rows: pd.DataFrame, repeat: np.ndarray) -> np.ndarray:
    """A number for each row. Rows of different repeats that describe the same measurement share one."""
    if not repeat.any():
        return np.arange(len(rows))
    alike = _numbered(rows, ["recording", "time_s", "phase", *PRESSURES, _labels(table, "reading").codes])
    return _numbered(rows, [alike, rows.groupby([alike, repeat]).cumcount().to_numpy()])


def _readings(table: Table, rows: pd.DataFrame) -> np.ndarray:
    """A number for each reading. With no `reading` column, each sample is one."""
    references = rows[list(PRESSURES)]
    names = _labels(table, "reading")
    if (names == "").all():
        subjects = rows.groupby("subject", observed=True)
        constant = ~(subjects[list(PRESSURES)].max() > subjects[list(PRESSURES)].min()).any(axis=1)
        several = subjects["sample"].max() > subjects["sample"].min()
        if (constant & several).mean() > 0.5:
            log.warning(
                f"{table.name}: most subjects have one reference in all their rows, yet each row counts as a "
                "reading. If rows share a measurement, name it in a column 'reading'."
            )
        return rows["sample"].to_numpy()
    # A subject's recordings may share a reading, or each may number its own from 1. The references tell.
    for scope in ("subject", "recording"):
        reading = _numbered(rows, [scope, names.codes])
        differs = ((references - references.groupby(reading).transform("first")).abs() > 1e-6).any(axis=1)
        if not differs.any():
            break
    problem = "has another reference in an earlier row. Give each measurement its own name."
    _refuse(table, differs.to_numpy(), "reading", problem)
    return reading


def _warn_of_leak(table: Table, subject: np.ndarray, repeat: np.ndarray, fold: np.ndarray) -> None:
    """Warn if a subject is in two folds of one repeat."""
    if fold.any():
        crossing = fold != pd.Series(fold).groupby([subject, repeat]).transform("first").to_numpy()
        _warn(table, crossing, "fold", "the subject is in another fold too, so these scores are leaky")
