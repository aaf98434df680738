"""The check-node updates of belief propagation: sum-product and min-sum.

Let P_v be the posterior LLR of variable v, and R_cv the message from check c to v. Updating check
c takes three steps, for each of its variables v:

    Q_v  = P_v - R_cv                           the variable-to-check message
    R_cv = prod sign(Q_u) * f(all |Q_u|)        over the other variables u of the check
    P_v  = Q_v + R_cv                           in the layered schedule

The flooding schedule instead adds R_cv to a second array of posteriors. The rule chooses f:

    spa       2 atanh(prod tanh(|Q_u| / 2))
    nms, oms  max(scale * min |Q_u| - offset, 0)

Sum-product is from Gallager, "Low-density parity-check codes", 1962. For normalised and offset
min-sum see Chen, Dholakia, Eleftheriou, Fossorier and Hu, "Reduced-complexity decoding of LDPC
codes", 2005.

Every quantity is a SIMD vector. Its lanes are independent checks of one degree: the same check in
different frames, or consecutive checks of one frame (see `bp_mapping`). Edge e keeps R in vector
e of `messages`, and `scratch` holds the Q of the current check. Integer arithmetic saturates.

Min-sum could store just two minima and two bit masks for each check, but packing them costs more
time than the loads and stores that it saves. Nor does it pay to interleave two checks, which the
processor overlaps by itself.

The vector operations are defined in simd/ops.py and simd/memory.py. `splat(like, x)` is a vector of
x with the element type of `like`, and `registers(like)` is a local array of such vectors.
`lookup(table, i)` is table[i] for a table that never changes. docs/glossary.md defines rule, frame
and lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import KernelIndices
from sapit_fec.simd.functions import EXP_FLOOR, exp, log_ratio
from sapit_fec.simd.jit import by_type, helper
from sapit_fec.simd.memory import lanes_of, load, lookup, registers, store
from sapit_fec.simd.ops import (
    add_clipped,
    flip_sign,
    fma,
    magnitude,
    maximum,
    minimum,
    select,
    shrink,
    splat,
    sub_clipped,
)
from sapit_fec.simd.tables import has_byte_tables, look_up_bytes
from sapit_fec.simd.vector import LANES, Vec

Values = NDArray[Any]
"""LLRs or messages in the decoder's precision: float32, int16 or int8."""

# The least result of `exp`, e^-80. It stands in for 0, and so limits sum-product's |R| to 80.
_MIN_ODDS = float(np.exp(EXP_FLOOR))
# Sum-product's weights grow by at most 2^32 over this many inputs, which float32 holds.
_RESCALE_EVERY = 32
# The magnitudes 0 to 127 of int8, which fill two vectors of 64 lanes.
_BYTES = np.arange(128, dtype=np.uint8)


class MinSum(NamedTuple):
    """The parameters of min-sum. An `offset` of None means that nothing is subtracted.

    Input magnitudes are limited to `ceiling` before the correction, which applies the scale and the
    offset. `offset` and `ceiling` are in the unit of the messages: an LLR of 1 for float32, and one
    quantisation step (see `bp_engine`) for integers.
    """

    scale: float
    offset: float | None
    ceiling: float


Rule = MinSum | None
"""None stands for sum-product."""


class BpArrays(NamedTuple):
    """The arrays that the checks read and write in one decoder iteration.

    Attributes:
        q_offsets: For each edge, the offset in `source` of the posterior from which Q is computed.
        target_reads: For each edge, the offset in `target` of the sum to which flooding adds R.
        target_writes: For each edge, the offset in `target` at which the new posterior is stored.
        source, target: Posterior LLRs. In the layered schedule they are the same array.
        messages: Receives the new R, one vector for each edge.
        previous: The old R. A check's values start at `stride` times its first edge's index.
            Normally this is `messages`, and `stride` is the number of lanes. The first iteration
            reads a few vectors of zeros with stride 0, so `messages` need not be cleared.
    """

    q_offsets: KernelIndices
    target_reads: KernelIndices
    target_writes: KernelIndices
    source: Values
    target: Values
    messages: Values
    previous: Values
    stride: int


@helper
def _variable_to_check(arrays: BpArrays, first: int, i: int) -> Vec:
    """Q = P - R on edge i of the check whose edges start at `first`."""
    posterior = load(arrays.source, lookup(arrays.q_offsets, first + i))
    at = first * arrays.stride + i * lanes_of(arrays.previous)
    return sub_clipped(posterior, load(arrays.previous, at))


