"""PulseDB's official splits. All three train on the same set."""

from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError
from bpbench_datasets.array_files.values import numbers, texts
from bpbench_datasets.array_files.views import View
from bpbench_datasets.pulsedb.files import SOURCE, Part, find_files, is_in, required
from bpbench_datasets.pulsedb.recordings import subset_rows

TEST_SETS = {"calibration-free": "CalFree_Test", "calibration-based": "CalBased_Test", "aami": "AAMI_Test"}


def splits(path: Path, name: str, part: Part = "both", **_: object) -> pd.DataFrame:
    """The split of that name: by the info files for segment files, and by file for subset files."""
    files = find_files(path)
    sources, ending = (files.infos, "Info") if files.segments else (files.subsets, "Subset")
    tables = []
    for side, own in (("train", "Train"), ("test", TEST_SETS[name])):
        if own not in sources:
            raise InputError(
                f"{path}: has no {own}_{ending}.mat, which the split {name} needs. See {SOURCE}."
            )
        if files.segments:
            table = _listed_segments(sources[own], part)
        else:
            table = pd.DataFrame({"recording": [f"{own}/{each}" for each in subset_rows(sources[own], part)]})
        tables.append(table.assign(part=side))
    return pd.concat(tables, ignore_index=True)


def _listed_segments(file: Path, part: Part) -> pd.DataFrame:
    """An info file's rows. It counts a subject's segments from 1."""
    names, positions = map(View.of, required(file, "Subj_Name", "Subj_SegIDX"))
    subjects, segment = texts(names), np.atleast_1d(numbers(positions)) - 1
    if segment.shape != subjects.codes.shape or not ((segment >= 0) & (segment % 1 == 0)).all():
        raise InputError(f"{file}: Subj_SegIDX should be a whole number from 1 for each row. See {SOURCE}.")
    table = pd.DataFrame({"recording": subjects.all(), "segment": segment.astype(np.int64)})
    return table[table["recording"].isin([each for each in subjects.distinct if is_in(part, each, file)])]
