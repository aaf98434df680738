"""Check-node updates of belief propagation, on one vector of checks at a time.

Each update reads the posteriors of its variables from `source`, takes out its previous messages,
and puts its new ones into `target`. The layered schedule passes one array as both.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.graph import Indices
from sapit_fec.simd.functions import EXP_FLOOR, exp, log_ratio
from sapit_fec.simd.jit import by_type, helper
from sapit_fec.simd.memory import lanes_of, load, registers, store
from sapit_fec.simd.ops import (
    add_clipped,
    flip_sign,
    fma,
    maximum,
    minimum,
    select,
    shrink,
    splat,
    sub_clipped,
)
from sapit_fec.simd.vector import LANES, Vec

Values = NDArray[Any]

_LEAST_ODDS = float(np.exp(EXP_FLOOR))
_RESCALE_EVERY = 32


class MinSum(NamedTuple):
    """Min-sum's corrections, and the largest magnitude that it reads, in the messages' units."""

    scale: float
    offset: float
    ceiling: float


class Pass(NamedTuple):
    """The arrays of one iteration.

    An edge's previous message stands in `previous` at `stride` times its number. The first
    iteration reads one vector of zeros at stride 0, which spares clearing `messages`.
    """

    offsets: Indices
    source: Values
    target: Values
    messages: Values
    previous: Values
    stride: int


@helper
def _receive(arrays: Pass, edge: int) -> Vec:
    posterior = load(arrays.source, arrays.offsets[np.uint64(edge)])
    return sub_clipped(posterior, load(arrays.previous, edge * arrays.stride))


@helper
def _send(arrays: Pass, flooding: bool, edge: int, incoming: Vec, message: Vec) -> None:
    offset = arrays.offsets[np.uint64(edge)]
    store(arrays.messages, edge * lanes_of(arrays.messages), message)
    rest = load(arrays.target, offset) if flooding else incoming
    store(arrays.target, offset, add_clipped(rest, message))


@helper
def _min_sum(
    arrays: Pass, flooding: bool, first: int, degree: int, inputs: Values, rule: MinSum
) -> None:
    least = second = splat(inputs, rule.ceiling)
    signs = splat(inputs, 0)
    for i in range(degree):
        incoming = _receive(arrays, first + i)
        store(inputs, i * lanes_of(inputs), incoming)
        second = minimum(second, maximum(least, abs(incoming)))
        least = minimum(least, abs(incoming))
        signs ^= incoming
    to_others = flip_sign(maximum(shrink(least, rule.scale) - rule.offset, 0), signs)
    to_least = flip_sign(maximum(shrink(second, rule.scale) - rule.offset, 0), signs)
    for i in range(degree):
        incoming = load(inputs, i * lanes_of(inputs))
        message = flip_sign(select(abs(incoming) == least, to_least, to_others), incoming)
        _send(arrays, flooding, first + i, incoming, message)


@helper
def _unrolled_min_sum(
    arrays: Pass, flooding: bool, first: int, degree: int, inputs: Values, rule: MinSum
) -> None:
    """The min-sum update. Common degrees have a copy each, which the compiler unrolls."""
    if flooding or not 4 <= degree <= 8:
        _min_sum(arrays, flooding, first, degree, inputs, rule)
    elif degree == 6:
        _min_sum(arrays, False, first, 6, registers(inputs), rule)
    elif degree == 7:
        _min_sum(arrays, False, first, 7, registers(inputs), rule)
    elif degree == 8:
        _min_sum(arrays, False, first, 8, registers(inputs), rule)
    elif degree == 5:
        _min_sum(arrays, False, first, 5, registers(inputs), rule)
    else:
        _min_sum(arrays, False, first, 4, registers(inputs), rule)


@helper
def _absorb(even: Vec, odd: Vec, odds: Vec, count: int) -> tuple[Vec, Vec]:
    even, odd = fma(odd, odds, even), fma(even, odds, odd)
    if count % _RESCALE_EVERY == _RESCALE_EVERY - 1:
        return splat(even, 1.0), odd / even
    return even, odd


@helper
def _sum_product(
    arrays: Pass, flooding: bool, first: int, degree: int, inputs: Values, rule: None
) -> None:
    """The exact update, from the odds e^-|LLR| that each input's sign is wrong.

    A message's magnitude is ln(even/odd), the weights of an even and an odd number of wrong signs
    among the other inputs. Both are sums of positive terms, so unlike products of tanh they lose
    nothing to cancellation, up to LLRs of 80.
    """
    one, floor = splat(np.float32, 1.0), splat(np.float32, _LEAST_ODDS)
    even, odd, signs = one, floor, one
    for i in range(degree):
        incoming = _receive(arrays, first + i)
        odds = exp(-abs(incoming))
        store(inputs, 4 * i * LANES, incoming)
        store(inputs, (4 * i + 1) * LANES, odds)
        store(inputs, (4 * i + 2) * LANES, even)
        store(inputs, (4 * i + 3) * LANES, odd)
        even, odd = _absorb(even, odd, odds, np.uint64(i))
        signs = flip_sign(signs, incoming)
    even, odd = one, floor
    for i in range(degree - 1, -1, -1):
        incoming = load(inputs, 4 * i * LANES)
        even_before = load(inputs, (4 * i + 2) * LANES)
        odd_before = load(inputs, (4 * i + 3) * LANES)
        evens = fma(odd, odd_before, even * even_before)
        message = flip_sign(
            log_ratio(evens, fma(odd, even_before, even * odd_before)), signs ^ incoming
        )
        _send(arrays, flooding, first + i, incoming, message)
        even, odd = _absorb(even, odd, load(inputs, (4 * i + 1) * LANES), np.uint64(i))


@by_type
def update_check(*types: Any) -> Any:
    """Update the check whose edges start at `first`: by sum-product if there is no `rule`."""
    return _unrolled_min_sum if hasattr(types[-1], "fields") else _sum_product
