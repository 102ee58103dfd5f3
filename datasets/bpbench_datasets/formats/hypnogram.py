"""Read sleep stages: their names in several languages, and hypnograms that are not plain tables."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from bpbench import InputError
from bpbench.tables import Table, name_key, read_table

MAX_XML_BYTES = 64 * 1024**2
_WAKE = re.compile(r"w|wk|wake|awake|wakefulness|wach|eveil|veille|vigilia|despierto|wakker|day|daytime")
_SLEEP = re.compile(
    r"(n|s|nrem|stage|stadium|stade)[1-4]|r|n?rem|sws|light|deep|sleep|asleep|schlaf|sommeil|night|nighttime"
)
_UNSCORED = re.compile(r"a|artefa[ck]t|artifact|movement|movementtime|mt|unscored|stage|")


def sleep_phase(label: str) -> str | None:
    """`wake` or `sleep`; "" for an epoch that was not scored; None for a label that is no stage."""
    key = name_key(label.partition("|")[0])
    key = re.sub(r"^sleep(?=.)|(?<=[\dmtp])sleep$", "", key)
    key = re.sub(r"^stage(?=\D)", "", key)
    if _WAKE.fullmatch(key):
        return "wake"
    if _SLEEP.fullmatch(key):
        return "sleep"
    return "" if _UNSCORED.fullmatch(key) else None


def read_domino(text: str, name: str) -> Table | None:
    """A SOMNOmedics sleep profile as `start`, `duration` and `phase`; None for any other text.

    Its `Start Time` is not used, since it is month first in some files and day first in others.
    """
    rate = re.search(r'^"?Rate:\s*(\d+)\s*s', text[:4000], re.MULTILINE)
    if not rate:
        return None
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.match(r'\s*"?(\d[^;]*:[^;]*);([^;]*)', line):
            rows[number] = (found[1].strip('"'), rate[1], found[2].strip(' "'))
    frame = pd.DataFrame(list(rows.values()), columns=["start", "duration", "phase"])
    return read_table(frame, dict.fromkeys(frame.columns, ()), name=name, lines=list(rows)) if rows else None


def read_nsrr(path: Path, text: str) -> Table:
    """The stages of an NSRR annotation file as `start`, `duration` (seconds) and `phase`."""
    if len(text) > MAX_XML_BYTES or "<!ENTITY" in text:
        raise InputError(
            f"{path} is over 64 MiB or declares entities, as no hypnogram does. Export it again."
        )
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}, line {error.position[0]}: the XML is damaged. Export it again.") from None
    rows = [
        [event.findtext(field, "") for field in ("Start", "Duration", "EventConcept")]
        for event in root.iter("ScoredEvent")
        if event.findtext("EventType", "").strip().startswith("Stages")
    ]
    if not rows:
        raise InputError(f"{path} has no ScoredEvent of type Stages|Stages. Use the NSRR form of the XML.")
    frame = pd.DataFrame(rows, columns=["start (s)", "duration", "phase"])
    return read_table(frame, dict.fromkeys(("start", "duration", "phase"), ()), name=str(path))
