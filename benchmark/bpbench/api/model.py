"""`Model` and `predict`: estimate pressures for a PPG that has no reference."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from bpbench.api.predicting import estimate_all
from bpbench.data.recording import Demographics
from bpbench.execution.workspace import open_workspace
from bpbench.methods.choosing import find_method
from bpbench.methods.python_method import Method
from bpbench.methods.trained import saving
from bpbench.methods.trained.card import TrainedMethod

Ppg = str | Path | Sequence[str | Path] | ArrayLike


class Model:
    """A method that was fitted on all of a dataset. `fit` makes one, and `Model.load` reads one from its file.

    Its estimates are for research. They are not a medical measurement.

    Attributes
    ----------
    info : dict
        Its `method`, training `data`, `input`, `targets`, `held_out` scores and library `versions`.

    Examples
    --------
    >>> bpbench.fit("mean", data_options={"subjects": 6}, jobs=0).save("mean.bpbench")
    >>> Model.load("mean.bpbench").info["data"]["simulated"]
    True
    """

    def __init__(self, trained: TrainedMethod) -> None:
        self._trained = trained
        self.info: dict[str, Any] = trained.card.model_dump(mode="json")

    @classmethod
    def load(cls, path: str | Path, method: str | Path | Method | None = None) -> Self:
        """Read a model's file. No code that the file holds or names is run.

        Parameters
        ----------
        path : str or Path
        method : str, Path or Method, optional
            The method that it was fitted with, if that has code of your own. The code must be unchanged,
            apart from comments and layout.

        Returns
        -------
        Model
        """
        with open_workspace(0) as workspace:
            spec = None if method is None else find_method(method, workspace.plugins)
            return cls(saving.load(Path(path).expanduser(), spec, workspace))

    def save(self, path: str | Path) -> None:
        """Write the model as one file. It may replace another model, but no other file."""
        with open_workspace(0) as workspace:
            saving.save(self._trained, Path(path).expanduser(), workspace)

    def predict(
        self,
        ppg: Ppg,
        fs: float | None = None,
        *,
        channel: str | None = None,
        invert: bool = False,
        demographics: Demographics | None = None,
    ) -> pd.DataFrame:
        """Estimate pressures. The arguments and the result are those of `bpbench.predict`."""
        saving.check_files(self._trained)
        return estimate_all(self._trained, ppg, fs, channel, invert, demographics or Demographics())

    def __repr__(self) -> str:
        method, data = self._trained.card.method, self._trained.card.data
        return f"<Model {method.name}, fitted on {'+'.join(data.datasets)}: {data.subjects:,} subjects>"


def predict(
    model: Model | str | Path,
    ppg: Ppg,
    fs: float | None = None,
    *,
    channel: str | None = None,
    invert: bool = False,
    demographics: Demographics | None = None,
    method: str | Path | Method | None = None,
) -> pd.DataFrame:
    """Estimate pressures from a PPG, for research. This is not a medical measurement.

    The signal is resampled and cut as the training samples were. The model abstains where it is unusable.

    Parameters
    ----------
    model : Model, str or Path
        A model, or its file.
    ppg : path, sequence of paths, or array
        Files of any kind that a study can name, or a raw signal with NaN in its gaps. Each row of a 2-D array,
        in memory or in a file, is a signal of its own. Axes of length 1 are ignored.
    fs : float, optional
        The sampling rate in Hz, for an array or a file that states none.
    channel : str, optional
        The PPG's name in a file, if it is unusual.
    invert : bool
        Whether the PPG is upside down, as raw light is.
    demographics : Demographics, optional
        For a method that uses them. They apply to every signal.
    method : str, Path or Method, optional
        As for `Model.load`.

    Returns
    -------
    DataFrame
        A row for each sample: `file` (for an array, its row's number), `start_s`, `end_s`, and `sbp` and `dbp`
        in mmHg. These are NaN where the model abstains, and `reason` says why. A file of segments adds the column
        `row`. `attrs["notes"]` has the warnings, such as that the method was not shown to beat a constant, and
        `attrs["notice"]` says that this is research.

    Examples
    --------
    >>> import numpy as np
    >>> model = bpbench.fit("mean", unit="window", window_s=10, data_options={"subjects": 6}, jobs=0)
    >>> pulses = np.sin(np.pi * 1.2 * np.arange(2000) / 100) ** 4
    >>> estimates = predict(model, np.append(pulses, np.zeros(1000)), fs=100)
    >>> estimates["sbp"].notna().tolist(), estimates["reason"].tolist()
    ([True, True, False], ['', '', 'flat'])
    """
    loaded = model if isinstance(model, Model) else Model.load(model, method)
    return loaded.predict(ppg, fs, channel=channel, invert=invert, demographics=demographics)
