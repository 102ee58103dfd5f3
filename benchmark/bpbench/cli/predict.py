"""`bpbench predict`: apply a saved model to PPG files."""

from collections import Counter
from functools import partial
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Argument, Option

import bpbench
from bpbench.cli.fit import show_model
from bpbench.cli.options import Json
from bpbench.cli.output import emit, grid, say
from bpbench.errors import InputError

MOST_ROWS = 40
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="A file from `bpbench fit`.")],
    files: Annotated[list[str], Argument(metavar="FILE...", help="PPG as a table, EDF, WFDB or an array.")],
    rate: Annotated[
        float | None, Option(metavar="HZ", help="The sampling rate, if a file states none.")
    ] = None,
    channel: Annotated[str | None, Option(metavar="NAME", help="The PPG's name, if it is unusual.")] = None,
    invert: Annotated[bool, Option("--invert", help="The PPG is upside down, as raw light is.")] = False,
    age: Annotated[float | None, Option(metavar="YEARS", help="For a method that uses demographics.")] = None,
    sex: Annotated[str | None, Option(metavar="F|M", help="Likewise.")] = None,
    height: Annotated[float | None, Option(metavar="CM", help="Likewise.")] = None,
    weight: Annotated[float | None, Option(metavar="KG", help="Likewise.")] = None,
    method: Annotated[
        str | None, Option(metavar="FILE", help="The model's method file, if that names code of your own.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="CSV", help="Also write every estimate to this file.")] = None,
    as_json: Json = False,
) -> None:
    """Estimate pressures from PPG files. For research only; this is not a medical measurement."""
    from bpbench.spreadsheet import write_csv

    if out is not None:
        _check_destination(out)
    stated: Any = _SEXES.get(sex.lower(), sex) if sex else None
    person = bpbench.Demographics(age=age, sex=stated, height_cm=height, weight_kg=weight)
    loaded = bpbench.Model.load(model, method)
    table = loaded.predict(files, rate, channel=channel, invert=invert, demographics=person)
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(out, [table.round(dict.fromkeys(loaded.info["targets"], 2)).assign(use="research only")])
    results = table.astype(object).where(table.notna() & ~table.isin([""]), None).to_dict("records")
    emit({"results": results, "model": loaded.info, **table.attrs}, as_json, partial(_show, out=out))


def _check_destination(out: Path) -> None:
    """Estimates may replace earlier estimates, but no other file."""
    if out.is_file() and out.stat().st_size:
        with out.open("rb") as file:
            if not file.read(64).startswith((b"file,start_s,end_s,", b"file,row,start_s,end_s,")):
                raise InputError(f"{out} exists and holds no estimates. Choose another name, or delete it.")


def _show(document: dict[str, Any], out: Path | None) -> None:
    results, targets = document["results"], document["model"]["targets"]
    show_model(document["model"])
    say()
    if len(results) <= MOST_ROWS:
        _show_samples(results, targets)
    else:
        _show_files(results, targets)
    say()
    if reasons := Counter(each["reason"] for each in results if each["reason"]):
        counts = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.most_common())
        say(f"No estimate for {reasons.total():,} of {len(results):,} samples: {counts}.")
    if out is not None:
        say(f"Wrote {out}.")
    elif len(results) > MOST_ROWS:
        say("For every sample, add --out FILE.csv or --json.")
    say(document["notice"], "yellow")


def _show_samples(results: list[dict[str, Any]], targets: list[str]) -> None:
    rows = [
        (
            each["file"] if each.get("row") is None else f"{each['file']}[{each['row']}]",
            f"{each['start_s']:.1f}",
            f"{each['end_s']:.1f}",
            *(_mmhg([each[name]]) for name in targets),
        )
        for each in results
    ]
    grid(["File", "From (s)", "To (s)", *map(str.upper, targets)], rows)


def _show_files(results: list[dict[str, Any]], targets: list[str]) -> None:
    by_file: dict[str, list[dict[str, Any]]] = {}
    for each in results:
        by_file.setdefault(each["file"], []).append(each)
    rows = [
        (
            file,
            f"{len(own):,}",
            f"{sum(not each['reason'] for each in own):,}",
            *(_mmhg([each[name] for each in own]) for name in targets),
        )
        for file, own in by_file.items()
    ]
    grid(["File", "Samples", "Estimated", *(f"Median {name.upper()}" for name in targets)], rows)


def _mmhg(estimates: list[float | None]) -> str:
    """The median of those that there are."""
    present = [each for each in estimates if each is not None]
    return f"{median(present):.0f}" if present else "-"
