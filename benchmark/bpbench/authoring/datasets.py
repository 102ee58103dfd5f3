"""The checks of a dataset, on a few of its recordings. Nothing is downloaded."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from tempfile import mkdtemp

import cloudpickle
import numpy as np
import pandas as pd

from bpbench import locations
from bpbench.authoring.checks import CannotCheck, Check, importing, require, require_same
from bpbench.data.pieces import PIECE_S
from bpbench.data.recording import Recording, Reference, channels_of, loaded
from bpbench.data.samples import cut
from bpbench.data.segment_samples import cut_segments
from bpbench.data.signals import Segments, Signal
from bpbench.errors import CheckFailed, InputError
from bpbench.plugin import Dataset, resolve
from bpbench.result import TaskSettings
from bpbench.settings import checked, parameters
from bpbench.tasks.datasets import list_recordings

N_RECORDINGS = 3
N_SEGMENTS = 200


def dataset_checks(plugin: Dataset, data: Path | None, scratch: Path) -> Iterator[Check]:
    trial = _Trial(plugin, data, scratch)
    yield importing(plugin)
    yield Check(
        "recordings",
        trial.start,
        "recordings whose signals and reference load",
        "Check the folder, and yield a Recording or a Skipped for each recording in it.",
        gate=True,
    )
    yield Check(
        "reference",
        trial.references,
        "readings with time_s, sbp and dbp, that give samples",
        "Give pressures in mmHg, and times in seconds from the first PPG sample.",
    )
    yield Check(
        "determinism",
        trial.deterministic,
        "the same recordings from a second load",
        "Seed any random generator, and keep nothing between loads.",
        gate=True,
    )
    yield Check(
        "pieces",
        trial.pieces,
        "a signal read in pieces to equal the signal read whole",
        "Make read(start, stop) return just those samples, without filtering or scaling them by the piece.",
    )
    yield Check(
        "pickling",
        trial.pickling,
        "recordings that survive pickling to a worker",
        "Hold absolute paths, and open a file only while reading it.",
    )


class _Trial:
    """The checks of one dataset share its first listing, and the recordings chosen from it."""

    def __init__(self, plugin: Dataset, path: Path | None, scratch: Path) -> None:
        self.plugin, self.path, self.scratch = plugin, path, scratch
        self.listed: list[Recording] = []
        self.chosen: list[Recording] = []

    def start(self) -> None:
        try:
            checked(resolve(self.plugin.function), {}, self.plugin.name, 1)
        except InputError as error:
            raise CannotCheck(f"It is checked with its defaults only. {error}") from None
        if self.plugin.needs_files and self.path is None:
            self.path = self._files()
        self.listed, skipped = list_recordings(self.plugin, self.path, {})
        reasons = [f"{each.name}: {each.reason}" for each in skipped]
        for recording in self.listed:
            try:
                require(isinstance(loaded(recording.reference), Reference), "a reference was no Reference")
                for name, signal in _signals(recording).items():
                    require(
                        isinstance(signal, Signal | Segments),
                        f"{name} was a {type(signal).__name__}, not a Signal",
                    )
            except InputError as error:
                reasons.append(f"{recording.name}: {error}")
                continue
            self.chosen.append(recording)
            if len(self.chosen) == N_RECORDINGS:
                break
        require(self.chosen, f"it gave none{f' ({reasons[0]})' if reasons else ''}")

    def references(self) -> None:
        n_samples, reasons = 0, set()
        for recording in self.chosen:
            ppg, reference = loaded(recording.ppg), loaded(recording.reference)
            for table, needed in (
                (
                    reference.readings,
                    {"sbp", "dbp"} if isinstance(ppg, Segments) else {"time_s", "sbp", "dbp"},
                ),
                (reference.phases, {"start_s", "end_s", "phase"}),
            ):
                missing = [] if table is None else sorted(needed - set(table.columns))
                require(not missing, f"{recording.name} had no column {', '.join(missing)}")
            unit = "window" if reference.continuous else "reading"
            if isinstance(ppg, Segments):
                samples, dropped, _ = cut_segments(ppg, reference, unit, TaskSettings.window_s)
            else:
                samples, dropped = cut(ppg, reference, unit, TaskSettings.window_s)
            n_samples += len(samples["start"])
            reasons |= set(dropped)
        require(n_samples, f"no sample was left ({'; '.join(sorted(reasons)) or 'no readings'})")

    def deterministic(self) -> None:
        again = {each.name: each for each in list_recordings(self.plugin, self.path, {})[0]}
        require(list(again) == [each.name for each in self.listed], "their names changed")
        for recording in self.chosen:
            _require_equal(recording, again[recording.name])

    def pieces(self) -> None:
        for recording in self.chosen:
            for name, signal in _signals(recording).items():
                for start, stop in _stretches(signal):
                    whole = _values(signal, start, stop)
                    n = stop - start if isinstance(signal, Signal) else signal.lengths[start:stop].sum()
                    columns = {"ppg": (), "acceleration": (3,)}.get(name, whole.shape[1:])
                    require(
                        whole.shape == (n, *columns),
                        f"read({start}, {stop}) gave {name} of shape {whole.shape}",
                    )
                    inner = np.random.default_rng(0).integers(start, stop, 5).tolist()
                    edges = sorted({start, start + 1, *inner, stop})
                    # Backwards, which catches a reader that only ever moves on.
                    read = [_values(signal, *piece) for piece in reversed(list(pairwise(edges)))]
                    require_same(np.concatenate(read[::-1]), whole, f"{name} values of {recording.name}")

    def pickling(self) -> None:
        for recording in self.chosen:
            for path in recording.files:
                require(Path(path).is_absolute(), f"{recording.name} listed the relative path {path}")
            _require_equal(recording, cloudpickle.loads(cloudpickle.dumps(recording)))

    def _files(self) -> Path:
        folder = locations.data_root() / self.plugin.name
        if locations.is_present(folder):
            return folder
        if self.plugin.simulate is None:
            raise CannotCheck(f"Its files are not in {folder}. Give their folder with --data")
        simulate, folder = resolve(self.plugin.simulate), Path(mkdtemp(dir=self.scratch))
        simulate(folder, **({"subjects": 2} if "subjects" in parameters(simulate, 1) else {}))
        return folder


def _signals(recording: Recording) -> dict[str, Signal | Segments]:
    """Its PPG, and the channels that it turns out to have."""
    signals = {"ppg": loaded(recording.ppg)}
    for name, channel in channels_of(recording).items():
        with suppress(InputError):
            signals[name] = loaded(channel)
    return signals


def _stretches(signal: Signal | Segments) -> list[tuple[int, int]]:
    """Its beginning and its end, each about as much as a run reads at once."""
    n, size = (
        (len(signal), N_SEGMENTS)
        if isinstance(signal, Segments)
        else (signal.n_samples, round(PIECE_S * signal.fs))
    )
    return sorted({(0, min(size, n)), (max(0, n - size), n)}) if n else []


def _values(signal: Signal | Segments, start: int, stop: int) -> np.ndarray:
    """Those samples, or those segments laid end to end."""
    values = np.array(signal.read(start, stop), dtype=float)
    if isinstance(signal, Signal):
        return values
    return np.concatenate([row[:n] for row, n in zip(values, signal.lengths[start:stop], strict=True)])


def _require_equal(one: Recording, other: Recording) -> None:
    def facts(recording: Recording) -> dict[str, object]:
        reference = loaded(recording.reference)
        return {
            "subject": recording.subject,
            "demographics": repr(recording.demographics),
            "start": reference.start,
            "readings": reference.readings.to_csv(),
            "phases": pd.DataFrame(reference.phases).to_csv(),
            "rates or lengths": [(each.fs, each.n_samples) for each in _signals(recording).values()],
        }

    for (name, value), again in zip(facts(one).items(), facts(other).values(), strict=True):
        if value != again:
            raise CheckFailed(f"the {name} of {one.name} changed")
    for (name, signal), copy in zip(_signals(one).items(), _signals(other).values(), strict=True):
        for stretch in _stretches(signal):
            require_same(_values(signal, *stretch), _values(copy, *stretch), f"{name} values of {one.name}")
