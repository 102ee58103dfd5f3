"""Which variable of a file is which: by the user's `keys`, or else by its usual names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from bpbench import InputError
from bpbench.tables import name_key
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import View

# For each key, its usual names in up to three ranks. Case and punctuation do not matter. `id` is no name of
# the subject, since it often numbers the segments.
NAMES = {
    "ppg": (
        "ppg",
        "pleth ppgs ppg_raw raw_ppg ppg_signal ppg_signals ppg_data ppg_segments ppg_windows bvp",
        "x signal signals segments windows data",
    ),
    "abp": (
        "abp",
        "art abps abp_raw raw_abp abp_signal abp_signals abp_data abp_segments abp_windows arterial",
    ),
    "ecg": (
        "ecg",
        "ekg ecgs ecg_ii ecg_raw raw_ecg ecg_signal ecg_signals ecg_data ecg_segments ecg_windows",
    ),
    "sbp": ("sbp", "sys systolic seg_sbp sbps y_sbp sbp_label sbp_labels sbp_mmhg"),
    "dbp": ("dbp", "dia diastolic seg_dbp dbps y_dbp dbp_label dbp_labels dbp_mmhg"),
    "map": ("map", "mbp"),
    "labels": ("labels", "y label bp target targets"),
    "subject": (
        "subject",
        "subjects subject_id subject_ids subj subj_id patient patients patient_id patient_ids pid "
        "participant participant_id person",
    ),
    "person": (),
    "recording": ("recording", "record record_id recording_id case case_id case_ids session"),
    "fs": ("fs", "fs_hz sampling_rate sample_rate sampling_frequency srate sfreq rate_hz"),
    "time_s": ("time_s", "start_s"),
    "n_samples": ("n_samples", "lengths"),
    "age": ("age", "ages"),
    "sex": ("sex", "gender"),
    "height": ("height", "height_cm"),
    "weight": ("weight", "weight_kg"),
}
RANKS = {
    key: {name_key(name): rank for rank, names in enumerate(ranks) for name in names.split()}
    for key, ranks in NAMES.items()
}
# These belong to one PPG, so a group never takes them from the groups above it when there are several.
OWN_KEYS = ("abp", "ecg", "sbp", "dbp", "map", "labels")
PARTS = ("train", "training", "val", "valid", "validation", "test", "testing")
INDEXED = re.compile(r"(.*?)\s*\[([\d\s:,]+)\]")
MAX_LISTED = 30

Scopes = dict[str, dict[str, Variable]]

_key = lru_cache(maxsize=1024)(name_key)  # a folder may have thousands of files with the same names


@dataclass(frozen=True, eq=False)
class Group:
    """The variables that describe one PPG array, by key. `name` is "" if a file has just one such array."""

    name: str
    views: Mapping[str, View]
    where: str
    listing: str

    def error(self, problem: str) -> InputError:
        """An error that also lists what the file holds."""
        return InputError(f"{self.where}: {problem} It holds {self.listing}.")


def check_keys(keys: Mapping[str, str]) -> None:
    """Refuse a key that is not known."""
    for key in keys:
        if key not in NAMES:
            raise InputError.unknown("key", key, NAMES, "the setting keys")


def find_groups(
    variables: Mapping[str, Variable], keys: Mapping[str, str], where: str, *, any_affix: bool = False
) -> list[Group]:
    """A group for each PPG array, such as `s01/ppg` and `s02/ppg`, or `X_train` and `X_test`.

    With `any_affix`, as for the names of .npy files, `s01_ppg` also belongs to the group `s01`.
    """
    scopes: Scopes = defaultdict(dict)
    for name, variable in variables.items():
        if place := _split(name, keys, any_affix):
            scopes[place[0]][place[1]] = variable
    whole = Group("", {}, where, _listing(variables.values()))
    ranks = {scope: found[0] for scope, own in scopes.items() if (found := _best("ppg", keys, own.items()))}
    if not ranks:
        wanted = f"no variable {keys['ppg']!r}" if "ppg" in keys else "no PPG"
        raise whole.error(f"found {wanted}. Name it with --data-option keys.ppg=NAME.")
    best = min(ranks.values())
    names = sorted(scope for scope, rank in ranks.items() if rank == best)
    alone = len(names) == 1
    return [
        replace(
            whole, name=name if any_affix or not alone else "", views=_views(name, alone, scopes, keys, whole)
        )
        for name in names
    ]


def _views(scope: str, alone: bool, scopes: Scopes, keys: Mapping[str, str], whole: Group) -> dict[str, View]:
    """A group's variables. Each comes from the nearest scope that has it, and if the PPG is `alone`, from any."""
    parts = scope.split("/")
    above = [["/".join(parts[:depth])] for depth in reversed(range(len(parts)))]
    views: dict[str, View] = {}
    for key in NAMES:
        # An attribute of the PPG itself, such as its rate, comes first.
        searched = [[views["ppg"].variable.name], [scope]] if views else [[scope]]
        if alone:
            searched += [*above, list(scopes)]
        elif key not in OWN_KEYS:
            searched += above
        for some in searched:
            if found := _best(key, keys, [item for each in some for item in scopes.get(each, {}).items()]):
                views[key] = _only(key, keys, found[1], whole)
                break
        if keys.get(key) and key not in views:
            raise whole.error(f"found no variable {keys[key]!r}, which keys.{key} names.")
    return views


