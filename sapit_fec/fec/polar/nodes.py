"""What the decoders do at a node of the tree.

Their arrays have rows of `width` lanes, with a frame or a path in each lane. In `tree`, the node of
`size` bits that is being decoded has its LLRs in the rows from `size` to 2 `size`. In `words`, row
i holds the decisions on the bits from 32 i on, the first in the lowest place.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import flip_sign, reinterpret, select, splat
from sapit_fec.simd.tiles import read_tile
from sapit_fec.simd.vector import LANES, Vec

Words = NDArray[np.int32]


@helper
def read_columns(llr: Llrs, first: int, column: int, tree: Llrs) -> None:
    """Give the root the LLRs of 16 bits of 16 frames."""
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
    return load(words, (position >> 5) * width + lane) << 31 - (position & 31)


@helper
def descend_right(tree: Llrs, words: Words, start: int, size: int, width: int) -> None:
    """The right child's LLRs, given the left child's codeword."""
    half = size >> 1
    span = half * width
    for lane in range(0, width, LANES):
        for first in range(0, half, 32):
            word = load(words, (start + first >> 5) * width + lane) >> (start & 31)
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
        places = (1 << half) - 1 << (start & 31)
        for at in range(first, first + width, LANES):
            word = load(words, at)
            store(words, at, word ^ word >> half & places)
    else:
        span = (half >> 5) * width
        for at in range(first, first + span, LANES):
            store(words, at, load(words, at) ^ load(words, at + span))


@helper
def harden(values: Llrs, row: int, words: Words, start: int, size: int, width: int) -> None:
    """Set the bits of a node whose LLRs, from `row` on, are negative."""
    count = min(size, 32)
    for lane in range(0, width, LANES):
        for first in range(0, size, 32):
            at = (start + first >> 5) * width + lane
            word, place = load(words, at), splat(words, 1 << (start & 31))
            for i in range(count):
                negative = load(values, (row + first + i) * width + lane) < 0.0
                word = select(negative, word | place, word)
                place += place
            store(words, at, word)


@helper
def repeat(ones: Vec, words: Words, start: int, size: int, width: int, lane: int) -> None:
    """Set all bits of a node in the lanes where the mask `ones` is true."""
    places = (1 << min(size, 32)) - 1 << (start & 31)
    for first in range(start, start + size, 32):
        at = (first >> 5) * width + lane
        store(words, at, select(ones, load(words, at) | places, load(words, at)))


@helper
def transform(words: Words, length: int, width: int) -> None:
    """Turn x into u, or u into x."""
    for at in range(0, (length >> 5) * width, LANES):
        word = load(words, at)
        word ^= word >> 1 & 0x55555555
        word ^= word >> 2 & 0x33333333
        word ^= word >> 4 & 0x0F0F0F0F
        word ^= word >> 8 & 0x00FF00FF
        store(words, at, word ^ word >> 16 & 0x0000FFFF)
    size = 64
    while size <= length:
        for start in range(0, length, size):
            combine(words, start, size, width)
        size *= 2
