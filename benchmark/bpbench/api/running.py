"""`run` and `compare`. Each does what its command does, and returns what `--json` prints."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bpbench.api.results import Results, results_of
from bpbench.documents import Document
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.comparison import compare_runs
from bpbench.methods.choosing import choose_methods
from bpbench.methods.python_method import Method
from bpbench.runner import Benchmark
from bpbench.store import Tracker
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import request, several
from bpbench.tasks.task import make_tasks


def run(
    protocol: str | None = None,
    *,
    methods: str | Path | Method | Sequence[str | Path | Method] = (),
    datasets: str | Sequence[str] = (),
    data: Data = None,
    targets: str | Sequence[str] = (),
    unit: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    splits: str | Path | None = None,
    window_s: float = 10.0,
    max_samples: int | None = None,
    one_subject_per_record: bool = False,
    data_options: Mapping[str, Any] | None = None,
    protocol_options: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> Results:
    """Run methods beside the baselines on the same checked splits, and log each result to MLflow.

    Finished work is not done again.

    Parameters
    ----------
    protocol : str, default "strict-subject"
        How to split.
    methods : str, Path, Method, or a sequence of them
        Installed methods, method files or `Method` objects. By default, a few quick ones.
    datasets : str or sequence of str, default "simulated"
        Several are pooled.
    data : path, sequence of paths, or mapping, optional
        The dataset's files, if they are not under BPBENCH_DATA. When pooling, a mapping from each dataset's
        name to its path or paths. The dataset "arrays" also takes a mapping of arrays in memory.
    targets : str or sequence of str, default ("sbp", "dbp")
        Pressures in mmHg, such as "map" or "sbp-relative", or classes, such as "nt-vs-ht".
    unit : {"reading", "window", "beat"}, optional
        What a sample is. By default, a window for a continuous reference, and otherwise a reading.
    folds, repeats : int, optional
        For the protocols that have them; 5 and 10 by default.
    seed : int
        Seeds the splits and the models.
    splits : str or Path, optional
        For the protocol "fixed-split": a split file, or the name of one of the dataset's official splits.
    window_s : float
        The length of a window in seconds.
    max_samples : int, optional
        A cap on each subject's samples; 0 for none. By default, the dataset's own.
    one_subject_per_record : bool
        Assume this where nothing says whose a record is.
    data_options, protocol_options : mapping, optional
        Other settings of the datasets and of the protocol.
    grid : mapping, optional
        A list or array of values for each "plugin.setting". Each combination is its own run.
    jobs : int, optional
        The number of worker processes; 0 stays in this process. By default, the cores, up to 8.
    scheduler : str, optional
        The address of a Dask cluster to work on.
    device : str
        Where networks compute, such as "cuda". No GPU has been tested.

    Returns
    -------
    Results
        A dict with the keys `results`, `omitted` and `notes`.

    Raises
    ------
    InputError
        For bad input. A method that fails does not raise: it is listed under `omitted`.

    Examples
    --------
    >>> results = run("strict-subject", methods="mean", targets="sbp", repeats=1, jobs=0)
    >>> sorted(results)
    ['notes', 'omitted', 'results']
    """
    asked = request(
        protocol=protocol,
        datasets=datasets,
        data=data,
        targets=targets,
        unit=unit,
        folds=folds,
        repeats=repeats,
        seed=seed,
        splits=splits,
        window_s=window_s,
        max_samples=max_samples,
        one_subject_per_record=one_subject_per_record,
        data_options=data_options,
        protocol_options=protocol_options,
    )
    with open_workspace(jobs, scheduler, device) as workspace:
        chosen = choose_methods(several(methods), workspace.plugins, grid)
        tasks, tracker = make_tasks(asked, workspace), Tracker()
        return results_of(tasks, Benchmark(tasks, workspace, tracker).run(chosen), tracker.store)


def compare(*runs: str | Sequence[str], target: str | None = None) -> Document:
    """Test whether runs of one task really differ, with Holm's correction for the number of pairs.

    Parameters
    ----------
    *runs : str or sequence of str
        Two or more run ids, or names of methods. A name means its newest run, in the most recent task that
        has them all.
    target : str, default "sbp"
        Which target the names mean.

    Returns
    -------
    dict
        Under `results`, an entry for each pair `a` and `b`. Its `difference` is a minus b in the ranked loss
        (mmHg, or the share of wrong classes), so a negative one favours a. It also has `ci`, `p`, `p_holm`, and
        `better`, which is None where the test cannot tell.

    Examples
    --------
    >>> _ = run(methods="mean", targets="sbp", repeats=1, jobs=0)
    >>> (pair,) = compare("demographics", "mean")["results"]
    >>> pair["a"], pair["b"]
    ('demographics', 'mean')
    """
    return compare_runs([name for some in runs for name in several(some)], target)
