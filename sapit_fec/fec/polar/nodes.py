"""The operations at a node of the decoding tree that `sc`, `scl` and `scan` have in common.

The buffers are flat arrays that are read as rows of `width` lanes, with one frame or one path of a
list in each lane. `lane` is the first lane of a vector within a row.

    tree: (2 N, width) LLRs. The current node of `size` bits has the rows from `size` to 2 `size`,
        so the root has the last N rows and a child lies just before its parent.
    words: (N / 32, width) packed decisions, the partial sums. Row i holds bits 32 i to 32 i + 31,
        with the first as the least significant. So bit j is in row j >> 5, at place j & 31. A
        decoded node writes its codeword to the buffer's bits `start` to `start + size`, so at the
        end the buffer holds x.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`layout.py` defines u, x and N. docs/glossary.md defines lane.
"""

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.polar.layout import Words
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import flip_sign, reinterpret, select, splat
from sapit_fec.simd.tiles import read_tile
from sapit_fec.simd.vector import LANES, Vec


@helper
def read_columns(llr: Llrs, first: int, column: int, tree: Llrs) -> None:
    """Copy 16 columns of 16 frames of `llr`, from the frame `first` on, to the root, clipped."""
    offset = (llr.shape[1] + column) * LANES
    read_tile(llr, first, column, tree, offset)
    for at in range(offset, offset + LANES * LANES, LANES):
        store(tree, at, clip(load(tree, at), LLR_LIMIT))


@helper
def read_frames(llr: Llrs, first: int, tree: Llrs) -> None:
    for column in range(0, llr.shape[1], LANES):
        read_columns(llr, first, column, tree)


@helper
def bit_as_sign(words: Words, position: int, width: int, lane: int) -> Vec:
    """The decisions on one bit, in the sign bits of a vector."""
    return load(words, (position >> 5) * width + lane) << (31 - (position & 31))


@helper
def descend_right(tree: Llrs, words: Words, start: int, size: int, width: int) -> None:
    """The right child's LLRs, g = b + (-1)^v a.

    a and b are the first and the second half of the node's LLRs, and v is the left child's
    codeword.
    """
    half = size >> 1
    span = half * width
    for lane in range(0, width, LANES):
        for first in range(0, half, 32):
            word = load(words, ((start + first) >> 5) * width + lane) >> (start & 31)
            at = span + first * width + lane
            for _ in range(min(half, 32)):
                left = flip_sign(load(tree, at + span), reinterpret(word << 31, np.float32))
                store(tree, at, load(tree, at + 2 * span) + left)
                word >>= 1
                at += width


@helper
def combine(words: Words, start: int, size: int, width: int) -> None:
    """Turn the children's codewords (v, w) into the node's, (v + w, w)."""
    half, first = size >> 1, (start >> 5) * width
    if half < 32:
        mask = ((1 << half) - 1) << (start & 31)
        for at in range(first, first + width, LANES):
            word = load(words, at)
            store(words, at, word ^ ((word >> half) & mask))
    else:
        span = (half >> 5) * width
        for at in range(first, first + span, LANES):
            store(words, at, load(words, at) ^ load(words, at + span))


@helper
def hard_decide(values: Llrs, row: int, words: Words, start: int, size: int, width: int) -> None:
    """Set those bits of a node whose LLRs, in `values` from `row` on, are negative."""
    count = min(size, 32)
    for lane in range(0, width, LANES):
        for first in range(0, size, 32):
            at = ((start + first) >> 5) * width + lane
            word, bit = load(words, at), splat(words, 1 << (start & 31))
            for i in range(count):
                negative = load(values, (row + first + i) * width + lane) < 0.0
                word = select(negative, word | bit, word)
                bit += bit
            store(words, at, word)


@helper
def set_all_ones(ones: Vec, words: Words, start: int, size: int, width: int, lane: int) -> None:
    """Set all bits of a node in the lanes where the mask `ones` is true."""
    mask = ((1 << min(size, 32)) - 1) << (start & 31)
    for first in range(start, start + size, 32):
        at = (first >> 5) * width + lane
        store(words, at, select(ones, load(words, at) | mask, load(words, at)))


@helper
def transform(words: Words, length: int, width: int) -> None:
    """Apply the polar transform in place. It turns x into u, and u into x."""
    for at in range(0, (length >> 5) * width, LANES):  # The five stages within a word.
        word = load(words, at)
        word ^= (word >> 1) & 0x55555555
        word ^= (word >> 2) & 0x33333333
        word ^= (word >> 4) & 0x0F0F0F0F
        word ^= (word >> 8) & 0x00FF00FF
        store(words, at, word ^ ((word >> 16) & 0x0000FFFF))
    size = 64
    while size <= length:
        for start in range(0, length, size):
            combine(words, start, size, width)
        size *= 2
