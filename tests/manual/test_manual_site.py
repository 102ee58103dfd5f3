"""Build the manual once, with a few pages added, and read it as a user would."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bpbench
import bpbench.signal
import bpbench.tables
from bpbench import hookspecs, registry
from browser import chromium

ROOT = Path(__file__).parents[2]
NEW_PAGE = """\
# A new page

[The README](../README.md), [the boards](../leaderboards), [a notebook](added.ipynb) and [the pins](../constraints.txt):
1. One
   - Inside

   ```
   code
   ```
2. Two

| Cell |
|---|
| `a\\|b` |
"""
CELLS = [
    {"cell_type": "markdown", "source": ["# A notebook\n", "See the [glossary](glossary.md)."]},
    {"cell_type": "code", "source": ["# a comment\n", "quokka = 1"], "outputs": []},
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for path in ROOT.iterdir():
        if path.name in ("docs", "leaderboards"):
            shutil.copytree(path, folder / path.name, ignore=shutil.ignore_patterns("*.parquet"))
        elif path.is_file():
            shutil.copy(path, folder)
        elif path.name != "build":
            (folder / path.name).symlink_to(path)
    (folder / "docs/added-page.md").write_text(NEW_PAGE)
    (folder / "docs/added.ipynb").write_text(json.dumps({"cells": CELLS}))
    done = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return folder / "build/manual"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser, site):
    """Open a page from the disk. An error, or a request for anything outside the site, fails the test."""
    page, troubles = browser.new_page(offline=True), []
    inside = (site.as_uri(), "blob:", "data:")
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("requestfailed", lambda request: troubles.append(request.url))
    page.on("request", lambda request: request.url.startswith(inside) or troubles.append(request.url))

    def open_page(name):
        page.goto((site / name).as_uri())
        return page

    yield open_page
    page.close()
    assert troubles == []


def section(site, page, anchor):
    """The words under a heading, as the search knows them."""
    entries = json.loads((site / "search/search_index.json").read_text())["docs"]
    [text] = [each["text"] for each in entries if each["location"] == f"reference/{page}.html#{anchor}"]
    return " ".join(re.sub(r"<[^>]+>", " ", text).replace("&gt;", ">").split())


def anchors(site, page):
    return set(re.findall(r' id="([^"]+)"', (site / f"reference/{page}.html").read_text()))


def test_the_search_works_from_the_disk(visit):
    page = visit("studies/sleep.html")
    page.get_by_role("textbox", name="Search").press_sequentially("quokka")
    page.locator(".md-search-result__link").first.click()
    page.wait_for_url("**/added.html*")
    assert page.locator("article pre").inner_text().strip() == "# a comment\nquokka = 1"
    assert page.get_by_role("link", name="Download this notebook").get_attribute("href") == "added.ipynb"


def test_a_new_page_is_listed_and_reads_as_on_github(visit):
    page = visit("added-page.html")
    assert page.locator(".md-nav--primary a.md-nav__link--active").inner_text().strip() == "A new page"
    links = [each.get_attribute("href") for each in page.locator("article p a").all()]
    assert links == ["project/readme.html", "project/leaderboards/standings.html", "added.html"]
    assert page.locator("article ol > li").count() == 2
    assert page.locator("article ol > li li").all_inner_texts() == ["Inside"]
    assert page.locator("article ol > li pre").count() == 1
    assert page.locator("article td").inner_text() == "a|b"


def test_pages_fit_a_phone(visit):
    for name in ("project/readme.html", "reference/commands.html", "reference/python.html"):
        page = visit(name)
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")


def test_no_page_loads_anything_from_the_network(site):
    loads = re.compile(r'<(?:script|link|img|iframe)[^>]* (?:src|href)="(?:https?:)?//[^"]*|class="mermaid"')
    assert [found for path in site.rglob("*.html") for found in loads.findall(path.read_text())] == []


def test_the_reference_has_every_public_name(site):
    modules = (bpbench, bpbench.signal, bpbench.tables)
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    names |= {f"bpbench.hookspecs.{name}" for name in vars(hookspecs) if name.startswith("register_")}
    assert names <= anchors(site, "python")
    assert "Parameters: name" in section(site, "python", "bpbench.Dataset")
    assert "as one of its hooks" in section(site, "python", "bpbench.hookimpl")


@pytest.mark.parametrize("command", ["run", "board new", "data describe"])
def test_the_reference_has_each_flag_of_a_command(site, cli, command):
    flags = set(re.findall(r"^  (--[\w-]+)", cli(*command.split(), "--help").out, re.MULTILINE))
    shown = section(site, "commands", f"bpbench-{command.replace(' ', '-')}")
    assert len(flags) > 5 and flags <= set(shown.split())


def test_the_reference_has_every_plugin(site):
    for kind in registry.KINDS:
        shown = anchors(site, kind) | (anchors(site, "steps") if kind == "estimators" else set())
        assert set(getattr(registry.installed(), kind)) <= shown


def test_settings_have_their_types_and_defaults(site):
    assert "folds integer 5 repeats integer 10" in section(site, "protocols", "strict-subject")
    assert "splits path required" in section(site, "protocols", "fixed-split")
    assert "seed" not in section(site, "protocols", "strict-subject")
    assert "screen true or false true" in section(site, "extractors", "morphology")
    assert "budget integer 10" in section(site, "steps", "tune")
    assert "minutes" in section(site, "datasets", "mimic")
    resnet = section(site, "estimators", "resnet1d")
    assert "width integer > 0" in resnet and "batch_size" not in resnet
    assert (site / "reference/estimators.html").read_text().count("<td><code>batch_size</code>") == 1
