"""The steps of list decoding at the leaves of its tree: rate-0, repetition and rate-1 nodes.

They compute the metrics of each path's extensions, and write the survivors' bits. One path lies in
each lane. A row of a buffer has `width` lanes, and a node has `size` bits.

`state` and `metrics` are the int32 and the float32 view of one buffer, so a row that is stored
through one can be copied through the other. `paths` describes the rows. Row 0 holds the index of
each lane, and `load(state, lane)` reads it. PC_SUMS has the running sum of each of 5G's parity
checks in one bit, and `pc_mask` selects the checks that concern the node.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`schedule.py` defines the kinds of node, and `nodes.py` the buffers `tree` and `words`.
docs/glossary.md defines lane.
"""

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar import paths
from sapit_fec.fec.polar.arithmetic import INFINITE_METRIC
from sapit_fec.fec.polar.layout import Words
from sapit_fec.fec.polar.nodes import set_all_ones
from sapit_fec.fec.polar.paths import LIKELY, LIKELY_BIT, METRIC, PARENT, PC_SUMS, PRUNED, UNLIKELY
from sapit_fec.simd.functions import exp, log, log1p_exp_neg
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import fma, maximum, minimum, select, splat
from sapit_fec.simd.vector import LANES, Vec


@helper
def _node_metrics(
    tree: Llrs, size: int, width: int, lane: int, metrics: Llrs
) -> tuple[Vec, Vec, Vec]:
    """A path's metric with the node's hard decisions, and what all zeros or all ones add to it."""
    base = zeros = ones = splat(tree, 0.0)
    for at in range(size * width + lane, 2 * size * width, width):
        value = load(tree, at)
        base += log1p_exp_neg(abs(value))
        zeros -= minimum(value, 0.0)
        ones += maximum(value, 0.0)
    return base + load(metrics, METRIC * width + lane), zeros, ones


@helper
def branch_metrics(
    tree: Llrs, size: int, constrained: bool, pc_mask: int, state: Words, metrics: Llrs, width: int
) -> None:
    """Fill LIKELY, UNLIKELY and LIKELY_BIT for a node whose codeword is all zeros or all ones.

    If the node is `constrained`, only one of the two is valid and that counts as the likely one:
    zeros in a rate-0 node, and the running sum of its check at a parity-check bit.
    """
    for lane in range(0, width, LANES):
        base, zeros, ones = _node_metrics(tree, size, width, lane, metrics)
        one = ones < zeros
        if constrained:
            one = (load(state, PC_SUMS * width + lane) & pc_mask) > 0
        store(metrics, LIKELY * width + lane, base + select(one, ones, zeros))
        store(metrics, UNLIKELY * width + lane, base + select(one, zeros, ones))
        store(state, LIKELY_BIT * width + lane, select(one, splat(state, -1), 0))


@helper
def extend_paths(
    words: Words, start: int, size: int, pc_mask: int, split: bool, state: Words, width: int
) -> None:
    """Write each path's codeword and metric. A path that changed lanes is an unlikely extension."""
    for lane in range(0, width, LANES):
        value, metric = load(state, LIKELY_BIT * width + lane), load(state, LIKELY * width + lane)
        if split:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            value = select(stays, value, ~value)
            metric = select(stays, metric, load(state, UNLIKELY * width + lane))
        store(state, METRIC * width + lane, metric)
        # `&` binds first: the bit is added to the checks that it takes part in.
        store(state, PC_SUMS * width + lane, load(state, PC_SUMS * width + lane) ^ value & pc_mask)
        set_all_ones(value < 0, words, start, size, width, lane)


@helper
def needs_no_split(
    tree: Llrs, size: int, state: Words, metrics: Llrs, lanes_per_frame: int
) -> bool:
    """Whether the survivors of a rate-1 node are just the present paths with their hard decisions.

    If so, LIKELY is a path's metric with the hard decisions, and UNLIKELY is that of all its other
    codewords together. Those have prod(1 + e^-|L|) - 1 times the probability of the hard decisions.
    A cheaper test that looks only at the least reliable bit comes first.
    """
    width = max(lanes_per_frame, LANES)
    for lane in range(0, width, LANES):
        weakest, metric = splat(tree, INFINITE_METRIC), load(metrics, METRIC * width + lane)
        for at in range(size * width + lane, 2 * size * width, width):
            weakest = minimum(weakest, abs(load(tree, at)))
        store(metrics, LIKELY_BIT * width + lane, weakest)  # The row is scratch space here.
        store(metrics, LIKELY * width + lane, metric)
        store(metrics, UNLIKELY * width + lane, metric + weakest)
    if not paths.all_likely_survive(state, metrics, lanes_per_frame, width):
        return False
    for lane in range(0, width, LANES):
        # `scaled` builds up (prod(1 + e^-|L|) - 1) e^weakest, one factor at a time. The scaling
        # keeps it accurate when all |L| are large, and the limits 40 and 1e18 keep it within
        # float32.
        weakest, scaled = load(metrics, LIKELY_BIT * width + lane), splat(tree, 0.0)
        unit = exp(-minimum(weakest, 40.0))
        for at in range(size * width + lane, 2 * size * width, width):
            odds = exp(maximum(weakest - abs(load(tree, at)), -40.0))
            scaled = minimum(fma(odds, fma(scaled, unit, 1.0), scaled), 1e18)
        gap = weakest - log(scaled)
        metric = load(metrics, METRIC * width + lane) + log1p_exp_neg(maximum(gap, 0.0))
        store(metrics, LIKELY * width + lane, metric)
        store(metrics, UNLIKELY * width + lane, metric + gap)
    return paths.all_likely_survive(state, metrics, lanes_per_frame, width)


@helper
def accept_hard_decisions(penalty: float, metrics: Llrs, width: int) -> None:
    """Take over the metrics that `needs_no_split` found.

    The rows PRUNED get the metric of all other codewords, and its gap to that of the hard
    decisions. Those codewords join the unlisted mass, the probability outside the list (`scl.py`).
    `penalty` halves their probability for each frozen or parity-check bit after the node.
    """
    for lane in range(0, width, LANES):
        kept, pruned = load(metrics, LIKELY * width + lane), load(metrics, UNLIKELY * width + lane)
        store(metrics, METRIC * width + lane, kept)
        store(metrics, PRUNED * width + lane, pruned + penalty)
        store(metrics, (PRUNED + 1) * width + lane, pruned - kept)
        paths.add_unlisted(pruned + penalty, metrics, width, lane)
