"""Write standings as a static site, with relative links and nothing from elsewhere."""

import shlex
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from bpbench.errors import InputError
from bpbench.evaluate import Test
from bpbench.evaluate.skill import MEAN, NO_SIGNAL
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.privacy import FEWEST_SUBJECTS
from bpbench.leaderboard.standings import KINDS, Row, Standing
from bpbench.pages.columns import empty_columns, table_columns
from bpbench.pages.environment import environment
from bpbench.pages.remarks import OTHER_TARGET, findings, legend
from bpbench.pages.site import exports
from bpbench.pages.site.images import images_of
from bpbench.pages.site.leakage import charts
from bpbench.pages.site.overview import LEGEND, PLAIN_MARKS, family, heading, no_leader, overview
from bpbench.pages.site.reproduce import METHOD_FILE, command, method_file
from bpbench.result import MethodInfo

MARKER = ".bpbench-site"
TASKS = "tasks"
MANUAL = "manual"


def check_destination(out: Path) -> None:
    """Refuse a folder that holds anything but an earlier site, or a manual to link."""
    names = {each.name for each in out.iterdir()} if out.is_dir() else set()
    if out.is_file() or not (MARKER in names or names <= {MANUAL}):
        raise InputError(
            f"{out} is not empty, and is not a site that bpbench wrote. Give --out a new folder."
        )


def write_site(standings: Sequence[Standing], out: Path, title: str, workspace: Workspace) -> None:
    """An earlier site is replaced only once the new one is whole. What else lies at its top, such as .git, stays."""
    check_destination(out)
    with tempfile.TemporaryDirectory() as parent:
        built = Path(parent, "site")
        built.mkdir()
        manual = f"{MANUAL}/index.html"
        _Site(built, title, standings, workspace, manual if (out / manual).is_file() else None).write()
        _write(out / MARKER, f"`bpbench publish` wrote this site, and replaces all of {TASKS}/ each time.\n")
        if (out / TASKS).exists():
            shutil.rmtree(out / TASKS)
        shutil.copytree(built / TASKS, out / TASKS)
        for file in filter(Path.is_file, built.iterdir()):
            (out / file.name).unlink(missing_ok=True)
            shutil.copyfile(file, out / file.name)


class _Site:
    def __init__(
        self, root: Path, title: str, standings: Sequence[Standing], workspace: Workspace, manual: str | None
    ) -> None:
        self.root, self.standings, self.workspace = root, standings, workspace
        self.templates = environment(jinja2.PackageLoader("bpbench.pages.site"))
        self.templates.filters |= {"slug": slug, "no_leader": no_leader, "heading": heading}
        self.templates.globals |= {
            "site_title": title,
            "manual": manual,
            "charts": charts(standings),
            "KINDS": KINDS,
            "PLAIN_MARKS": PLAIN_MARKS,
            "BASES": exports.BASES,
            "OTHER_TARGET": OTHER_TARGET,
            "FEWEST_SUBJECTS": FEWEST_SUBJECTS,
        }

    def write(self) -> None:
        _write(self.root / ".nojekyll", "")
        for name in ("site.css", "sort.js"):
            _write(self.root / name, self.templates.get_template(name).render())
        strict = overview([each for each in self.standings if each.kind == "strict"])
        self._page(self.root, "index.html", standings=self.standings, overview=strict, legend=LEGEND)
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
        reference, tests = _differences(standing)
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
            siblings=[each for each in self.standings if family(each) == family(standing)],
            reference=reference,
            tests=tests,
            readme=board.readme if board and not standing.aggregates_only else "",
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

    def _entry(self, standing: Standing, row: Row, folder: Path, images: dict[str, str], **more: Any) -> None:
        method = row.result.method
        for name, image in images.items():
            _write(folder / f"{name}.svg", image)
        if text := method_file(method, self.workspace.plugins):
            _write(folder / METHOD_FILE, text)
        self._page(
            folder,
            "entry.html",
            standing=standing,
            entry=row,
            result=row.result,
            images={name: f"{name}.svg" for name in images},
            run=None
            if method.external or not method.refittable
            else command(standing, "run", "--method", METHOD_FILE if text else method.name),
            method_file=METHOD_FILE if text else None,
            **more,
        )

    def _page(self, folder: Path, template: str, **values: Any) -> None:
        root = "../" * len(folder.relative_to(self.root).parts)
        _write(folder / "index.html", self.templates.get_template(template).render(root=root, **values))


def _differences(standing: Standing) -> tuple[str, list[tuple[MethodInfo, Test]]]:
    """The baseline to plot against, and each ranked method's test against it that has an interval."""
    results = [row.result for row in standing.ranked]
    name = NO_SIGNAL if any(NO_SIGNAL in each.against for each in results) else MEAN
    return name, [(each.method, test) for each in results if (test := each.against.get(name)) and test.ci]


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