@helper
def _check_to_variable(arrays: BpArrays, flooding: bool, edge: int, q: Vec, message: Vec) -> None:
    """Store the new message R of an edge, and add it to the variable's posterior."""
    store(arrays.messages, edge * lanes_of(arrays.messages), message)
    total = load(arrays.target, lookup(arrays.target_reads, edge)) if flooding else q
    store(arrays.target, lookup(arrays.target_writes, edge), add_clipped(total, message))


def _has_table(vector: Any) -> bool:
    """Whether one table look-up can apply the min-sum correction to this numba vector type."""
    return vector.dtype.bitwidth == 8 and has_byte_tables()


@helper
def _correct_directly(reliability: Vec, rule: MinSum) -> Vec:
    """max(scale * reliability - offset, 0)."""
    return shrink(reliability, rule.scale, rule.offset)


@helper
def _correct_by_table(reliability: Vec, rule: MinSum) -> Vec:
    """The same for int8, looked up in a table of the results for all 128 magnitudes.

    The compiler moves the building of the table out of the loops over the checks. That leaves one
    instruction in place of nine.
    """
    low, high = _correct_directly(load(_BYTES, 0), rule), _correct_directly(load(_BYTES, 64), rule)
    return look_up_bytes(low, high, reliability)


@by_type
def _corrected(*types: Any) -> Any:
    """`_corrected(x, rule)` is max(scale * x - offset, 0), for x from 0 to the rule's ceiling."""
    return _correct_by_table if _has_table(types[0]) else _correct_directly


@helper
def _min_sum(
    arrays: BpArrays, flooding: bool, first: int, degree: int, scratch: Values, rule: MinSum
) -> None:
    """Min-sum from the two smallest |Q|. The weakest input gets min2, and all others min1."""
    signs = splat(scratch, 0)
    # For integers, `magnitude` gives the ceiling the unsigned type that |Q| has.
    min1 = min2 = magnitude(splat(scratch, rule.ceiling))
    for i in range(degree):
        q = _variable_to_check(arrays, first, i)
        store(scratch, i * lanes_of(scratch), q)
        min2 = minimum(min2, maximum(min1, magnitude(q)))
        min1 = minimum(min1, magnitude(q))
        signs ^= q
    to_others = flip_sign(_corrected(min1, rule), signs)
    to_weakest = flip_sign(_corrected(min2, rule), signs)
    for i in range(degree):
        q = load(scratch, i * lanes_of(scratch))
        message = flip_sign(select(magnitude(q) == min1, to_weakest, to_others), q)
        _check_to_variable(arrays, flooding, first + i, q, message)


@helper
def _forward_backward_min_sum(
    arrays: BpArrays, flooding: bool, first: int, degree: int, scratch: Values, rule: MinSum
) -> None:
    """The same messages, from running minima of |Q| over the edges before and after each edge."""
    signs = splat(scratch, 0)
    before = after = magnitude(splat(scratch, rule.ceiling))
    forward = registers(before)
    for i in range(degree):
        q = _variable_to_check(arrays, first, i)
        store(scratch, i * lanes_of(scratch), q)
        store(forward, i * lanes_of(scratch), before)
        before = minimum(before, magnitude(q))
        signs ^= q
    for i in range(degree - 1, -1, -1):
        q, before = load(scratch, i * lanes_of(scratch)), load(forward, i * lanes_of(scratch))
        reliability = _corrected(before if i == degree - 1 else minimum(before, after), rule)
        # The forward minima include the ceiling, so the backward ones need not.
        after = magnitude(q) if i == degree - 1 else minimum(after, magnitude(q))
        _check_to_variable(arrays, flooding, first + i, q, flip_sign(reliability, signs ^ q))


@helper
def _add_input(even: Vec, odd: Vec, w: Vec, count: int) -> tuple[Vec, Vec]:
    """Extend the weights of an even and an odd number of errors by input number `count`.

    `w` is the odds that its sign is wrong. The weights can double with each input, so they are
    rescaled before they can overflow.
    """
    even, odd = fma(odd, w, even), fma(even, w, odd)
    if count % _RESCALE_EVERY == _RESCALE_EVERY - 1:
        return splat(even, 1.0), odd / even
    return even, odd


