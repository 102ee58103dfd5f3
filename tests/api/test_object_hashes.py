"""What is defined in a notebook counts by its content."""

import pytest

from bpbench.execution.object_hashes import object_digest

CELL = """
import functools
from dataclasses import dataclass
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

GAIN, NAMES, WEIGHTS, TABLE = 2, {"a", "b"}, np.arange(3.0), pd.DataFrame({"x": [5, 6]})
UNUSED = 1

@functools.cache
def helper(n, offset=10):
    return [GAIN * helper(k) + offset for k in range(n) if k in NAMES]

def scaled(factor):
    return lambda X: factor * X * WEIGHTS + TABLE

@dataclass(eq=False)
class Mine(BaseEstimator):
    alpha: float = 0.5

    @property
    def shift(self):
        return 11

    @staticmethod
    def other():
        return 12

    def fit(self, X, y):
        super().get_params()
        return helper(len(X))

model = make_pipeline(FunctionTransformer(scaled(7)), Mine(alpha=0.25))
"""


def digest_of(source, name="cell"):
    scope = {"__name__": "__main__"}
    exec(compile(source, name, "exec"), scope)
    return object_digest(scope["model"])


def test_a_cell_that_is_run_again_moved_or_commented_is_the_same():
    assert digest_of("# A comment\n\n" + CELL.replace("UNUSED = 1", "UNUSED = 2"), "another") == digest_of(
        CELL
    )
    assert "sklearn.pipeline" in digest_of(CELL)[1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2, {", "= 3, {"),
        ('"b"', '"c"'),
        ("arange(3.0)", "arange(3.0) + 1"),
        ("[5, 6]", "[5, 7]"),
        ("offset=10", "offset=11"),
        ("+ offset", "- offset"),
        ("scaled(7)", "scaled(8)"),
        ("alpha=0.25", "alpha=0.26"),
        ("return 11", "return 13"),
        ("return 12", "return 13"),
        ("len(X)", "len(y)"),
    ],
)
def test_any_edit_that_the_object_can_reach_changes_it(old, new):
    assert old in CELL and digest_of(CELL.replace(old, new))[0] != digest_of(CELL)[0]


def test_what_cannot_be_seen_is_never_the_same():
    source = "import threading\nmodel = [threading.Lock()]"
    assert digest_of(source)[0] != digest_of(source)[0]
