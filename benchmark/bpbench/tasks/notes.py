"""Put lists of names, and remarks on many recordings, into a few lines."""

from collections import defaultdict
from collections.abc import Iterable

from bpbench.data.recording import Note

MOST_LINES = 8


def listed(names: Iterable[str], limit: int = 4) -> str:
    """A few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def folded(notes: Iterable[tuple[str, Note]]) -> list[str]:
    """A line for each summary, with the recordings that it applies to and the first one's detail."""
    by_summary = defaultdict(list)
    for name, note in notes:
        by_summary[note.summary].append((name, note))
    lines = []
    for summary, some in by_summary.items():
        name, first = some[0]
        if any(note != first for _, note in some):
            first = Note(summary, f"in {name}: {first.detail}" if first.detail else "")
        text = str(first)
        lines.append(
            f"{listed(name for name, _ in some)}: {text}{'' if text.endswith(('.', '!', '?')) else '.'}"
        )
    if len(lines) > MOST_LINES:
        rest = sum(len(some) for some in list(by_summary.values())[MOST_LINES:])
        lines[MOST_LINES:] = [f"{rest} more; `bpbench data describe` lists them all."]
    return lines
