"""The arithmetic of the trellis kernels. `kind` is a constant that picks it.

BCJR is written once, over a semiring: probabilities (sum, product), max-log (max, +) or
log-MAP (log-sum-exp, +). Probabilities need no exp or log inside the trellis. They use the whole
of float32's range: state metrics are rescaled to sum to about 2^61 and floored at 2^-62, so no
product is denormal. A floor adds spurious probability, which is harmless while the total
probability of a step dwarfs it; a lane where it does not is reported as unreliable.
"""

import numpy as np

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.functions import clip, log_add, log_ratio
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load
from sapit_fec.simd.ops import fma, maximum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

PROBABILITY, MAX_LOG, LOG_MAP = range(3)
TOP = 2.0**61
FLOOR = 2.0**-62

_IMPOSSIBLE = -1e9
_OUTPUT_LIMIT = 100 * LLR_LIMIT


@helper
def zero(kind: int) -> Vec:
    return splat(np.float32, FLOOR if kind == PROBABILITY else _IMPOSSIBLE)


@helper
def one(kind: int) -> Vec:
    return splat(np.float32, 1.0 if kind == PROBABILITY else 0.0)


@helper
def times(kind: int, a: Vec, b: Vec) -> Vec:
    return maximum(a * b, FLOOR) if kind == PROBABILITY else a + b


@helper
def add_product(kind: int, total: Vec, a: Vec, b: Vec) -> Vec:
    if kind == PROBABILITY:
        return fma(a, b, total)
    return maximum(total, a + b) if kind == MAX_LOG else log_add(total, a + b)


@helper
def merge(kind: int, a: Vec, gamma_a: Vec, b: Vec, gamma_b: Vec) -> Vec:
    """The metric of a state from its two branches. Starting the sum at the floor applies it."""
    first = fma(a, gamma_a, FLOOR) if kind == PROBABILITY else a + gamma_a
    return add_product(kind, first, b, gamma_b)


@helper
def gather(kind: int, a: Vec, b: Vec) -> Vec:
    """Accumulate the level that the next step is rescaled by."""
    return a + b if kind == PROBABILITY else maximum(a, b)


@helper
def plus(kind: int, a: Vec, b: Vec) -> Vec:
    return log_add(a, b) if kind == LOG_MAP else gather(kind, a, b)


@helper
def rescaling(kind: int, level: Vec) -> Vec:
    return TOP / maximum(level, 1.0) if kind == PROBABILITY else -level


@helper
def level_of(kind: int, metrics: Singles, offset: int, states: int) -> Vec:
    level = zero(kind)
    for state in range(states):
        level = gather(kind, level, load(metrics, offset + state * LANES))
    return level


@helper
def bit_llr(kind: int, zeros: Vec, ones: Vec) -> Vec:
    return log_ratio(zeros, ones) if kind == PROBABILITY else clip(zeros - ones, _OUTPUT_LIMIT)
