"""`bpbench fit`: train a method on all of a dataset, and save the model."""

import shlex
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bpbench
from bpbench.cli.options import Device, Jobs, Json, Settings, assignments, with_task
from bpbench.cli.output import emit, say


@with_task(without=("protocol", "folds", "repeats", "splits", "protocol_options", "targets"))
def fit(
    task: dict[str, Any],
    method: Annotated[str, Option(metavar="NAME_OR_FILE", help="See `bpbench plugins list`.")],
    out: Annotated[Path, Option(metavar="MODEL", help="The file to write.")],
    targets: Annotated[
        list[str] | None, Option("--target", metavar="NAME", help="sbp, dbp or map. Default: sbp and dbp.")
    ] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    device: Device = "cpu",
    as_json: Json = False,
) -> None:
    """Fit a method on all of a dataset, and save it for `bpbench predict`.

    To record a held-out score in the model, first give `bpbench run` the same method and data.
    """
    from bpbench.methods.trained.archive import check_destination
    from bpbench.methods.trained.card import NOTICE

    check_destination(out.expanduser())
    changed = assignments(settings)
    model = bpbench.fit(method, targets=targets or (), settings=changed, jobs=jobs, device=device, **task)
    model.save(out)
    document = {"file": str(out), "model": model.info, "notice": NOTICE}
    emit(document, as_json, partial(_show, method=method, changed=changed))


def show_model(info: dict[str, Any]) -> None:
    """What a model learnt from, and how well its method did on people that it had not seen."""
    from bpbench.methods.trained.card import HeldOut

    data, wanted = info["data"], info["input"]
    simulated = " [simulated]" if data["simulated"] else ""
    say(f"{info['method']['name']}, fitted on {'+'.join(data['datasets'])}{simulated}", "bold")
    samples = "beats" if wanted["unit"] == "beat" else f"samples of {wanted['length_s']:g} s"
    ranges = (f"{name.upper()} {low:.0f}-{high:.0f}" for name, (low, high) in data["range_mmhg"].items())
    say(f"{data['subjects']:,} subjects, {data['samples']:,} {samples}; {', '.join(ranges)} mmHg")
    scores = [HeldOut(**each) for each in info["held_out"] if each["subject_mae"] is not None]
    for score in scores:
        mase = "" if score.mase is None else f", MASE {score.mase:.2f}"
        labels = "".join(f" [{label}]" for label in score.labels)
        line = (
            f"Held out ({score.protocol}): {score.target.upper()} MAE {score.subject_mae:.1f}{mase}{labels}"
        )
        if score.unbeaten:
            say(f"{line}. Not shown to beat {score.unbeaten}.", "yellow")
        else:
            say(f"{line}. It beats a constant and no-signal.")
    if not scores:
        say("No held-out score: the method had not been run on this data with subjects kept apart.")


def _show(document: dict[str, Any], method: str, changed: Collection[str]) -> None:
    show_model(document["model"])
    say(document["notice"], "yellow")
    say(f"Wrote {document['file']}.")
    parts = [*document["model"]["method"]["extractors"], *document["model"]["method"]["models"]]
    code = [f"{part['name']}.{setting}" for part in parts for setting in part["code"]]
    if only_set := [address for address in code if address in changed]:
        say(f"predict has no --set, so write your {' and '.join(only_set)} into a method file.")
        method = "METHOD_FILE"
    command = ["bpbench", "predict", document["file"], "FILE", *(["--method", method] if code else [])]
    say(f"Next: {shlex.join(command)}")
