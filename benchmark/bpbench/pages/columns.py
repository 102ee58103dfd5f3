"""The one definition of each column of a results table, for the terminal, the site, the exports and notebooks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Self

from pydantic import TypeAdapter

from bpbench.documents import result_keys
from bpbench.evaluate import ClassScores, PressureScores, Scores, Test, ranked_metric, read_scores
from bpbench.evaluate.skill import Skill
from bpbench.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Line:
    """A line of a table: one entry of a document's `results`, typed. The defaults are for predictions with no task."""

    scores: Scores
    skill: Skill
    method: str = "predictions"
    labels: tuple[str, ...] = ()
    calibrated: bool = False
    is_baseline: bool = False
    external: bool = False
    competes: bool = False
    outside_paper_target: bool = False
    inputs: tuple[str, ...] = ()
    pretraining: str = ""
    pretrained_on: tuple[str, ...] = ()
    against: dict[str, Test] = field(default_factory=dict)
    cost_s: dict[str, float] = field(default_factory=dict)
    run_id: str | None = None

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> Self:
        skill = entry.get("skill_tests") or entry["skill"]  # an audit's `skill` is another thing
        found: Self = _adapter().validate_python(
            {**entry, "scores": read_scores(dict(entry)), "skill": skill}
        )
        return found

    @classmethod
    def of_result(cls, result: Result) -> Self:
        return cls.of(result_keys(result))

    @cached_property
    def figures(self) -> dict[str, Any]:
        """Every value that a table may show, unrounded, under the names of the CSV export."""
        scores, metric = self.scores, ranked_metric(self.scores.target)
        low, high = scores.ranked_ci or (None, None)
        return {
            **{metric: scores.ranked, f"{metric}_low": low, f"{metric}_high": high},
            **{"beats_constant": self.skill.beats_constant, "beats_no_signal": self.skill.beats_no_signal},
            **(_class_figures(scores) if isinstance(scores, ClassScores) else _pressure_figures(scores)),
            **{"coverage": scores.coverage, "n_subjects": scores.n_subjects, "n_samples": scores.n_samples},
            "inputs": ", ".join(self.inputs),
            "pretraining": self.pretraining or ", ".join(self.pretrained_on),
            "outside_paper_target": self.outside_paper_target,
            "cost_s": sum(self.cost_s.values()) if self.cost_s else None,
        }


@dataclass(frozen=True)
class Cell:
    """`brief` is the text for a terminal. `order` is what the column sorts by, and is None if there is no value."""

    text: str
    brief: str
    order: float | str | None


NO_VALUE = Cell("n/a", "-", None)


@dataclass(frozen=True)
class Column:
    """`brief` is the header for a terminal. `words` are text, and the rest are figures. `style` is a CSS class."""

    header: str
    brief: str
    cell: Callable[[Line], Cell]
    words: bool = False
    style: str = ""


def _figure(key: str, digits: int = 2, brief_digits: int = 2, scale: int = 1) -> Callable[[Line], Cell]:
    def cell(line: Line) -> Cell:
        if (value := line.figures[key]) is None:
            return NO_VALUE
        return Cell(f"{scale * value:z.{digits}f}", f"{scale * value:z.{brief_digits}f}", value)

    return cell


def _percent(key: str) -> Callable[[Line], Cell]:
    return _figure(key, 1, 0, 100)


def _grade(key: str) -> Callable[[Line], Cell]:
    return lambda line: Cell(grade, grade, grade) if (grade := line.figures[key]) else NO_VALUE


def _interval(line: Line) -> Cell:
    if line.scores.ranked_ci is None:
        return NO_VALUE
    scale, digits = (100, 1) if isinstance(line.scores, ClassScores) else (1, 2)
    low, high = (scale * bound for bound in line.scores.ranked_ci)
    brief = f"{low:.{digits - 1}f}-{high:.{digits - 1}f}"
    return Cell(f"{low:.{digits}f} to {high:.{digits}f}", brief, line.scores.ranked_ci[0])


def _skill(line: Line) -> Cell:
    if line.skill.beats_no_signal:
        return Cell("beats no-signal", "*+", 0)
    if line.skill.beats_constant:
        return Cell("beats a constant", "*", 1)
    return Cell("n/a", "", None) if line.skill.beats_constant is None else Cell("none", "", 2)


def _coverage(line: Line) -> Cell:
    """100% means every sample."""
    if (share := line.scores.coverage) is None:
        return NO_VALUE
    if share == 1:
        return Cell("100.0", "100%", share)
    return Cell(f"{100 * min(share, 0.999):.1f}", f"{min(share, 0.99):.0%}", share)


def _criteria(line: Line) -> Cell:
    """A terminal has room for criterion 1 alone."""
    first, second = (line.figures[f"iso81060_2_criterion{number}"] for number in (1, 2))
    if first is None:
        return NO_VALUE
    met = [name for name, is_met in (("1", first), ("2", second)) if is_met]
    return Cell(" and ".join(met) or "neither", "met" if first else "no", 2 - len(met))


