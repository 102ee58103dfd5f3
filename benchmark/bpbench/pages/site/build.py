"""Write standings as a static site, with relative links and nothing from elsewhere."""

import shlex
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from bpbench.errors import InputError
from bpbench.evaluate.skill import any_skill
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.privacy import FEWEST_SUBJECTS
from bpbench.leaderboard.standings import KINDS, Row, Standing
from bpbench.pages.columns import empty_columns, table_columns
from bpbench.pages.remarks import OTHER_TARGET, findings, legend, tried
from bpbench.pages.report import environment
from bpbench.pages.site import exports
from bpbench.pages.site.images import images_of
from bpbench.pages.site.leakage import charts
from bpbench.pages.site.reproduce import METHOD_FILE, command, method_file

MARKER = ".bpbench-site"
TASKS = "tasks"


def check_destination(out: Path) -> None:
    if out.exists() and not (out.is_dir() and ((out / MARKER).is_file() or not any(out.iterdir()))):
        raise InputError(
            f"{out} is not empty, and is not a site that bpbench wrote. Give --out a new folder."
        )


def write_site(standings: Sequence[Standing], out: Path, title: str, workspace: Workspace) -> None:
    """An earlier site is replaced only once the new one is whole. What else lies at its top, such as .git, stays."""
    check_destination(out)
    with tempfile.TemporaryDirectory() as parent:
        built = Path(parent, "site")
        built.mkdir()
        _Site(built, title, standings, workspace).write()
        _write(out / MARKER, f"`bpbench publish` wrote this site, and replaces all of {TASKS}/ each time.\n")
        if (out / TASKS).exists():
            shutil.rmtree(out / TASKS)
        shutil.copytree(built / TASKS, out / TASKS)
        for file in filter(Path.is_file, built.iterdir()):
            (out / file.name).unlink(missing_ok=True)
            shutil.copyfile(file, out / file.name)


class _Site:
    def __init__(self, root: Path, title: str, standings: Sequence[Standing], workspace: Workspace) -> None:
        self.root, self.standings, self.workspace = root, standings, workspace
        self.templates = environment(jinja2.PackageLoader("bpbench.pages.site"))
        self.templates.filters |= {"slug": slug, "no_leader": _no_leader}
        self.templates.globals |= {
            "site_title": title,
            "charts": charts(standings),
            "KINDS": KINDS,
            "BASES": exports.BASES,
            "OTHER_TARGET": OTHER_TARGET,
            "FEWEST_SUBJECTS": FEWEST_SUBJECTS,
        }

    def write(self) -> None:
        _write(self.root / ".nojekyll", "")
        for name in ("site.css", "sort.js"):
            _write(self.root / name, self.templates.get_template(name).render())
        self._page(self.root, "index.html", standings=self.standings)
        exports.write_data(self.root, self.standings)
        for standing in self.standings:
            self._task(standing, self.root / TASKS / standing.path)

    def _task(self, standing: Standing, folder: Path) -> None:
        board, splits = standing.board, None
        if board and board.splits and not standing.aggregates_only:
            # Whatever a stranger named it, the site must not serve it as a page.
            splits = "splits" + (board.splits.suffix if board.splits.suffix in (".xlsx", ".xls") else ".csv")
            _write(folder / splits, board.splits.read_bytes())
        where = shlex.quote(f"leaderboards/{board.name}") if board else None
        lines = [exports.line_of(row) for row in standing.rows]
        empty = empty_columns(lines)
        self._page(
            folder,
            "task.html",
            standing=standing,
            lines={line.method: line for line in lines},
            columns=[column for column in table_columns(lines[0]) if column.header not in empty],
            empty=empty,
            findings=findings(lines),
            legend=legend(lines[0]),
            tie_note=exports.tie_note(standing),
            siblings=[each for each in self.standings if _family(each) == _family(standing)],
            run=f"bpbench board run {where} --method NAME_OR_FILE"
            if board
            else command(standing, "run", "--method", "NAME_OR_FILE"),
            export=command(standing, "splits", "--out", "task"),
            splits=splits,
        )
        exports.write_data(folder, [standing])
        _write(folder / "results.md", exports.markdown(standing))
        _write(folder / "results.tex", exports.latex(standing))
        drawn = images_of(standing, self.workspace)
        for row in standing.rows:
            name = slug(row.result.method.name)
            verify = f"bpbench verify {where}/{standing.task.target}/{name}" if board else None
            self._entry(standing, row, folder / name, drawn.get(row, {}), verify=verify, splits=splits)

    def _entry(
        self, standing: Standing, row: Row, folder: Path, images: dict[str, bytes], **more: Any
    ) -> None:
        method = row.result.method
        for name, image in images.items():
            _write(folder / f"{name}.png", image)
        if text := method_file(method, self.workspace.plugins):
            _write(folder / METHOD_FILE, text)
        self._page(
            folder,
            "entry.html",
            standing=standing,
            entry=row,
            result=row.result,
            images={name: f"{name}.png" for name in images},
            run=None
            if method.external or not method.refittable
            else command(standing, "run", "--method", METHOD_FILE if text else method.name),
            method_file=METHOD_FILE if text else None,
            **more,
        )

    def _page(self, folder: Path, template: str, **values: Any) -> None:
        root = "../" * len(folder.relative_to(self.root).parts)
        _write(folder / "index.html", self.templates.get_template(template).render(root=root, **values))


def _family(standing: Standing) -> object:
    """Equal for tasks that differ in their target alone."""
    return standing.board or (standing.task.settings, standing.task.parts["data"])


def _no_leader(standing: Standing) -> str:
    """Why a task has no leader, in a few words."""
    skills = tried([exports.line_of(row) for row in standing.rows])
    if not skills:
        return "Only baselines are ranked."
    return (
        "No leader: skill was not tested."
        if any_skill(skills) is None
        else "No leader: no method shows skill."
    )


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
