"""Check-node updates of belief propagation, on one vector of checks at a time.

Each update reads the posteriors of its variables from `source`, takes out its previous messages,
and puts its new ones into `target`. The layered schedule passes one array as both.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.graph import Schedule
from sapit_fec.simd.functions import EXP_FLOOR, exp, log
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import (
    add_clipped,
    convert,
    flip_sign,
    fma,
    maximum,
    minimum,
    select,
    splat,
    sub_clipped,
)
from sapit_fec.simd.vector import LANES, VECTOR_BYTES, Vec

Values = NDArray[Any]
SCALE_BITS = 7
"""Fractional bits of the min-sum scale in fixed point."""

_LEAST_ODDS = float(np.exp(EXP_FLOOR))
_RESCALE_EVERY = 32


class Rule(NamedTuple):
    """Min-sum's corrections and the largest message, in the units of the messages."""

    scale: float
    offset: float
    limit: float


class Pass(NamedTuple):
    """The arrays of one iteration. `inputs` is scratch for a check's incoming messages."""

    source: Values
    target: Values
    messages: Values
    inputs: Values
    flooding: bool


@helper
def _send(arrays: Pass, offset: int, edge: int, incoming: Vec, message: Vec) -> None:
    store(arrays.messages, edge, message)
    rest = load(arrays.target, offset) if arrays.flooding else incoming
    store(arrays.target, offset, add_clipped(rest, message))


@helper
def _receive(arrays: Pass, offset: int, edge: int) -> Vec:
    return sub_clipped(load(arrays.source, offset), load(arrays.messages, edge))


@helper
def scale_float(magnitude: Vec, scale: float) -> Vec:
    return magnitude * scale


@helper
def scale_int8(magnitude: Vec, scale: float) -> Vec:
    product = convert(magnitude, np.int16) * int(scale) + (1 << (SCALE_BITS - 1))
    return convert(product >> SCALE_BITS, np.int8)


@helper
def scale_int16(magnitude: Vec, scale: float) -> Vec:
    high, low = magnitude >> SCALE_BITS, magnitude & ((1 << SCALE_BITS) - 1)
    return high * int(scale) + ((low * int(scale) + (1 << (SCALE_BITS - 1))) >> SCALE_BITS)


@helper
def two_smallest(
    schedule: Schedule, first: int, degree: int, arrays: Pass, ceiling: float
) -> tuple[Vec, Vec, Vec]:
    """Read a check's inputs. Returns their two least magnitudes and the product of their signs."""
    lanes = VECTOR_BYTES // arrays.messages.itemsize
    least = second = splat(arrays.messages, ceiling)
    signs = splat(arrays.messages, 0)
    for i in range(degree):
        incoming = _receive(arrays, schedule.offsets[np.uint64(first + i)], (first + i) * lanes)
        store(arrays.inputs, i * lanes, incoming)
        second = minimum(second, maximum(least, abs(incoming)))
        least = minimum(least, abs(incoming))
        signs ^= incoming
    return least, second, signs


@helper
def send_min_sum(
    schedule: Schedule,
    first: int,
    degree: int,
    arrays: Pass,
    least: Vec,
    to_least: Vec,
    to_others: Vec,
) -> None:
    """Send the two candidate messages, which carry the product of all the signs."""
    lanes = VECTOR_BYTES // arrays.messages.itemsize
    for i in range(degree):
        incoming = load(arrays.inputs, i * lanes)
        message = flip_sign(select(abs(incoming) == least, to_least, to_others), incoming)
        _send(
            arrays, schedule.offsets[np.uint64(first + i)], (first + i) * lanes, incoming, message
        )


@helper
def finish_min_sum(scaled: Vec, signs: Vec, rule: Rule) -> Vec:
    """Apply the offset, the limit and the sign to a scaled magnitude."""
    return flip_sign(minimum(maximum(scaled - rule.offset, 0), rule.limit), signs)


@helper
def _absorb(even: Vec, odd: Vec, odds: Vec, count: int) -> tuple[Vec, Vec]:
    even, odd = fma(odd, odds, even), fma(even, odds, odd)
    if count % _RESCALE_EVERY == _RESCALE_EVERY - 1:
        return splat(even, 1.0), odd / even
    return even, odd


@helper
def sum_product(schedule: Schedule, first: int, degree: int, arrays: Pass) -> None:
    """The exact update, from the odds e^-|LLR| that each input's sign is wrong.

    A message's magnitude is ln(even/odd), the weights of an even and an odd number of wrong signs
    among the other inputs. Both are sums of positive terms, so unlike products of tanh they lose
    nothing to cancellation, up to LLRs of 80.
    """
    one, floor = splat(np.float32, 1.0), splat(np.float32, _LEAST_ODDS)
    even, odd, signs = one, floor, one
    for i in range(degree):
        incoming = _receive(arrays, schedule.offsets[np.uint64(first + i)], (first + i) * LANES)
        odds = exp(-abs(incoming))
        store(arrays.inputs, 4 * i * LANES, incoming)
        store(arrays.inputs, (4 * i + 1) * LANES, odds)
        store(arrays.inputs, (4 * i + 2) * LANES, even)
        store(arrays.inputs, (4 * i + 3) * LANES, odd)
        even, odd = _absorb(even, odd, odds, np.uint64(i))
        signs = flip_sign(signs, incoming)
    even, odd = one, floor
    for i in range(degree - 1, -1, -1):
        incoming = load(arrays.inputs, 4 * i * LANES)
        even_before = load(arrays.inputs, (4 * i + 2) * LANES)
        odd_before = load(arrays.inputs, (4 * i + 3) * LANES)
        ratio = fma(odd, odd_before, even * even_before) / fma(odd, even_before, even * odd_before)
        message = flip_sign(log(ratio), signs ^ incoming)
        _send(
            arrays, schedule.offsets[np.uint64(first + i)], (first + i) * LANES, incoming, message
        )
        even, odd = _absorb(even, odd, load(arrays.inputs, (4 * i + 1) * LANES), np.uint64(i))
