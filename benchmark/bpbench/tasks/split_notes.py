"""What a user should know about a task's splits: who is on both sides, and what is never tested."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bpbench.data.split import Split
from bpbench.plugin import Protocol
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.notes import MOST_LINES, listed
from bpbench.tasks.split_checks import CheckedSplits


def split_notes(
    cohort: Cohort, samples: pd.DataFrame, protocol: Protocol, checked: CheckedSplits
) -> list[str]:
    notes = []
    if checked.crossing:
        notes.append(
            f"Leaky: {len(checked.crossing)} of {samples['subject'].nunique()} subjects are on both sides of a "
            f"split ({listed(checked.crossing)}), which flatters every method."
        )
    if not protocol.leaky:
        notes += _divided_groups(cohort, samples, checked)
    idle = np.bincount(np.concatenate([split.unused for split in checked.splits]), minlength=len(samples))
    if left_out := _absent(samples["subject"], idle < len(checked.splits)):
        notes.append(f"In no part of any split: subjects {listed(left_out)}.")
    if "calibrated" in protocol.claims:
        notes += _untested(samples, checked.splits)
    return notes


def _absent(column: pd.Series, rows: np.ndarray) -> list[str]:
    """The names that none of these rows has."""
    return sorted(set(column.cat.categories) - set(column[rows].unique()))


def _divided_groups(cohort: Cohort, samples: pd.DataFrame, checked: CheckedSplits) -> list[str]:
    group_of = samples.groupby("subject", observed=True)["group"].first()
    groups, notes = sorted(set(checked.divided) - set(group_of[checked.crossing])), []
    for group in groups[:MOST_LINES]:
        subjects = group_of.index[group_of == group]
        copies = [
            " and ".join(each.name for each in same)
            for same in cohort.people.copies
            if len({each.subject for each in same} & set(subjects)) > 1
        ]
        shared = f"one recording ({listed(copies)})" if copies else "a name or an id"
        notes.append(f"Leaky: subjects {' and '.join(subjects)} share {shared}, and are on opposite sides.")
    if len(groups) > MOST_LINES:
        notes.append(f"So are {len(groups) - MOST_LINES:,} more groups of subjects.")
    return notes


def _untested(samples: pd.DataFrame, splits: Sequence[Split]) -> list[str]:
    tested, given = np.zeros((2, len(samples)), dtype=bool)
    for split in splits:
        tested[split.test], given[split.calibration] = True, True
    recordings = _absent(samples["recording"], tested | given)
    elsewhere = samples["recording"].isin(recordings).to_numpy()
    counts = {
        "calibrate": given & ~tested,
        "are too close to a calibration": ~(tested | given | elsewhere),
        "are in recordings that are never tested": elsewhere,
    }
    parts = "; ".join(f"{rows.sum():,} {what}" for what, rows in counts.items() if rows.any())
    notes = (
        [f"{tested.sum():,} of {len(samples):,} samples are tested. Of the rest, {parts}."] if parts else []
    )
    if subjects := _absent(samples["subject"], tested):
        notes.append(f"Never tested, as no reading follows their calibration: subjects {listed(subjects)}.")
    if recordings:
        unordered = samples["recording"][elsewhere & samples["offset_s"].isna()].nunique()
        why = f" For {unordered:,} of them, no clock orders the subject's recordings." if unordered else ""
        notes.append(
            f"{len(recordings):,} of {samples['recording'].nunique():,} recordings are never tested "
            f"({listed(recordings)}).{why}"
        )
    if samples["time_s"].isna().any():
        notes.append(
            "Some segments have no times, so their order in the file stands for their order in time."
        )
    return notes
