"""Successive cancellation (SC) decoding by min-sum, with one frame in each lane.

The algorithm is that of Arikan, "Channel polarization", 2009, with the special nodes of `schedule`.
A group of 16 frames is decoded at a time, in the buffers `tree` and `words` that `nodes` describes.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `at` is an offset into a flat buffer. `Words` are int32 arrays of packed bits, so bit i
lies in word i >> 5, at place i & 31.

`layout.py` defines N. docs/glossary.md defines lane.
"""

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar import nodes
from sapit_fec.fec.polar.layout import WORD_BITS, Words
from sapit_fec.fec.polar.schedule import COMBINE, LEFT, REPETITION, RIGHT, RIGHT_LEFT, SPC, Steps
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import flip_sign, minimum, reinterpret, select
from sapit_fec.simd.vector import LANES


def decode(llr: Llrs, steps: Steps) -> Words:
    """Decode LLRs (frames, N) to packed mother codewords (groups, N / 32, 16)."""
    frames, length = llr.shape
    words = aligned_zeros((-(-frames // LANES), length // WORD_BITS, LANES), np.int32)
    _decode(llr, steps, aligned_empty(2 * length * LANES), words)
    return words


@helper
def _descend_left(tree: Llrs, size: int, first: int, count: int) -> None:
    """The left child's LLRs, f = sign(a b) min(|a|, |b|), for `count` bits from `first` on.

    a and b are from the two halves of the node's LLRs. The XOR a ^ b has the sign of their product.
    """
    half = (size >> 1) * LANES
    for at in range(half + first * LANES, half + (first + count) * LANES, LANES):
        a, b = load(tree, at + half), load(tree, at + 2 * half)
        store(tree, at, flip_sign(minimum(abs(a), abs(b)), a ^ b))


@helper
def _read_root(llr: Llrs, first: int, tree: Llrs) -> None:
    """Read 16 frames, and compute the root's left child while they are still in the cache."""
    length = llr.shape[1]
    for column in range(0, length >> 1, LANES):
        # A column of `llr` is a bit of x. f needs the same 16 bits of both halves.
        for half_column in range(column, length, length >> 1):
            nodes.read_columns(llr, first, half_column, tree)
        _descend_left(tree, length, column, LANES)


@helper
def _right_then_left(tree: Llrs, words: Words, start: int, size: int) -> None:
    """The right child's LLRs and its left child's in one pass, for a size of 128 or more.

    In units of `span`, the node's four quarters lie in `tree` at 4 to 7, the child's halves at 2
    and 3, and the grandchild at 1. `low` and `high` are bits from the two halves of the left
    child's codeword. Shifted into the sign bit, they give the signs in g (`nodes.descend_right`).
    """
    quarter = size >> 2
    span = quarter * LANES
    for first in range(0, quarter, 32):
        low = load(words, ((start + first) >> 5) * LANES)
        high = load(words, ((start + quarter + first) >> 5) * LANES)
        for at in range(first * LANES, (first + 32) * LANES, LANES):
            a = flip_sign(load(tree, at + 4 * span), reinterpret(low << 31, np.float32))
            b = flip_sign(load(tree, at + 5 * span), reinterpret(high << 31, np.float32))
            a, b = a + load(tree, at + 6 * span), b + load(tree, at + 7 * span)
            store(tree, at + 2 * span, a)
            store(tree, at + 3 * span, b)
            store(tree, at + span, flip_sign(minimum(abs(a), abs(b)), a ^ b))
            low, high = low >> 1, high >> 1


@helper
def _correct_parity(tree: Llrs, words: Words, start: int, size: int) -> None:
    """Wagner's rule: where the decisions have odd parity, flip the first least reliable bit."""
    first_llr = load(tree, size * LANES)
    least = abs(first_llr)
    odd = first_llr < 0.0
    for i in range(1, size):
        value = load(tree, (size + i) * LANES)
        odd ^= value < 0.0
        least = minimum(least, abs(value))
    for first in range(0, size, 32):
        at = ((start + first) >> 5) * LANES
        word = load(words, at)
        for i in range(min(size, 32)):
            weakest = odd & (abs(load(tree, (size + first + i) * LANES)) == least)
            word = select(weakest, word ^ (1 << ((start & 31) + i)), word)
            odd ^= weakest
        store(words, at, word)


@kernel
def _decode(llr: Llrs, steps: Steps, tree: Llrs, all_words: Words) -> None:
    for group in range(len(all_words)):
        words = all_words[group]
        _read_root(llr, group * LANES, tree)
        for row in range(len(steps)):
            step, start, size = steps[row, 0], steps[row, 1], steps[row, 2]
            span = size * LANES
            if step == LEFT:
                _descend_left(tree, size, 0, size >> 1)
            elif step == RIGHT_LEFT:
                _right_then_left(tree, words, start, size)
            elif step == RIGHT:
                nodes.descend_right(tree, words, start, size, LANES)
            elif step == COMBINE:
                nodes.combine(words, start, size, LANES)
            elif step == REPETITION:
                total = load(tree, span)
                for at in range(span + LANES, 2 * span, LANES):
                    total += load(tree, at)
                # A row is one vector here, so its width is LANES and its first lane is 0.
                nodes.set_all_ones(total < 0.0, words, start, size, LANES, 0)
            else:
                # A rate-1 or SPC node. The LLRs of a node of `size` bits start at row `size`.
                nodes.hard_decide(tree, size, words, start, size, LANES)
                if step == SPC:
                    _correct_parity(tree, words, start, size)
