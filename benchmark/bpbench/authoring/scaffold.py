"""Write a plugin package that works as it is."""

import keyword
import re
import sys
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from string import Template

from bpbench.errors import InputError
from bpbench.registry import Registry

_LONGEST_NAME = 40
# Each template, and where it goes. The first is the file that the author will edit.
_FEATURE_FILES = {"features/module": "src/$module/__init__.py", "features/method": "src/$module/$name.toml"}
_NETWORK_FILES = {
    "network/network": "src/$module/network.py",
    "network/module": "src/$module/__init__.py",
    "network/method": "src/$module/$name.toml",
}
_COMMON_FILES = {"test": "tests/test_$module.py", "pyproject": "pyproject.toml"}


def write_package(name: str, folder: Path, plugins: Registry, network: bool = False) -> list[Path]:
    """Fill a new or empty folder with a method called `name`, on features or a network, and return its files."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot name a plugin. Start with a letter, and use up to {_LONGEST_NAME} lower-case "
            "letters, digits and single hyphens, as in smith2026 or my-pulse."
        )
    words = {"name": name, "module": name.replace("-", "_")}
    if owner := _owner(name, words["module"], plugins):
        raise InputError(f"{name!r} is already the name of {owner}. Choose another.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one with --out.")
    written = []
    files = (_NETWORK_FILES if network else _FEATURE_FILES) | _COMMON_FILES
    for template, place in files.items():
        text = (Path(__file__).with_name("templates") / f"{template}.template").read_text(encoding="utf-8")
        path = folder / Template(place).substitute(words)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template(text).substitute(words), encoding="utf-8")
        written.append(path)
    return written


def _owner(name: str, module: str, plugins: Registry) -> str | None:
    """What the new package would shadow, or be shadowed by."""
    if keyword.iskeyword(module):
        return "a Python keyword"
    if module in sys.stdlib_module_names:
        return "a module of the standard library"
    for kind, taken in plugins.origins:
        if taken == name:
            return f"an installed {kind.removesuffix('s')}"
    if name in entry_points(group="bpbench").names:
        return "an installed plugin"
    spec = find_spec(module)
    # Under `python -m bpbench`, any plain folder in the working directory looks like a package.
    if spec and (spec.origin or set(spec.submodule_search_locations or ()) - {str(Path.cwd() / module)}):
        return "an installed module"
    return None
