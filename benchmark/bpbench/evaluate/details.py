"""Tables for figures. Unlike `scores`, they name subjects and recordings."""

import numpy as np
import pandas as pd

from bpbench.evaluate.accuracy import loss
from bpbench.evaluate.agreement import each_unit
from bpbench.evaluate.arithmetic import means
from bpbench.evaluate.classes import roc
from bpbench.evaluate.pairs import Pairs, by_repeat, coded, join, scorable
from bpbench.evaluate.phases import DIPPER_CLASSES, dip_percent, dipper_class, phase_means
from bpbench.evaluate.targets import find_target


def sample_table(samples: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """The samples scored in the first repeat, with `estimate` (abstentions filled) and `accepted`.

    One repeat, because the mean of several would be an ensemble that no score describes.
    """
    pairs = scorable(by_repeat(samples, predictions)[0])
    return samples.iloc[pairs.row].assign(estimate=pairs.estimate, accepted=pairs.accepted)


def subject_table(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> pd.DataFrame:
    """Each subject's ranked `loss` and `baseline_loss`; for a pressure also n_readings, mae, me, rmse and r.

    They are averaged over the repeats that test the subject.
    """
    return _unit_table(samples, predictions, target, "subject")


def recording_table(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> pd.DataFrame:
    """As `subject_table`, for each recording."""
    return _unit_table(samples, predictions, target, "recording")


def dip_table(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> pd.DataFrame:
    """Each recording's `reference` and `estimate` dip (mmHg) in the first repeat.

    For an absolute target, also `reference_percent`, `reference_class` and the same for the estimate.
    """
    pairs = scorable(by_repeat(samples, predictions)[0])
    masks = ((samples["phase"] == phase).to_numpy(bool, na_value=False) for phase in ("wake", "sleep"))
    codes, wake, sleep = phase_means(pairs, *masks)
    table = pd.DataFrame(index=pd.Index(coded(samples["recording"])[1], name="recording")[codes])
    for side, awake, asleep in zip(("reference", "estimate"), wake, sleep, strict=True):
        table[side] = awake - asleep
        if not find_target(target).relative and (wake > 0).all():
            table[f"{side}_percent"] = percent = dip_percent(awake, asleep)
            table[f"{side}_class"] = np.array(DIPPER_CLASSES)[dipper_class(percent)]
    return table


def since_table(samples: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """The ranked `loss` and `baseline_loss` in ten equally filled bands of the time since calibration, `since_s`.

    It is empty where that time is not known.
    """
    pairs = join(samples, predictions)
    errors = {"loss": np.abs(pairs.error), "baseline_loss": np.abs(pairs.of_baseline.error)}
    table = pd.DataFrame({**errors, "since_s": pairs.since_s, "subject": pairs.subject}, dtype=float).dropna()
    band = np.ceil(10 * table["since_s"].rank(pct=True)).rename("band")
    return table.groupby([band, "subject"]).mean().groupby("band").mean()


def roc_curve(samples: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """`repeat`, `false_positive_rate` and `true_positive_rate`, for the repeats that test both classes."""
    columns = ["repeat", "false_positive_rate", "true_positive_rate"]
    curves = [
        pd.DataFrame(dict(zip(columns, (repeat, *roc(pairs)), strict=True)))
        for repeat, pairs in enumerate(map(scorable, by_repeat(samples, predictions)))
        if 0 < pairs.reference.sum() < len(pairs)
    ]
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(columns=columns)


def _unit_table(samples: pd.DataFrame, predictions: pd.DataFrame, target: str, unit: str) -> pd.DataFrame:
    classify = find_target(target).classify
    names = pd.Index(coded(samples[unit])[1], name=unit)

    def one(pairs: Pairs) -> pd.DataFrame:
        codes = getattr(pairs, unit)
        naive = np.where(np.isfinite(pairs.baseline), loss(pairs.of_baseline, classify), np.nan)
        columns = {"loss": means(loss(pairs, classify), codes), "baseline_loss": means(naive, codes)}
        return pd.DataFrame(columns | ({} if classify else each_unit(pairs, unit)), names[np.unique(codes)])

    return pd.concat(one(scorable(pairs)) for pairs in by_repeat(samples, predictions)).groupby(unit).mean()
