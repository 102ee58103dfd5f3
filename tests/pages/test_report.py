import re
from dataclasses import replace

import numpy as np
import pytest

from bpbench import InputError
from bpbench.pages.environment import environment
from bpbench.pages.plots.of_result import plots_of
from bpbench.pages.report import write_report
from outcomes import HOSTILE, outcome
from scored import study, tables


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


@pytest.mark.parametrize(
    ("calibrated", "name"), [(False, "Training mean"), (True, "Calibration carried forward")]
)
def test_the_baseline_is_named(calibrated, name):
    result, held = outcome(*study(6), calibrated=calibrated)
    assert f">{name}</th>" in body(result)
    assert plots_of(result, held)["per-subject"].legend[1].label == name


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
