"""Decide which pages the manual has, where each stands in the navigation, and where its links lead."""

import json
import os
import posixpath
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

# The files outside docs/ that are pages too, by their place in the site.
_OUTSIDE = {
    "project/readme.md": "README.md",
    "project/contributing.md": "CONTRIBUTING.md",
    "project/leaderboards/standings.md": "leaderboards/README.md",
}
_LINK = re.compile(r"(?P<image>!?)\[(?P<text>[^\]]*)\]\((?P<path>[^)#:\s]+)(?P<anchor>#[^)\s]*)?\)")

# The place in the site of each file of the repository.
_places: dict[Path, str] = {}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir).resolve()
    _places.clear()
    _places.update({docs / file.src_uri: file.src_uri for file in files})

    def add(place: str, source: Path, content: str) -> None:
        files.append(File.generated(config, place, content=content))
        _places[source] = place

    for place, name in _OUTSIDE.items():
        add(place, docs.parent / name, (docs.parent / name).read_text("utf-8"))
    for notebook in [docs / file.src_uri for file in files if file.src_uri.endswith(".ipynb")]:
        add(notebook.relative_to(docs).with_suffix(".md").as_posix(), notebook, _notebook_page(notebook))
    config.nav = _navigation(config.nav, sorted(file.src_uri for file in files.documentation_pages()))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    """Point each link at its file's place in the site. A link to a file that is not in the site becomes text."""
    here = page.file.src_uri
    source = next(path for path, place in reversed(_places.items()) if place == here)

    def rewritten(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(source.parent / link["path"]))
        place = _places.get(target) or _places.get(target / "README.md")
        if place is None:
            # MkDocs reports what is left as it is: a missing file, or an image outside docs/.
            return link["text"] if target.exists() and not link["image"] else link[0]
        path = posixpath.relpath(place, posixpath.dirname(here) or ".")
        return f"{link['image']}[{link['text']}]({path}{link['anchor'] or ''})"

    markdown = _LINK.sub(rewritten, markdown)
    if source.suffix == ".ipynb":
        download = f"[Download this notebook]({source.name}){{ download }} to run it."
        return re.sub(r"(?m)^# .*", lambda title: f"{title[0]}\n\n{download}\n", markdown, count=1)
    return markdown


def _notebook_page(path: Path) -> str:
    """A notebook's text and code as Markdown. Its outputs are left out."""
    parts = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(text)
        elif cell["cell_type"] == "code" and text.strip():
            parts.append(f"````python\n{text}\n````")
    return "\n\n".join(parts)


def _navigation(entries: list[Any], unplaced: list[str]) -> list[Any]:
    """Replace each pattern by the pages that it matches, which leave `unplaced`. Empty sections are dropped."""
    filled: list[Any] = []
    for entry in entries:
        if isinstance(entry, str):
            matches = [page for page in unplaced if fnmatchcase(page, entry)]
            unplaced[:] = [page for page in unplaced if page not in matches]
            filled += matches
            continue
        [(title, content)] = entry.items()
        if isinstance(content, str):
            filled += [{title: page} for page in _navigation([content], unplaced)]
        elif section := _navigation(content, unplaced):
            filled.append({title: section})
    return filled
