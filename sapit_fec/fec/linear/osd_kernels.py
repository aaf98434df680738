"""Ordered-statistics decoding of one frame at a time, with 16 candidates in the lanes.

The columns are put in a working order: those outside the basis, the most reliable first, and then
from a vector boundary the basis. A word is held as the cost of each column: |L| where it differs
from the hard decision and 0 elsewhere. Rows of the generator are held in the same way, so adding a
row to a word is an exclusive or of the floats' bits. Row 0 is zero, and rows 1 to k flip one bit
of the basis each, the least reliable first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.linear.soft_list import (
    FLIPPED,
    FREE,
    GAP,
    INPUT,
    NEVER,
    ROLE,
    SHARE,
    whole_vectors,
)
from sapit_fec.simd.functions import exp
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_zeros, load, store, transpose_tile
from sapit_fec.simd.ops import lane_bits, lane_mask, minimum, select, splat
from sapit_fec.simd.scalars import trailing_zeros
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

Words = NDArray[np.uint32]
Indices = NDArray[np.int64]

# A cost of 0 would hide whether a word differs there.
_LEAST_COST = 1e-20


class Workspace(NamedTuple):
    """Scratch space for one frame.

    Attributes:
        reduced: The generator's columns by falling reliability, 32 rows to a word.
        arranged: The same in the working order.
        pivots: For each of those columns the row of which it is the pivot, or -1.
        unused: The rows that have no pivot yet, as bits.
        places: The position in the codeword of each working column, or -1.
        costs: |L| of each working column.
        rows: The generator.
        blocks: Its transpose, for 16 rows at a time.
        flips: The cost of each row's bit of the basis.
        words: The word at each depth of the search, and last the best one.
        path: The row that was added at each depth.
        spent: The cost within the basis at each depth.
        sums: The rivals' share and gap at each column, by lane; last the total and a spare.
    """

    reduced: Words
    arranged: Words
    pivots: Indices
    unused: Words
    places: Indices
    costs: Singles
    rows: Singles
    blocks: Singles
    flips: Singles
    words: Singles
    path: Indices
    spent: Singles
    sums: Singles

    @classmethod
    def new(cls, k: int, n: int, order: int) -> "Workspace":
        height, width = whole_vectors(k + 1), whole_vectors(n - k) + whole_vectors(k)
        words = -(-k // 32)
        return cls(
            aligned_zeros((words, whole_vectors(n)), np.uint32),
            aligned_zeros((words, width), np.uint32),
            np.zeros(n, np.int64),
            np.zeros(words, np.uint32),
            np.full(width, -1, np.int64),
            aligned_zeros(width),
            aligned_zeros((height, width)),
            aligned_zeros((height // LANES, width, LANES)),
            aligned_zeros(height),
            aligned_zeros((order + 2, width)),
            np.zeros(order + 2, np.int64),
            np.zeros(order + 2, np.float32),
            aligned_zeros((width + 1, 2, LANES)),
        )


@helper
def _reduce(columns: Words, ranking: Indices, k: int, w: Workspace) -> None:
    """Make the generator systematic on its first independent columns in the ranking."""
    reduced, unused = w.reduced, w.unused
    height, width = reduced.shape
    for word in range(height):
        unused[word] = 0xFFFFFFFF
        for column in range(len(ranking)):
            reduced[word, column] = columns[word, ranking[column]]
    found = 0
    for column in range(len(ranking)):
        w.pivots[column] = -1
        word = 0 if found < k else height
        while word < height and not reduced[word, column] & unused[word]:
            word += 1
        if word == height:
            continue
        fresh = np.int64(reduced[word, column] & unused[word])
        bit = fresh & -fresh
        unused[word] ^= bit
        w.pivots[column] = 32 * word + trailing_zeros(bit)
        found += 1
        # The pivot's own vector comes last, since the others read the column from it.
        for start in range(width - LANES, column - LANES, -LANES):
            has_bit = (load(reduced, word * width + start) & bit) > 0
            for other in range(height):
                change = np.int64(reduced[other, column]) ^ (bit if other == word else 0)
                old = load(reduced, other * width + start)
                store(reduced, other * width + start, select(has_bit, old ^ change, old))


@helper
def _arrange(llr: Singles, ranking: Indices, k: int, w: Workspace) -> None:
    """Fill the rows, and the first word: the codeword that keeps the basis as it was received."""
    width, arranged, costs, words, rows = len(w.costs), w.arranged, w.costs, w.words, w.rows
    outside, inside = 0, width - (k + LANES - 1) // LANES * LANES
    for column in range(len(ranking)):
        is_pivot = w.pivots[column] >= 0
        place = inside if is_pivot else outside
        inside, outside = inside + is_pivot, outside + 1 - is_pivot
        w.places[place] = ranking[column]
        costs[place] = max(abs(llr[ranking[column]]), _LEAST_COST)
        words[0, place] = costs[place] * (llr[ranking[column]] < 0)
        for word in range(len(arranged)):
            arranged[word, place] = w.reduced[word, column]
    row, zero = k, splat(costs, 0.0)
    for column in range(len(ranking)):
        pivot, value = w.pivots[column], llr[ranking[column]]
        if pivot < 0:
            continue
        w.flips[row] = max(abs(value), _LEAST_COST)
        is_one = lane_mask(zero, np.uint64(0xFFFF * (value < 0)))
        for start in range(0, width, LANES):
            has_bit = (load(arranged, (pivot >> 5) * width + start) & (1 << (pivot & 31))) > 0
            part = select(has_bit, load(costs, start), zero)
            store(rows, row * width + start, part)
            store(words, start, load(words, start) ^ select(is_one, part, zero))
        row -= 1
    for first in range(0, len(rows), LANES):
        for start in range(0, width, LANES):
            target = first * width + start * LANES
            transpose_tile(rows, first * width + start, width, w.blocks, target, LANES)


@kernel
def prepare(columns: Words, llr: Singles, ranking: Indices, k: int, w: Workspace) -> None:
    _reduce(columns, ranking, k, w)
    _arrange(llr, ranking, k, w)


@helper
def _costs(w: Workspace, depth: int, first: int, checks: int, bound: float) -> Vec:
    """The costs of a word plus each of 16 rows. It gives up once none is below the bound."""
    blocks, words, at = w.blocks, w.words, first * len(w.costs)
    even, odd = load(w.flips, first) + w.spent[depth], splat(blocks, 0.0)
    for start in range(0, checks, LANES):
        for pair in range(LANES // 2):
            column = start + 2 * pair
            even += load(blocks, at + column * LANES) ^ words[depth, np.uint64(column)]
            odd += load(blocks, at + (column + 1) * LANES) ^ words[depth, np.uint64(column + 1)]
        if not lane_bits(even + odd < bound):
            break
    return even + odd


@helper
def _add_row(w: Workspace, depth: int, row: int, target: int) -> None:
    width = len(w.costs)
    for start in range(0, width, LANES):
        word = load(w.words, depth * width + start) ^ load(w.rows, row * width + start)
        store(w.words, target * width + start, word)


@helper
def _weigh(w: Workspace, depth: int, first: int, gaps: Vec) -> None:
    """Add 16 candidates to the sums of the columns where they differ from the best word."""
    width, sums, zero = len(w.costs), w.sums, splat(gaps, 0.0)
    weights, last = select(gaps < NEVER / 2, exp(-gaps), zero), len(w.words) - 1
    for column in range(width):
        part = load(w.blocks, first * width + column * LANES) ^ w.words[depth, column]
        same, at = part == w.words[last, column], 2 * column * LANES
        share, gap = load(sums, at), load(sums, at + LANES)
        store(sums, at, select(same, share, share + weights))
        store(sums, at + LANES, select(same, gap, minimum(gap, gaps)))
    store(sums, 2 * width * LANES, load(sums, 2 * width * LANES) + weights)


@kernel
def search(w: Workspace, k: int, order: int, best: float) -> float:
    """Go through the sums of up to `order` rows, each row lower than the one before.

    Given NEVER, it finds the best word and returns its cost, and skips what cannot beat it. Given
    that cost, it weighs every word.
    """
    weighing, path, spent, flips = best < NEVER, w.path, w.spent, w.flips
    checks, spare = len(w.costs) - (k + LANES - 1) // LANES * LANES, w.sums.size - LANES
    bound, depth = np.float32(NEVER), 0
    path[0] = k + 1 if order else 1
    while depth >= 0:
        for first in range(0, path[depth], LANES):
            if spent[depth] + flips[first] >= bound:
                break
            costs = _costs(w, depth, first, checks, bound)
            allowed = (1 << min(path[depth] - first, LANES)) - 1 - (depth > 0 and first == 0)
            costs = select(lane_mask(costs, np.uint64(allowed)), costs, NEVER)
            if weighing:
                _weigh(w, depth, first, costs - best)
            elif lane_bits(costs < bound):
                store(w.sums, spare, costs)
                winner = 0
                for lane in range(LANES):
                    if w.sums[-1, 1, lane] < bound:
                        bound, winner = w.sums[-1, 1, lane], lane
                _add_row(w, depth, first + winner, len(w.words) - 1)
        row = 2
        while depth >= 0 and (
            depth + 1 >= order or row >= path[depth] or spent[depth] + flips[row] >= bound
        ):
            row = path[depth] + 1
            depth -= 1
        if depth >= 0:
            _add_row(w, depth, row, depth + 1)
            path[depth + 1], spent[depth + 1] = row, spent[depth] + flips[row]
            depth += 1
    return float(bound)


@kernel
def decode_frames(
    columns: Words,
    rankings: Indices,
    k: int,
    order: int,
    w: Workspace,
    codewords: Bits,
    soft: bool,
    planes: Singles,
    best: Singles,
    total: Singles,
) -> None:
    """Write each frame's best codeword, and if `soft` fill the arrays of a `SoftList`."""
    width, sums = len(w.costs), w.sums
    checks = width - (k + LANES - 1) // LANES * LANES
    for frame in range(len(rankings)):
        llr = planes[INPUT, frame]
        prepare(columns, llr, rankings[frame], k, w)
        best[frame] = search(w, k, order, NEVER)
        if soft:
            for column in range(width + 1):
                store(sums, 2 * column * LANES, splat(sums, 0.0))
                store(sums, (2 * column + 1) * LANES, splat(sums, NEVER))
            search(w, k, order, np.float64(best[frame]))
        for column in range(width + 1):
            share, gap = 0.0, NEVER
            for lane in range(LANES * soft):
                share, gap = share + sums[column, 0, lane], min(gap, sums[column, 1, lane])
            if column == width:
                total[frame] = share
            elif w.places[column] >= 0:
                place, flipped = w.places[column], w.words[-1, column] > 0
                codewords[frame, place] = flipped != (llr[place] < 0)
                planes[SHARE, frame, place], planes[GAP, frame, place] = share, gap
                planes[ROLE, frame, place] = FLIPPED * flipped + FREE * (column < checks)
