"""Write the standings of a folder of boards into its README, between two markers."""

from collections.abc import Sequence
from pathlib import Path

from bpbench.errors import InputError
from bpbench.leaderboard.standings import KINDS, Standing
from bpbench.pages.labels import meaning
from bpbench.pages.site.exports import markdown_text
from bpbench.pages.site.overview import LEGEND, Figure, MethodLine, Overview, heading, no_leader, overview

START = "<!-- standings: written by `bpbench board standings` -->"
END = "<!-- end of standings -->"


def surroundings(path: Path) -> tuple[str, str]:
    """The text before and after the standings. In a file with no markers, they go at the end."""
    try:
        text = path.read_text("utf-8-sig") if path.exists() else "# Boards\n"
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    if START not in text and END not in text:
        return text.rstrip() + "\n\n", "\n"
    before, _, rest = text.partition(START)
    if text.count(START) != 1 or text.count(END) != 1 or END not in rest:
        raise InputError(f"{path} must have the line {START} once, and later {END} once. Correct it.")
    return before, rest.partition(END)[2]


def standings_text(standings: Sequence[Standing]) -> str:
    """A table for each kind of task, with the markers around them."""
    parts = [START, markdown_text(LEGEND)]
    meanings: dict[str, str] = {}
    for kind in KINDS:
        if some := [each for each in standings if each.kind == kind]:
            table = overview(some)
            meanings |= table.meanings
            about = (
                "Tested on subjects that the method has never seen." if kind == "strict" else meaning(kind)
            )
            parts += [f"### {kind.capitalize()} boards", markdown_text(about), _table(table)]
            if notes := [f"{_title(task)}. {no_leader(task)}" for task in table.tasks if not task.leader]:
                parts.append(_bullets(notes))
    if meanings:
        parts += ["### Marks", _bullets([f"{mark}: {text}" for mark, text in meanings.items()])]
    return "\n\n".join([*parts, END])


def _bullets(texts: Sequence[str]) -> str:
    return "\n".join(f"- {markdown_text(text)}" for text in texts)


def _title(standing: Standing) -> str:
    name = standing.board.name if standing.board else standing.title
    return _marked(f"{name}: {heading(standing)}", standing.task.labels)


def _table(table: Overview) -> str:
    rows = [
        ["Method", *(markdown_text(_title(task)) for task in table.tasks)],
        ["---", *("--:" for _ in table.tasks)],
        *map(_cells, [*table.methods, *table.baselines]),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cells(line: MethodLine) -> list[str]:
    name = markdown_text(_marked(line.name, ["baseline", *line.marks] if line.baseline else line.marks))
    return [f"*{name}*" if line.baseline else name, *(_cell(each) if each else "" for each in line.figures)]


def _cell(figure: Figure) -> str:
    score = f"**{figure.text}**" if figure.leads else figure.text
    return _marked(f"{score} {markdown_text(figure.skill)}".strip(), figure.marks)


def _marked(text: str, marks: Sequence[str]) -> str:
    return f"{text} ({', '.join(marks)})" if marks else text
