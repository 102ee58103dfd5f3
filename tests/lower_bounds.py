"""Print each dependency of pyproject.toml pinned to its lower bound, with those of the extras that are named.

python tests/lower_bounds.py cluster > lowest.txt
pip install -r lowest.txt -e . pytest hypothesis psutil openpyxl ipykernel nbclient hdf5storage
pytest tests/{core,data,evaluate,runner,store,protocols,tables,signal,cli}
"""

import sys
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [each for extra in sys.argv[1:] for each in project["optional-dependencies"][extra]]
    for requirement in project["dependencies"] + extras:
        if ">=" not in requirement:
            sys.exit(f"{requirement} has no lower bound.")
        print(requirement.replace(">=", "=="))