def _split(name: str, keys: Mapping[str, str], any_affix: bool) -> tuple[str, str] | None:
    """A variable's scope, and its name in that scope. None if that name is neither usual nor among `keys`."""
    scope, _, short = name.rpartition("/")
    if _is_known(short, keys) or name in map(_bare, keys.values()):
        return scope, short
    cuts = [match.start() for match in re.finditer(r"[-_.]", short)]
    prefixed = [(short[:at], short[at + 1 :]) for at in cuts]
    suffixed = [(suffix, rest) for rest, suffix in reversed(prefixed)]
    for affix, rest in prefixed + suffixed:
        if (any_affix or affix.lower() in PARTS) and _is_known(rest, keys):
            return f"{scope}/{affix}".lstrip("/"), rest
    return None


def _is_known(name: str, keys: Mapping[str, str]) -> bool:
    return name in map(_bare, keys.values()) or any(_key(name) in ranks for ranks in RANKS.values())


def _bare(chosen: str) -> str:
    """A key's value without its index."""
    match = INDEXED.fullmatch(chosen)
    return match[1] if match else chosen


def _best(
    key: str, keys: Mapping[str, str], items: Iterable[tuple[str, Variable]]
) -> tuple[int, list[Variable]] | None:
    """The best rank among the variables that may be `key`, and those that have it."""
    by_rank = defaultdict(list)
    taken = {_bare(chosen) for chosen in keys.values()}
    for short, variable in items:
        if key in keys:
            if _bare(keys[key]) in (short, variable.name):
                by_rank[0].append(variable)
        elif _key(short) in RANKS[key] and (key == "subject" or not taken & {short, variable.name}):
            by_rank[RANKS[key][_key(short)]].append(variable)
    return min(by_rank.items(), key=lambda item: item[0], default=None)


def _only(key: str, keys: Mapping[str, str], found: list[Variable], whole: Group) -> View:
    """The one variable that was found, at the index that the key gives, as in `y[:,0]`."""
    if len(found) > 1:
        raise whole.error(
            f"{key} could be {found[0].name} or {found[1].name}. Choose with --data-option keys.{key}=NAME."
        )
    variable, match = found[0], INDEXED.fullmatch(keys.get(key, ""))
    entries = [entry.strip() for entry in match[2].split(",")] if match else []
    fixed = {axis: int(entry) for axis, entry in enumerate(entries) if entry.isdigit()}
    if (
        len(entries) > len(variable.shape)
        or len(fixed) + entries.count(":") < len(entries)
        or any(at >= variable.shape[axis] for axis, at in fixed.items())
    ):
        raise whole.error(
            f"keys.{key}={keys[key]} does not fit. For each axis, write a colon or a position from 0."
        )
    return View.of(variable, fixed)


def _listing(variables: Iterable[Variable]) -> str:
    found = [str(variable) for variable in variables]
    more = f" and {len(found) - MAX_LISTED} more" if len(found) > MAX_LISTED else ""
    return (", ".join(found[:MAX_LISTED]) or "no variables") + more
