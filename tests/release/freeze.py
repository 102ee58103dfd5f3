"""Write frozen/ with release 1f2ae0a. From the top of today's checkout:

git worktree add ../released 1f2ae0a
python -m venv ../released/.venv
../released/.venv/bin/pip install -c ../released/constraints.txt -e "../released[dev]"
../released/.venv/bin/python -m tests.release.freeze

Never run it with later code: the tests would then compare that code with itself.
"""

import json
from pathlib import Path

import bpbench

from . import interface
from .boards import boards

CHECKOUT = Path(bpbench.__file__).parents[2]


def write(name, description):
    """A line for each second-level key keeps the file short and its changes readable."""
    blocks = [
        f"{json.dumps(key)}: {{\n"
        + ",\n".join(f"  {json.dumps(inner)}: {json.dumps(value)}" for inner, value in table.items())
        + "\n}"
        for key, table in description.items()
    ]
    (interface.FROZEN / f"{name}.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def main():
    if Path(__file__).is_relative_to(CHECKOUT):
        raise SystemExit("bpbench is imported from this checkout. Use an environment that has the release.")
    write("names", interface.names())
    write("commands", interface.commands())
    write("plugins", interface.plugins())
    write("boards", boards(CHECKOUT / "leaderboards"))


if __name__ == "__main__":
    main()
