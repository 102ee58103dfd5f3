"""Pair each arterial beat with the PPG pulse of the same heartbeat.

Monitors delay the PPG by up to a second or more, which can be several beats, so the nearest pulse is often
the wrong one. Every lag that lines the two trains up is a candidate. The true one is that at which they vary
together from beat to beat, in interval and in height.
"""

import numpy as np
import pandas as pd
from numba import njit

LAGS_S = np.arange(-5, 76) * 0.02
TIE_BREAK = 0.03 * np.abs(LAGS_S - 0.25)
TOLERANCE_S = 0.08
NEIGHBOURS = 21

# Costs are roughly negative log-likelihoods with heavy tails. Heights count for less than intervals, since
# breathing moves the two signals' heights out of step.
PRECISION_S, WORST_S = 0.002, 0.06
HEIGHT_WEIGHT, WORST_HEIGHT = 0.5, 4.0
BLOCK_BEATS, DRIFT_COST, JUMP_COST = 8, 0.5, 20.0
RIVALS, EVIDENCE_BEATS, CERTAIN_Z = np.arange(-4, 5), 1201, 2.0


def pair(beats: pd.DataFrame, pulses: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The row of each arterial beat's pulse (-1 for none), and whether that choice is in doubt.

    Both tables have `rise_s`, in order, and `height`. A pair is in doubt when the heartbeat is too regular,
    or the PPG too noisy, to tell two lags apart; a tie goes to the one nearer 0.25 s.
    """
    n = len(beats)
    if n < 2 or len(pulses) < 2:
        return np.full(n, -1), np.zeros(n, dtype=bool)
    beat_s, pulse_s, row = beats["rise_s"].to_numpy()[:, None], pulses["rise_s"].to_numpy(), np.arange(n)
    beat_change, pulse_change = _changes(beats)[:, None], _changes(pulses)

    def compare(index: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For columns of candidate pulses: their delays, the disagreement of the intervals, and the cost."""
        delay = pulse_s[index] - beat_s
        interval = np.abs(np.diff(delay, axis=0, prepend=np.inf))
        height = np.minimum(np.abs(pulse_change[index] - beat_change), WORST_HEIGHT)
        cost = np.log1p(np.minimum(interval, WORST_S) / PRECISION_S) + HEIGHT_WEIGHT * np.log1p(4 * height)
        return delay, interval, cost

    nearest = np.searchsorted((pulse_s[:-1] + pulse_s[1:]) / 2, beat_s + LAGS_S)
    delay, interval, cost = compare(nearest)
    off = np.abs(delay - LAGS_S) / TOLERANCE_S
    lag = _cheapest_lags(np.where(off <= 1, cost + 0.5 * off**2, cost.max() + 0.5) + TIE_BREAK)
    close = off[row, lag] <= 1
    # A dead sensor's noise falls into place now and then, but not for most of a run of beats.
    in_step = close & (interval[row, lag] <= WORST_S)
    paired = close & (2 * _moving_sum(in_step, NEIGHBOURS) > _moving_sum(np.ones(n), NEIGHBOURS))

    # A paired test of the chosen pulses against those a few beats earlier and later.
    rivals = nearest[row, lag, None] + RIVALS
    delay, _, cost = compare(rivals.clip(0, len(pulses) - 1))
    exists = (rivals >= 0) & (rivals < len(pulses))
    excess = (cost - cost[:, RIVALS == 0]) * (paired[:, None] & exists)
    spread = np.sqrt(_moving_sum(excess**2, EVIDENCE_BEATS))
    plausible = _moving_sum(excess, EVIDENCE_BEATS) <= CERTAIN_Z * spread + 1
    plausible &= exists & (delay >= LAGS_S[0]) & (delay <= LAGS_S[-1])
    return np.where(paired, nearest[row, lag], -1), plausible[:, RIVALS != 0].any(axis=1)


def _changes(beats: pd.DataFrame) -> np.ndarray:
    """Each beat's relative change in height, in units of the median change."""
    change = np.append(0.0, np.diff(np.log(np.maximum(beats["height"].to_numpy(), 1e-30))))
    return change / max(float(np.median(np.abs(change))), 0.005)


def _moving_sum(values: np.ndarray, size: int) -> np.ndarray:
    """The sum of the `size` rows around each one. `size` is odd."""
    padding = [(size // 2 + 1, size // 2)] + [(0, 0)] * (values.ndim - 1)
    totals = np.cumsum(np.pad(values, padding), axis=0, dtype=float)
    return totals[size:] - totals[:-size]


def _cheapest_lags(cost: np.ndarray) -> np.ndarray:
    """Each beat's lag on the cheapest path, by Viterbi's method. Between blocks the lag may drift or jump."""
    total = np.add.reduceat(cost, np.arange(0, len(cost), BLOCK_BEATS))
    lags = np.arange(len(LAGS_S))
    change = np.minimum(DRIFT_COST * (lags[:, None] - lags) ** 2, JUMP_COST)
    return np.repeat(_cheapest_path(total, change), BLOCK_BEATS)[: len(cost)]


@njit(cache=True)
def _cheapest_path(total: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A column for each row of `total`, which is overwritten. `change` is the cost of going between columns."""
    n_rows, n_columns = total.shape
    for row in range(1, n_rows):
        least = total[row - 1, 0] + change[0]
        for earlier in range(1, n_columns):
            before, step = total[row - 1, earlier], change[earlier]
            for column in range(n_columns):
                least[column] = min(least[column], before + step[column])
        total[row] += least
    path = np.empty(n_rows, dtype=np.int64)
    path[-1] = total[-1].argmin()
    for row in range(n_rows - 2, -1, -1):
        path[row] = (total[row] + change[path[row + 1]]).argmin()
    return path
