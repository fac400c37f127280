"""What the samples of a network say of it, before any fit."""

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.notices import Code, notify, warning
from mor_core.linalg import gains, norm
from mor_core.systems import Samples

LEAST_TURNS = 0.75
"""An entry can be behind a delay only if its phase turns this often within the band."""
STEADY = 0.5
"""Its rate must also stay above this share of the median over most of the band."""
LOW_START = 0.2
"""A band shows the low end of a response if it starts below this share of its top."""
COARSE = 1 / 3
"""Samples no longer fix a response if a delay turns its phase so often from one to the next."""
RISING, AT_THE_PEAK = 0.6, 0.2
"""A tail rises with at least this power of the frequency, up to this share of the peak."""
CAPACITIVE = 0.1
"""Within this share, an admittance that is that of capacitors alone shows an open circuit."""
WINDOW = 40
"""Noise is sought in runs of so many samples."""
TAPS = 10
"""The length of the filter that cancels the signal in a run."""
MOST_WINDOWS = 40
"""The most runs that are tried."""
CREST = 1.6
"""The peaks of the noise are this factor above the root mean square of the noisiest run."""


def asymmetry(values: Array) -> float:
    """The largest ||G - G'|| among square matrices."""
    return float(gains(values - values.mT).max(initial=0))


def delays(samples: Samples) -> Array:
    """The delay in seconds from each port to each other one; 0 where there is none to speak of.

    It is the median of the group delay, with each frequency weighted by the entry's power.
    """
    return samples.cached("delays", lambda: _delays(samples))


def _delays(samples: Samples) -> Array:
    data, found = samples.distinct(), np.zeros(samples.shape)
    w, G = data.frequencies, data.values / (np.abs(data.values).max() or 1.0)
    if len(w) < 8 or w[0] > LOW_START * w[-1]:
        return found
    for i, j in np.argwhere(~np.eye(*samples.shape, dtype=bool)):
        steps = G[:-1, i, j] * G[1:, i, j].conj()
        rates, weights = np.angle(steps) / np.diff(w), np.abs(steps) * np.diff(w)
        order = np.argsort(rates)
        places = np.searchsorted(np.cumsum(weights[order]), np.array([0.2, 0.5]) * weights.sum())
        low, median = rates[order][places]
        turns = np.angle(steps).sum() / (2 * np.pi)
        if min(turns, median * w[-1] / (2 * np.pi)) > LEAST_TURNS and low > STEADY * median:
            found[i, j] = median
    return found


def tell_of_coarse_steps(samples: Samples) -> None:
    """Warn if the samples are too far apart for the longest delay, as a logarithmic sweep's are."""
    w, delay = samples.distinct().frequencies, delays(samples).max()
    hertz = w[np.isfinite(w)] / (2 * np.pi)
    if len(coarse := np.flatnonzero(np.diff(hertz) * delay > COARSE)):
        text = (
            f"From {hertz[coarse[0]]:.3g} Hz up the samples are too far apart for the delay of "
            f"{delay:.3g} s, so a model can be far off between them. Sweep in steps of at most "
            f"{COARSE / delay:.2g} Hz, or give a band below that frequency."
        )
        notify(warning(text, Code.SAMPLED_ONLY))


def rising_tails(samples: Samples) -> tuple[bool, bool]:
    """Whether the gain still grows at each end of the band, as the impedance of C and of L does."""
    data = samples.distinct()
    w, sizes = data.frequencies, gains(data.values)
    if samples.dt or (samples.ports and samples.ports.kind == "S") or len(w) < 4:
        return False, False
    low = w[0] > 0 and _rises(1 / w[::-1], sizes[::-1])
    return bool(low), bool(w[-1] < np.inf and _rises(w, sizes))


def _rises(x: Array, sizes: Array) -> bool:
    k = min(int(np.searchsorted(x, x[-1] / 2)), len(x) - 2)
    steep = sizes[-1] * (x[k] / x[-1]) ** RISING > sizes[k] > 0
    return bool(steep and sizes[-1] >= AT_THE_PEAK * sizes.max())


def blocks_dc(samples: Samples) -> bool:
    """Whether the admittance at the lowest frequencies is that of capacitors, so 0 at DC."""
    data, kind = samples.distinct(), samples.ports.kind if samples.ports else ""
    w, G, unit = data.frequencies[:3], data.values[:3], np.eye(samples.inputs)
    if kind not in ("S", "Y") or len(w) < 3 or not 0 < w[-1] < LOW_START * data.span[1] or not w[0]:
        return False
    Y = (unit - G) @ np.linalg.pinv(unit + G) if kind == "S" else G
    capacitances = Y / (1j * w[:, None, None])
    steady = capacitances[0].real
    close = gains(capacitances - steady).max() < CAPACITIVE * gains(steady[None])[0]
    return bool(close and np.trace(steady) > 0)


def noise_floor(samples: Samples) -> float | None:
    """An estimate of the largest gain of the noise. None for too few samples.

    Over a short run of samples, delays and smooth curves obey a linear recurrence, and noise does
    not. So the least singular value of the run's Hankel matrix measures the noise.
    """
    G = samples.distinct().values
    if len(G) < WINDOW:
        return None
    starts = np.linspace(0, len(G) - WINDOW, min(len(G) // WINDOW, MOST_WINDOWS)).astype(int)
    rows = WINDOW - TAPS + 1
    places = np.arange(rows)[:, None] + np.arange(TAPS)
    largest = 0.0
    for start in starts:
        least = np.linalg.svd(G[start + places].transpose(2, 3, 0, 1), compute_uv=False)[..., -1]
        largest = max(largest, norm(least) / (rows**0.5 - TAPS**0.5))
    return float(CREST * largest / min(samples.shape) ** 0.5)
