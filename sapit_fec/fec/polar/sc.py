"""Successive cancellation by min-sum, with a frame in each lane."""

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar.layout import WORD_BITS
from sapit_fec.fec.polar.nodes import Words, combine, descend_right, harden, read_frames, repeat
from sapit_fec.fec.polar.schedule import LEFT, PARITY, REPETITION, RIGHT, UP, Steps
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import flip_sign, minimum, select
from sapit_fec.simd.vector import LANES


def cancel(llr: Llrs, steps: Steps) -> Words:
    """The mother codewords (groups, N / 32, 16) of LLRs (frames, N)."""
    frames, length = llr.shape
    words = aligned_zeros((-(-frames // LANES), length // WORD_BITS, LANES), np.int32)
    _cancel(llr, steps, aligned_empty(2 * length * LANES), words)
    return words


@helper
def _mend_parity(tree: Llrs, words: Words, start: int, size: int) -> None:
    """Where the decisions have odd parity, flip the first of the weakest."""
    signs = load(tree, size * LANES)
    least = abs(signs)
    odd = signs < 0.0
    for i in range(1, size):
        value = load(tree, (size + i) * LANES)
        odd ^= value < 0.0
        least = minimum(least, abs(value))
    for first in range(0, size, 32):
        at = (start + first >> 5) * LANES
        word = load(words, at)
        for i in range(min(size, 32)):
            weakest = odd & (abs(load(tree, (size + first + i) * LANES)) == least)
            word = select(weakest, word ^ 1 << (start & 31) + i, word)
            odd ^= weakest
        store(words, at, word)


@kernel
def _cancel(llr: Llrs, steps: Steps, tree: Llrs, all_words: Words) -> None:
    for group in range(len(all_words)):
        words = all_words[group]
        read_frames(llr, group * LANES, tree)
        for row in range(len(steps)):
            step, start, size = steps[row, 0], steps[row, 1], steps[row, 2]
            span = size * LANES
            if step == LEFT:
                for at in range(span >> 1, span, LANES):
                    a, b = load(tree, at + (span >> 1)), load(tree, at + span)
                    store(tree, at, flip_sign(minimum(abs(a), abs(b)), a ^ b))
            elif step == RIGHT:
                descend_right(tree, words, start, size, LANES)
            elif step == UP:
                combine(words, start, size, LANES)
            elif step == REPETITION:
                total = load(tree, span)
                for at in range(span + LANES, 2 * span, LANES):
                    total += load(tree, at)
                repeat(total < 0.0, words, start, size, LANES, 0)
            else:
                harden(tree, size, words, start, size, LANES)
                if step == PARITY:
                    _mend_parity(tree, words, start, size)
