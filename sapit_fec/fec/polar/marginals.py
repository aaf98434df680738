"""The marginals of the unlisted mass, the probability of the codewords outside a decoder's list.

Soft-output list decoding (SO-SCL, see `scl`) divides that mass between a bit's values in proportion
to their probabilities at the decoder's input. The decoder option `rest="traced"` uses the marginals
of this file instead.

A pruned path fixes the first bits of u. If the later ones are taken as unconstrained, its bits of x
have exact marginals. A node's marginals are linear in those of its child, so those of all pruned
paths are summed and carried up the tree together. The marginals of u need no tree: they follow from
tracing the splits backwards. A split is the step at a message or CRC bit, where each path is
extended by 0 and by 1 and the list is pruned.

One path lies in each lane, and the buffers have rows of `width` lanes (see `paths`).

    masses: (4 N, width). It is laid out like `tree` (see `nodes`), but with two rows for each bit,
        for the values 0 and 1. A node's masses are in the lanes that the paths had on entering it,
        and in units of e^-s, for the s in the row `SCALE` of `scales`.
    level_state: (levels, LEVEL_ROWS, width), as int32. `scales` is its float32 view.
    history: (splits + 1, 3, width) for each group. A split's first two rows are the metrics of the
        extensions by 0 and by 1 that it pruned (the rows PRUNED of `paths`). Its third row is
        2 * (the survivor's parent lane) + (its decided bit). The last entry starts with the metric
        of the unlisted mass.
    words: The packed decisions of each path (see `nodes`). `start` is a node's first bit.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`layout.py` defines u, x and N. A node of 2^l bits is at level l of the tree, and a group is the
frames that share one row of lanes. docs/glossary.md defines lane.
"""

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar import paths
from sapit_fec.fec.polar.arithmetic import INFINITE_METRIC
from sapit_fec.fec.polar.layout import Positions, Words
from sapit_fec.fec.polar.paths import LANE, LIKELY_BIT, OFFSET, ORIGIN, PARENT, PRUNED
from sapit_fec.simd.functions import exp, log1p_exp_neg
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import fma, lane_bits, maximum, minimum, reinterpret, select, splat
from sapit_fec.simd.scalars import trailing_zeros
from sapit_fec.simd.vector import LANES, Vec

# The rows that `level_state` has for each level of the tree.
SCALE = 0
"""The metric that a mass of 1 stands for at this level. It is the same in all lanes of a frame."""
SOURCE = 1
"""For the path in each lane on entering the right child, its lane on entering the node."""
WORD = 2
"""The current row of `words` on entering the right child."""
LEVEL_ROWS = 3

# Factors stay above e^-41 = 2e-18, so that no product is a denormal number.
_RANGE = 41.0


@helper
def _weight(log: Vec) -> Vec:
    return exp(maximum(log, -_RANGE))


@helper
def _mass(masses: Llrs, at: int) -> Vec:
    """Load a mass, and flush it to 0 if it is so small that a product could be denormal."""
    mass = load(masses, at)
    return select(mass < 1e-19, 0.0, mass)


@helper
def _probabilities(llr: Vec) -> tuple[Vec, Vec]:
    """P(0) and P(1) of a bit with this LLR."""
    odds = _weight(-abs(llr))
    likely = 1.0 / (1.0 + odds)
    return select(llr < 0.0, odds * likely, likely), select(llr < 0.0, likely, odds * likely)


@helper
def at_leaf(
    tree: Llrs,
    level: int,
    is_rate_1: bool,
    state: Words,
    metrics: Llrs,
    masses: Llrs,
    scales: Llrs,
    lanes_per_frame: int,
) -> None:
    """Set a leaf's masses from the two rows PRUNED.

    These are the metrics of the pruned codewords of all zeros and of all ones. At a rate-1 node
    they are as `leaves.accept_hard_decisions` describes.
    """
    width, size = max(lanes_per_frame, LANES), 1 << level
    scale = splat(metrics, INFINITE_METRIC)
    for lane in range(0, width if is_rate_1 else 2 * width, LANES):
        scale = minimum(scale, load(metrics, PRUNED * width + lane))
    scale = paths.frame_minimum(scale, load(state, LANE), lanes_per_frame)
    store(scales, (level * LEVEL_ROWS + SCALE) * width, scale)
    for lane in range(0, width, LANES):
        # At a rate-1 node, `mass` is that of all pruned codewords, and `gap` is their metric minus
        # that of the hard decisions. Otherwise they are the mass of zeros and the metric of ones.
        mass = exp(scale - load(metrics, PRUNED * width + lane))
        gap = load(metrics, (PRUNED + 1) * width + lane)
        zero, one = mass, exp(minimum(scale - gap, 0.0))
        mass = select(mass < 1e-19, 0.0, mass)  # As in `_mass`.
        for row in range(size, 2 * size):
            if is_rate_1:
                llr = load(tree, row * width + lane)
                # P(this bit is flipped | some bit of the node is), which is the ratio of
                # 1 / (1 + e^|llr|) to 1 / (1 + e^gap).
                fraction = _weight(gap + log1p_exp_neg(gap) - abs(llr) - log1p_exp_neg(abs(llr)))
                flipped = mass * minimum(fraction, 1.0)
                zero = select(llr < 0.0, flipped, mass - flipped)
                one = select(llr < 0.0, mass - flipped, flipped)
            store(masses, 2 * row * width + lane, zero)
            store(masses, (2 * row + 1) * width + lane, one)


