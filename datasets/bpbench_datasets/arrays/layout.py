"""How a file's arrays fit together: which axis is time, and which numbers are the pressures."""

from typing import Literal

import numpy as np

from bpbench_datasets.array_files.names import Group
from bpbench_datasets.array_files.values import numbers
from bpbench_datasets.array_files.views import View

SegmentsIn = Literal["auto", "rows", "columns"]
SHORTEST_BEAT_S = 0.25
# The axis of time is the one along which a corner of this size is this many times smoother.
CORNER, SMOOTHER = 200, 5.0
MEDIAN_SBP_MMHG = (40.0, 300.0)


def segments_as_rows(group: Group, fs: float, segments_in: SegmentsIn) -> View:
    """The PPG as one vector, as a vector of cells, or with a segment in each row."""
    ppg = group.views["ppg"]
    if not ppg.size:
        raise group.error(f"{ppg.variable.name} is empty.")
    if len(ppg.shape) > (1 if ppg.has_cells else 2):
        shape = ppg.variable.shape
        index = ["0" if n == min(ppg.shape) else ":" for n in shape]
        raise group.error(
            f"{ppg.variable.name} has too many axes for one PPG. Choose its channel, counting from 0, as in "
            f"--data-option 'keys.ppg={ppg.variable.name}[{','.join(index)}]'."
        )
    if len(ppg.shape) < 2:
        if not ppg.shape and not ppg.has_cells:
            raise group.error(
                f"{ppg.variable.name} is a single value. Name the PPG with --data-option keys.ppg=NAME."
            )
        return ppg
    if segments_in == "auto":
        segments_in = _orientation(group, fs)
    return ppg if segments_in == "rows" else ppg.transposed()


def beside(group: Group, view: View, ppg: View) -> View | None:
    """Another signal, turned as `ppg` is. None if its shape is not that of the PPG."""
    own = group.views["ppg"]
    if view.has_cells != ppg.has_cells or view.shape not in (own.shape, own.shape[::-1]):
        return None
    return view if (view.shape == own.shape) == (ppg.axes == own.axes) else view.transposed()


def arterial_wave(group: Group, ppg: View) -> View:
    """The arterial wave, for a group that has no pressures as numbers."""
    view = group.views.get("abp") or group.views.get("labels")
    if view is None:
        raise group.error(
            f"found no pressures for {ppg.variable.name}. Name them with --data-option keys.sbp=NAME and "
            "keys.dbp=NAME, or an arterial wave with keys.abp=NAME."
        )
    if wave := beside(group, view, ppg):
        return wave
    if "abp" in group.views:
        raise group.error(
            f"the arterial wave {view} and the PPG {ppg} differ in shape. Cut and resample them alike."
        )
    name = view.variable.name
    raise group.error(
        f"{name} is neither a pair of pressures for each segment nor a wave of the PPG's shape. Say where they "
        f"are, counting from 0, as in --data-option 'keys.sbp={name}[:,0]' and 'keys.dbp={name}[:,1]'."
    )


def pressures(group: Group, ppg: View) -> dict[str, np.ndarray] | None:
    """`sbp`, `dbp` and perhaps `map` as vectors in mmHg. None if they must come from an arterial wave."""
    views = group.views
    found = {key: np.atleast_1d(numbers(views[key])) for key in ("sbp", "dbp", "map") if key in views}
    if not {"sbp", "dbp"} <= found.keys():
        if (pair := _pair(group, ppg)) is None:
            if ("sbp" in found or "dbp" in found) and "abp" not in views:
                lacking = "dbp" if "sbp" in found else "sbp"
                raise group.error(f"found no {lacking}. Name it with --data-option keys.{lacking}=NAME.")
            return None
        found = pair
    if any(values.shape != (found["sbp"].size,) for values in found.values()):
        raise group.error("the pressures should be vectors of one length.")
    sbp, dbp = found["sbp"], found["dbp"]
    present = np.isfinite(sbp + dbp)
    if not present.any():
        raise group.error("all of its pressures are missing.")
    if (
        not MEDIAN_SBP_MMHG[0] <= np.median(sbp[present]) <= MEDIAN_SBP_MMHG[1]
        or np.median(dbp[present]) < 10
    ):
        raise group.error(not_mmhg("the labels run", np.concatenate([sbp[present], dbp[present]])))
    if np.median((sbp - dbp)[present]) <= 0:
        raise group.error(
            "sbp is not above dbp. If they are swapped, set --data-option keys.sbp= and keys.dbp=."
        )
    return found


def not_mmhg(what: str, values: np.ndarray) -> str:
    """The message for pressures in another unit."""
    return (
        f"{what} from {values.min():.3g} to {values.max():.3g}, which is not mmHg. Undo any scaling to 0..1 or "
        "standardising, or multiply kPa by 7.5, and save the result."
    )


def _pair(group: Group, ppg: View) -> dict[str, np.ndarray] | None:
    """The two pressures of a variable like `y`. The higher is systolic."""
    labels = group.views.get("labels")
    if labels is None:
        return None
    if labels.has_cells:
        if not labels.size or np.size(np.atleast_1d(labels.take(range(1)))[0]) != 2:
            return None
    elif 2 not in labels.shape or len(labels.shape) > 2 or beside(group, labels, ppg):
        return None
    values = np.atleast_2d(numbers(labels))
    in_columns = values.shape[1] == 2
    if values.shape == (2, 2):  # a systolic pressure is above both diastolic ones
        apart = [min(a) > max(b) or min(b) > max(a) for a, b in (values.T, values)]
        if apart[0] == apart[1]:
            raise group.error(f"{labels} could be read either way. Set keys.sbp and keys.dbp, as in y[:,0].")
        in_columns = apart[0]
    first, second = values.T if in_columns else values
    swapped = np.sum(second > first) > np.sum(first > second)
    return {"sbp": second, "dbp": first} if swapped else {"sbp": first, "dbp": second}


def _orientation(group: Group, fs: float) -> Literal["rows", "columns"]:
    """By the number of labels or names; failing that, by which axis can be time."""
    ppg = group.views["ppg"]
    n_rows, n_columns = ppg.shape
    described = [group.views[key] for key in ("sbp", "labels", "subject", "recording") if key in group.views]
    counts = [max(view.shape, default=1) for view in described if set(view.shape) != set(ppg.shape)]
    evidence = [(count == n_rows, count == n_columns) for count in counts]
    evidence.append((n_rows < SHORTEST_BEAT_S * fs, n_columns < SHORTEST_BEAT_S * fs))
    for in_rows, in_columns in evidence:
        if in_rows != in_columns:
            return "rows" if in_rows else "columns"
    if n_rows != n_columns:
        corner = ppg.corner(CORNER).astype(float)
        across, along = (np.nansum(np.abs(np.diff(corner, 2, axis=axis))) for axis in (0, 1))
        if max(across, along) > SMOOTHER * min(across, along):
            return "rows" if along < across else "columns"
    raise group.error(
        f"the segments of {ppg.variable.name} could be its rows or its columns. Say which, with "
        "--data-option segments_in=rows or segments_in=columns."
    )
