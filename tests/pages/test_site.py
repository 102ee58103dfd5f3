import html
import json
import os
import re
import shlex
import shutil

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from bpbench.leaderboard.files import slug
from browser import chromium
from clinic_boards import FORMULA, HERE, PERCENT, SCRIPT, TASK, contents, done, edited, prepare, replace_text


@pytest.fixture
def boards(cli, install, monkeypatch, tmp_path, tmp_path_factory):
    return prepare(cli, install, monkeypatch, tmp_path, tmp_path_factory)


@pytest.fixture
def publish(cli, tmp_path):
    def run(*options):
        done(cli("publish", "--out", tmp_path / "site", *options, *HERE))
        return tmp_path / "site"

    return run


@pytest.fixture
def page():
    with chromium() as browser:
        yield browser.new_page(offline=True)


def results(folder):
    return {each["method"]: each for each in json.loads((folder / "results.json").read_text())["results"]}


def test_the_site_works_in_a_browser(boards, publish, page):
    site = publish("--from", boards.root, "--private-details")
    troubles = []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("requestfailed", lambda request: troubles.append(request.url))
    page.on("request", lambda request: request.url.startswith(site.as_uri()) or troubles.append(request.url))

    page.set_viewport_size({"width": 375, "height": 700})
    pages = sorted(site.rglob("*.html"))
    assert len(pages) == 1 + 3 + 17
    for path in pages:
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
        assert page.evaluate(
            "[document.scripts.length, [...document.images].every(i => i.naturalWidth)]"
        ) == [1, True]
        for link in page.evaluate("[...document.links].map(a => a.getAttribute('href'))"):
            assert not link.startswith("/") and (path.parent / link).is_file(), link
        assert ("leaky" in path.relative_to(site).parts) == (
            page.locator(".labels", has_text="leaky").count() == 1
        )

    page.goto((site / "index.html").as_uri())
    assert page.locator("#leaky .cards li").count() == 1
    for card in page.locator(".cards li").all():
        more = re.search(r"and (\d+) more", card.inner_text())
        assert f"{card.locator('dt').count() + int(more[1] if more else 0)} entries" in card.inner_text()
    assert sorted(page.locator("#leakage .name").all_inner_texts()) == [
        PERCENT,
        "demographics",
        "mean",
        "median",
        "no-signal",
    ]
    page.locator("#overview tfoot a[href*=sbp]").click()
    assert page.locator("h1").inner_text() == "<b>Ward</b> 100%: SBP"
    assert page.locator("#external tbody a").all_inner_texts() == [FORMULA]
    assert all(tile.endswith("mmHg") for tile in page.locator(".anchors dd").all_inner_texts())
    shown = page.locator("#ranking tbody a")
    native = {name: each for name, each in results(site / "tasks/strict/sbp").items() if name != FORMULA}
    assert shown.all_inner_texts() == sorted(native, key=lambda name: native[name]["subject_mae"])
    for header, key in (("SD", "sd"), ("Mean error", "me")):
        for descending in (False, True):
            page.locator("#ranking").get_by_role("button", name=header).click()
            assert shown.all_inner_texts() == sorted(native, key=lambda n: native[n][key], reverse=descending)
    page.get_by_role("link", name=SCRIPT).click()
    assert page.locator("h1").inner_text() == SCRIPT and page.locator("figure img").count() == 5
    assert not troubles


