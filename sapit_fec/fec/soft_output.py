"""Judging whether the output of a decoder or a detector is extrinsic, and is a true LLR."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs

Status = Literal["pass", "warn", "fail", "skip"]
Verdict = tuple[Status, str]

_PERTURBATION = 1.5
# Output LLRs that are too large or too small by up to these factors pass, or draw a warning.
_GOOD_FACTOR, _TOLERABLE_FACTOR = 1.25, 1.6


def extrinsic_verdict(
    block: Callable[[Llrs], Llrs], llr: Llrs, rng: np.random.Generator, given: str
) -> Verdict:
    """Perturb one LLR of each frame in `llr`, and measure the slope of the same bit's output.

    A posterior LLR follows its input with slope 1. The extrinsic output of an iterative algorithm
    moves a little too, through the cycles in its graph. Slopes close to 1 count as evidence of a
    posterior only as far as they outnumber those close to -1. `given` is the word for the input.
    """
    probed = np.arange(len(llr)), rng.integers(0, llr.shape[1], len(llr))
    before = block(llr)[probed]
    llr[probed] += _PERTURBATION
    slopes = (block(llr)[probed] - before) / _PERTURBATION
    typical = float(np.median(slopes))
    # The fraction of the slopes that are near 1, minus the fraction that are near -1.
    leaking = float(np.mean(np.sign(slopes) * (abs(abs(slopes) - 1) < 0.1)))
    # Both measures are 0 for an exact extrinsic output and 1 for a posterior. The limits leave room
    # for an iterative decoder.
    if abs(typical) < 0.4 and abs(leaking) < 0.12:
        return "pass", f"A bit's output ignores its own {given} (median slope {abs(typical):.2f})."
    if typical + leaking < 0:  # Both have the sign of the dependence, so the larger one decides.
        return "fail", (
            f"A bit's output falls as its own {given} rises (median slope {typical:.2f}). "
            f"Subtract the {given} from the posterior exactly once, and mind the signs."
        )
    return "fail", (
        f"The output follows the bit's own {given} (median slope {typical:.2f}; slope 1 for "
        f"{leaking:.0%} of the bits), so it is a posterior. Return posterior minus {given} for "
        "every coded bit, or a turbo receiver counts its own evidence twice."
    )


def calibration_verdict(signed: Llrs, name: str, *, improves_with_snr: bool = False) -> Verdict:
    """Test that P(bit 0 | L) = 1 / (1 + exp(-L)). `signed` is x L, for bits x = +-1."""
    factor = best_factor(signed)
    if _is_calibrated(signed, _GOOD_FACTOR):
        return "pass", f"{name} is right as often as it claims (best factor {factor:.2f})."
    finding = (
        f"{name} is too {'confident' if factor < 1 else 'timid'}: it fits the true bits best "
        f"when multiplied by {factor:.2f}."
    )
    if factor < 1 and improves_with_snr:
        return "warn", f"{finding} It improves with the SNR, as max-log and min-sum rules do."
    if _is_calibrated(signed, _TOLERABLE_FACTOR):
        return "warn", f"{finding} That costs a turbo receiver a little."
    return "fail", f"{finding} Look for a factor of 2, a logarithm not to base e, or a posterior."


def calibration_gap(signed: Llrs, factor: float) -> NDArray[np.float64]:
    """For each frame, how much more often than they claim LLRs scaled by `factor` are right.

    With the bit x = +-1 and `signed` = x L, this is the mean of (x - tanh(factor L/2)) tanh(L/2).
    A true LLR has E[x | L] = tanh(L/2), so the mean is 0 at the factor that calibrates L. Each term
    is bounded, so a few confident errors do not dominate it.
    """
    return np.mean((1 - np.tanh(factor * signed / 2)) * np.tanh(signed / 2), 1, np.float64)


def best_factor(signed: Llrs) -> float:
    """The factor at which `calibration_gap` has mean 0, by bisection on a log scale."""
    low, high = 0.01, 100.0
    for _ in range(12):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if calibration_gap(signed, middle).mean() > 0 else (low, middle)
    return math.sqrt(low * high)


def _is_calibrated(signed: Llrs, margin: float) -> bool:
    """Whether the best factor may lie between 1/margin and margin, given the sampling error."""
    return not (
        is_positive(calibration_gap(signed, margin))
        or is_positive(-calibration_gap(signed, 1 / margin))
    )


def is_positive(values: NDArray[np.float64]) -> bool:
    """Whether the mean is more than three standard errors above 0."""
    return bool(values.mean() > 3 * values.std(ddof=1) / math.sqrt(values.size))
