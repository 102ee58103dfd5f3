"""A trained method, and the card that says what it is. The card names no subject and no path."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from bpbench.data.samples import RATES_HZ
from bpbench.method_file import MethodSpec, WindowSettings
from bpbench.methods.fitted import FittedMethod
from bpbench.tomlfile import Model

NOTICE = "For research only. These are a model's estimates, not a medical measurement."

Pressure = Annotated[str, Field(pattern="^(sbp|dbp|map)$")]
Demographic = Annotated[str, Field(pattern="^(age|sex|height_cm|weight_kg)$")]


class Hashed(Model):
    """A file or a piece of code."""

    name: str
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")


class Code(Hashed):
    """A user's code, which a setting named by its address, or which was given `as_object` in Python.

    For a class, `address_sha256` is the hash that its address would have. So either can stand for the other.
    """

    as_object: bool = False
    address_sha256: str | None = None

    def is_same(self, other: "Code") -> bool:
        return self.sha256 in (other.sha256, other.address_sha256) or self.address_sha256 == other.sha256


class Part(Model):
    """One of the method's plugins, at this `position` among its components.

    `settings` are plain values. Those that name data are under `files`, and those that name or hold a user's code
    are under `code`. A plugin that is not `installed` came from a Python object, and `own` is set if that has
    code of the user's.
    """

    name: str
    position: int = Field(ge=0)
    optional: bool = False
    installed: bool = True
    settings: dict[str, Any] = Field(default_factory=dict)
    files: dict[str, Hashed] = Field(default_factory=dict)
    code: dict[str, Code] = Field(default_factory=dict)
    own: Code | None = None

    @property
    def own_code(self) -> list[Code]:
        return [*self.code.values(), *([self.own] if self.own else [])]


class MethodCard(Model):
    """`models` has the steps, outermost first, and then the estimator."""

    name: str
    citation: str = ""
    pretrained_on: tuple[str, ...] = ()
    extractors: tuple[Part, ...]
    windows: WindowSettings | None
    models: tuple[Part, ...]
    seed: int


class DataCard(Model):
    """What the method learnt from. `range_mmhg` has the lowest and highest reference of each target."""

    datasets: tuple[str, ...]
    subjects: int
    samples: int
    simulated: bool
    range_mmhg: dict[Pressure, tuple[float, float]]


class InputCard(Model):
    """What the training samples were like.

    They were `separate` if each came with no signal around it. `demographics` are the fields that were known.
    """

    inputs: tuple[str, ...]
    unit: Literal["reading", "window", "beat"]
    length_s: float = Field(gt=0.1, le=86_400)
    separate: bool
    rates_hz: tuple[Annotated[float, Field(ge=RATES_HZ[0], le=RATES_HZ[1])], ...] = Field(min_length=1)
    demographics: tuple[Demographic, ...] = ()


class HeldOut(Model):
    """A run of the same method on the same data, tested on subjects that each fit had not seen. Errors are in mmHg."""

    target: Pressure
    protocol: str
    subject_mae: float | None
    mae: float | None
    mase: float | None
    beats_constant: bool | None
    beats_no_signal: bool | None
    labels: tuple[str, ...]
    run_id: str

    @property
    def unbeaten(self) -> str:
        """The simplest baseline that the method was not shown to beat, or ""."""
        if not self.beats_constant:
            return "a constant"
        return "" if self.beats_no_signal else "no-signal, a baseline that does not see the PPG"


class Card(Model):
    """All that is recorded of a trained method."""

    method: MethodCard
    data: DataCard
    input: InputCard
    targets: tuple[Pressure, ...] = Field(min_length=1)
    held_out: tuple[HeldOut, ...]
    versions: dict[str, str]


@dataclass(frozen=True, eq=False)
class TrainedMethod:
    """The `fits` share their extractors, and serve all targets between them. `spec` holds a user's code, if any."""

    card: Card
    fits: tuple[FittedMethod, ...]
    spec: MethodSpec | None
