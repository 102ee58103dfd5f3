"""What `run` returns: the JSON document, with its tables at hand."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from typing import Any

import pandas as pd

from bpbench.documents import result_keys, task_notes
from bpbench.errors import InputError
from bpbench.leaderboard.ranking import ranked
from bpbench.runner import Outcome
from bpbench.store import Store, find_runs
from bpbench.tasks.task import Task

log = logging.getLogger(__name__)


class Results(dict[str, Any]):
    """The results of a run: the dict that `bpbench run --json` prints. Jupyter shows it as a table.

    `results` has an entry for each target and method, best first. `omitted` lists the methods that failed or
    were skipped, with the reason. `notes` says what was dropped or grouped.

    Examples
    --------
    >>> results = bpbench.run(methods="mean", targets="sbp", repeats=1, jobs=0)
    >>> "mean" in set(results.to_frame()["method"])
    True
    >>> results.predictions("mean", "sbp").columns[:5].tolist()
    ['sample', 'repeat', 'fold', 'reference', 'estimate']
    """

    _store: Store | None = None

    def to_frame(self) -> pd.DataFrame:
        """The main scores, with a row for each target and method. Errors are in mmHg."""
        from bpbench.pages.frames import results_frame

        return results_frame(self["results"])

    def predictions(self, method: str, target: str | None = None) -> pd.DataFrame:
        """A method's held-out estimates, with a row for each time that a sample was tested.

        Parameters
        ----------
        method : str
            Its name, as the results show it.
        target : str, optional
            By default, the first of the run.

        Returns
        -------
        DataFrame
            `sample`, `repeat` and `fold`; `reference`, `estimate` and `baseline`, in mmHg or as a class and its
            probability; and what is known of the sample, such as `subject` and `time_s`. The estimate is NaN
            where the method abstained.
        """
        run_id, store = self._entry(method, target)["run_id"], self._store or Store()
        if run_id is None:
            raise InputError(
                f"MLflow at {store.name} did not take the predictions of {method}. Run it again."
            )
        tables = store.tables(find_runs(store, [run_id])[0])
        joined = tables.predictions.join(tables.samples, on="row").drop(columns="row")
        first = ["sample", "repeat", "fold", "reference", "estimate", "baseline"]
        return joined[[*first, *joined.columns.drop(first)]]

    def _entry(self, method: str, target: str | None) -> dict[str, Any]:
        for omission in self["omitted"]:
            if omission["method"] == method and target in (None, omission["target"]):
                raise InputError(
                    f"{method} has no predictions for {omission['target']}: {omission['reason']}"
                )
        by_target = {entry["target"]: entry for entry in self["results"] if entry["method"] == method}
        if not by_target:
            raise InputError.unknown("method", str(method), {entry["method"] for entry in self["results"]})
        if target is not None and target.lower() not in by_target:
            raise InputError.unknown("target", target, by_target, "in this run")
        return (
            by_target[target.lower()] if target else next(e for e in self["results"] if e["method"] == method)
        )

    def _repr_html_(self) -> str:
        from bpbench.pages.frames import results_html

        omitted = [f"{each['method']}, {each['target']}: {each['reason']}" for each in self["omitted"]]
        notes = "".join(f"<li>{escape(line)}</li>" for line in (*omitted, *self["notes"]))
        return results_html(self["results"]) + (f"<ul>{notes}</ul>" if notes else "")

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self.to_frame()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (dict(self),)


def results_of(tasks: Sequence[Task], outcome: Outcome, store: Store) -> Results:
    by_task = [[each for each in outcome.results if each.task.target == task.info.target] for task in tasks]
    results = Results(
        results=[result_keys(result) for some in by_task for result in ranked(some)],
        omitted=[asdict(omission) for omission in outcome.omissions],
        notes=task_notes(task.info for task in tasks),
    )
    results._store = store
    for each in outcome.omissions:
        # The command line shows these itself, after its table.
        what = "failed" if each.failed else "was skipped"
        log.warning(f"{each.method} {what} for {each.target}: {each.reason}", extra={"for_python": True})
    return results