def test_the_overview_and_the_differences_show_the_results(boards, publish, page, tmp_path):
    (boards.strict / "README.md").write_text("Ask <b>the ward</b>.")
    (tmp_path / "site/manual").mkdir(parents=True)
    (tmp_path / "site/manual/index.html").touch()
    shutil.rmtree(boards.leaky)
    replace_text(boards.strict / "board.toml", "public = false", "public = true")
    site = publish("--from", boards.root)
    sbp, classes = (results(site / "tasks/strict" / target) for target in ("sbp", "nt-vs-ht"))
    page.goto((site / "index.html").as_uri())
    assert page.get_by_role("link", name="Manual").get_attribute("href") == "manual/index.html"

    def names(body):
        cells = page.locator("#overview tbody").nth(body).locator("th").all()
        return [cell.get_attribute("data-text") for cell in cells]

    baselines = [name for name, each in sbp.items() if each["is_baseline"]]
    assert names(1) == baselines and names(0) == [name for name in sbp if name not in baselines]
    for name, row in zip([*names(0), *baselines], page.locator("#overview tbody tr").all(), strict=True):
        errors = [f"{100 * classes[name]['subject_error']:.1f}"] if name in classes else []
        assert row.locator("a").all_inner_texts() == [f"{sbp[name]['subject_mae']:.2f}", *errors]
        mark, skill = row.locator(".mark").first.inner_text(), sbp[name]["skill"]
        assert ("*" in mark, "+" in mark) == (skill["beats_constant"], skill["beats_no_signal"])
    assert PERCENT not in classes and not page.locator("#overview b").count()
    assert "external" in page.locator("#overview th", has_text=FORMULA).text_content()
    page.get_by_role("button", name="SBP MAE").click()
    assert names(0)[-1] == FORMULA and names(1) == sorted(baselines, key=lambda n: -sbp[n]["subject_mae"])

    page.goto((site / "tasks/strict/sbp/index.html").as_uri())
    assert page.locator("#data pre").inner_text() == "Ask <b>the ward</b>."
    assert page.locator("#differences h2").inner_text() == "Difference from no-signal"
    at = page.locator("#differences .name").all_inner_texts().index(PERCENT)
    value = page.locator("#differences .value").nth(at).inner_text().replace("\N{MINUS SIGN}", "-")
    difference, low, high = map(float, re.findall(r"-?[\d.]+", value))
    assert difference == pytest.approx(
        sbp[PERCENT]["subject_mae"] - sbp["no-signal"]["subject_mae"], abs=0.006
    )
    plot = page.locator("#differences .interval").nth(at)
    zero, bar, dot = (plot.locator(part).bounding_box() for part in (".zero", ".bar", ".dot"))
    per_pixel = (high - low) / bar["width"]
    assert (bar["x"] - zero["x"]) * per_pixel == pytest.approx(low, abs=0.05)
    assert (dot["x"] + dot["width"] / 2 - zero["x"]) * per_pixel == pytest.approx(difference, abs=0.05)