@helper
def from_left_child(
    tree: Llrs, level: int, is_rate_0: bool, masses: Llrs, scales: Llrs, width: int
) -> None:
    """Set the masses of the node's (v + w, w) from those of the left child's v, with w unknown."""
    size, at_scale = 1 << level, (level * LEVEL_ROWS + SCALE) * width
    if is_rate_0:
        store(scales, at_scale, splat(scales, INFINITE_METRIC))
        for at in range(2 * size * width, 4 * size * width, LANES):
            store(masses, at, splat(masses, 0.0))
        return
    store(scales, at_scale, load(scales, at_scale - LEVEL_ROWS * width))
    span = size * width
    for row in range(size >> 1, size):
        for lane in range(0, width, LANES):
            at = row * width + lane
            a, b = load(tree, at + (span >> 1)), load(tree, at + span)
            at += row * width
            # v = 0 makes the node's two bits equal, and v = 1 unequal. pXY is the probability that
            # they are X and Y, given v.
            equal, unequal = _mass(masses, at), _mass(masses, at + width)
            p00, p11 = _probabilities(a + b)
            p01, p10 = _probabilities(a - b)
            store(masses, at + span, fma(equal, p00, unequal * p01))
            store(masses, at + span + width, fma(equal, p11, unequal * p10))
            store(masses, at + 2 * span, fma(equal, p00, unequal * p10))
            store(masses, at + 2 * span + width, fma(equal, p11, unequal * p01))


@helper
def add_right_child(
    words: Words,
    start: int,
    level: int,
    state: Words,
    masses: Llrs,
    level_state: Words,
    scales: Llrs,
    lanes_per_frame: int,
) -> None:
    """Add the masses of the right child's w as (v + w, w), with each path's decided v."""
    size, width = 1 << level, max(lanes_per_frame, LANES)
    level_at = level * LEVEL_ROWS * width
    left, right = load(scales, level_at), load(scales, level_at - LEVEL_ROWS * width)
    scale = minimum(left, right)
    store(scales, level_at, scale)
    left, right, span = _weight(scale - left), _weight(scale - right), size * width
    for at in range(2 * span, 4 * span, LANES):
        store(masses, at, _mass(masses, at) * left)
    for lane in range(0, width, LANES):
        sources, indices = level_at + SOURCE * width + lane, load(state, lane)
        has_mass = load(masses, span + lane) + load(masses, span + width + lane) > 1e-19
        # Several lanes may have one source. All lanes with the same XOR distance to their source
        # are added in one permutation. Those whose source is in another vector are added singly.
        distances = select(has_mass, load(level_state, sources) ^ indices, -1)
        # Two bit masks: the lanes whose source is in another vector, and the distances in use.
        distant, occurring = lane_bits(distances >= LANES), 0
        for distance in range(min(lanes_per_frame, LANES)):
            occurring |= (lane_bits(distances == distance) > 0) << distance
        for i in range(size >> 1):
            word = load(level_state, level_at + WORD * width + lane)
            if size > 32:
                word = load(words, ((start + i) >> 5) * width + lane)
            # `flips` is bit i of v, which is tested by shifting it into the sign bit.
            flips, at = (word << (31 - ((start + i) & 31))) < 0, span + 2 * i * width + lane
            zero, one = _mass(masses, at) * right, _mass(masses, at + width) * right
            # The masses of v + w are added to the node's first half, at the offset a, and those of
            # w to its second half, at b. The digit in a name is the bit's value.
            first0, first1 = select(flips, one, zero), select(flips, zero, one)
            a, b = at + span, at + 2 * span
            a0, a1 = load(masses, a), load(masses, a + width)
            b0, b1 = load(masses, b), load(masses, b + width)
            waiting = occurring
            while waiting:
                distance = trailing_zeros(waiting)
                waiting &= waiting - 1
                moving, order = distances == distance, indices ^ distance
                a0 += permute(select(moving, first0, 0.0), order)
                a1 += permute(select(moving, first1, 0.0), order)
                b0 += permute(select(moving, zero, 0.0), order)
                b1 += permute(select(moving, one, 0.0), order)
            store(masses, a, a0)
            store(masses, a + width, a1)
            store(masses, b, b0)
            store(masses, b + width, b1)
            if distant:
                store(masses, at, zero)
                store(masses, at + width, one)
            remaining = np.int64(distant)
            while remaining:
                path = np.int64(trailing_zeros(remaining))
                remaining &= remaining - 1
                target = level_state[sources + path] - lane
                flip = (np.int64(lane_bits(flips)) >> path) & 1
                for value in range(2):
                    mass = masses[np.uint64(at + value * width + path)]
                    masses[np.uint64(a + (value ^ flip) * width + target)] += mass
                    masses[np.uint64(b + value * width + target)] += mass


