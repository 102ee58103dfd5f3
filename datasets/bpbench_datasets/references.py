"""The reference of a recording from its arterial wave or from its labels, with notes on its PPG."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench import Note, Reference, Segments, Signal
from bpbench_datasets.polarity import oriented, polarity_notes

Wave = Callable[[], Signal | Segments]


def as_ppg(wave: Wave, invert: bool) -> Signal | Segments:
    """The wave, inverted if the user asked for that."""
    return oriented(wave(), invert)  # type: ignore[type-var]


def from_wave(ppg: Wave, abp: Wave, invert: bool | None, notes: tuple[Note, ...] = ()) -> Reference:
    """The screened pressures of an arterial wave.

    `invert` says whether `ppg` was inverted. With None, nobody looks at which way up it is.
    """
    from bpbench import arterial_reference  # slow to import, and a cached run needs none

    light = ppg()
    found = arterial_reference(ppg=light, abp=abp())
    return replace(found, notes=(*notes, *found.notes, *_polarity(lambda: light, invert)))


def from_labels(
    ppg: Wave, labels: Mapping[str, np.ndarray], invert: bool | None, notes: tuple[Note, ...] = ()
) -> Reference:
    """The readings whose columns are `labels`. `invert` is as for `from_wave`."""
    if all(column.dtype == float for column in labels.values()):
        # This form is twice as quick to make and to read, which shows with thousands of recordings.
        names = pd.Index(list(labels), dtype=object)
        readings = pd.DataFrame(np.column_stack(list(labels.values())), columns=names, copy=False)
    else:
        readings = pd.DataFrame(dict(labels))
    return Reference(readings, notes=(*notes, *_polarity(ppg, invert)))


def _polarity(ppg: Wave, invert: bool | None) -> tuple[Note, ...]:
    return () if invert is None else polarity_notes(ppg(), invert)
