"""`review`, which does what its command does and returns what `--json` prints."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bpbench.documents import Document
from bpbench.errors import InputError
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.review.boards import board_folders, default_boards
from bpbench.leaderboard.review.running import run_review
from bpbench.methods.python_method import Method
from bpbench.pages.review.writing import prepare_destination, problems, write_review

log = logging.getLogger(__name__)


def review(
    method: str | Path | Method,
    boards: str | Path | None = None,
    out: str | Path = "review",
    *,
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
    boards : str or Path, optional
        A board, or a folder of boards. By default ./leaderboards, or else the boards that come with bpbench.
        Their data is looked for under BPBENCH_DATA. PPG-BP downloads itself.
    out : str or Path
        The folder for review.html, review.md and review.tex.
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
    >>> import subprocess, sys  # to make a small board on simulated data
    >>> new = "-m bpbench board new demo --target sbp --repeats 1 --data-option subjects=8 --jobs 0"
    >>> _ = subprocess.run([sys.executable, *new.split()], check=True, capture_output=True)
    >>> mine = bpbench.Method(name="mine", extractors=["demographics"], estimator="ridge")
    >>> found = review(mine, boards="demo", out="my-review", jobs=0)
    >>> found["answers"]["ppg_adds"]["verdict"]
    'No'
    >>> [(entry["board"], entry["target"], entry["labels"]) for entry in found["results"]]
    [('demo', 'sbp', ['simulated'])]
    """
    root, folder = default_boards() if boards is None else Path(boards).expanduser(), Path(out).expanduser()
    folders, grid = board_folders(root), {name: [value] for name, value in (settings or {}).items()}
    prepare_destination(folder, root)
    with open_workspace(jobs, scheduler, device) as workspace:
        found = run_review(method, grid, folders, workspace)
    document = write_review(found, folder)
    if not found.placings and not found.omissions:
        reasons = [f"{each.board}: {each.reason}" for each in found.skipped]
        raise InputError("\n".join(["No board has its data, so nothing was reviewed.", *reasons]))
    for omission, sentence in zip(found.omissions, problems(found), strict=True):
        log.log(logging.ERROR if omission.failed else logging.WARNING, sentence)
    return document
