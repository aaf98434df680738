"""The arithmetic of the trellis kernels: what "plus" and "times" mean under each rule.

The BCJR algorithm is written once, over a semiring, and each class here is one semiring:

    Class               A metric is      plus(a, b)       times(a, b)
    Probability         a probability    a + b            a * b
    LogMap              its logarithm    ln(e^a + e^b)    a + b
    MaxLog, FixedPoint  its logarithm    max(a, b)        a + b

The logarithmic forms are those of Robertson, Villebrun and Hoeher, "A comparison of optimal and
sub-optimal MAP decoding algorithms operating in the log domain", 1995.

Methods that take or return vectors run while a kernel is traced (`simd/tracing.py`), and act on
every lane alike. `call(f, ...)` generates the operation f. None stands for an empty sum. A lane
mask is an integer whose bit i refers to lane i.

docs/glossary.md defines kernel, rule and lane.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd import ops
from sapit_fec.simd.functions import exp, log, log_add, log_ratio
from sapit_fec.simd.tracing import call, opaque
from sapit_fec.simd.vector import VECTOR_BYTES, Vec

# Log metrics that differ by less than this count as equal. It is a little above rounding error.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class MaxLog:
    """Max-log-MAP in float32. It is also the base class, which defines the interface.

    Attributes:
        dtype: The NumPy type of a lane.
        gain: A lane stores an LLR multiplied by this, so fixed point has a resolution of 1/gain.
        input_limit: The largest input magnitude, as stored.
        output_limit: The largest output magnitude, as stored.
        target: The value to which normalisation brings the norm of the state metrics, which is
            their maximum, or for probabilities their sum.
        floor: The metric of an impossible state.
    """

    dtype: Any = np.float32
    gain: float = 1.0
    input_limit: float = LLR_LIMIT
    output_limit: float = 100 * LLR_LIMIT
    target: float = 0.0
    floor: float = -1e9

    can_defer_normalising: ClassVar[bool] = True
    """Whether state metrics stay in range for a segment (`segments.py`) without normalisation."""
    prepares: ClassVar[bool] = False
    """Whether `prepare` changes its input."""

    @property
    def lanes(self) -> int:
        return VECTOR_BYTES // np.dtype(self.dtype).itemsize

    def uniform(self, states: int) -> float:
        """The metric of each state when all are equally likely."""
        return self.target

    def log_probabilities(self, metrics: NDArray[Any]) -> NDArray[Any]:
        """An array of floating-point state metrics as natural logarithms."""
        return metrics

    def constant(self, value: float) -> Vec:
        return call(ops.splat, self.dtype, value)

    def prepare(self, llr: Vec) -> Vec:
        """The costly part of `bit_metrics`, which is computed once for each input LLR."""
        return llr

    def bit_metrics(self, prepared: Vec) -> tuple[Vec, Vec]:
        """The metrics of a coded bit being 0 and being 1: min(L, 0) and min(-L, 0) for an LLR L.

        They are scaled so that the likelier value has probability 1. A huge LLR that is correct
        then adds nothing to the correct path, and so costs no precision.
        """
        if_zero = call(ops.minimum, prepared, 0)
        return if_zero, if_zero - prepared

    def times(self, a: Vec, b: Vec) -> Vec:
        return call(ops.add_clipped, a, b)

    def plus(self, total: Vec | None, term: Vec) -> Vec:
        """The semiring's sum. Except in `LogMap`, the norm is formed by the same operation."""
        return self.add_to_norm(total, term)

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        """plus(total, times(a, b))."""
        # On AMD Zen, additions and maxima compete for two execution units while the two that
        # multiply are idle. Computing a + b as a * 1 + b nearly doubles the speed. `opaque` keeps
        # the compiler from turning it back into an addition.
        return self.plus(total, call(ops.fma, a, opaque(1.0), b))

    def add_to_norm(self, norm: Vec | None, metric: Vec) -> Vec:
        """Accumulate the norm of the state metrics: their maximum, or for probabilities the sum."""
        return metric if norm is None else call(ops.maximum, norm, metric)

    def normaliser(self, norm: Vec) -> Vec:
        """The factor c for which times(c, norm) is `target`."""
        return call(ops.sub_clipped, self.target, norm)

    def logarithm(self, factor: Vec) -> Vec:
        """ln of the probability that a metric stands for. A log metric is that already."""
        return factor

    def branch_metric(self, factors: list[Vec], normaliser: Vec | None) -> Vec:
        """Gamma: the product of the metrics of a branch's coded bits, and of any normaliser."""
        return reduce(self.times, factors if normaliser is None else [normaliser, *factors])

    def llr(self, zeros: Vec, ones: Vec) -> Vec:
        """The LLR of a bit, from the total metrics of the paths on which it is 0 and 1."""
        return self.clip(call(ops.sub_clipped, zeros, ones), self.output_limit)

    def unreliable_lanes(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        """A mask of the lanes in which the number format may have spoiled `llr(zeros, ones)`."""
        return 0

    def differing_lanes(self, a: Vec, b: Vec) -> Any:
        """A mask of the lanes in which two state metrics differ by more than rounding."""
        return call(ops.lane_bits, abs(a - b) > call(ops.fma, abs(a), 1e-6, _TOLERANCE))

    def add_llrs(self, a: Vec, b: Vec) -> Vec:
        return call(ops.add_clipped, a, b)

    def add_prior(self, channel: Vec, prior: Vec, scale: Any) -> Vec:
        """channel + scale * prior: the systematic input of a turbo code's constituent decoder."""
        return self.clip(channel + prior * scale, self.input_limit)

    def clip(self, llr: Vec, limit: float) -> Vec:
        return call(ops.minimum, call(ops.maximum, llr, -limit), limit)


@dataclass(frozen=True)
class FixedPoint(MaxLog):
    """Max-log-MAP in saturating integers.

    The best state is normalised to half the largest integer, so alpha + beta never saturates
    upwards. Saturating downwards only raises the metric of a state that is very unlikely anyway.
    """

    can_defer_normalising = False

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        return self.plus(total, self.times(a, b))

    def unreliable_lanes(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        """The lanes in which two paths tie, or the best one may owe its metric to saturation."""
        # A path through a state that is saturated at this step has a total of at most floor +
        # target. The test leaves a further margin of `target`.
        is_saturated = call(ops.maximum, zeros, ones) <= self.floor + 2 * self.target
        return call(ops.lane_bits, is_saturated | (zeros == ones))

    def differing_lanes(self, a: Vec, b: Vec) -> Any:
        return call(ops.lane_bits, ~(a == b))

    def add_prior(self, channel: Vec, prior: Vec, scale: Any) -> Vec:
        # |prior| * scale in fixed point. None means that no offset is subtracted.
        scaled = call(ops.shrink, call(ops.magnitude, prior), scale, None)
        return self.add_llrs(channel, call(ops.flip_sign, scaled, prior))


@dataclass(frozen=True)
class LogMap(MaxLog):
    """Exact MAP decoding on log-probabilities."""

    can_defer_normalising = False

    def plus(self, total: Vec | None, term: Vec) -> Vec:
        return term if total is None else call(log_add, total, term)


@dataclass(frozen=True)
class Probability(MaxLog):
    """Exact MAP decoding on probabilities, which needs no exp or log inside the recursions.

    It uses the whole range of float32. State metrics are normalised to sum to about 2^61 and kept
    at or above 2^-62, so no product of two is a denormal number. The floor adds spurious
    probability, which is harmless while the total probability of a step is far larger.
    `unreliable_lanes` reports where it is not, and `engine.py` then decodes again by `LogMap`.
    """

    target: float = 2.0**61
    floor: float = 2.0**-62

    can_defer_normalising = False
    prepares = True

    def uniform(self, states: int) -> float:
        return self.target / states

    def log_probabilities(self, metrics: NDArray[Any]) -> NDArray[Any]:
        return np.log(metrics / np.float64(self.target)).astype(np.float32)

    def prepare(self, llr: Vec) -> Vec:
        """e^-|L|, the odds of the less likely bit value, with the sign of the LLR L."""
        return call(ops.flip_sign, call(ops.maximum, call(exp, -abs(llr)), self.floor), llr)

    def bit_metrics(self, prepared: Vec) -> tuple[Vec, Vec]:
        is_one = prepared < 0
        return call(ops.select, is_one, -prepared, 1.0), call(ops.select, is_one, 1.0, prepared)

    def times(self, a: Vec, b: Vec) -> Vec:
        return call(ops.maximum, a * b, self.floor)

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        # A sum starts from the floor, which enforces the floor without a further instruction.
        return call(ops.fma, a, b, self.floor if total is None else total)

    def add_to_norm(self, norm: Vec | None, metric: Vec) -> Vec:
        return metric if norm is None else norm + metric

    def normaliser(self, norm: Vec) -> Vec:
        return self.target / call(ops.maximum, norm, 1.0)

    def logarithm(self, factor: Vec) -> Vec:
        return call(log, factor)

    def branch_metric(self, factors: list[Vec], normaliser: Vec | None) -> Vec:
        product = reduce(self.times, factors)
        return product if normaliser is None else product * normaliser

    def llr(self, zeros: Vec, ones: Vec) -> Vec:
        return call(log_ratio, zeros, ones)

    def unreliable_lanes(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        """The lanes in which the step's total probability is too small to ignore the floor.

        The threshold is higher if a branch metric has itself been raised to the floor.
        """
        is_floored = reduce(self.times, map(abs, prepared)) <= self.floor
        # target^2 is the largest possible total. The two fractions of it are safety margins: higher
        # ones would send more frames to `LogMap`, and lower ones would let the floor distort more
        # LLRs.
        least = call(ops.select, is_floored, self.target**2 * 2.0**-30, self.target**2 * 2.0**-56)
        return call(ops.lane_bits, zeros + ones < least)

    def differing_lanes(self, a: Vec, b: Vec) -> Any:
        return call(ops.lane_bits, abs(a - b) * (1 / _TOLERANCE) > a)


Semiring = MaxLog
"""Any of the classes above. They all derive from `MaxLog`."""

# Inputs are limited to a fraction of the output range, so that the code can overrule a wrong one.
# The arguments are dtype, gain, input_limit, output_limit, target and floor. As LLRs, the input and
# output limits are 64 and 512 in int16, and 11.75 and 31.75 in int8.
_FIXED_POINT = {
    "int16": FixedPoint(np.int16, 64.0, 4095, 32767, 16383, -32768),
    "int8": FixedPoint(np.int8, 4.0, 47, 127, 63, -128),
}
_FLOATING = {"map": Probability(), "log-map": LogMap(), "max-log": MaxLog(), "viterbi": MaxLog()}


def arithmetic_for(rule: str, precision: str = "float32") -> Semiring:
    """The arithmetic that the decoder options `rule` and `precision` select."""
    return _FIXED_POINT.get(precision) or _FLOATING[rule]
