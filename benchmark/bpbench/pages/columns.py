"""What a leaderboard's table says of a result, on a page and in every export."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bpbench.evaluate import TARGETS, ranked_metric
from bpbench.pages.plots import baseline_name
from bpbench.result import Result

_CLASS_SCORES = ("balanced_accuracy", "sensitivity", "specificity", "f1", "auc", "mcc")


@dataclass(frozen=True)
class Cell:
    """`order` is what the column sorts by; None sorts last. `words` are text, and the rest are figures."""

    text: str
    order: float | str | None
    words: bool = False


def figures(result: Result) -> dict[str, Any]:
    """The table's values, unrounded, under the names that the CSV export gives them."""
    s, metric = result.scores, ranked_metric(result.task.target)
    low, high = s[f"{metric}_ci"] or (None, None)
    found = {metric: s[metric], f"{metric}_low": low, f"{metric}_high": high}
    if TARGETS[result.task.target].classify:
        found |= {key: s[key] for key in _CLASS_SCORES}
    else:
        standards = s["standards"]
        found |= {key: s[key] for key in ("mae", "me", "sd", "mase")}
        found |= {
            f"iso81060_2_{key}": standards["iso81060_2"][key]
            for key in ("criterion1", "criterion2", "verdict")
        }
        found |= {f"{name}_grade": standards[name]["grade"] for name in ("ieee1708", "bhs")}
        found |= {"rmcorr": s["rmcorr"]["r"], "dip_mae": s["dip"]["mae"]}
    return found | {
        **{key: s[key] for key in ("coverage", "n_subjects", "n_samples")},
        "inputs": ", ".join(result.method.inputs),
        "pretraining": result.method.pretraining,
        "cost_s": sum(result.cost_s.values()) if result.cost_s else None,
    }


def cells(result: Result) -> dict[str, Cell]:
    """A row by its headers. The ranked score comes first."""
    values, metric = figures(result), ranked_metric(result.task.target)
    low, high = values[f"{metric}_low"], values[f"{metric}_high"]
    scale, digits = (100, 1) if TARGETS[result.task.target].classify else (1, 2)
    interval = Cell("n/a" if low is None else f"{scale * low:.{digits}f} to {scale * high:.{digits}f}", low)
    coverage = _number(values["coverage"], 1, 100)
    if TARGETS[result.task.target].classify:
        shares = zip(
            ("Balanced accuracy %", "Sensitivity %", "Specificity %", "F1 %"), _CLASS_SCORES, strict=False
        )
        row = {"Error %": _number(values[metric], 1, 100), "95% interval": interval}
        row |= {header: _number(values[key], 1, 100) for header, key in shares}
        row |= {"AUC": _number(values["auc"], 3), "MCC": _number(values["mcc"], 3), "Coverage %": coverage}
    else:
        row = {
            "MAE": _number(values[metric]),
            "95% interval": interval,
            "Mean error": _number(values["me"]),
            "SD": _number(values["sd"]),
            "MASE": _number(values["mase"]),
            "Coverage %": coverage,
            "ISO criteria": _criteria(values["iso81060_2_criterion1"], values["iso81060_2_criterion2"]),
            "IEEE": Cell(values["ieee1708_grade"] or "n/a", values["ieee1708_grade"]),
            "BHS": Cell(values["bhs_grade"] or "n/a", values["bhs_grade"]),
            "rmcorr": _number(values["rmcorr"]),
            "Dip MAE": _number(values["dip_mae"]),
        }
    inputs = values["inputs"] or ("not declared" if result.method.external else "none")
    inputs += f"; pre-trained on {values['pretraining']}" * bool(values["pretraining"])
    return row | {"Inputs": Cell(inputs, inputs, words=True), "CPU s": _number(values["cost_s"], 1)}


def empty_columns(results: Sequence[Result]) -> dict[str, str]:
    """The headers under which no result has a figure, each with the reason if the first result gives one."""
    rows, s = [cells(result) for result in results], results[0].scores
    reasons = {"MASE": s["reasons"].get("mase"), "SD": s["reasons"].get("sd")}
    if not TARGETS[results[0].task.target].classify:
        reasons |= {"rmcorr": s["rmcorr"]["reason"], "Dip MAE": s["dip"]["reason"]}
        reasons |= dict.fromkeys(("ISO criteria", "IEEE", "BHS"), s["standards"]["iso81060_2"]["reason"])
    empty = [header for header in rows[0] if all(row[header].order is None for row in rows)]
    return {header: reasons.get(header) or "" for header in empty}


def remarks(result: Result) -> list[str]:
    """What a reader of this task's table must know. Any of its results tells."""
    if TARGETS[result.task.target].classify:
        return [
            "Error is the share misclassified, averaged within subjects first. Its interval resamples subjects."
        ]
    iso = result.scores["standards"]["iso81060_2"]
    found = [
        "Errors are in mmHg, estimate minus reference. MAE is averaged within subjects first, and its interval "
        f"resamples subjects. MASE under 1 beats the {baseline_name(result.task)}.",
        "ISO criteria are those of ISO 81060-2 whose limits are met. IEEE 1708 and BHS grade the error alone.",
    ]
    if iso["verdict"] == "cohort insufficient":
        found.append("This cohort is not one that ISO 81060-2 accepts.")
    if iso.get("baseline_meets"):
        found.append(
            f"The {baseline_name(result.task)} meets criterion 1 on this cohort, with no use of the signal."
        )
    return found


def _number(value: float | None, digits: int = 2, scale: int = 1) -> Cell:
    return Cell("n/a" if value is None else f"{scale * value:z.{digits}f}", value)


def _criteria(first: bool | None, second: bool | None) -> Cell:
    if first is None:
        return Cell("n/a", None)
    met = [name for name, is_met in (("1", first), ("2", second)) if is_met]
    return Cell(" and ".join(met) or "neither", 2 - len(met))
