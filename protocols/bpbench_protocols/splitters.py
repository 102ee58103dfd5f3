"""Split subjects or samples into folds or shares, within each dataset."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bpbench import InputError, Split, shuffled

_NOUNS = {"group": "subjects", "sample": "samples"}


def k_fold(samples: pd.DataFrame, column: str, folds: int, repeats: int, seed: int) -> Iterator[Split]:
    """Give the shuffled values of `column` to the folds in turn, one dataset after another."""
    n = samples[column].nunique()
    if folds < 2:
        raise InputError(f"--folds is {folds}. Give at least 2.")
    if n < folds:
        remedy = f"Use --folds {n}." if n > 1 else "Add more."
        raise InputError(
            f"{folds} folds need at least {folds} {_NOUNS[column]}, and the data has {n}. {remedy}"
        )
    for repeat, (codes, datasets) in enumerate(_shuffles(samples, column, repeats, seed)):
        fold_of = np.empty(n, dtype=int)
        fold_of[np.concatenate(datasets)] = np.arange(n) % folds
        for fold in range(folds):
            yield Split(test=np.flatnonzero(fold_of[codes] == fold), repeat=repeat, fold=fold)


def hold_out(samples: pd.DataFrame, column: str, ratio: str, repeats: int, seed: int) -> Iterator[Split]:
    """Cut each dataset's values of `column` in a ratio of train to test, or train to validation to test."""
    shares = _shares(ratio)
    n = samples[column].nunique()
    for repeat, (codes, datasets) in enumerate(_shuffles(samples, column, repeats, seed)):
        parts = np.full(n, "train", dtype="U10")
        for values in datasets:
            n_validation, n_test = (
                max(1, int(share * len(values) + 0.5)) if share else 0 for share in shares
            )
            if n_validation + n_test >= len(values):
                raise InputError(
                    f"A dataset has {len(values)} {_NOUNS[column]}, too few to cut {ratio}. Use another protocol."
                )
            parts[values[:n_test]] = "test"
            parts[values[n_test : n_test + n_validation]] = "validation"
        test, validation = (np.flatnonzero((parts == part)[codes]) for part in ("test", "validation"))
        yield Split(test=test, validation=validation, repeat=repeat)


def _shares(ratio: str) -> tuple[float, float]:
    """The shares for validation and for testing."""
    terms = re.split(r"\s*[:/]\s*", ratio.strip())
    if len(terms) not in (2, 3) or not all(
        re.fullmatch(r"\d*\.?\d+", term) and float(term) for term in terms
    ):
        raise InputError(f'The ratio is {ratio!r}. Write it like "80/20", or with validation like "3:1:1".')
    numbers = [float(term) for term in terms]
    return sum(numbers[1:-1]) / sum(numbers), numbers[-1] / sum(numbers)


def _shuffles(
    samples: pd.DataFrame, column: str, repeats: int, seed: int
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """For each repeat: each row's code, and each dataset's codes in random order."""
    if repeats < 1:
        raise InputError(f"--repeats is {repeats}. Give at least 1.")
    codes, values = pd.factorize(samples[column])
    code_of = {name: code for code, name in enumerate(values.tolist())}
    firsts = samples.drop_duplicates(column)
    names = [rows.tolist() for _, rows in firsts.groupby("dataset", observed=True)[column]]
    for repeat in range(repeats):
        yield codes, [np.array([code_of[name] for name in shuffled(some, seed, repeat)]) for some in names]