def _inputs(line: Line) -> Cell:
    text = line.figures["inputs"] or ("not declared" if line.external else "none")
    if line.figures["pretraining"]:
        text += f"; pre-trained on {line.figures['pretraining']}"
    return Cell(text, text, text)


MAE = Column("MAE", "MAE", _figure("subject_mae"), style="score")
ERROR = Column("Error %", "Error", _figure("subject_error", 1, 1, 100), style="score")
INTERVAL = Column("95% interval", "95% CI", _interval)
SKILL = Column("Skill", "", _skill, words=True, style="skill")
ME = Column("Mean error", "ME", _figure("me", 2, 1))
SD = Column("SD", "SD", _figure("sd", 2, 1))
R = Column("r", "r", _figure("r"))
CHANGE_R = Column("r of change", "dr", _figure("from_calibration_r"))
MASE = Column("MASE", "MASE", _figure("mase"))
POOLED_MAE = Column("Pooled MAE", "Pooled\nMAE", _figure("mae"))
COVERED_MAE = Column("MAE if covered", "MAE if\ncovered", _figure("accepted_subject_mae"))
COVERAGE = Column("Coverage %", "Cover", _coverage)
ISO = Column("ISO criteria", "ISO", _criteria)
IEEE = Column("IEEE", "IEEE", _grade("ieee1708_grade"))
BHS = Column("BHS", "BHS", _grade("bhs_grade"))
RMCORR = Column("rmcorr", "rmcorr", _figure("rmcorr"))
DIP = Column("Dip MAE", "Dip\nMAE", _figure("dip_mae"))
BALANCED = Column("Balanced accuracy %", "Bal", _percent("balanced_accuracy"))
AUC = Column("AUC", "AUC", lambda line: replace(_figure("auc", 3)(line), brief=_percent("auc")(line).brief))
SENSITIVITY = Column("Sensitivity %", "Sens", _percent("sensitivity"))
SPECIFICITY = Column("Specificity %", "Spec", _percent("specificity"))
F1 = Column("F1 %", "F1", _percent("f1"))
MCC = Column("MCC", "MCC", lambda line: replace(_figure("mcc", 3)(line), brief=_percent("mcc")(line).brief))
INPUTS = Column("Inputs", "Inputs", _inputs, words=True, style="words")
COST = Column("CPU s", "CPU s", _figure("cost_s", 1, 1))


def score_column(line: Line) -> Column:
    """The column of the ranked score."""
    return ERROR if isinstance(line.scores, ClassScores) else MAE


def table_columns(line: Line) -> list[Column]:
    """The columns of a full table of this line's task."""
    if isinstance(line.scores, ClassScores):
        own = [BALANCED, AUC, SENSITIVITY, SPECIFICITY, F1, MCC, COVERAGE]
    else:
        change = [CHANGE_R] if line.calibrated else []
        own = [ME, SD, MASE, COVERAGE, ISO, IEEE, BHS, *change, RMCORR, DIP]
    return [score_column(line), INTERVAL, SKILL, *own, INPUTS, COST]


def empty_columns(lines: Sequence[Line]) -> dict[str, str]:
    """The headers under which no line has a value, each with the reason if the first line gives one."""
    scores = lines[0].scores
    reasons = {
        INTERVAL: scores.reasons.get(f"{ranked_metric(scores.target)}_ci"),
        SKILL: lines[0].skill.reason,
    }
    if isinstance(scores, PressureScores):
        reasons |= {
            ME: scores.reasons.get("me"),
            SD: scores.reasons.get("sd"),
            MASE: scores.reasons.get("mase"),
        }
        reasons |= {RMCORR: scores.rmcorr.reason, DIP: scores.dip.reason}
        reasons |= dict.fromkeys((ISO, IEEE, BHS), scores.standards.iso81060_2.reason)
    return {
        column.header: reasons.get(column) or ""
        for column in table_columns(lines[0])
        if all(column.cell(line).order is None for line in lines)
    }


def _class_figures(scores: ClassScores) -> dict[str, Any]:
    keys = ("balanced_accuracy", "auc", "sensitivity", "specificity", "f1", "mcc")
    return {key: getattr(scores, key) for key in keys}


def _pressure_figures(scores: PressureScores) -> dict[str, Any]:
    iso = scores.standards.iso81060_2
    return {
        **{"mae": scores.mae, "me": scores.me, "sd": scores.sd, "r": scores.r, "mase": scores.mase},
        "iso81060_2_criterion1": iso.criterion1,
        "iso81060_2_criterion2": iso.criterion2,
        "iso81060_2_verdict": iso.verdict.value,
        "ieee1708_grade": scores.standards.ieee1708.grade,
        "bhs_grade": scores.standards.bhs.grade,
        "rmcorr": scores.rmcorr.r,
        "dip_mae": scores.dip.mae,
        "from_calibration_r": scores.from_calibration.r if scores.from_calibration else None,
        "accepted_subject_mae": scores.accepted.subject_mae,
    }


@cache
def _adapter() -> TypeAdapter[Any]:
    return TypeAdapter(Line)
