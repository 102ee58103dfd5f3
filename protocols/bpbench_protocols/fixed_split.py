"""The splits that a file lists, by subject, recording or sample."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError, Split
from bpbench.tables import Table, read_table

log = logging.getLogger(__name__)

FORMAT = 1
COLUMNS = {
    "sample": [],
    "recording": ["record"],
    "subject": ["subject_id", "patient", "participant", "id"],
    "part": ["split", "set", "partition", "subset"],
    "repeat": [],
    "fold": [],
    "format": [],
}
PARTS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "val", "valid", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
    "unused": "unused",
}


def split(samples: pd.DataFrame, *, splits: Path) -> Iterator[Split]:
    """What a fold does not list is unused. With `fold` but no `part`, each fold is tested against the rest."""
    table = read_table(splits, COLUMNS)
    key, listing = _listing(table)
    listing = _matched(listing, samples[key], key, table)
    rows_of = samples.groupby(key, observed=True).indices
    for repeat, in_repeat in listing.groupby("repeat"):
        tested = np.zeros(len(samples), dtype=bool)
        for fold, own in in_repeat.groupby("fold"):
            where = f"{table.name}, repeat {repeat}, fold {fold}" if "fold" in table else table.name
            if "part" not in table:
                own = in_repeat.assign(part=np.where(in_repeat["fold"] == fold, "test", "train"))
            parts = _parts(own, rows_of, len(samples), f"{where}: {key}")
            for needed in ("train", "test"):
                if not (parts == needed).any():
                    raise InputError(f"{where}: nothing in the data is listed as {needed}. List some.")
            if tested[parts == "test"].any():
                raise InputError(
                    f"{where}: it tests a {key} that an earlier fold tests. If the folds are independent "
                    "draws, number them in a column called repeat."
                )
            tested |= parts == "test"
            rows = {part: np.flatnonzero(parts == part) for part in ("test", "validation", "unused")}
            yield Split(repeat=repeat, fold=fold, **rows)


def _listing(table: Table) -> tuple[str, pd.DataFrame]:
    """What the file's names are names of, and its rows as `name`, `part`, `repeat` and `fold`."""
    key = next((column for column in ("sample", "recording", "subject") if column in table), None)
    if key is None or not ("part" in table or "fold" in table):
        raise InputError(
            f"{table.name}: a split file needs a column subject, recording or sample, and a column part "
            "(train, validation or test) or fold. Add what is missing."
        )
    if "format" in table and (table.numbers("format") > FORMAT).any():
        raise InputError(f"{table.name} has a format later than {FORMAT}. Upgrade bpbench.")
    listing = pd.DataFrame({"name": table.text(key), "part": "", "repeat": 0, "fold": 0})
    if "part" in table:
        words = pd.Series(table.text("part")).str.lower()
        listing["part"] = words.map(PARTS)
        if listing["part"].isna().any():
            row = int(listing["part"].isna().argmax())
            raise InputError.unknown("part", words[row], set(PARTS.values()), table.where(row, "part"))
    for column in ("repeat", "fold"):
        if column in table:
            numbers = table.numbers(column)
            whole = (numbers % 1 == 0) & (numbers >= 0) & (numbers < 2**31)
            if not whole.all():
                row = int(whole.argmin())
                raise InputError(f"{table.where(row, column)}: expected a whole number from 0. Fill it in.")
            listing[column] = numbers.astype(int)
    return key, listing


def _matched(listing: pd.DataFrame, names: pd.Series, key: str, table: Table) -> pd.DataFrame:
    """The rows that name something in the data. What is on one side only is reported."""
    known = set(names.unique())
    # `bpbench splits` puts an apostrophe before a name that a spreadsheet would run as a formula.
    listing["name"] = [name if name in known else name.removeprefix("'") for name in listing["name"]]
    found = listing["name"].isin(known)
    if not found.any():
        raise InputError(
            f"{table.name}: no {key} in it is in the data, whose names look like {min(known)!r}."
        )
    if strangers := sorted(set(listing["name"][~found])):
        row = int(np.flatnonzero(~found)[0])
        log.warning(
            f"{table.where(row)}: {len(strangers)} {key}s have no samples in this task, such as {strangers[0]!r}."
        )
    if unlisted := sorted(known - set(listing["name"])):
        log.warning(
            f"{table.name} does not list {len(unlisted)} {key}s, such as {unlisted[0]!r}. They are not used."
        )
    return listing[found]


def _parts(listing: pd.DataFrame, rows_of: dict[str, np.ndarray], n: int, where: str) -> np.ndarray:
    """The part of each sample. What is listed in two parts has its samples dealt between them."""
    named: dict[str, set[str]] = {}
    for name, part in zip(listing["name"].tolist(), listing["part"].tolist(), strict=True):
        named.setdefault(name, set()).add(part)
    parts = np.full(n, "unused", dtype="U10")
    for name, own in named.items():
        rows, sides = rows_of[name], sorted(own)
        if len(sides) > len(rows):
            raise InputError(f"{where} {name!r} is listed as {' and '.join(sides)}. Keep one.")
        if len(sides) > 1:
            log.warning(
                f"{where} {name!r} is listed as {' and '.join(sides)}; its samples go to each in turn."
            )
        parts[rows] = np.resize(sides, len(rows))
    return parts