@helper
def _sum_product(
    arrays: BpArrays, flooding: bool, first: int, degree: int, scratch: Values, rule: None
) -> None:
    """The exact update, computed from w = exp(-|Q|), the odds that an input's sign is wrong.

    |R| = ln(even / odd), where `even` and `odd` are the unnormalised probabilities that an even and
    an odd number of the other inputs have the wrong sign. Each input turns (even, odd) into
    (even + w odd, odd + w even). A forward and a backward recursion give the pair for the inputs
    before and after each edge. All terms are positive, so unlike a product of tanh this loses
    nothing to cancellation, up to the magnitude 80 at which `exp` clips its argument.

    `scratch` has four vectors for each edge: Q, w, and the forward `even` and `odd`. The backward
    recursion overwrites the third with |R|.
    """
    one, floor = splat(np.float32, 1.0), splat(np.float32, _MIN_ODDS)
    even, odd, signs = one, floor, one
    for i in range(degree):
        q = _variable_to_check(arrays, first, i)
        w = exp(-abs(q))
        store(scratch, 4 * i * LANES, q)
        store(scratch, (4 * i + 1) * LANES, w)
        store(scratch, (4 * i + 2) * LANES, even)
        store(scratch, (4 * i + 3) * LANES, odd)
        even, odd = _add_input(even, odd, w, np.uint64(i))
        signs = flip_sign(signs, q)
    even, odd = one, floor
    for i in range(degree - 1, -1, -1):
        even_before = load(scratch, (4 * i + 2) * LANES)
        odd_before = load(scratch, (4 * i + 3) * LANES)
        even_others = fma(odd, odd_before, even * even_before)
        reliability = log_ratio(even_others, fma(odd, even_before, even * odd_before))
        store(scratch, (4 * i + 2) * LANES, reliability)
        even, odd = _add_input(even, odd, load(scratch, (4 * i + 1) * LANES), np.uint64(i))
    # A separate loop keeps the test for flooding out of the one above, which can then unroll.
    for i in range(degree - 1, -1, -1):
        q, reliability = load(scratch, 4 * i * LANES), load(scratch, (4 * i + 2) * LANES)
        _check_to_variable(arrays, flooding, first + i, q, flip_sign(reliability, signs ^ q))


@by_type
def _update(*types: Any) -> Any:
    """Update one check. `by_type` picks the function at compile time, by the type of `rule`.

    `types` holds the numba types of the arguments of `_min_sum`, which end with `scratch` and
    `rule`. The type of a `MinSum` has `fields`, and that of None has not.
    """
    return _min_sum if hasattr(types[-1], "fields") else _sum_product


@by_type
def _update_in_registers(*types: Any) -> Any:
    """Like `_update`, for a degree that is known at compile time.

    Forward-backward min-sum corrects every message, and not just two minima. It is the faster one
    if a correction takes one instruction.
    """
    if not hasattr(types[-1], "fields"):
        return _sum_product
    is_cheap = types[-2].dtype.name == "float32" or _has_table(types[-2])
    return _forward_backward_min_sum if is_cheap else _min_sum


@helper
def _update_unrolled(
    arrays: BpArrays, flooding: bool, first: int, end: int, degree: int, scratch: Values, rule: Rule
) -> None:
    while first < end:
        _update_in_registers(arrays, flooding, first, degree, registers(scratch), rule)
        first += degree


@helper
def update_checks(
    arrays: BpArrays, flooding: bool, first: int, end: int, degree: int, scratch: Values, rule: Rule
) -> None:
    """Update the checks of one degree whose edges run from `first` up to `end`.

    Each common degree has a branch in which the degree is a constant, so that the compiler unrolls
    the loops and keeps `scratch` in registers. Min-sum is so short that a test for flooding would
    slow those branches, so it uses them in the layered schedule only.
    """
    if (flooding and rule is not None) or not 4 <= degree <= 8:
        while first < end:
            _update(arrays, flooding, first, degree, scratch, rule)
            first += degree
    elif degree == 4:
        _update_unrolled(arrays, flooding, first, end, 4, scratch, rule)
    elif degree == 5:
        _update_unrolled(arrays, flooding, first, end, 5, scratch, rule)
    elif degree == 6:
        _update_unrolled(arrays, flooding, first, end, 6, scratch, rule)
    elif degree == 7:
        _update_unrolled(arrays, flooding, first, end, 7, scratch, rule)
    else:
        _update_unrolled(arrays, flooding, first, end, 8, scratch, rule)
