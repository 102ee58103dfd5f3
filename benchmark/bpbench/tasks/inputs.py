"""Which of a cohort's recordings have a method's inputs. A channel is read only when a method asks for it."""

import logging
from collections.abc import Collection
from typing import Any

from bpbench.data.recording import Note
from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import NOT_CHANNELS
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.notes import folded
from bpbench.tasks.segmenting import channel_digest

log = logging.getLogger(__name__)


def check_inputs(inputs: Collection[str], cohort: Cohort, workspace: Workspace, where: str) -> None:
    """Refuse an input that neither the core, an installed dataset nor this data knows."""
    known = {
        *workspace.plugins.inputs,
        *(name for each in cohort.recordings for name in each.recording.channels),
    }
    for name in inputs:
        if name not in known:
            raise InputError.unknown("input", name, known, where)


def served(cohort: Cohort, inputs: Collection[str], workspace: Workspace) -> dict[int, str]:
    """The positions of the recordings that have all of `inputs`, each with a digest of what is seen of it."""
    wanted = frozenset(inputs)
    if wanted not in cohort.served:
        channels = {
            name: _digests(cohort, name, workspace) for name in sorted(wanted.difference(NOT_CHANNELS))
        }
        cohort.served[wanted] = {
            at: digest(each.content, {name: found[at] for name, found in channels.items()})
            for at, each in enumerate(cohort.recordings)
            if all(map(each.signals.has, wanted)) and all(at in found for found in channels.values())
        }
    return cohort.served[wanted]


def _digests(cohort: Cohort, name: str, workspace: Workspace) -> dict[int, Any]:
    if name in cohort.channel_digests:
        return cohort.channel_digests[name]
    holders = {at: each for at, each in enumerate(cohort.recordings) if each.signals.has(name)}
    results = workspace.cached(
        "samples",
        [each.files_key and digest(each.files_key, "channel", name) for each in holders.values()],
        channel_digest,
        [(each.signals.channels[name], each.n_segments) for each in holders.values()],
        f"Reading {name}",
        None,
    )
    facts = {at: result.facts for at, result in zip(holders, results, strict=True)}
    refused = [(holders[at].name, Note(**each["skipped"])) for at, each in facts.items() if "skipped" in each]
    for line in folded(refused):
        log.info(f"No {name} in {line}")
    cohort.channel_digests[name] = {at: each["digest"] for at, each in facts.items() if "digest" in each}
    return cohort.channel_digests[name]
