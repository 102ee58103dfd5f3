"""The tables of boards in the README."""

import re
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"


def readme_board(data):
    """Each method's cells by their column, from the table that follows the dataset's name in bold."""
    text = README.read_text().replace("\\*", "*")
    table = re.search(rf"(?i)\*\*{data}\*\*[^|]*((?:\|.*\n)+)", text)[1]
    header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    assert len(rows) >= 10 and len(header) >= 6
    return {name.split("`")[1]: dict(zip(header[1:], cells, strict=True)) for name, *cells in rows}
