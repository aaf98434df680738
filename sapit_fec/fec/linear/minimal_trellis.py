"""Exact bitwise MAP decoding on the minimal trellis of a block code, with one frame in each lane.

The algorithm is that of Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for
minimizing symbol error rate", 1974, in the log domain. The generator is first brought to
trellis-oriented form, in which no two rows start or end in the same column (McEliece, "On the BCJR
trellis for linear block codes", 1996). The state between two columns is then the message bits of
the rows that span the gap, so there are at most 2^min(k, n - k) states.

docs/glossary.md defines lane. `Singles` is a float32 array, and `whole_vectors` rounds a count up
to a multiple of the 16 lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.linear.soft_list import INFINITE_METRIC, whole_vectors
from sapit_fec.fec.linear.structure import echelon
from sapit_fec.simd.functions import clip, exp, log_add, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import maximum, minimum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES

Indices = NDArray[np.int64]


class BlockTrellis(NamedTuple):
    """A trellis with one section for each column of the generator matrix.

    A row is active from the column of its first 1 to that of its last. A branch of a section is an
    integer that holds one message bit for each active row, in the order in which the rows start.

    Attributes:
        states: The number of states before each column, and after the last.
        branches: The number of branches in each section. If a row starts in the column, its
            message bit is the most significant bit of a branch.
        ending: A mask for the message bit of the row that ends in the column, or 0 if none does.
        taps: A mask for the message bits of the rows that have a 1 in the column.
    """

    states: Indices
    branches: Indices
    ending: Indices
    taps: Indices

    @classmethod
    def of(cls, matrix: Bits) -> "BlockTrellis":
        # A row is a number whose bit j is column j. In echelon form no two rows start in the same
        # column. Adding later rows to earlier ones then makes their ends differ too.
        row_by_start, row_by_end = echelon(matrix), dict[int, int]()
        for start in sorted(row_by_start, reverse=True):
            while row_by_start[start].bit_length() in row_by_end:
                row_by_start[start] ^= row_by_end[row_by_start[start].bit_length()]
            row_by_end[row_by_start[start].bit_length()] = row_by_start[start]
        sections, active = [], list[int]()
        for column in range(matrix.shape[1]):
            states = 1 << len(active)
            active += [row_by_start[column]] if column in row_by_start else []
            # A row ends in this column if `row >> column` is 1, and goes on if it is larger.
            ending = sum(1 << i for i, row in enumerate(active) if row >> column == 1)
            taps = sum((row >> column & 1) << i for i, row in enumerate(active))
            sections.append((states, 1 << len(active), ending, taps))
            active = [row for row in active if row >> column > 1]
        return cls(*np.array([*sections, (1, 0, 0, 0)], np.int64).T.copy())

    def extrinsic(self, llr: Llrs) -> Llrs:
        """Extrinsic LLRs (frames, columns) from inputs of that shape."""
        frames, n = llr.shape
        padded = np.zeros((whole_vectors(frames), n), np.float32)
        np.clip(llr, -LLR_LIMIT, LLR_LIMIT, out=padded[:frames])
        lanes = aligned_empty((len(padded) // LANES, n, LANES))
        lanes[:] = padded.reshape(-1, LANES, n).swapaxes(1, 2)
        forward = aligned_empty((int(self.states.sum()), LANES))
        backward = aligned_empty((2, int(self.states.max()), LANES))
        _bcjr(self, lanes, forward, backward, aligned_zeros((6, LANES)))
        return lanes.swapaxes(1, 2).reshape(-1, n)[:frames]


@helper
def _label(branch: int, taps: int) -> int:
    """The branch's coded bit, the parity of `branch & taps`, times the number of lanes."""
    bits = branch & taps
    bits ^= bits >> 16
    bits ^= bits >> 8
    bits ^= bits >> 4
    return ((0x6996 >> (bits & 15)) & 1) * LANES  # Bit i of 0x6996 is the parity of i.


@helper
def _target(branch: int, ending: int) -> int:
    """The state that a branch enters: its bits without the one that ends."""
    below = ending - 1
    return (branch & below) | ((branch >> 1) & ~below)


@kernel
def _bcjr(
    trellis: BlockTrellis, lanes: Singles, alphas: Singles, betas: Singles, work: Singles
) -> None:
    """Replace the LLRs in `lanes` (groups, columns, 16) by extrinsic LLRs.

    A group is 16 frames that are decoded together, one in each lane.

    `alphas` has a row for every state of the trellis. `betas` has two halves, which hold the states
    after and before the current column in turn. `work` has three pairs of rows, each for the coded
    bit's values 0 and 1: the branch metric, the largest alpha + beta (`top`), and the sum of
    e^(alpha + beta - top) over the branches (`total`).
    """
    (groups, n, _), states = lanes.shape, trellis.states
    zero, half, top, total = splat(work, 0.0), betas.size // 2, 2 * LANES, 4 * LANES
    for group in range(groups):
        store(alphas, 0, zero)
        before = 0
        for column in range(n):
            llr = load(lanes, (group * n + column) * LANES)
            store(work, 0, minimum(llr, 0.0))
            store(work, LANES, minimum(-llr, 0.0))
            mask, ending, taps = states[column] - 1, trellis.ending[column], trellis.taps[column]
            after = before + states[column] * LANES
            for state in range(states[column + 1]):
                # Insert a 0 bit at `ending`, by doubling the bits from there up. This undoes
                # `_target`, and changes nothing if `ending` is 0.
                branch = state + (state & ~(ending - 1))
                path = load(alphas, before + (branch & mask) * LANES)
                path += load(work, _label(branch, taps))
                if ending:
                    other = load(alphas, before + ((branch | ending) & mask) * LANES)
                    path = log_add(path, other + load(work, _label(branch | ending, taps)))
                store(alphas, after + state * LANES, path)
            before = after
        later = 0  # The offset in `betas` of the states after the column; `half - later` is before.
        store(betas, later, zero)
        for column in range(n - 1, -1, -1):
            llr = load(lanes, (group * n + column) * LANES)
            store(work, 0, minimum(llr, 0.0))
            store(work, LANES, minimum(-llr, 0.0))
            for label in range(0, 2 * LANES, LANES):
                store(work, top + label, splat(work, -INFINITE_METRIC))
                store(work, total + label, splat(work, 1e-30))
            mask, ending, taps = states[column] - 1, trellis.ending[column], trellis.taps[column]
            before -= states[column] * LANES
            for branch in range(trellis.branches[column]):
                label, source = _label(branch, taps), (branch & mask) * LANES
                beta = load(betas, later + _target(branch, ending) * LANES)
                alpha_beta = load(alphas, before + source) + beta
                store(work, top + label, maximum(load(work, top + label), alpha_beta))
                beta += load(work, label)
                if branch > mask:
                    beta = log_add(beta, load(betas, half - later + source))
                store(betas, half - later + source, beta)
            for branch in range(trellis.branches[column]):
                label = _label(branch, taps)
                beta = load(betas, later + _target(branch, ending) * LANES)
                alpha_beta = load(alphas, before + (branch & mask) * LANES) + beta
                term = exp(alpha_beta - load(work, top + label))
                store(work, total + label, load(work, total + label) + term)
            difference = load(work, top) - load(work, top + LANES)
            out = difference + log_ratio(load(work, total), load(work, total + LANES))
            store(lanes, (group * n + column) * LANES, clip(out, LLR_LIMIT))
            later = half - later
