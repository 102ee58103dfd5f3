"""The failures that reach a user as a message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self


class InputError(Exception):
    """Bad input or usage. A command shows its message, with no traceback, and exits with status 2.

    Parameters
    ----------
    message : str or Note
        It names the file, the place and the remedy. A dataset gives a `Note` where the same reason may skip
        many recordings.

    Examples
    --------
    >>> print(InputError.unknown("channel", "plet", ["pleth", "ecg"]))
    unknown channel 'plet'. Did you mean 'pleth'? Choose from: ecg, pleth.
    """

    @classmethod
    def unknown(cls, kind: str, name: str, valid: Iterable[str], where: str = "") -> Self:
        """The error for a name that is none of `valid`; it suggests the nearest one."""
        choices = sorted(valid)
        nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        if not choices:
            hint = " There are none."
        elif len(choices) <= 15 or not nearest:
            hint += f" Choose from: {', '.join(choices)}."
        return cls(f"{where + ': ' if where else ''}unknown {kind} {name!r}.{hint}")


class Unsuitable(Exception):
    """Raised by an extractor or estimator that cannot serve this task. Its method is skipped, not failed.

    Parameters
    ----------
    reason : str
        It completes the sentence "The method was skipped: ...".

    Examples
    --------
    >>> def extract(signals, intervals):
    ...     if signals.fs < 100:
    ...         raise Unsuitable("it needs a PPG of at least 100 Hz")
    """


class CheckFailed(Exception):
    """A split, an entry or a plugin does not hold what it claims (exit status 1)."""


def check_format(found: object, known: int, where: object) -> None:
    """Refuse a file whose format version this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{where}: the format version is {found!r}. It should be {known}.")
    if found > known:
        raise InputError(
            f"{where} has format {found}, and this bpbench reads up to {known}. Upgrade bpbench."
        )
