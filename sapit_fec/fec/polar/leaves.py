"""How a list passes a node that is decoded whole, and what it drops there."""

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar.arithmetic import NEVER, doubt, either
from sapit_fec.fec.polar.nodes import Words, repeat
from sapit_fec.fec.polar.paths import (
    CHECKS,
    COST,
    LIKELY,
    LISTED,
    LOST,
    NUMBER,
    PARENT,
    REST,
    RISING,
    TAKEN,
    UNLIKELY,
    VALUE,
    least_in_frame,
)
from sapit_fec.simd.functions import exp, log
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import fma, lane_bits, maximum, minimum, select, splat
from sapit_fec.simd.vector import LANES, Vec


@helper
def _price(tree: Llrs, size: int, width: int, lane: int, costs: Llrs) -> tuple[Vec, Vec, Vec]:
    """A path's cost with the node's likeliest word, and what all zeros and all ones add to it."""
    base = zeros = ones = splat(tree, 0.0)
    for at in range(size * width + lane, 2 * size * width, width):
        value = load(tree, at)
        base += doubt(abs(value))
        zeros -= minimum(value, 0.0)
        ones += maximum(value, 0.0)
    return base + load(costs, COST * width + lane), zeros, ones


@helper
def offer(
    tree: Llrs, size: int, bound: bool, check: int, state: Words, costs: Llrs, width: int
) -> None:
    """Price both words of a node whose bits are all equal. A constraint leaves only one."""
    for lane in range(0, width, LANES):
        base, zeros, ones = _price(tree, size, width, lane, costs)
        one = ones < zeros
        if bound:
            one = (load(state, CHECKS * width + lane) & check) > 0
        store(costs, LIKELY * width + lane, base + select(one, ones, zeros))
        store(costs, UNLIKELY * width + lane, base + select(one, zeros, ones))
        store(state, VALUE * width + lane, select(one, splat(state, -1), 0))


@helper
def extend(
    words: Words, start: int, size: int, enters: int, split: bool, state: Words, width: int
) -> None:
    """Give each path its word. A path that has changed lanes takes the unlikely one."""
    for lane in range(0, width, LANES):
        value, cost = load(state, VALUE * width + lane), load(state, LIKELY * width + lane)
        if split:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            value = select(stays, value, ~value)
            cost = select(stays, cost, load(state, UNLIKELY * width + lane))
        store(state, COST * width + lane, cost)
        store(state, CHECKS * width + lane, load(state, CHECKS * width + lane) ^ value & enters)
        repeat(value < 0, words, start, size, width, lane)


@helper
def _drop(cost: Vec, costs: Llrs, width: int, lane: int) -> None:
    store(costs, REST * width + lane, either(load(costs, REST * width + lane), cost))


@helper
def note_lost(bound: bool, to_come: float, state: Words, costs: Llrs, width: int) -> None:
    """Add to the rest what `compete` has dropped. A path that lost its lane has lost both values.

    What breaks a constraint is no codeword, and so no loss.
    """
    for lane in range(0, width, LANES):
        likely = unlikely = splat(costs, NEVER)
        if not bound:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            taken = load(state, RISING * width + lane) == TAKEN
            likely = select(stays, NEVER, load(costs, LIKELY * width + lane) + to_come)
            unlikely = select(taken, NEVER, load(costs, UNLIKELY * width + lane) + to_come)
            _drop(either(likely, unlikely), costs, width, lane)
        one = load(state, VALUE * width + lane) < 0
        store(costs, LOST * width + lane, select(one, unlikely, likely))
        store(costs, (LOST + 1) * width + lane, select(one, likely, unlikely))


@helper
def _is_settled(state: Words, costs: Llrs, share: int, width: int) -> bool:
    """Whether every UNLIKELY cost is above every LIKELY cost of its frame."""
    dearest, cheapest = splat(costs, 0.0), splat(costs, NEVER)
    for lane in range(0, width, LANES):
        listed = load(state, LISTED * width + lane) < 0
        dearest = maximum(dearest, select(listed, load(costs, LIKELY * width + lane), 0.0))
        cheapest = minimum(cheapest, load(costs, UNLIKELY * width + lane))
    return not lane_bits(least_in_frame(cheapest, load(state, NUMBER), share) <= dearest)


@helper
def needs_no_split(tree: Llrs, size: int, state: Words, costs: Llrs, share: int) -> bool:
    """Whether every path would leave a free node with its hard decisions, and no other word.

    If so, LIKELY is a path's cost with them and UNLIKELY that of all its other words together.
    Those have s = prod(1 + e^-|L|) - 1 times the probability. The weakest bit gives a first test.
    """
    width = max(share, LANES)
    for lane in range(0, width, LANES):
        weakest, cost = splat(tree, NEVER), load(costs, COST * width + lane)
        for at in range(size * width + lane, 2 * size * width, width):
            weakest = minimum(weakest, abs(load(tree, at)))
        store(costs, VALUE * width + lane, weakest)
        store(costs, LIKELY * width + lane, cost)
        store(costs, UNLIKELY * width + lane, cost + weakest)
    if not _is_settled(state, costs, share, width):
        return False
    for lane in range(0, width, LANES):
        weakest, scaled = load(costs, VALUE * width + lane), splat(tree, 0.0)
        unit = exp(-minimum(weakest, 40.0))
        for at in range(size * width + lane, 2 * size * width, width):
            odds = exp(maximum(weakest - abs(load(tree, at)), -40.0))
            scaled = minimum(fma(odds, fma(scaled, unit, 1.0), scaled), 1e18)
        gap = weakest - log(scaled)
        cost = load(costs, COST * width + lane) + doubt(maximum(gap, 0.0))
        store(costs, LIKELY * width + lane, cost)
        store(costs, UNLIKELY * width + lane, cost + gap)
    return _is_settled(state, costs, share, width)


@helper
def pass_free_node(to_come: float, costs: Llrs, width: int) -> None:
    """Take the costs that `needs_no_split` has found."""
    for lane in range(0, width, LANES):
        kept, lost = load(costs, LIKELY * width + lane), load(costs, UNLIKELY * width + lane)
        store(costs, COST * width + lane, kept)
        store(costs, LOST * width + lane, lost + to_come)
        store(costs, (LOST + 1) * width + lane, lost - kept)
        _drop(lost + to_come, costs, width, lane)
