"""`review`, which does what its command does and returns what `--json` prints."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bpbench.documents import Document
from bpbench.errors import InputError
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.review.boards import board_folders, default_boards
from bpbench.leaderboard.review.running import run_review
from bpbench.methods.python_method import Method
from bpbench.pages.review.writing import prepare_destination, problems, write_review
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import request, several

log = logging.getLogger(__name__)


def review(
    method: str | Path | Method,
    boards: str | Path | Sequence[str | Path] | None = None,
    out: str | Path = "review",
    *,
    datasets: str | Sequence[str] = (),
    data: Data = None,
    targets: str | Sequence[str] = (),
    unit: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    window_s: float = 10.0,
    max_samples: int | None = None,
    one_subject_per_record: bool = False,
    data_options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> Document:
    """Run a method on every board whose data is here, and write the answers that a referee would ask for.

    The other methods are not fitted: their predictions come from the boards. The method's runs are logged to
    MLflow, and no board is changed.

    Parameters
    ----------
    method : str, Path or Method
        An installed method, a method file or a `Method` object.
    boards : str or Path, or a sequence of them, optional
        Each is a board, or a folder of boards. By default ./leaderboards, or else the boards that come with
        bpbench. Their data is looked for under BPBENCH_DATA. PPG-BP downloads itself.
    out : str or Path
        The folder for review.html, review.md and review.tex.
    datasets : str or sequence of str, optional
        Review on this data of your own, under a strict and a leaky split. Boards then run only if you name them.
    data : path, sequence of paths, or mapping, optional
        Where that data is, as for `run`. Without `datasets`, where the data of the named `boards` is.
    targets, unit, folds, repeats, seed, window_s, max_samples, one_subject_per_record, data_options : optional
        For your own data, as for `run`. A board has its own.
    settings : mapping, optional
        A value for each "plugin.setting" to change.
    jobs, scheduler, device
        Where to compute, as for `run`.

    Returns
    -------
    dict
        `answers` has each question's `verdict` ("Yes", "Partly", "No" or "Cannot tell") and `evidence`.
        `results` has an entry for each board and target, with errors in mmHg. `skipped` lists the boards that
        lack their data, and `omitted` what failed. It also has `audit`, `paragraph`, `notes` and `files`.

    Raises
    ------
    InputError
        For bad input, and if no board has its data. A board that fails does not raise: it is under `omitted`.

    Examples
    --------
    >>> mine = bpbench.Method(name="mine", extractors=["demographics"], estimator="ridge")
    >>> small = {"targets": "sbp", "repeats": 1, "data_options": {"subjects": 8}}
    >>> found = review(mine, out="my-review", datasets="simulated", jobs=0, **small)
    >>> found["answers"]["ppg_adds"]["verdict"]
    'No'
    >>> [(entry["board"], entry["labels"]) for entry in found["results"]]
    [('own-data-leaky', ['leaky', 'simulated']), ('own-data-strict', ['simulated'])]
    """
    task: dict[str, Any] = {
        "targets": targets,
        "unit": unit,
        "folds": folds,
        "repeats": repeats,
        "seed": seed,
        "window_s": window_s,
        "max_samples": max_samples,
        "one_subject_per_record": one_subject_per_record,
        "data_options": data_options,
    }
    own_data = request(datasets=datasets, data=data, **task) if datasets else None
    roots = [Path(each).expanduser() for each in several(boards or ())]
    if own_data is None:
        _refuse_task_options(task, data_for_nothing=data is not None and not roots)
        roots = roots or [default_boards()]
    folder, grid = Path(out).expanduser(), {name: [value] for name, value in (settings or {}).items()}
    folders = board_folders(roots)
    prepare_destination(folder, roots)
    with open_workspace(jobs, scheduler, device) as workspace:
        found = run_review(method, grid, folders, None if own_data else data, own_data, workspace)
    document = write_review(found, folder)
    if not found.placings and not found.omissions:
        reasons = [f"{each.board}: {each.reason}" for each in found.skipped]
        raise InputError("\n".join(["No board has its data, so nothing was reviewed.", *reasons]))
    for omission, sentence in zip(found.omissions, problems(found), strict=True):
        log.log(logging.ERROR if omission.failed else logging.WARNING, sentence)
    return document


def _refuse_task_options(task: dict[str, Any], data_for_nothing: bool) -> None:
    remedy = 'To review on data of your own, add --dataset NAME, or in Python datasets="NAME". Arrays are "arrays".'
    if data_for_nothing:
        raise InputError(f"Nothing says what kind of data this is. {remedy}")
    if changed := [name for name, value in task.items() if request(**{name: value}) != request()]:
        raise InputError(f"A board's task is fixed, so a review cannot change its {changed[0]}. {remedy}")
