"""A note for a PPG whose pulse is too fast or too slow to be true, which points to a wrong sampling rate."""

import numpy as np

from bpbench import Note

PLAUSIBLE_PER_MIN = (30.0, 180.0)
# A stretch has a pulse if it repeats with this correlation. Its period is the first lag that is nearly the best.
REPEATS, NEARLY = 0.5, 0.6
FEWEST_STRETCHES = 3


def rate_notes(slopes: list[np.ndarray], fs: float) -> tuple[Note, ...]:
    """A note if the median pulse rate is implausible in these stretches, which are from `polarity.slopes_of`."""
    rates = [60 * fs / period for slope in slopes if (period := _period(slope))]
    if len(rates) < max(FEWEST_STRETCHES, len(slopes) / 2):
        return ()
    rate = float(np.median(rates))
    if PLAUSIBLE_PER_MIN[0] <= rate <= PLAUSIBLE_PER_MIN[1]:
        return ()
    summary = f"the pulse is too {'slow' if rate < PLAUSIBLE_PER_MIN[0] else 'fast'} for an adult at rest"
    return (
        Note(f"{summary}. Check that fs is the PPG's sampling rate", f"{rate:.0f} a minute at fs={fs:g}"),
    )


def _period(slope: np.ndarray) -> int | None:
    """The number of points in a beat, by autocorrelation; None if the stretch does not repeat."""
    n = len(slope)
    size = 1 << (2 * n).bit_length()  # a power of two is several times quicker
    correlation = np.fft.irfft(np.abs(np.fft.rfft(slope, size)) ** 2)[: 2 * n // 3] / n
    inner = correlation[1:-1]
    peaks = 1 + np.flatnonzero((inner > correlation[:-2]) & (inner >= correlation[2:]))
    if not len(peaks) or correlation[peaks].max() < REPEATS:
        return None
    return int(peaks[np.argmax(correlation[peaks] >= NEARLY * correlation[peaks].max())])
