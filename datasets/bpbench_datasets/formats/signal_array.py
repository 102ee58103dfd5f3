"""One recording's signals from a NumPy, MATLAB, HDF5 or Parquet file, in which each is a vector."""

from pathlib import Path

from bpbench import InputError
from bpbench_datasets.array_files import SUFFIXES, open_variables
from bpbench_datasets.array_files.names import NAMES
from bpbench_datasets.array_files.values import numbers
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import Selection, View
from bpbench_datasets.formats.clock import moment
from bpbench_datasets.formats.labels import find_signal, names_a_signal, no_signal
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ, Options, Role, TimedSignal

_RATE_NAMES = " ".join(NAMES["fs"]).split()


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def has(path: Path, role: Role, options: Options) -> bool:
    """Whether a variable has this signal's name."""
    variables = list(open_variables(path).values())
    return role != "acceleration" and find_signal(path, _labels(variables), role, options) is not None


def read(path: Path, role: Role, options: Options) -> TimedSignal:
    """One signal, at the rate in the variable `fs` or else at the user's."""
    if role == "acceleration":
        raise InputError(f"{path}: acceleration is not read from arrays. Save it as EDF or CSV.")
    variables = list(open_variables(path).values())
    view = _view(path, variables, role, options)
    if len(view.shape) != 1 or view.has_cells:
        remedy = "For a stack of segments, use `--dataset arrays`" if options.in_study else "Save it as one"
        raise InputError(f"{path} is a file of arrays, and its {view} is not a vector of samples. {remedy}.")
    if role != "ppg" and options.holds_ppg and view.shape != _view(path, variables, "ppg", options).shape:
        raise InputError(f"{path}: {view} and the PPG differ in length. Save them at one rate.")
    rate, is_stated = sampling_rate(path, variables, role, options)
    return TimedSignal(Selection(view, rate).signal(), moment(None), has_rate=is_stated)


def sampling_rate(path: Path, variables: list[Variable], role: Role, options: Options) -> tuple[float, bool]:
    """The rate in Hz, and whether the file states it."""
    rates = [each for each in variables if each.name.rpartition("/")[2].lower() in _RATE_NAMES]
    stated = {rate for each in rates for rate in numbers(View.of(each)).ravel().tolist()}
    if len(stated) > 1 or not all(0 < rate <= MAX_RATE_HZ for rate in stated):
        raise InputError(f"{path}: {rates[0].name} is not one rate of up to {MAX_RATE_HZ:,} Hz. Correct it.")
    rate = min(stated, default=options.rate)
    if rate is None:
        raise InputError(f"{path} states no sampling rate. Give {options.setting('rate')}.")
    if role == "ppg" and stated:
        options.check_rate(rate, f"{path}: its variable {rates[0].name} gives")
    return rate, bool(stated)


def _labels(variables: list[Variable]) -> list[tuple[str, str]]:
    """Each variable's full name, and its name within its group."""
    return [(each.name, each.name.rpartition("/")[2]) for each in variables]


def _view(path: Path, variables: list[Variable], role: Role, options: Options) -> View:
    if view := find_view(path, variables, role, options):
        return view
    raise no_signal(path, [each.name for each in variables[:30]], role, options)


def find_view(path: Path, variables: list[Variable], role: Role, options: Options) -> View | None:
    """The variable of that name or, for a file that has only one array, that array."""
    found = find_signal(path, _labels(variables), role, options)
    if found is not None:
        return View.of(variables[found])
    arrays = [view for view in map(View.of, variables) if view.size > 1 or view.has_cells]
    if len(arrays) != 1 or options.name_of(role) or names_a_signal(arrays[0].variable.name):
        return None
    return arrays[0]
