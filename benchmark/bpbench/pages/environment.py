"""The templates that all pages share, with their filters."""

import jinja2

from bpbench.evaluate import TARGETS
from bpbench.evaluate.phases import change_name
from bpbench.evaluate.skill import MEAN
from bpbench.evaluate.verdicts import Graded, Outcome, Verdict
from bpbench.pages.labels import baseline_name, label, meaning
from bpbench.result import Result


def environment(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    """The templates, after those of `loaders`.

    - `style.css` is the stylesheet.
    - `base.html` is a page with the blocks `title`, `head`, `style` and `body`.
    - `result.html` is the body for `result`. It shows aggregates only, unless it is also given `images` (a
      URL for each name of `plots_of`) or `notes` (the task's, which may name subjects). It may be given
      the dataset's `credit`.
    """
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, jinja2.PackageLoader("bpbench.pages")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "tally": _tally, "percent": _percent, "p_value": _p_value}
    templates.filters |= {"meaning": meaning, "label": label, "chips": _chips}
    templates.globals |= {
        "TARGETS": TARGETS,
        "MEAN": MEAN,
        "DIP_CHANGE": change_name("wake", "sleep"),
        "baseline_name": baseline_name,
    }
    return templates


def _chips(verdict: Verdict, result: Result) -> list[tuple[str, str]]:
    """The text and the tone of each chip beside a standard's name.

    A pass that leakage, simulation, a narrow cohort or a calibration can explain is never green.
    """
    if verdict.verdict in (Outcome.MEETS, Outcome.A):
        explained = (
            result.task.leaky or result.task.simulated or result.method.contaminated or verdict.baseline_meets
        )
        return [(verdict.verdict, "" if explained or result.skill.beats_no_signal is False else "good")]
    if verdict.verdict != Outcome.INSUFFICIENT:
        return [(verdict.verdict, "bad" if verdict.verdict in (Outcome.FAILS, Outcome.D) else "")]
    chips = [(str(verdict.verdict), "doubt")]
    if any(check.met is False for check in verdict.checks.values()):
        chips.append((Outcome.FAILS, "bad"))
    if isinstance(verdict, Graded) and verdict.grade == "D":
        chips.append((Outcome.D, "bad"))
    return chips


def _number(value: float | None, decimals: int = 2) -> str:
    return "n/a" if value is None else f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _tally(value: float) -> str:
    """A count that is averaged over repeats need not be whole."""
    return f"{value:,.1f}".removesuffix(".0")


def _percent(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{_number(100 * fraction, 1)}%"


def _p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else _number(p, 3)
