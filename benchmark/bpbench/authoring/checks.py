"""What a check is, and how its outcome is put into words."""

import logging
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import bpbench
from bpbench.errors import CheckFailed, InputError, Unsuitable
from bpbench.plugin import Plugin, resolve, unmet
from bpbench.registry import Registry

log = logging.getLogger(__name__)

Status = Literal["passed", "failed", "skipped"]
Outcome = tuple[str, Status, str]  # the check's name, its status and a message


class CannotCheck(Exception):
    """The check is skipped, for this reason."""


@dataclass(frozen=True)
class Check:
    """`run` passes by returning. If a `gate` does not pass, the checks after it would only mislead."""

    name: str
    run: Callable[[], object]
    expected: str
    remedy: str
    gate: bool = False


def outcomes(checks: Iterable[Check]) -> Iterator[Outcome]:
    """Run checks in order. Those behind a closed gate are skipped."""
    closed = ""
    for check in checks:
        if closed:
            yield check.name, "skipped", closed
            continue
        status, message = _attempt(check)
        yield check.name, status, message
        if check.gate and status != "passed":
            closed = message if status == "skipped" else f"The check {check.name!r} must pass first."


def importing(plugin: Plugin, plugins: Registry | None = None) -> Check:
    """The first check of any plugin. With `plugins`, its inputs must be ones that they know."""

    def run() -> None:
        if reason := unmet(plugin):
            raise CannotCheck(reason)
        require(callable(resolve(plugin.function)), "it is not callable")
        if plugins and (
            unknown := [name for name in getattr(plugin, "inputs", ()) if name not in plugins.inputs]
        ):
            raise InputError.unknown("input", unknown[0], plugins.inputs)

    remedy = "Correct its address, its module or its `inputs`, and list optional libraries under `requires`."
    return Check("import", run, "a function that can be imported", remedy, gate=True)


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise CheckFailed(otherwise)


def require_same(one: Any, other: Any, what: str, atol: float = 1e-12, rtol: float = 1e-9) -> None:
    """Equal to within rounding, with NaN in the same places."""
    one, other = np.asarray(one, dtype=float), np.asarray(other, dtype=float)
    require(one.shape == other.shape, f"{what} had the shapes {one.shape} and {other.shape}")
    differ = ~np.isclose(one, other, rtol=rtol, atol=atol, equal_nan=True)
    if differ.any():
        raise CheckFailed(
            f"{differ.sum()} of {differ.size} {what} differed, such as "
            f"{one[differ][0]:.10g} and {other[differ][0]:.10g}"
        )


def _happened(error: BaseException) -> str:
    """One line on an error, with its place in the plugin's own code where it has one."""
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, CheckFailed):
        return first_line
    if isinstance(error, InputError | Unsuitable):
        return f"got {type(error).__name__}: {first_line}"
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_authors(Path(frame.filename))]
    place = f" at {Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
    return f"it raised {type(error).__name__}{place}: {first_line}"


def _is_authors(file: Path) -> bool:
    """Whether a file is neither Python's, a library's nor bpbench's."""
    roots = sysconfig.get_path("stdlib"), Path(bpbench.__file__).parent
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return file.is_absolute() and not installed and not any(file.is_relative_to(root) for root in roots)


def _attempt(check: Check) -> tuple[Status, str]:
    try:
        check.run()
    except CannotCheck as reason:
        return "skipped", f"{str(reason).rstrip('.')}."
    except (Exception, SystemExit) as error:
        log.debug(f"The check {check.name!r} failed: {error}", exc_info=True)
        return "failed", f"Expected {check.expected}, but {_happened(error)}. {check.remedy}"
    return "passed", ""
