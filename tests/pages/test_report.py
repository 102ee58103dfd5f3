import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from bpbench import InputError
from bpbench.evaluate import TARGETS, target_values
from bpbench.pages.plots import figures
from bpbench.pages.report import environment, write_report
from bpbench.result import MethodInfo, PredictionTables, TaskInfo, TaskSettings
from bpbench.scoring import scored
from scored import study, tables

HOSTILE = r"<script>alert(1)</script> $\x$ a_b%"


def outcome(samples, predictions, target="sbp", name="ridge", **marks):
    marks = {"leaky": False, "calibrated": False, "simulated": False, "identity": "stated", **marks}
    task = TaskInfo(
        **{
            "fingerprint": "f00d",
            "parts": {},
            "settings": TaskSettings(),
            "dataset": "study",
            "target": target,
        },
        **{"unit": "reading", "public": True, "n_splits": 10, "test_share": 0.25, **marks},
        notes=("Subjects Ann and Bob share a signal.",),
    )
    method = MethodInfo(name=name, key="k", description=name, citation=name, doi=name)
    held = PredictionTables(samples, predictions, pd.DataFrame())
    naive = dict.fromkeys(("mean", "median", "no-signal"), predictions["baseline"].to_numpy())
    return scored(task, method, held, naive), held


def as_trial(samples, predictions):
    samples = samples.assign(reference=target_values(samples, "nt-pht-vs-ht"))
    probability = 1 / (1 + np.exp((135 - predictions["estimate"]) / 5))
    return samples, predictions.assign(estimate=probability, baseline=samples["reference"].mean())


def body(result):
    return environment().get_template("result.html").render(result=result)


def test_one_page_with_its_figures_in_which_names_stay_text(tmp_path):
    samples, predictions = study(6)
    samples = samples.assign(recording=HOSTILE + samples["recording"], dataset=HOSTILE)
    result, held = outcome(samples, predictions, name=HOSTILE, leaky=True)
    write_report(result, held, tmp_path / "new/report.html", tmp_path / "figures", credit="A & B 2018")
    page = (tmp_path / "new/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and r"&lt;/script&gt; $\x$ a_b%" in page
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 5
    assert all(link.startswith("https://doi.org/") for link in re.findall(r'href="([^"]*)', page))
    for shown in (
        f"{result.scores.subject_mae:.2f}",
        "Leaky.",
        "cohort insufficient",
        "Data: A &amp; B 2018",
        "Ann and Bob",
    ):
        assert shown in page
    names = ("bland-altman", "estimate-reference", "per-subject", "time-course", "dip")
    for name in names:
        assert (tmp_path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("target", ["sbp", "nt-pht-vs-ht"])
def test_every_figure_carries_the_labels(target):
    held = as_trial(*study(6)) if TARGETS[target].classify else study(6)
    drawn = figures(*outcome(*held, target, leaky=True, simulated=True))
    assert ({"roc", "confusion"} <= set(drawn)) == TARGETS[target].classify
    for figure in drawn.values():
        assert "LEAKY · SIMULATED" in [text.get_text() for text in figure.findobj(Text)]


def test_the_figures_show_the_first_repeat_and_the_scored_limits():
    samples, predictions = study(6)
    result, held = outcome(samples, predictions)
    axes = figures(result, held)["bland-altman"].axes[0]
    error = predictions["estimate"][: len(samples)] - samples["reference"]
    np.testing.assert_allclose(axes.collections[0].get_offsets()[:, 1], error)
    limits = result.scores.bland_altman
    assert [line.get_ydata()[0] for line in axes.lines] == [limits.bias, limits.lower, limits.upper]


def test_the_body_alone_holds_aggregates_only():
    samples, predictions = study(20)
    samples = samples.assign(subject="Ann" + samples["subject"], recording="Ann" + samples["recording"])
    page = body(outcome(samples, predictions)[0])
    assert "Nocturnal dip" in page and "method is better" in page
    assert "Ann" not in page and "<img" not in page and 'class="labels"' not in page


def test_a_leaky_pass_is_not_green():
    samples, predictions = study(6)
    result, _ = outcome(samples, predictions.assign(estimate=np.tile(samples["reference"], 2)))
    assert "chip good" in body(result)
    assert "chip good" not in body(replace(result, task=replace(result.task, leaky=True)))


@pytest.mark.parametrize(
    ("offset", "swing", "failed"),
    [(0, 1, []), (-5.5, 1, ["mean error"]), (5.001, 1, ["mean error"]), (0, 9, ["SD"])],
)
def test_failed_limits_show_beside_an_insufficient_cohort(offset, swing, failed):
    reference = np.linspace(100, 160, 20)
    page = body(outcome(*tables(reference, reference + offset + swing * np.tile([1, -1], 10)))[0])
    iso = page.split('class="verdict"')[1]
    assert "cohort insufficient" in iso and ("outside the limits" in iso) == bool(failed)
    assert re.findall(r"<mark>(\D+) -?\d", re.search("Criterion 1.*?</li>", iso)[0]) == failed


@pytest.mark.parametrize("wild", [False, True])
def test_a_wild_estimate_is_counted_and_does_not_set_the_axes(wild):
    samples, predictions = study(6)
    if wild:
        predictions.loc[0, "estimate"] = 2500
    drawn = figures(*outcome(samples, predictions))
    for name in ("bland-altman", "estimate-reference"):
        axes = drawn[name].axes[0]
        assert max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) < 200
        assert axes.get_title("left") == f"1 of {len(samples)} points lies outside the axes" * wild


@pytest.mark.parametrize(
    ("calibrated", "name"), [(False, "Training mean"), (True, "Calibration carried forward")]
)
def test_the_baseline_is_named(calibrated, name):
    result, held = outcome(*study(6), calibrated=calibrated)
    assert f">{name}</th>" in body(result)
    assert figures(result, held)["per-subject"].axes[0].lines[1].get_label() == name


def test_a_long_recording_makes_a_small_page(tmp_path):
    write_report(*outcome(*study(2, 20_000, 1)), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 1_500_000


@pytest.mark.parametrize("target", ["sbp", "sbp-relative", "nt-vs-ht"])
@pytest.mark.parametrize("estimate", [1, np.nan])
def test_one_sample_or_no_estimate_still_makes_a_page(tmp_path, target, estimate):
    write_report(*outcome(*tables([1], [estimate]), target), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "n/a" in page and not re.search(r">\s*(None|nan)\b", page)


def test_a_place_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_report(*outcome(*tables([120], [np.nan])), tmp_path)