def test_exports_keep_text_as_text_and_carry_labels(boards, publish):
    site = publish("--from", boards.root)
    strict, leaky = site / "tasks/strict/sbp", site / "tasks/leaky/sbp"
    assert set(pd.read_csv(strict / "results.csv")["method"]) == {
        SCRIPT,
        f"'{FORMULA}",
        PERCENT,
        "mean",
        "median",
        "no-signal",
        "demographics",
    }

    rendered = MarkdownIt("commonmark").enable("table").render((strict / "results.md").read_text())
    assert "<script>" not in rendered and "<b>" not in rendered
    cells = [html.unescape(cell) for cell in re.findall(r"<td>(.*?)</td>", rendered)]
    assert {SCRIPT, PERCENT, f"{FORMULA} (external)"} <= set(cells)

    latex = (strict / "results.tex").read_text()
    assert r"a\_b\% \textbar{} \$x\$ 'y' \textbackslash{}z" in latex and r"\textless{}script" in latex
    assert not re.search(r"(?<!\\)[%_<>#]", latex.replace(r"\ifdim\wd0>\linewidth", ""))
    assert {line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")} == {13}
    assert "rmcorr" in latex and "Dip" not in latex and "CPU" not in latex

    for name in ("results.md", "results.tex"):
        assert "LEAKY" in (leaky / name).read_text() and "LEAKY" not in (strict / name).read_text()
    table = pd.read_csv(site / "results.csv").fillna({"labels": ""})
    assert table["labels"].value_counts().to_dict() == {"": 11, "leaky": 5, "external": 1}


def test_ranks_and_ties_agree_with_compare_and_leave_out_external_entries(boards, publish, cli):
    boards.use_store()
    found = results(publish("--from", boards.strict) / "tasks/strict/sbp")
    cheat = found.pop(FORMULA)
    leader, *others = found
    assert cheat["rank"] is None and cheat["subject_mae"] < found[leader]["subject_mae"]
    assert [each["rank"] for each in found.values()] == [1, 2, 3, 4, 5, 6]
    tests = done(cli("compare", leader, *others, "--target", "sbp", "--json")).document["results"]
    p_values = sorted((test["p"], test["b"]) for test in tests if test["a"] == leader)
    holm = 0.0
    for at, (p, name) in enumerate(p_values):
        holm = min(1.0, max(holm, (5 - at) * p))
        assert found[name]["p_holm"] == pytest.approx(holm, rel=0.02)
        assert found[name]["tied_with_leader"] == (holm >= 0.05)
    assert {found[name]["tied_with_leader"] for name in others} == {True, False}


@pytest.mark.parametrize("source", ["mlflow", "boards"])
def test_private_data_is_published_as_aggregates(boards, publish, source, tmp_path):
    boards.use_store()
    (boards.strict / "README.md").write_text("Leave out patient3.")
    site = publish(*["--from", boards.root] * (source == "boards"))
    assert not list(site.rglob("*.svg")) and (site / ".nojekyll").exists()
    for path, content in contents(site).items():
        assert b"patient" not in content and str(tmp_path).encode() not in content, path
    everything = json.loads((site / "results.json").read_text())["results"]
    assert len(everything) == 17 and "Leaky against strict" in (site / "index.html").read_text()
    task = next(site.glob("tasks/*/sbp/index.html")).read_text()
    assert "<button>Dip MAE" not in task and "Dip MAE (it rests on too few people" in task
    for each in everything:
        assert all(part["n_subjects"] >= 5 for strata in each["by"].values() for part in strata.values())
        assert each["dip"]["mae"] is None and each["change"] is None
        if each["target"] == "sbp":
            # With the two oldest hidden alone, the total would give them away.
            assert len(each["by"]["age"]) == 2 and len(each["by"]["sex"]) == 2


def test_without_data_the_stored_scores_are_published_and_marked(boards, publish, cli, tmp_path):
    recomputed = results(publish("--from", boards.root) / "tasks/strict/sbp")
    assert not any(b"not recomputed" in content for content in contents(tmp_path / "site").values())
    shutil.rmtree(boards.data)
    site = publish("--from", boards.root)
    for name, each in results(site / "tasks/strict/sbp").items():
        assert each["basis"] == "stored"
        for key in ("rank", "subject_mae", "p_holm"):
            assert each[key] == pytest.approx(recomputed[name][key])
    assert all("not recomputed" in path.read_text() for path in [*site.rglob("*.html"), *site.rglob("*.tex")])

    with edited(boards.entry) as entry:
        entry["scores"]["sd"] = "<script>"
    outcome = cli("publish", "--from", boards.strict, "--out", site, *HERE)
    assert outcome.status == 1 and str(boards.entry) in outcome.err
    replace_text(boards.leaky / "board.toml", "leaky = true", "leaky = false")
    outcome = cli("publish", "--from", boards.leaky, "--out", site, *HERE)
    assert outcome.status == 1 and "contradicts itself" in outcome.err


def test_the_command_on_a_page_reproduces_its_entry(boards, publish, cli, monkeypatch):
    task = publish("--from", boards.strict) / "tasks/strict/sbp"
    assert not (task / "mean" / "method.toml").exists()
    monkeypatch.chdir(task / slug(PERCENT))
    text = re.sub("</?span>", "", (task / slug(PERCENT) / "index.html").read_text())
    command = html.unescape(re.search(r"<code>(bpbench run.*?)</code>", text)[1])
    again = done(cli(*map(os.path.expandvars, shlex.split(command)[1:]), "--json", *HERE)).document["results"]
    (run,) = (each for each in again if each["method"] == PERCENT)
    published = results(task)[PERCENT]
    assert run["task"] == published["task"]
    assert run["subject_mae"] == pytest.approx(published["subject_mae"], abs=5e-4)


def test_republishing_replaces_the_site_and_nothing_else(boards, publish, cli):
    outcome = cli("publish", "--from", boards.root, "--out", boards.data, *HERE)
    assert outcome.status == 2 and [path.name for path in boards.data.iterdir()] == ["seed.txt"]
    site = publish("--from", boards.root)
    (site / "CNAME").write_text("example.org")
    before = contents(site)
    with edited(boards.entry) as entry:
        entry["scores"]["subject_mae"] = 1.0
    outcome = cli("publish", "--from", boards.root, "--out", site, *HERE)
    assert outcome.status == 1 and str(boards.entry) in outcome.err and contents(site) == before
    shutil.rmtree(boards.entry)
    publish("--from", boards.strict)
    assert (site / "CNAME").exists() and not (site / "tasks/leaky").exists()
    assert not (site / "tasks/strict/sbp" / slug(SCRIPT)).exists()


def test_the_chart_pairs_only_the_same_data_and_says_when_units_differ(cli, publish):
    options = ("subjects=6", "continuous=true", "duration_s=40")
    task = [
        *TASK[2:],
        "--target",
        "sbp",
        "--method",
        "mean",
        *HERE,
        *(f"--data-option={each}" for each in options),
    ]
    assert cli("publish", "--out", "unused", *HERE).status == 2
    done(cli("run", *task, "--protocol", "beat-level"))
    done(cli("run", *task, "--data-option", "seed=1"))
    assert "Leaky against strict" not in (publish() / "index.html").read_text()
    done(cli("run", *task))
    index = (publish() / "index.html").read_text()
    assert "The units differ (beat when leaky, window when strict)" in index
    assert "Simulated results" in index and "Strict results" not in index
