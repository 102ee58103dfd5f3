"""Least-squares fit of a Gamma kernel and a Gaussian kernel to a beat (doi:10.3390/s22187037, eq. 1 to 3).

A kernel has an amplitude a, a mode m and a standard deviation s. Time runs from 0 to 1 over the beat, every
parameter lies in 0..1, and a2 <= a1 and m1 <= m2. The solver works on `x`, where a2 = x[3] a1 and
m2 = m1 + x[4] (1 - m1). That turns both constraints into bounds, which Levenberg-Marquardt steps can keep.
"""

import numpy as np
from numba import njit

FWHM = 2.3548
START = np.array([0.8, 2 / 7, 2 / 7 / FWHM, 0.5, 4 / 7, 3 / 7 / FWHM])
# A kernel with no width, or a Gamma kernel with its mode at 0, is undefined.
LOWER = np.array([0.0, 1e-3, 5e-3, 0.0, 0.0, 5e-3])
MAX_STEPS = 100
TOLERANCE = 1e-5

# Reordering sums lets the loops vectorise. NaN and infinity keep their meaning.
compiled = njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})


def decompose(beats: np.ndarray) -> np.ndarray:
    """Fit each row of `beats`, scaled to 0..1. A row of the result is a1, m1, s1, a2, m2, s2."""
    return _decompose(np.ascontiguousarray(beats, dtype=float))


def recompose(kernels: np.ndarray, n: int) -> np.ndarray:
    """The beats of `n` samples that the rows of `kernels` describe."""
    a1, m1, s1, a2, m2, s2 = kernels.T[:, :, None]
    t = np.linspace(0, 1, n)
    rate = (m1 + np.sqrt(m1**2 + 4 * s1**2)) / (2 * s1**2)
    beats = a2 * np.exp(-0.5 * ((t - m2) / s2) ** 2)
    beats[:, 1:] += a1 * np.exp(rate * (m1 * np.log(t[1:] / m1) + m1 - t[1:]))
    return beats


@compiled
def _decompose(beats: np.ndarray) -> np.ndarray:
    count, n = beats.shape
    t = np.arange(n) / (n - 1)
    log_t = np.log(np.maximum(t, 1e-300))
    kernels, work = np.empty((count, 6)), np.empty((7, n))
    for k in range(count):
        x = START.copy()
        x[3], x[4] = START[3] / START[0], (START[4] - START[1]) / (1 - START[1])
        _minimise(x, beats[k], t, log_t, work)
        x[3], x[4] = x[3] * x[0], x[1] + x[4] * (1 - x[1])
        kernels[k] = x
    return kernels


@compiled
def _minimise(x: np.ndarray, y: np.ndarray, t: np.ndarray, log_t: np.ndarray, work: np.ndarray) -> None:
    """Move `x` to a minimum of the squared residual."""
    normal, factor = np.empty((6, 7)), np.empty((6, 7))
    trial = np.empty(6)
    damping = 0.1
    cost = _evaluate(x, y, t, log_t, work)
    _normal_equations(work, normal)
    for _ in range(MAX_STEPS):
        _step(x, normal, damping, factor, trial)
        gain = cost - _evaluate(trial, y, t, log_t, work)
        if gain > 0:
            x[:] = trial
            cost -= gain
            damping /= 3
            _normal_equations(work, normal)
        else:
            damping = max(4 * damping, 1e-3)
        if abs(gain) <= TOLERANCE * cost + 1e-16:
            return


@compiled
def _evaluate(x: np.ndarray, y: np.ndarray, t: np.ndarray, log_t: np.ndarray, work: np.ndarray) -> float:
    """The squared residual at `x`. Rows 0 to 5 of `work` get the model's derivatives, row 6 the residual."""
    a1, m1, s1, ratio, share, s2 = x[0], x[1], x[2], x[3], x[4], x[5]
    a2, m2 = ratio * a1, m1 + share * (1 - m1)
    root = np.sqrt(m1 * m1 + 4 * s1 * s1)
    rate = (m1 + root) / (2 * s1 * s1)
    rate_by_m, rate_by_s = rate / root, 2 / (s1 * root) - 2 * rate / s1
    log_m = np.log(m1)
    cost = 0.0
    for i in range(len(y)):
        log_ratio = log_t[i] - log_m
        exponent = m1 * log_ratio + m1 - t[i]
        z = (t[i] - m2) / s2
        # The Gamma kernel is 0 at t = 0. A product, unlike a branch, keeps the loop in vector instructions.
        gamma, gauss = _exp(rate * exponent) * (i > 0), _exp(-0.5 * z * z)
        by_m2 = a2 * gauss * z / s2
        residual = y[i] - a1 * gamma - a2 * gauss
        work[0, i] = gamma + ratio * gauss
        work[1, i] = a1 * gamma * (rate * log_ratio + rate_by_m * exponent) + (1 - share) * by_m2
        work[2, i] = a1 * gamma * rate_by_s * exponent
        work[3, i] = a1 * gauss
        work[4, i] = (1 - m1) * by_m2
        work[5, i] = z * by_m2
        work[6, i] = residual
        cost += residual * residual
    return cost


@compiled
def _exp(x: float) -> float:
    """exp(x) for x <= 0, to 1e-12. A call to the C library's would keep the loop above from vectorising."""
    u = max(x, -40.0) / 256
    value = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u / 720)))))
    for _ in range(8):
        value *= value
    return value


@compiled
def _normal_equations(work: np.ndarray, normal: np.ndarray) -> None:
    """The upper triangle of J'J, with J'r as a seventh column."""
    for row in range(6):
        for column in range(row, 7):
            total = 0.0
            for i in range(work.shape[1]):
                total += work[row, i] * work[column, i]
            normal[row, column] = total


@compiled
def _step(x: np.ndarray, normal: np.ndarray, damping: float, system: np.ndarray, trial: np.ndarray) -> None:
    """Put a damped Gauss-Newton step from `x` in `trial`. A parameter pressed against a bound stays there."""
    for row in range(6):
        for column in range(row, 7):
            system[row, column] = normal[row, column]
        pressed = x[row] >= 1 if normal[row, 6] > 0 else x[row] <= LOWER[row]
        system[row, row] += 1e30 if pressed else damping * normal[row, row] + 1e-12
    for pivot in range(6):
        for row in range(pivot + 1, 6):
            scale = system[pivot, row] / system[pivot, pivot]
            for column in range(row, 7):
                system[row, column] -= scale * system[pivot, column]
    for row in range(5, -1, -1):
        for column in range(row + 1, 6):
            system[row, 6] -= system[row, column] * system[column, 6]
        system[row, 6] /= system[row, row]
        trial[row] = min(max(x[row] + system[row, 6], LOWER[row]), 1.0)
