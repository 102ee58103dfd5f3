"""Find the subjects who may be one person, and so must stay on one side of a split."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bpbench.tasks.notes import listed
from bpbench.tasks.segmenting import SegmentedRecording

Linked = list[list[SegmentedRecording]]
MOST_COPIES_NAMED = 5


@dataclass(frozen=True, eq=False)
class People:
    """`groups` maps each linked subject to its group. `copies` holds the recordings that share a signal.

    `doubts` has a sentence for each two datasets that may share people who cannot be matched.
    """

    groups: dict[str, str]
    copies: Linked
    notes: list[str]
    doubts: list[str]


def link_people(members: Sequence[SegmentedRecording], populations: Mapping[str, set[str]]) -> People:
    """Link subjects by an identical signal, by their id in a population, and by name where nothing else tells."""
    copies = _sharing(members, [member.ppg_digest for member in members])
    copies += [same for same in _sharing_a_segment(members) if same not in copies]
    known = [member for member in members if member.population and member.recording.person is not None]
    persons = _sharing(known, [(member.population, member.recording.person) for member in known])
    persons = [same for same in persons if len(_subjects(same)) > 1]
    namesakes = [
        [one, other]
        for same in _sharing(members, [member.recording.subject for member in members])
        for one, other in combinations({member.dataset: member for member in same}.values(), 2)
        if not _told_apart(one, other)
    ]
    notes = _copy_notes(copies)
    if persons:
        names = [" = ".join(_subjects(same)) for same in persons]
        notes.append(f"These are the same people, so each stays on one side of a split: {listed(names)}.")
    if twice := list(dict.fromkeys(same[0].recording.subject for same in namesakes)):
        notes.append(
            f"The subject names {listed(twice)} occur in more than one dataset. They may be the same people, "
            "so each stays on one side of a split. Rename them if they are not."
        )
    return People(_groups([*copies, *persons, *namesakes]), copies, notes, _doubts(members, populations))


def _subjects(members: Iterable[SegmentedRecording]) -> list[str]:
    return sorted({member.subject for member in members})


def _sharing(members: Sequence[SegmentedRecording], values: Sequence[Hashable]) -> Linked:
    """The sets of two or more recordings that have the same value."""
    by_value = defaultdict(list)
    for member, value in zip(members, values, strict=True):
        by_value[value].append(member)
    return [same for same in by_value.values() if len(same) > 1]


def _sharing_a_segment(members: Sequence[SegmentedRecording]) -> Linked:
    stacks = [member for member in members if member.n_segments is not None]
    if not stacks:
        return []
    hashes = [np.unique(member.columns["hash"]) for member in stacks]
    owner = pd.Series(np.repeat(np.arange(len(stacks)), list(map(len, hashes))), np.concatenate(hashes))
    shared = owner[owner.index.duplicated(keep=False)].groupby(level=0).agg(tuple)
    return [[stacks[at] for at in owners] for owners in sorted(set(shared))]


def _told_apart(one: SegmentedRecording, other: SegmentedRecording) -> bool:
    """Whether their datasets say who they are, so that a shared name means nothing."""
    if not (one.population and other.population):
        return False
    return one.population != other.population or None not in (one.recording.person, other.recording.person)


def _groups(links: Linked) -> dict[str, str]:
    """For each subject in `links`, the first name among all subjects that they connect."""
    together: dict[str, set[str]] = {}
    for link in links:
        merged = set().union(*(together.get(member.subject, {member.subject}) for member in link))
        together.update(dict.fromkeys(merged, merged))
    return {subject: min(group) for subject, group in together.items()}


def _copy_notes(copies: Linked) -> list[str]:
    notes = [
        f"Subjects {' and '.join(_subjects(same))} count as one group: recordings "
        f"{' and '.join(member.name for member in same)} hold an identical signal."
        for same in copies
        if len(_subjects(same)) > 1
    ]
    if len(notes) > MOST_COPIES_NAMED:
        rest = len(notes) - MOST_COPIES_NAMED
        notes[MOST_COPIES_NAMED:] = [f"So do {rest:,} more sets; `bpbench data describe` lists them all."]
    return notes


def _doubts(members: Sequence[SegmentedRecording], populations: Mapping[str, set[str]]) -> list[str]:
    unnamed = {
        (member.dataset, population)
        for member in members
        if member.recording.person is None or not member.population
        for population in ([member.population] if member.population else populations[member.dataset])
    }
    return [
        f"{one} and {other} both hold people of {population}, and their ids cannot be matched. One person may "
        "be on both sides of a split."
        for one, other in combinations(sorted(populations), 2)
        for population in sorted(populations[one] & populations[other])
        if unnamed & {(one, population), (other, population)}
    ]
