"""The `data` commands: list, fetch, describe and simulate."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from bpbench import locations
from bpbench.cli.describe import describe
from bpbench.cli.options import Json, assignments
from bpbench.cli.output import emit, grid, say
from bpbench.errors import InputError

app = Typer(no_args_is_help=True, help="List, fetch, describe and simulate datasets.")

Name = Annotated[str, Argument(metavar="DATASET")]
Subjects = Annotated[int | None, Option(metavar="N", help="How many subjects.")]
Options = Annotated[list[str] | None, Option("--option", metavar="SETTING=VALUE", help="Any other setting.")]


@app.command("list")
def list_datasets(as_json: Json = False) -> None:
    """List the datasets, and which are under BPBENCH_DATA."""
    from bpbench.registry import installed

    entries = []
    for name, dataset in installed().datasets.items():
        status = "fetch" if dataset.fetch else "absent"
        if not dataset.needs_files or locations.is_present(locations.data_root() / name):
            status = "ready"
        entries.append(
            {"name": name, "status": status, "description": dataset.description, "credit": dataset.credit}
        )

    def show(_: dict[str, Any]) -> None:
        rows = [(entry["name"], entry["status"], entry["description"]) for entry in entries]
        grid(("Dataset", "Status", ""), rows, text=(0, 1, 2))
        say(f"A dataset is looked for in {locations.data_root()}/NAME, or where --data points.", "dim")

    emit({"results": entries}, as_json, show)


@app.command()
def fetch(
    name: Name,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Default: its folder under BPBENCH_DATA.")
    ] = None,
    subjects: Subjects = None,
    cases: Annotated[int | None, Option(metavar="N", help="How many cases (vitaldb).")] = None,
    minutes: Annotated[
        float | None, Option(metavar="N", help="How many minutes of each subject (mimic).")
    ] = None,
    options: Options = None,
) -> None:
    """Download a public dataset."""
    folder = data or locations.data_root() / name
    amounts = {"subjects": subjects, "cases": cases, "minutes": minutes}
    _call(name, "fetch", folder, amounts | assignments(options))
    say(f"{name} is in {folder}.")


app.command()(describe)


@app.command()
def simulate(
    name: Name,
    folder: Annotated[Path, Argument(metavar="DIR")],
    subjects: Subjects = None,
    seed: Annotated[int | None, Option(metavar="N", help="Chooses the people. Default: 0.")] = None,
    options: Options = None,
) -> None:
    """Write a small simulated study (psg, ambulatory or exercise) in real file formats, as a template."""
    _call(name, "simulate", folder, {"subjects": subjects, "seed": seed} | assignments(options))
    say(f"Wrote a simulated study to {folder}. Try: bpbench run --dataset {name} --data {folder}")


def _call(name: str, action: str, folder: Path, settings: dict[str, Any]) -> None:
    """Call a dataset's `fetch` or `simulate` with those settings that were given."""
    from bpbench.plugin import resolve
    from bpbench.registry import installed
    from bpbench.settings import checked

    datasets = installed().datasets
    if getattr(datasets[name], action) is None:
        able = [each for each, dataset in datasets.items() if getattr(dataset, action)]
        raise InputError(f"bpbench cannot {action} {name}. It can {action} {', '.join(able)}.")
    function = resolve(getattr(datasets[name], action))
    given = {key: value for key, value in settings.items() if value is not None}
    function(folder.expanduser().absolute(), **checked(function, given, f"data {action} {name}", 1))
