"""The four kinds of plugin that a package can register."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any, Literal

Function = Callable[..., Any] | str
Unit = Literal["reading", "window", "beat"]
Claim = Literal["subjects-apart", "datasets-apart", "all-tested", "calibrated"]

# The inputs that every installation knows. A dataset may declare more channels.
INPUTS = ("ppg", "acceleration", "ecg", "demographics", "phase")
NOT_CHANNELS = ("ppg", "demographics", "phase")


@dataclass(frozen=True)
class Plugin:
    """The fields that all kinds of plugin share."""

    name: str
    function: Function
    description: str = ""
    _: KW_ONLY
    version: str = "1"
    requires: tuple[str, ...] = ()
    extra: str = ""


@dataclass(frozen=True, kw_only=True)
class Dataset(Plugin):
    """A source of recordings.

    Parameters
    ----------
    name : str
        What `--dataset` calls it.
    function : callable or str
        `function(path, **settings)` yields a `Recording`, or a `Skipped`, for each recording under `path`.
        It reads headers only, and leaves the rest to the recording's lazy fields. Its keyword arguments are
        the dataset's settings. An address, "module:name", is imported only when it is used.
    description : str
        One line for `bpbench data list`.
    version : str
        Raise it when something changes that the cache cannot see.
    requires : tuple of str
        Optional modules that it needs.
    extra : str
        The extra of bpbench that installs them.
    needs_files : bool
        If false, `path` is None.
    public : bool
        Results on data that is not public are published as aggregates.
    credit : str
        Who made the data, and its licence.
    max_samples : int, optional
        The default cap on each subject's samples.
    fetch : callable or str, optional
        `fetch(path, **settings)` downloads into `path`.
    auto_fetch : bool
        Whether a run calls `fetch` when the data is absent.
    simulate : callable or str, optional
        `simulate(path, **settings)` writes a simulated example.
    populations : tuple of str
        Whose people it holds, such as ``("mimic",)``. Datasets that share a population may share people.
        Empty means that this is not known.
    channels : tuple of str
        The names of its channels other than "ecg" and "acceleration".
    from_memory : bool
        Whether `function` also takes a mapping of arrays, or a DataFrame, in place of `path`.
    splits : callable or str, optional
        `splits(path, name, **settings)` returns the official split of that name as a DataFrame. Its columns
        are `part`, and `subject`, or `recording`, or `recording` and `segment`.
    split_names : tuple of str
        The names that `--splits` accepts for them.

    Examples
    --------
    >>> Dataset("clinic", "my_package.clinic:load", "Finger PPG and a cuff").public
    False
    """

    needs_files: bool = True
    public: bool = False
    credit: str = ""
    max_samples: int | None = None
    fetch: Function | None = None
    auto_fetch: bool = False
    simulate: Function | None = None
    populations: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    from_memory: bool = False
    splits: Function | None = None
    split_names: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Extractor(Plugin):
    """A way to turn one recording's signals into features.

    Parameters
    ----------
    name : str
        What a method calls it.
    function : callable or str
        `function(signals, intervals, **settings)` returns a DataFrame with a row of numbers for each
        interval. `intervals` is an (n, 2) array of start and stop indices into `signals.ppg`, in time order.
        The columns are the same in every call. NaN marks a feature that could not be measured, and a row of
        NaN abstains.
    description, version, requires, extra
        As for `Dataset`.
    inputs : tuple of str
        What it may see: "ppg", "demographics", and channels such as "ecg" or "acceleration".
    context_s : float or None
        A long recording comes in several calls, each with this many seconds of signal around its intervals.
        None asks for the whole recording at once. A pre-cut segment always comes alone.
    looks_ahead : bool
        Whether a feature depends on signal after its interval, for longer than a filter needs to settle.
    file_settings : tuple of str
        The settings that name a file, such as a model's weights. Its hash joins the cache key and the result.

    Examples
    --------
    >>> def level(signals, intervals):
    ...     return [signals.ppg[start:stop].mean() for start, stop in intervals]
    >>> Extractor("level", level, "The mean of the raw PPG").inputs
    ('ppg',)
    """

    inputs: tuple[str, ...] = ("ppg",)
    context_s: float | None = 30.0
    looks_ahead: bool = False
    file_settings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Estimator(Plugin):
    """A model, or a step that wraps one.

    Parameters
    ----------
    name : str
        What a method calls it.
    function : callable or str
        `function(**settings)` returns an unfitted scikit-learn estimator. It also gets those of these
        arguments that it names: `seed`; `classify`, which is true for a class target; and `estimator`, the
        model that a step wraps. A model that does not name `classify` serves class targets if it is a
        scikit-learn classifier, and otherwise pressures. Its `fit` and `predict` get a `Context` if they name
        `context`. An estimate of NaN abstains. It may have `adapt`; see `Context.adapt`.
    description, version, requires, extra
        As for `Dataset`.
    inputs : tuple of str
        ``("phase",)`` if it reads `Context.phase`.
    validates : bool
        Whether it calls `Context.folds`. It is then also given the protocol's validation part.
    joint : bool
        Whether it can learn SBP and DBP in one fit. If all of a method's steps and its estimator can, `y`
        and the estimates have these two columns whenever either is the target.
    windows : mapping, optional
        Asks for the waveforms in `Context.windows`, with these settings unless the method changes them:
        `rate_hz`, `length_s`, `channels`, `low_hz` and `high_hz`. An empty mapping takes the defaults.
    wraps : str
        The full name of a base class. In Python, a subclass or an instance of it may stand as a method's
        estimator, and is then passed to this plugin as the setting `module`.
    looks_ahead : bool
        Whether an estimate depends on later samples of its recording.
    file_settings : tuple of str
        The settings that name a file, or code as "file.py:Name" or "module:Name". Its hash joins the cache
        key and the result.

    Examples
    --------
    >>> from sklearn.linear_model import Lasso
    >>> def lasso(*, alpha: float = 1.0):
    ...     return Lasso(alpha)
    >>> Estimator("lasso", lasso).validates
    False
    """

    inputs: tuple[str, ...] = ()
    validates: bool = False
    joint: bool = False
    windows: Mapping[str, Any] | None = None
    wraps: str = ""
    looks_ahead: bool = False
    file_settings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Protocol(Plugin):
    """A way to split samples into training and test data.

    Parameters
    ----------
    name : str
        What `--protocol` calls it.
    function : callable or str
        `function(samples, **settings)` yields a `Split` for each fold, and gets `seed` if it names it.
        `samples` has no references. Its columns are `sample`, `dataset`, `subject`, `group`, `recording`,
        `reading`, `phase`, and in seconds `start_s`, `end_s` and the recording's `offset_s`.
    description, version, requires, extra
        As for `Dataset`.
    claims : tuple of str
        What every run checks: "subjects-apart", "datasets-apart", "all-tested" and "calibrated".
    leaky : bool
        Whether it is meant to put a subject on both sides.
    unit : {"reading", "window", "beat"}, optional
        The one unit that it splits.

    Examples
    --------
    >>> Protocol("halves", "my_package.halves:split").claims
    ('subjects-apart',)
    """

    claims: tuple[Claim, ...] = ("subjects-apart",)
    leaky: bool = False
    unit: Unit | None = None


def resolve(function: Function) -> Callable[..., Any]:
    """Import a function that was given by its address."""
    return resolve_name(function) if isinstance(function, str) else function


def unmet(plugin: Plugin) -> str | None:
    """Why `plugin` cannot be used here, if a module that it needs is missing."""
    missing = [module for module in plugin.requires if find_spec(module) is None]
    if not missing:
        return None
    if not plugin.extra:  # a module's name need not be its package's
        return f"it needs {', '.join(missing)}, which is not installed"
    return f"it needs `pip install {' '.join(missing)}`, which bpbench's {plugin.extra!r} extra includes"
