"""A result's plots, read back from the SVG and from the matplotlib figure."""

import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

from bpbench.evaluate import TARGETS
from bpbench.pages.plots.of_result import plots_of
from bpbench.pages.plots.paper import to_figure
from bpbench.pages.plots.shapes import Axis, Panel, Plot, Series
from bpbench.pages.plots.svg import to_svg
from outcomes import HOSTILE, as_trial, outcome
from scored import study


def elements(plot, tag):
    return ElementTree.fromstring(to_svg(plot)).findall(f".//{{*}}{tag}")


def texts(plot):
    """What both drawings say."""
    drawn = {text.get_text() for text in to_figure(plot).findobj(Text)}
    return drawn & {text.text for text in elements(plot, "text")}


def read_off(plot):
    """The x and y of each series in the SVG, as a reader would take them from the numbers on the axes."""
    numbers = [each for each in elements(plot, "text") if re.fullmatch("[\u2212\\d.]+", each.text or "")]
    values = {end: [] for end in (None, "end")}
    for each in numbers:
        values[each.get("text-anchor")].append(float(each.text.replace("\u2212", "-")))
    ticks = elements(plot, "path")[-1].get("d")
    places = re.findall(r"M(\d+) \d+v", ticks), re.findall(r" (\d+)h", ticks)
    scales = [
        np.polyfit(np.array(at, float), some, 1) for at, some in zip(places, values.values(), strict=True)
    ]
    points = [
        np.array(re.findall(r"(\S+),(\S+)", line.get("points")), float) for line in elements(plot, "polyline")
    ]
    return [
        [np.polyval(scale, column) for scale, column in zip(scales, each.T, strict=True)] for each in points
    ]


@pytest.mark.parametrize("target", ["sbp", "nt-pht-vs-ht"])
def test_every_plot_carries_the_labels(target):
    held = as_trial(*study(6)) if TARGETS[target].classify else study(6)
    plots = plots_of(*outcome(*held, target, leaky=True, simulated=True))
    assert ({"roc", "confusion"} <= set(plots)) == TARGETS[target].classify
    assert all("LEAKY · SIMULATED" in texts(plot) for plot in plots.values())


def test_both_drawings_show_the_first_repeat_and_the_scored_limits():
    samples, predictions = study(6)
    result, held = outcome(samples, predictions)
    plot, limits = plots_of(result, held)["bland-altman"], result.scores.bland_altman
    estimate, reference = predictions["estimate"][: len(samples)], samples["reference"]
    for (x, y), *lines in read_off(plot), [line.get_data() for line in to_figure(plot).axes[0].lines]:
        np.testing.assert_allclose([x, y], [(estimate + reference) / 2, estimate - reference], atol=0.1)
        levels = [line[1][0] for line in lines]
        np.testing.assert_allclose(levels, [limits.bias, limits.lower, limits.upper], atol=0.1)


@pytest.mark.parametrize("wild", [False, True])
def test_a_wild_estimate_is_counted_and_does_not_set_the_axes(wild):
    samples, predictions = study(6)
    if wild:
        predictions.loc[0, "estimate"] = 2500
    plots = plots_of(*outcome(samples, predictions))
    for name in ("bland-altman", "estimate-reference"):
        (panel,) = plots[name].panels
        assert max(axis.high - axis.low for axis in (panel.x, panel.y)) < 200
        assert (f"1 of {len(samples)} points lies outside the axes" in texts(plots[name])) == wild


def test_names_stay_text():
    samples, predictions = study(6)
    samples = samples.assign(recording="]]>&\x01" + samples["recording"])
    plot = plots_of(*outcome(samples, predictions, name=HOSTILE + "\x00"))["time-course"]
    assert not elements(plot, "script")
    said = " ".join(text.text or "" for text in elements(plot, "text"))
    assert HOSTILE in said and "Best: ]]>& " in said


def test_a_gap_breaks_a_line():
    values = np.array([1, 2, np.nan, np.nan, 5, np.nan, 7, 8, 9])
    plot = Plot([Panel(Axis(0, 10), Axis(0, 10), [Series("line", values, values, "red")])], [], "")
    assert [y.round().tolist() for _, y in read_off(plot)] == [[1, 2], [5], [7, 8, 9]]


def test_many_samples_become_cells_where_they_lie():
    samples, predictions = study(2, 5000, 1)
    (panel,) = plots_of(*outcome(samples, predictions))["estimate-reference"].panels
    x, y = samples["reference"].to_numpy(), predictions["estimate"].to_numpy()
    counts = [
        [
            ((x >= left) & (x < right) & (y >= bottom) & (y < top)).sum()
            for left, right, bottom, top in boxes.edges
        ]
        for boxes in panel.boxes
    ]
    assert sum(map(sum, counts)) == len(samples) and f"up to {max(counts[-1])}," in panel.title
    assert all(max(paler) < min(darker) for paler, darker in itertools.pairwise(counts))


def test_each_count_of_the_confusion_table_stands_under_its_classes():
    result, held = outcome(*as_trial(*study(6)), "nt-pht-vs-ht")
    (panel,), cells = plots_of(result, held)["confusion"].panels, result.scores.confusion
    shown = {(panel.y.names[each.y], panel.x.names[each.x]): float(each.lines[0]) for each in panel.texts}
    true = {("HT", "HT"): cells.tp, ("HT", "NT+PHT"): cells.fn, ("NT+PHT", "HT"): cells.fp}
    assert shown == pytest.approx(true | {("NT+PHT", "NT+PHT"): cells.tn}, abs=0.05)
