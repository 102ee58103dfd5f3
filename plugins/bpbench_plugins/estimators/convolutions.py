"""The MiniROCKET transform (Dempster, Schmidt and Webb 2021, doi:10.1145/3447548.3467231).

Each of 84 kernels has nine weights: three of 2 and six of -1. A feature is the share of a dilated
kernel's outputs that lie above a bias. Series are the rows of an array; a short one ends in NaN.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numba import njit

KERNELS = np.array(list(combinations(range(9), 3)))
MAX_DILATIONS = 32
GOLDEN = (1 + 5**0.5) / 2

# After the nine taps come their sum, and their sum where no tap meets the padding.
_SUM, _INNER_SUM = 9, 10
# A loop over a multiple of this many points runs in vector instructions to its end.
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Convolutions:
    """Fitted kernels. `biases[k, j]` goes with kernel k at `dilations[j]`; equal dilations are neighbours."""

    dilations: np.ndarray
    biases: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, n_features: int, rng: np.random.Generator) -> Self:
        """Dilations up to the median length, and biases that are quantiles of random series' outputs."""
        series = np.ascontiguousarray(series, np.float32)
        lengths = np.isfinite(series).sum(axis=1)
        each = max(1, n_features // len(KERNELS))
        steps = min(each, MAX_DILATIONS)
        widest = max(1.0, (np.median(lengths) - 1) / 8)
        dilations = np.geomspace(1, widest, steps).astype(np.int64)[np.arange(each) * steps // each]
        quantiles = (np.arange(1, len(KERNELS) * each + 1) * GOLDEN % 1).reshape(len(KERNELS), each)
        examples = rng.integers(len(series), size=quantiles.shape)
        return cls(dilations, _biases(series, lengths, dilations, quantiles, examples))

    def transform(self, series: np.ndarray) -> np.ndarray:
        """(n, features) shares between 0 and 1."""
        lengths = np.isfinite(series).sum(axis=1)
        shares = _shares(np.ascontiguousarray(series, np.float32), lengths, self.dilations, self.biases)
        return shares.reshape(len(series), self.biases.size)


@njit(cache=True)
def _empty_taps(length: int) -> np.ndarray:
    """Room for `_fill_taps`, with each row at the start of a cache line, where it is read fastest."""
    size = (_INNER_SUM + 1) * _whole_blocks(length)
    room = np.empty(size + 16, np.float32)
    first = -np.int64(room.ctypes.data) % 64 // 4
    return room[first : first + size].reshape(_INNER_SUM + 1, -1)


@njit(cache=True)
def _whole_blocks(length: int) -> int:
    return (length + _BLOCK - 1) // _BLOCK * _BLOCK


@njit(cache=True)
def _fill_taps(x: np.ndarray, dilation: int, taps: np.ndarray) -> None:
    """Write `x` as each of the nine weights meets it, padded with zeros, and then the two rows of sums.

    A sum is NaN where the output does not count, since NaN lies above no bias.
    """
    n = len(x)
    taps[:] = 0
    for tap in range(9):
        shift = (tap - 4) * dilation
        start, stop = min(n, max(0, -shift)), max(0, min(n, n - shift))
        source, row, total = x[start + shift :], taps[tap, start:stop], taps[_SUM, start:stop]
        for t in range(len(row)):
            row[t] = source[t]
            total[t] += source[t]
    taps[_SUM, n:] = np.nan
    edge = _edge(n, dilation)
    for t in range(taps.shape[1]):
        taps[_INNER_SUM, t] = taps[_SUM, t] if edge <= t < n - edge else np.nan


@njit(cache=True)
def _edge(n: int, dilation: int) -> int:
    """How many outputs at each end touch the padding; 0 if that would be all of them."""
    return 4 * dilation if n > 8 * dilation else 0


@njit(cache=True, inline="always")
def _output(taps: np.ndarray, a: int, b: int, c: int, total: int, t: int) -> float:
    """The output at `t` of the kernel whose weights of 2 are the taps a, b and c."""
    return np.float32(3) * (taps[a, t] + taps[b, t] + taps[c, t]) - taps[total, t]


@njit(cache=True)
def _biases(
    series: np.ndarray,
    lengths: np.ndarray,
    dilations: np.ndarray,
    quantiles: np.ndarray,
    examples: np.ndarray,
) -> np.ndarray:
    biases = np.empty(quantiles.shape, np.float32)
    taps = _empty_taps(series.shape[1])
    for kernel in range(len(KERNELS)):
        for j in range(len(dilations)):
            if j == 0 or dilations[j] != dilations[j - 1]:
                row = examples[kernel, j]
                _fill_taps(series[row, : lengths[row]], dilations[j], taps)
                a, b, c = KERNELS[kernel]
                out = np.empty(lengths[row], np.float32)
                for t in range(len(out)):
                    out[t] = _output(taps, a, b, c, _SUM, t)
                out.sort()
            position = quantiles[kernel, j] * (len(out) - 1)
            low, high = out[int(position)], out[min(int(position) + 1, len(out) - 1)]
            biases[kernel, j] = low + (high - low) * (position % 1)
    return biases


@njit(cache=True, error_model="numpy")
def _shares(series: np.ndarray, lengths: np.ndarray, dilations: np.ndarray, biases: np.ndarray) -> np.ndarray:
    shares = np.empty((len(series), len(KERNELS), len(dilations)), np.float32)
    taps, distinct = _empty_taps(series.shape[1]), np.unique(dilations)
    firsts, stops = np.searchsorted(dilations, distinct), np.searchsorted(dilations, distinct + 1)
    for row in range(len(series)):
        n = lengths[row]
        padded = _whole_blocks(n)
        for turn, dilation in enumerate(distinct):
            _fill_taps(series[row, :n], dilation, taps)
            n_inner = n - 2 * _edge(n, dilation)
            for kernel in range(len(KERNELS)):
                a, b, c = KERNELS[kernel, 0], KERNELS[kernel, 1], KERNELS[kernel, 2]
                # Every other pair of kernel and dilation leaves out the outputs that touch the padding.
                total, counted = (_INNER_SUM, n_inner) if (turn + kernel) % 2 else (_SUM, n)
                for j in range(firsts[turn], stops[turn]):
                    # A 32-bit count fills twice as many lanes of a vector as numba's default.
                    bias, above = biases[kernel, j], np.int32(0)
                    for t in range(padded):
                        above = np.int32(above + (_output(taps, a, b, c, total, t) > bias))
                    shares[row, kernel, j] = above / counted
    return shares
