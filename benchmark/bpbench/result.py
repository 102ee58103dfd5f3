"""One method's outcome on one task: what MLflow stores and boards show."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import pandas as pd
from pydantic import TypeAdapter

from bpbench.evaluate import Scores, Test, read_scores
from bpbench.evaluate.arithmetic import as_json
from bpbench.evaluate.skill import Skill

FORMAT = 1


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
    `paper_targets` are the targets that its paper is about, if the method says so.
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
    paper_targets: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        """The warnings that go wherever this method's figures go."""
        marks = {
            "external": self.external,
            "contaminated": self.contaminated,
            "looks ahead": self.looks_ahead,
        }
        return [label for label, applies in marks.items() if applies]

    @property
    def baseline_order(self) -> tuple[int, str]:
        """Baselines run in this order, and each is tested against those before it."""
        return len(self.definition.get("extractors", ())), self.name


@dataclass(frozen=True, kw_only=True)
class Result:
    """Scores with all that identifies them.

    `against` maps each baseline's name to the test against it. `cost_s` is the processor time spent on
    `features` and `fits`. `run_id` is None until MLflow holds the result. `notes` say how it differs from what an
    earlier release stored.
    """

    task: TaskInfo
    method: MethodInfo
    scores: Scores
    against: dict[str, Test] = field(default_factory=dict)
    skill: Skill = field(default_factory=Skill)
    notes: tuple[str, ...] = ()
    cost_s: dict[str, float] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    run_id: str | None = None
    format: int = FORMAT

    @property
    def labels(self) -> list[str]:
        return [*self.task.labels, *self.method.labels]

    @property
    def competes(self) -> bool:
        """Whether it gets a rank. That needs a method that bpbench ran, and that has not seen these people before."""
        return not (self.method.external or self.method.contaminated)

    @property
    def outside_paper_target(self) -> bool:
        """Whether a paper's method was run on a target that the paper is not about."""
        return bool(self.method.paper_targets) and self.task.target not in self.method.paper_targets

    def to_json(self) -> dict[str, Any]:
        """The content of a run's result.json."""
        return {**as_json(replace(self, run_id=None)), "scores": self.scores.to_json()}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        """The result in a result.json of any release. Raises `ValueError` if it is damaged."""
        found: Self = _adapter().validate_python(document | {"scores": read_scores(document.get("scores"))})
        return found


@cache
def _adapter() -> TypeAdapter[Any]:
    return TypeAdapter(Result)


@dataclass(frozen=True, eq=False)
class PredictionTables:
    """The tables from which every score of a result can be recomputed.

    `samples` has a row for each sample: `sample`, `dataset`, `subject`, `group`, `recording`, `reading`,
    `time_s`, `start_s`, `end_s`, `phase`, `sex`, `age`, `sbp`, `dbp`, `map` and `reference`, the target's
    value. The others point into it by position, with `row`. `predictions` has `row`, `repeat`, `fold`,
    `estimate` (NaN where the method abstained) and `baseline`; on a calibrated task it may have
    `since_calibration_s`. `splits` has `row`, `repeat`, `fold` and `part` for every row that is not for training.
    """

    samples: pd.DataFrame
    predictions: pd.DataFrame
    splits: pd.DataFrame
