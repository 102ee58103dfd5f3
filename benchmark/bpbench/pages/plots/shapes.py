"""What a plot is made of. Positions are in the units of its axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.ticker import MaxNLocator


@dataclass(frozen=True, eq=False)
class Series:
    """Points, or a line through them. A NaN breaks the line, and `marked` is a line with a dot at each point."""

    style: Literal["line", "marked", "dashed", "dots", "crosses"]
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    opacity: float = 1


@dataclass(frozen=True, eq=False)
class Boxes:
    """Filled rectangles. A row of `edges` is left, right, bottom and top."""

    edges: np.ndarray
    colour: str
    label: str = ""


@dataclass(frozen=True)
class Text:
    x: float
    y: float
    lines: Sequence[str]
    colour: str


@dataclass(frozen=True)
class Axis:
    """`names` stand at 0, 1, 2 and so on, in place of numbers. `whole` keeps the ticks to whole numbers."""

    low: float
    high: float
    label: str = ""
    names: Sequence[str] = ()
    whole: bool = False

    def ticks(self, most: int) -> dict[float, str]:
        """The text at each tick's position."""
        if self.names:
            return dict(enumerate(self.names))
        locator = MaxNLocator(
            most, steps=[1, 2, 5, 10], integer=self.whole, min_n_ticks=1 if self.whole else 2
        )
        slack = 1e-9 * (self.high - self.low)
        return {
            value: f"{round(value, 9):z.9g}".replace("-", "\N{MINUS SIGN}")
            for value in locator.tick_values(self.low, self.high)
            if self.low - slack <= value <= self.high + slack
        }


@dataclass(frozen=True, eq=False)
class Panel:
    """A pair of axes with its boxes, then its series, then its texts."""

    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    boxes: Sequence[Boxes] = ()
    texts: Sequence[Text] = ()
    title: str = ""
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Plot:
    """Panels, one above another. The warning `labels` stand above them, and the `source` below."""

    panels: Sequence[Panel]
    labels: Sequence[str]
    source: str

    @property
    def legend(self) -> list[Series | Boxes]:
        """One shape for each label."""
        shapes: list[Series | Boxes] = [each for panel in self.panels for each in panel.series]
        shapes += [each for panel in self.panels for each in panel.boxes]
        return list({each.label: each for each in shapes if each.label}.values())

    @property
    def most_y_ticks(self) -> int:
        return 8 if len(self.panels) == 1 else 4
