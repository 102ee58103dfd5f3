"""`bpbench explain`: which features drive a run's estimates."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bpbench.cli.options import Jobs, Json, RunTarget, with_task
from bpbench.cli.output import emit, grid, say
from bpbench.cli.tables import heading, number

_SHOWN = 15
_STORED = "protocol datasets targets unit folds repeats seed window_s max_samples one_subject_per_record"


@with_task(without=(*_STORED.split(), "data_options", "protocol_options"))
def explain(
    task: dict[str, Any],
    run: Annotated[str, Argument(metavar="RUN", help="A run's id, or the name of a method.")],
    target: RunTarget = None,
    samples: Annotated[
        int | None,
        Option(metavar="N", min=1, help="How many to explain. Default: up to 500, as time allows."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: explain-ID.")] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Show which features drive a run's held-out estimates, with SHAP.

    A run stores no paths, so give --data and --splits again if it had them.
    """
    from bpbench.execution.workspace import open_workspace
    from bpbench.pages.explain import explanation
    from bpbench.pages.explain.shap_page import write_explanation
    from bpbench.store import Store, find_runs

    store = Store()
    (stored,) = find_runs(store, [run], target)
    result, record = store.result(stored), store.tables(stored)
    explanation.require_explainable(result)
    with open_workspace(jobs) as workspace:
        found = explanation.explain(result, record, workspace, task.get("data"), task.get("splits"), samples)
    files = write_explanation(found, out or Path(f"explain-{stored.run_id[:8]}"))
    emit({"results": [found.document() | {"files": files}]}, as_json, _show)


def _show(document: dict[str, Any]) -> None:
    (entry,) = document["results"]
    heading(entry)
    say(
        f"{entry['method']}: {entry['n_explained']:,} of {entry['n_held_out']:,} held-out samples, "
        f"{entry['n_subjects']:,} subjects, {entry['n_folds']} folds"
    )
    if entry["reproduced"]:
        say("The refit reproduces the stored predictions.", "dim")
    ranking = entry["ranking"]
    total = sum(each["mean_abs_shap"] for each in ranking)
    rows = [
        (
            each["feature"],
            number(each["mean_abs_shap"], 3),
            f"{each['mean_abs_shap'] / total:.0%}" if total else "-",
        )
        for each in ranking[:_SHOWN]
    ]
    say()
    grid(("Feature", f"Mean |SHAP| ({entry['shap_unit']})", "Share"), rows)
    if len(ranking) > _SHOWN:
        say(f"and {len(ranking) - _SHOWN:,} more", "dim")
    say()
    for note in entry["notes"]:
        say(note, "dim")
    say(f"Wrote {entry['files']['page']} and {entry['files']['values']}.")