@helper
def save_level_state(
    words: Words, start: int, level: int, state: Words, level_state: Words, width: int
) -> None:
    """On entering the right child, save the rows SOURCE and WORD for `add_right_child`."""
    for lane in range(0, width, LANES):
        at = level * LEVEL_ROWS * width + lane
        store(level_state, at + SOURCE * width, load(state, (ORIGIN + level) * width + lane))
        store(level_state, at + WORD * width, load(words, (start >> 5) * width + lane))


@helper
def shift_scales(scales: Llrs, least: Vec, width: int) -> None:
    """Subtract from the scale of every level what was subtracted from the path metrics."""
    for at in range(SCALE * width, len(scales), LEVEL_ROWS * width):
        store(scales, at, load(scales, at) - least)


@helper
def record_split(history: Words, split: int, state: Words, metrics: Llrs, width: int) -> None:
    """Write a split's entry of `history`. LIKELY_BIT must have moved with the paths already."""
    offset = load(metrics, OFFSET * width)
    for lane in range(0, width, LANES):
        at, parent = 3 * split * width + lane, load(state, PARENT * width + lane)
        for value in range(2):
            pruned = load(metrics, (PRUNED + value) * width + lane) + offset
            store(history, at + value * width, reinterpret(pruned, np.int32))
        likely = load(state, LIKELY_BIT * width + lane)
        bit = select(parent == load(state, lane), likely, ~likely) & 1
        store(history, at + 2 * width, (parent << 1) | bit)


def u_masses(history: Words, lanes_per_frame: int, positions: Positions, length: int) -> Llrs:
    """The unlisted mass with each bit of u at 0 and at 1, (frames, 2, N), relative to its total.

    `positions` has the bit of u at which each split of `history` took place. Any other bit gets no
    mass. `history` is overwritten.
    """
    groups, _, _, width = history.shape
    out = np.zeros((groups * width // lanes_per_frame, 2, length), np.float32)
    descendants = np.empty((2, lanes_per_frame), np.float32)
    _trace_back(history, history.view(np.float32), positions, descendants, out)
    return out


@kernel
def _trace_back(
    history: Words, history_floats: Llrs, positions: Positions, descendants: Llrs, out: Llrs
) -> None:
    """`descendants` has each path's mass that is pruned later, for this split and the next."""
    groups, entries, _, width = history.shape
    lanes_per_frame, splits = descendants.shape[1], entries - 1
    for group in range(groups):
        pruned = history_floats[group]
        for split in range(splits):
            for lane in range(0, 2 * width, LANES):
                at, unlisted = 3 * split * width + lane, load(pruned, 3 * splits * width)
                # Turn each metric into a fraction of the whole unlisted mass. Its logarithm is at
                # most 0 apart from rounding, and the cap only keeps exp finite.
                store(pruned, at, _weight(minimum(unlisted - load(pruned, at), 1.0)))
        for first in range(0, width, lanes_per_frame):
            frame, earlier = (group * width + first) // lanes_per_frame, np.float32(0)
            for split in range(splits):
                zero = one = np.float32(0)
                for lane in range(first, first + lanes_per_frame):
                    zero, one = zero + pruned[split, 0, lane], one + pruned[split, 1, lane]
                # A path that was pruned earlier gives half of its mass to each value.
                out[frame, 0, positions[split]] = zero + earlier
                out[frame, 1, positions[split]] = one + earlier
                earlier += (zero + one) * np.float32(0.5)
            for path in range(lanes_per_frame):
                descendants[splits & 1, path] = 0
            for split in range(splits - 1, -1, -1):
                now, zero, one = split & 1, np.float32(0), np.float32(0)
                for path in range(lanes_per_frame):
                    lane = first + path
                    descendants[now, path] = pruned[split, 0, lane] + pruned[split, 1, lane]
                for path in range(lanes_per_frame):
                    choice = history[group, split, 2, first + path]
                    mass = descendants[1 - now, path]
                    descendants[now, (choice >> 1) - first] += mass
                    one += mass * np.float32(choice & 1)
                    zero += mass * np.float32(~choice & 1)
                out[frame, 0, positions[split]] += zero
                out[frame, 1, positions[split]] += one
