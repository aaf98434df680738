"""The arithmetic of the trellis kernels. Methods that take or return vectors run while tracing.

BCJR is written once, over a semiring: probabilities (sum, product), max-log (max, +) or log-MAP
(log-sum-exp, +). In each, the likelier value of a coded bit has the metric of certainty, so a
huge LLR that is right costs no precision. None stands for an empty sum.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.functions import exp, log, log_add, log_ratio
from sapit_fec.simd.ops import (
    add_clipped,
    flip_sign,
    fma,
    lane_bits,
    magnitude,
    maximum,
    minimum,
    select,
    shrink,
    splat,
    sub_clipped,
)
from sapit_fec.simd.tracing import call, opaque
from sapit_fec.simd.vector import VECTOR_BYTES, Vec

# Log metrics that differ by less count as equal. It is a little above what rounding leaves.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class MaxLog:
    """Max-log in float32, and the interface of the others.

    Attributes:
        dtype: The NumPy type of a lane.
        gain: Steps per unit of LLR.
        input_limit: The largest input, in steps.
        output_limit: The largest output, in steps.
        top: The metric that the best state is brought back to.
        bottom: The metric of an impossible state.
    """

    dtype: Any = np.float32
    gain: float = 1.0
    input_limit: float = LLR_LIMIT
    output_limit: float = 100 * LLR_LIMIT
    top: float = 0.0
    bottom: float = -1e9

    drifts: ClassVar[bool] = True
    """Whether metrics can go for a segment of steps without being rescaled."""
    prepares: ClassVar[bool] = False
    """Whether `prepare` does anything."""

    @property
    def lanes(self) -> int:
        return VECTOR_BYTES // np.dtype(self.dtype).itemsize

    def uniform(self, states: int) -> float:
        """The metric of each state if nothing is known."""
        return self.top

    def in_nats(self, metrics: NDArray[Any]) -> NDArray[Any]:
        """State metrics as natural logarithms."""
        return metrics

    def constant(self, value: float) -> Vec:
        return call(splat, self.dtype, value)

    def prepare(self, llr: Vec) -> Vec:
        """The costly part of `weights`, which a sweep does once."""
        return llr

    def weights(self, prepared: Vec) -> tuple[Vec, Vec]:
        """The metrics of a coded bit being 0 and being 1."""
        zero = call(minimum, prepared, 0)
        return zero, zero - prepared

    def times(self, a: Vec, b: Vec) -> Vec:
        return call(add_clipped, a, b)

    def plus(self, total: Vec | None, term: Vec) -> Vec:
        return self.gather(total, term)

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        # On Zen, sums and maxima compete for two pipes while the two that multiply stand idle.
        # Writing the sum as a 1 + b gives the same number and nearly doubles the speed.
        return self.plus(total, call(fma, a, opaque(1.0), b))

    def gather(self, level: Vec | None, metric: Vec) -> Vec:
        """Accumulate the level of a step's state metrics."""
        return metric if level is None else call(maximum, level, metric)

    def rescaling(self, level: Vec) -> Vec:
        """The factor that takes metrics from this level to the top."""
        return call(sub_clipped, self.top, level)

    def logarithm(self, factor: Vec) -> Vec:
        return factor

    def branch(self, factors: list[Vec], rescaling: Vec | None) -> Vec:
        """The metric of a branch, from those of its coded bits."""
        return reduce(self.times, factors if rescaling is None else [rescaling, *factors])

    def llr(self, zeros: Vec, ones: Vec) -> Vec:
        return self.clip(call(sub_clipped, zeros, ones), self.output_limit)

    def doubts(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        """The lanes, as bits, in which a step with these posteriors cannot be trusted."""
        return 0

    def differ(self, a: Vec, b: Vec) -> Any:
        """The lanes, as bits, in which two state metrics differ by more than rounding."""
        return call(lane_bits, abs(a - b) > call(fma, abs(a), 1e-6, _TOLERANCE))

    def add(self, a: Vec, b: Vec) -> Vec:
        """The sum of two LLRs."""
        return call(add_clipped, a, b)

    def add_scaled(self, channel: Vec, message: Vec, scale: Any) -> Vec:
        """The input of a trellis that hears the channel and another decoder."""
        return self.clip(channel + message * scale, self.input_limit)

    def clip(self, llr: Vec, limit: float) -> Vec:
        return call(minimum, call(maximum, llr, -limit), limit)


@dataclass(frozen=True)
class FixedPoint(MaxLog):
    """Max-log in saturating integers.

    The best state has half the largest number, so the sum of a forward and a backward metric
    never saturates at the top. At the bottom, saturation only makes a hopeless state less so.
    """

    drifts = False

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        return self.plus(total, self.times(a, b))

    def doubts(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        """Where paths tie, or the best may owe its metric to saturation."""
        is_saturated = call(maximum, zeros, ones) <= self.bottom + 2 * self.top
        return call(lane_bits, is_saturated | (zeros == ones))

    def differ(self, a: Vec, b: Vec) -> Any:
        return call(lane_bits, ~(a == b))

    def add_scaled(self, channel: Vec, message: Vec, scale: Any) -> Vec:
        scaled = call(shrink, call(magnitude, message), scale, None)
        return self.add(channel, call(flip_sign, scaled, message))


@dataclass(frozen=True)
class LogMap(MaxLog):
    """Exact MAP on logarithms."""

    drifts = False

    def plus(self, total: Vec | None, term: Vec) -> Vec:
        return term if total is None else call(log_add, total, term)


@dataclass(frozen=True)
class Probability(MaxLog):
    """Exact MAP on probabilities, which need no exp or log inside the trellis.

    They use the whole of float32's range: state metrics are rescaled to sum to about 2^61 and
    floored at 2^-62, so no product is denormal. A floor adds spurious probability, which is
    harmless while the total probability of a step dwarfs it; `doubts` tells where it does not.
    """

    top: float = 2.0**61
    bottom: float = 2.0**-62

    drifts = False
    prepares = True

    def uniform(self, states: int) -> float:
        return self.top / states

    def in_nats(self, metrics: NDArray[Any]) -> NDArray[Any]:
        return np.log(metrics / np.float64(self.top)).astype(np.float32)

    def prepare(self, llr: Vec) -> Vec:
        """The odds of the less likely value, with the LLR's sign."""
        return call(flip_sign, call(maximum, call(exp, -abs(llr)), self.bottom), llr)

    def weights(self, prepared: Vec) -> tuple[Vec, Vec]:
        is_one = prepared < 0
        return call(select, is_one, -prepared, 1.0), call(select, is_one, 1.0, prepared)

    def times(self, a: Vec, b: Vec) -> Vec:
        return call(maximum, a * b, self.bottom)

    def add_product(self, total: Vec | None, a: Vec, b: Vec) -> Vec:
        """Starting a sum at the floor applies it."""
        return call(fma, a, b, self.bottom if total is None else total)

    def gather(self, level: Vec | None, metric: Vec) -> Vec:
        return metric if level is None else level + metric

    def rescaling(self, level: Vec) -> Vec:
        return self.top / call(maximum, level, 1.0)

    def logarithm(self, factor: Vec) -> Vec:
        return call(log, factor)

    def branch(self, factors: list[Vec], rescaling: Vec | None) -> Vec:
        product = reduce(self.times, factors)
        return product if rescaling is None else product * rescaling

    def llr(self, zeros: Vec, ones: Vec) -> Vec:
        return call(log_ratio, zeros, ones)

    def doubts(self, zeros: Vec, ones: Vec, prepared: list[Vec]) -> Any:
        is_floored = reduce(self.times, map(abs, prepared)) <= self.bottom
        least = call(select, is_floored, self.top**2 * 2.0**-30, self.top**2 * 2.0**-56)
        return call(lane_bits, zeros + ones < least)

    def differ(self, a: Vec, b: Vec) -> Any:
        return call(lane_bits, abs(a - b) * (1 / _TOLERANCE) > a)


# An input may reach about a third of the largest message, so that the code can overrule it.
_FIXED_POINT = {
    "int16": FixedPoint(np.int16, 64.0, 4095, 32767, 16383, -32768),
    "int8": FixedPoint(np.int8, 4.0, 47, 127, 63, -128),
}
_FLOATING = {"map": Probability(), "log-map": LogMap(), "max-log": MaxLog(), "viterbi": MaxLog()}


def arithmetic_for(rule: str, precision: str = "float32") -> MaxLog:
    """The arithmetic of a decoder's options."""
    return _FIXED_POINT.get(precision) or _FLOATING[rule]
