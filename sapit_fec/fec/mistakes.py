"""Recognising decoder inputs that are plainly not LLRs: bits, and 1 - 2 * bits in uint8.

Both form two clusters of equal spread, one near 0 and one above it. LLRs of random codewords
are half negative, and those of the all-zero codeword have no such pair of clusters, unless some
are erased.

The numerical thresholds here are heuristic. They trade missed mistakes against false alarms.
"""

import sys
from types import FrameType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import warn_user

_PACKAGE = f"{__name__.partition('.')[0]}."
_SMALL_SAMPLE, _LARGE_SAMPLE = 256, 16384
_REMEDY = (
    "Use sapit_fec.channel_llrs(codewords, ebn0=..., rate=code.rate), or start from the signs "
    "1 - 2.0 * codewords. An LLR is positive for bit 0 and negative for bit 1."
)
_WRAPPED = (
    "These LLRs look like 1 - 2 * codewords computed in uint8, where -1 wraps around to 255. "
    + _REMEDY
)
_BITS = "These LLRs look like bits, 0 and 1, perhaps with noise. " + _REMEDY


def warn_if_not_llrs(given: ArrayLike, llr: Llrs) -> None:
    """Warn if a user, not the package itself, passed LLRs that look like a mistake."""
    # Find the first stack frame outside the calling module, and see whose it is.
    frame: FrameType | None = sys._getframe(1)
    caller_globals = frame and frame.f_globals
    while frame and frame.f_globals is caller_globals:
        frame = frame.f_back
    if frame and str(frame.f_globals.get("__name__")).startswith(_PACKAGE):
        return
    if message := _diagnose(llr.reshape(-1), getattr(given, "dtype", None) == np.uint8):
        warn_user(message)


def _diagnose(values: Llrs, is_uint8: bool) -> str:
    """The warning about these values, or "" if they may well be LLRs."""
    sample = _sample(values, _SMALL_SAMPLE)
    negative = np.count_nonzero(sample < 0)
    # About half of all LLRs are negative, but fewer noisy bits are. A short input needs a
    # margin, since it may reach 40% by chance.
    margin = 3 if len(sample) < _SMALL_SAMPLE else 0
    if negative >= 0.4 * len(sample) + margin or len(sample) < 2:
        return ""
    ordered = np.sort(sample).astype(float)
    if not -1e30 < ordered[0] < ordered[-1] < 1e30:
        return ""
    split = int(np.searchsorted(ordered, (ordered[0] + ordered[-1]) / 2))
    low, high = ordered[:split], ordered[split:]
    if low[0] == low[-1] and high[0] == high[-1]:
        return _diagnose_two_values(low, high, is_uint8)
    # Two separate clusters: the gap between them is over 30% of the upper one's smallest value.
    if high[0] - low[-1] > 0.3 * high[0] > 0 and (message := _diagnose_two_clusters(low, high)):
        return message
    # Overlapping clusters: noise makes half of the zeros negative, which is a quarter of all bits.
    may_be_bits = negative > 0.15 * len(sample) and len(values) >= _SMALL_SAMPLE
    return _BITS if may_be_bits and _are_noisy_bits(_sample(values, _LARGE_SAMPLE)) else ""


def _sample(values: Llrs, size: int) -> Llrs:
    """Evenly spaced values, at least `size` if there are that many.

    The stride is odd, so that it visits both even and odd positions.
    """
    return values[:: (len(values) // size - 1) | 1] if len(values) > 2 * size else values


def _diagnose_two_values(
    low: NDArray[np.float64], high: NDArray[np.float64], is_uint8: bool
) -> str:
    # Wrapped signs times a factor a are a and 255 a, or a and 256 - a if the product is uint8 too.
    if low[0] > 0 and (
        abs(high[0] / low[0] - 255) < 0.01 or (is_uint8 and low[0] + high[0] == 256)
    ):
        return _WRAPPED
    # The all-zero codeword with erasures has two values too, but there the upper one is large.
    is_balanced = min(len(low), len(high)) >= max(3, (len(low) + len(high)) / 4)
    is_rounded = np.signbit(low).any()  # Weak LLRs that were rounded to -0.
    are_bits = (low[0], high[0]) == (0, 1) and (is_uint8 or (is_balanced and not is_rounded))
    return _BITS if are_bits else ""


def _diagnose_two_clusters(low: NDArray[np.float64], high: NDArray[np.float64]) -> str:
    """The warning if the clusters are well apart and equally wide, as two noisy levels are."""
    level, spreads = high.mean(), (low.std(), high.std())
    count = min(len(low), len(high))
    # With many values, the upper level must be 6 standard deviations above 0, and the interquartile
    # ranges within a factor of 2. The terms in `count` allow for chance in a small cluster.
    is_clear = count >= 3 and level > (6 + 400 / count**1.5) * max(spreads)
    quartile_ranges = [part[3 * len(part) // 4] - part[len(part) // 4] for part in (low, high)]
    if not is_clear or max(quartile_ranges) > (2 + 16 / count) * min(quartile_ranges):
        return ""
    error = 4 * max(spreads) / np.sqrt(len(low))  # Four standard errors of the lower mean.
    # Wrapped signs have little noise beside their upper level, and their lower one is 1/255 of it.
    if max(spreads) < level / 50 and abs(low.mean() - level / 255) < error:
        # Where 1/255 cannot be told from 0, the size decides: bits stay near 1.
        is_above_zero = low.mean() > error or (level > 2 and max(spreads) > level / 1000)
        return _WRAPPED if is_above_zero else _BITS
    return _BITS if abs(low.mean()) < min(error, level / 10) else ""


def _are_noisy_bits(sample: Llrs) -> bool:
    """Whether the values fit two equal Gaussians, one of them at 0, far better than one.

    Means at m - d and m + d give no skewness and a fourth cumulant of -2 d^4. For bits, d = m.
    """
    with np.errstate(all="ignore"):
        mean, deviation = sample.mean(dtype=float), sample.std(dtype=float)
        scores = (sample - mean) / deviation
        # For a Gaussian, `error` is the standard error of the skewness, and half that of the excess
        # kurtosis.
        squares, error = scores * scores, np.sqrt(6 / len(sample))
        skew, excess = np.mean(squares * scores), np.mean(squares * squares) - 3
        expected = -2 * (mean / deviation) ** 4
    is_clipped = np.count_nonzero(sample == sample.max()) > 2
    fits = abs(skew) < 0.1 + 3 * error and abs(excess - expected) < 0.1 + 4 * error
    return bool(fits and mean > 0 and excess < -5 * error - 0.1 and not is_clipped)
