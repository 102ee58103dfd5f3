"""Suggest which variable may hold the subjects' ids. None is taken unasked: `group` may be a treatment arm."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bpbench import Note, Recording, Reference
from bpbench_datasets.array_files.names import MAX_LISTED, Group
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import View

N_LOOKED_AT = 100


def ids_note(
    variables: Mapping[str, Variable], groups: Sequence[Group], keys: Mapping[str, str]
) -> Note | None:
    """A note that lists the unused variables which could be ids, if a group has no subject."""
    if "subject" in keys or all("subject" in group.views for group in groups):
        return None
    used = {view.variable.name for group in groups for view in group.views.values()}
    lengths = {n for group in groups for n in group.views["ppg"].shape}
    sets = {group.name.rpartition("/")[2] for group in groups}
    unused = {_as_key(name, sets): each for name, each in variables.items() if name not in used}
    names = [name for name, each in unused.items() if _may_be_ids(View.of(each), lengths)]
    if not names:
        return None
    return Note(
        "no variable has a usual name for the subject. If an unused one holds each person's id, name it with "
        "--data-option keys.subject=NAME",
        f"it could be {' or '.join(names[:MAX_LISTED])}",
    )


def noting_ids(recording: Recording, note: Note | None) -> Recording:
    """The recording, with the note if its subject is still not known."""
    if note is None or recording.identity != "unknown":
        return recording
    assert callable(recording.reference)
    return replace(recording, reference=partial(_with_note, recording.reference, note))


def _with_note(reference: Callable[[], Reference], note: Note) -> Reference:
    found = reference()
    return replace(found, notes=(note, *found.notes))


def _as_key(name: str, sets: set[str]) -> str:
    """The name that serves all sets, such as `groups` for `groups_train`."""
    short = name.rpartition("/")[2]
    for cut in re.finditer(r"[-_.]", short):
        before, after = short[: cut.start()], short[cut.end() :]
        if before in sets or after in sets:
            return after if before in sets else before
    return short


def _may_be_ids(view: View, lengths: set[int]) -> bool:
    """Whether it has texts or whole numbers, either one or one for each segment."""
    if len(view.shape) > 1 or view.size not in (1, *lengths):
        return False
    if view.variable.dtype.kind == "f":
        return bool(np.all(view.corner(N_LOOKED_AT) % 1 == 0))
    return view.variable.dtype.kind in "iuUSO"
