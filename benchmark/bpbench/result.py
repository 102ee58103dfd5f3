"""One method's outcome on one task: what MLflow stores and boards show."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import pandas as pd
from pydantic import TypeAdapter

FORMAT = 1
_MEANINGS = {
    "leaky": "The same people or signals are in training and test data, so these figures overstate accuracy on "
    "new people.",
    "calibrated": "Each test subject gave reference readings first. Do not compare with calibration-free results.",
    "simulated": "The data is simulated. These figures say nothing about accuracy on real people.",
    "external": "The predictions were made elsewhere, so bpbench could not see how the method was trained.",
}
_IDENTITY = "The source does not state who each recording is from, so one person may be on both sides."


@dataclass(frozen=True, kw_only=True)
class TaskSettings:
    """What a user chose. With the data and a target, it determines a task. It holds no path."""

    datasets: tuple[str, ...] = ("simulated",)
    protocol: str = "strict-subject"
    unit: str | None = None
    window_s: float = 10.0
    seed: int = 0
    data_options: dict[str, Any] = field(default_factory=dict)
    protocol_options: dict[str, Any] = field(default_factory=dict)
    max_samples: int | None = None
    one_subject_per_record: bool = False


@dataclass(frozen=True, kw_only=True)
class TaskInfo:
    """A task as results describe it.

    `parts` has a digest of each ingredient of the fingerprint, to say how two tasks differ. `identity` is
    the least certain among the recordings. `test_share` is n_test / n_train, in the units that were split.
    `notes` may name subjects and recordings.
    """

    fingerprint: str
    parts: dict[str, str]
    settings: TaskSettings
    dataset: str
    target: str
    unit: str
    leaky: bool
    calibrated: bool
    simulated: bool
    public: bool
    identity: str
    n_splits: int
    test_share: float
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        """The warnings that go wherever this task's figures go."""
        marks = {
            "leaky": self.leaky,
            "calibrated": self.calibrated,
            "simulated": self.simulated,
            f"{self.identity} identity": self.identity != "stated",
        }
        return [label for label, applies in marks.items() if applies]

    @property
    def title(self) -> str:
        return f"{self.dataset}, {self.settings.protocol}, {self.target}"


@dataclass(frozen=True, kw_only=True)
class MethodInfo:
    """A method as results describe it.

    `definition` is the method as it ran, in the keys of a method file; it is empty for predictions that
    were made elsewhere (`external`). `key` changes with the definition, the plugins' source and the versions
    of their libraries. A method that holds Python objects or a user's own code is not `refittable` from its
    definition. `files` has the SHA-256 of each file that its settings name. It is `contaminated` if it was
    pre-trained on people of the task, and `looks_ahead` if it uses signal from after a sample.
    """

    name: str
    key: str
    description: str = ""
    inputs: tuple[str, ...] = ()
    pretraining: str = ""
    citation: str = ""
    doi: str = ""
    baseline: bool = False
    external: bool = False
    definition: dict[str, Any] = field(default_factory=dict)
    refittable: bool = True
    files: dict[str, str] = field(default_factory=dict)
    pretrained_on: tuple[str, ...] = ()
    contaminated: bool = False
    looks_ahead: bool = False


@dataclass(frozen=True, kw_only=True)
class Result:
    """Scores with all that identifies them.

    `against` maps each baseline's name to the corrected t-test against it. `cost_s` is the processor time
    spent on `features` and `fits`. `run_id` is None until MLflow holds the result.
    """

    task: TaskInfo
    method: MethodInfo
    scores: dict[str, Any]
    against: dict[str, dict[str, Any]] = field(default_factory=dict)
    cost_s: dict[str, float] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    run_id: str | None = None
    format: int = FORMAT

    @property
    def labels(self) -> list[str]:
        return [*self.task.labels, *(["external"] if self.method.external else [])]

    def to_json(self) -> dict[str, Any]:
        """The content of a run's result.json."""
        return asdict(replace(self, run_id=None))

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        """The result in a result.json of any release. Raises `ValueError` if it is damaged."""
        return TypeAdapter(cls).validate_python(document)


@dataclass(frozen=True, eq=False)
class PredictionTables:
    """The tables from which every score of a result can be recomputed.

    `samples` has a row for each sample: `sample`, `dataset`, `subject`, `group`, `recording`, `reading`,
    `time_s`, `start_s`, `end_s`, `phase`, `sex`, `age`, `sbp`, `dbp`, `map` and `reference`, the target's
    value. The others point into it by position, with `row`. `predictions` has `row`, `repeat`, `fold`,
    `estimate` (NaN where the method abstained) and `baseline`. `splits` has `row`, `repeat`, `fold` and
    `part` for every row that is not for training.
    """

    samples: pd.DataFrame
    predictions: pd.DataFrame
    splits: pd.DataFrame


def meaning(label: str) -> str:
    """What a label warns of."""
    return _MEANINGS.get(label, _IDENTITY)
