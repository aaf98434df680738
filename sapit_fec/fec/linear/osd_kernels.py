"""Ordered-statistics decoding (OSD) of one frame at a time, with 16 candidates in the lanes.

See Fossorier and Lin, "Soft-decision decoding of linear block codes based on ordered statistics",
1995. The basis is the k most reliable independent positions. The candidates are the codewords that
differ from the hard decisions in at most `order` of them.

The columns are put in a working order: first those outside the basis, by falling reliability, and
then, from a vector boundary on, the basis. A word is stored as one float for each column: |L| where
it differs from the hard decision, and 0 elsewhere. Its metric is the sum of these. A row of the
generator has |L| where it has a 1, so adding a row to a word is an XOR of the floats' bits. Row 0
is zero, and each of the rows 1 to k flips one bit of the basis, the least reliable first.

`columns` is the generator matrix, (ceil(k / 32), n), with 32 rows packed into each uint32. A
`ranking` lists the positions by falling reliability. `w` is the workspace, an `OsdBuffers`.
`Singles` is a float32 array. docs/glossary.md defines lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.linear.soft_list import INFINITE_METRIC, LLR, store_bit, whole_vectors
from sapit_fec.simd.functions import exp
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_zeros, load, store, transpose_tile
from sapit_fec.simd.ops import lane_bits, lane_mask, minimum, select, splat
from sapit_fec.simd.scalars import trailing_zeros
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

PackedBits = NDArray[np.uint32]
Indices = NDArray[np.int64]

# With |L| = 0, a word could not show whether it differs from the hard decision.
_MIN_RELIABILITY = 1e-20


class OsdBuffers(NamedTuple):
    """The buffers for one frame. `width` is the padded number of columns in the working order.

    Attributes:
        reduced: The generator with its columns by falling reliability, and 32 rows to a uint32.
        arranged: The same in the working order.
        pivots: For each column of `reduced`, the row of which it is the pivot, or -1.
        unused: A bit mask of the rows that have no pivot yet.
        positions: The position in the codeword of each column, or -1 for padding, (width,).
        abs_llr: |L| of each column, (width,).
        rows: The systematic generator as floats, (k + 1 padded, width).
        transposed: The same with 16 rows in the lanes, (groups of rows, width, 16).
        row_metric: |L| of the bit of the basis that each row flips.
        words: The word at each depth of `search`, and last the best word, (order + 2, width).
        path: The row that was added at each depth.
        path_metric: The sum of `row_metric` over the rows added up to each depth.
        sums: For each column and lane, the sum of e^-gap and the least gap over the candidates that
            differ there from the best word, (width + 1, 2, 16). A gap is a candidate's metric minus
            the best. The last entry has the sum over all candidates, and a scratch vector.
    """

    reduced: PackedBits
    arranged: PackedBits
    pivots: Indices
    unused: PackedBits
    positions: Indices
    abs_llr: Singles
    rows: Singles
    transposed: Singles
    row_metric: Singles
    words: Singles
    path: Indices
    path_metric: Singles
    sums: Singles

    @classmethod
    def new(cls, k: int, n: int, order: int) -> "OsdBuffers":
        height, width = whole_vectors(k + 1), whole_vectors(n - k) + whole_vectors(k)
        groups = -(-k // 32)
        return cls(
            aligned_zeros((groups, whole_vectors(n)), np.uint32),
            aligned_zeros((groups, width), np.uint32),
            np.zeros(n, np.int64),
            np.zeros(groups, np.uint32),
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
def _eliminate(columns: PackedBits, ranking: Indices, k: int, w: OsdBuffers) -> None:
    """Gaussian elimination: make the generator systematic on the most reliable basis."""
    reduced, unused = w.reduced, w.unused
    height, width = reduced.shape  # `height` counts the groups of 32 rows.
    for group in range(height):
        unused[group] = 0xFFFFFFFF
        for column in range(len(ranking)):
            reduced[group, column] = columns[group, ranking[column]]
    found = 0
    for column in range(len(ranking)):
        w.pivots[column] = -1
        group = 0 if found < k else height
        while group < height and not reduced[group, column] & unused[group]:
            group += 1
        if group == height:
            continue
        eligible = np.int64(reduced[group, column] & unused[group])
        bit = eligible & -eligible
        unused[group] ^= bit
        w.pivots[column] = 32 * group + trailing_zeros(bit)
        found += 1
        # The vector with the pivot column is updated last, since the others read that column.
        for start in range(width - LANES, column - LANES, -LANES):
            has_bit = (load(reduced, group * width + start) & bit) > 0
            for other in range(height):
                change = np.int64(reduced[other, column]) ^ (bit if other == group else 0)
                old = load(reduced, other * width + start)
                store(reduced, other * width + start, select(has_bit, old ^ change, old))


@helper
def _arrange(llr: Singles, ranking: Indices, k: int, w: OsdBuffers) -> None:
    """Fill the rows, and word 0: the codeword that agrees with the hard decisions on the basis."""
    width, arranged, abs_llr, words, rows = len(w.abs_llr), w.arranged, w.abs_llr, w.words, w.rows
    # The next free column outside and inside the basis, which fills the last vectors.
    outside, inside = 0, width - (k + LANES - 1) // LANES * LANES
    for column in range(len(ranking)):
        is_pivot = w.pivots[column] >= 0
        position = inside if is_pivot else outside
        inside, outside = inside + is_pivot, outside + 1 - is_pivot
        w.positions[position] = ranking[column]
        abs_llr[position] = max(abs(llr[ranking[column]]), _MIN_RELIABILITY)
        words[0, position] = abs_llr[position] * (llr[ranking[column]] < 0)
        for group in range(len(arranged)):
            arranged[group, position] = w.reduced[group, column]
    row, zero = k, splat(abs_llr, 0.0)
    for column in range(len(ranking)):
        pivot, value = w.pivots[column], llr[ranking[column]]
        if pivot < 0:
            continue
        w.row_metric[row] = max(abs(value), _MIN_RELIABILITY)
        is_one = lane_mask(zero, np.uint64(0xFFFF * (value < 0)))
        for start in range(0, width, LANES):
            has_bit = (load(arranged, (pivot >> 5) * width + start) & (1 << (pivot & 31))) > 0
            part = select(has_bit, load(abs_llr, start), zero)
            store(rows, row * width + start, part)
            store(words, start, load(words, start) ^ select(is_one, part, zero))
        row -= 1
    for first in range(0, len(rows), LANES):
        for start in range(0, width, LANES):
            target = first * width + start * LANES
            transpose_tile(rows, first * width + start, width, w.transposed, target, LANES)


@kernel
def prepare(columns: PackedBits, llr: Singles, ranking: Indices, k: int, w: OsdBuffers) -> None:
    _eliminate(columns, ranking, k, w)
    _arrange(llr, ranking, k, w)


@helper
def _metrics(w: OsdBuffers, depth: int, first: int, parity_width: int, bound: float) -> Vec:
    """The metrics of a word plus each of 16 rows. The sum stops once none is below `bound`."""
    transposed, words, at = w.transposed, w.words, first * len(w.abs_llr)
    even, odd = load(w.row_metric, first) + w.path_metric[depth], splat(transposed, 0.0)
    for start in range(0, parity_width, LANES):
        for pair in range(LANES // 2):
            column = start + 2 * pair
            even += load(transposed, at + column * LANES) ^ words[depth, np.uint64(column)]
            odd += load(transposed, at + (column + 1) * LANES) ^ words[depth, np.uint64(column + 1)]
        if not lane_bits(even + odd < bound):
            break
    return even + odd


@helper
def _add_row(w: OsdBuffers, depth: int, row: int, target: int) -> None:
    width = len(w.abs_llr)
    for start in range(0, width, LANES):
        word = load(w.words, depth * width + start) ^ load(w.rows, row * width + start)
        store(w.words, target * width + start, word)


@helper
def _accumulate(w: OsdBuffers, depth: int, first: int, gaps: Vec) -> None:
    """Add 16 candidates to the sums of the columns where they differ from the best word."""
    width, sums, zero = len(w.abs_llr), w.sums, splat(gaps, 0.0)
    weights, last = select(gaps < INFINITE_METRIC / 2, exp(-gaps), zero), len(w.words) - 1
    for column in range(width):
        part = load(w.transposed, first * width + column * LANES) ^ w.words[depth, column]
        same, at = part == w.words[last, column], 2 * column * LANES
        weight, gap = load(sums, at), load(sums, at + LANES)
        store(sums, at, select(same, weight, weight + weights))
        store(sums, at + LANES, select(same, gap, minimum(gap, gaps)))
    store(sums, 2 * width * LANES, load(sums, 2 * width * LANES) + weights)


@kernel
def search(w: OsdBuffers, k: int, order: int, best: float) -> float:
    """Visit the sums of up to `order` rows depth first, in falling order of their row numbers.

    If `best` is INFINITE_METRIC, find the best word by branch and bound, and return its metric. If
    `best` is that metric, visit every candidate and accumulate `sums`.
    """
    accumulating = best < INFINITE_METRIC
    path, path_metric, row_metric = w.path, w.path_metric, w.row_metric
    parity_width, scratch = len(w.abs_llr) - (k + LANES - 1) // LANES * LANES, w.sums.size - LANES
    bound, depth = np.float32(INFINITE_METRIC), 0
    path[0] = k + 1 if order else 1
    while depth >= 0:
        for first in range(0, path[depth], LANES):
            if path_metric[depth] + row_metric[first] >= bound:
                break
            metrics = _metrics(w, depth, first, parity_width, bound)
            # A bit for each row below `path[depth]`. Row 0 adds nothing, so it counts only at depth
            # 0.
            allowed = (1 << min(path[depth] - first, LANES)) - 1 - (depth > 0 and first == 0)
            metrics = select(lane_mask(metrics, np.uint64(allowed)), metrics, INFINITE_METRIC)
            if accumulating:
                _accumulate(w, depth, first, metrics - best)
            elif lane_bits(metrics < bound):
                store(w.sums, scratch, metrics)
                winner = 0
                for lane in range(LANES):
                    if w.sums[-1, 1, lane] < bound:
                        bound, winner = w.sums[-1, 1, lane], lane
                _add_row(w, depth, first + winner, len(w.words) - 1)
        # Go one level deeper, or else backtrack to the next sibling. A level starts with row 2,
        # since only lower rows may follow, and below row 1 there is only the zero row.
        row = 2
        while depth >= 0 and (
            depth + 1 >= order
            or row >= path[depth]
            or path_metric[depth] + row_metric[row] >= bound
        ):
            row = path[depth] + 1
            depth -= 1
        if depth >= 0:
            _add_row(w, depth, row, depth + 1)
            path[depth + 1], path_metric[depth + 1] = row, path_metric[depth] + row_metric[row]
            depth += 1
    return float(bound)


@kernel
def decode_frames(
    columns: PackedBits,
    rankings: Indices,
    k: int,
    order: int,
    w: OsdBuffers,
    codewords: Bits,
    soft: bool,
    per_bit: Singles,
    best: Singles,
    total: Singles,
) -> None:
    """Write each frame's best codeword and, if `soft`, fill the arrays of a `ListStatistics`."""
    width, sums = len(w.abs_llr), w.sums
    parity_width = width - (k + LANES - 1) // LANES * LANES
    for frame in range(len(rankings)):
        llr = per_bit[LLR, frame]
        prepare(columns, llr, rankings[frame], k, w)
        best[frame] = search(w, k, order, INFINITE_METRIC)
        if soft:
            for column in range(width + 1):
                store(sums, 2 * column * LANES, splat(sums, 0.0))
                store(sums, (2 * column + 1) * LANES, splat(sums, INFINITE_METRIC))
            search(w, k, order, np.float64(best[frame]))
        for column in range(width + 1):
            weight, gap = 0.0, INFINITE_METRIC
            for lane in range(LANES * soft):  # Skipped unless `soft`.
                weight, gap = weight + sums[column, 0, lane], min(gap, sums[column, 1, lane])
            if column == width:
                total[frame] = weight
            elif w.positions[column] >= 0:
                position, flipped = w.positions[column], w.words[-1, column] > 0
                codewords[frame, position] = flipped != (llr[position] < 0)
                store_bit(per_bit, frame, position, weight, gap, flipped, column < parity_width)
