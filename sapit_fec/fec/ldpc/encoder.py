"""A systematic encoder for any H, after Richardson and Urbanke.

See "Efficient encoding of low-density parity-check codes", 2001. `triangulate` orders the rows and
columns of H so that, with T lower triangular and all sums modulo 2,

    H = [A B T]    and a codeword is (s, p1, p2), where s is the message.
        [C D E]

The rows [C D E] are the gap checks, and p1 has the gap bits. Encoding takes three steps:

1. With p1 = 0, solve T p2 = A s by substitution. The gap checks then have the syndrome
   z = (E T^-1 A + C) s.
2. Compute p1 = phi^-1 z, where phi = E T^-1 B + D. The dense inverse is computed in advance.
3. Solve T p2 = A s + B p1 by substitution again.

Without gap bits, only step 3 is needed. H may have dependent rows: the columns of p1 are chosen so
that phi has full column rank, and there are then fewer gap bits than gap checks.

The compiled functions are bit-sliced. The array `words` has one 64-bit word for each column of H,
followed by one for each gap check, and bit f (lane f) of every word belongs to frame (codeword) f.
`Indices` are int32. `KernelIndices` are uint32, for which numba omits its test for negative ones.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError
from sapit_fec.base.stages import stage
from sapit_fec.fec.ldpc.matrix import Indices, KernelIndices, Matrix, row_of_entries
from sapit_fec.fec.ldpc.triangulate import triangulate
from sapit_fec.simd.jit import compiled

MAX_GAP = 1 << 15
_LANES = 64

Words: TypeAlias = NDArray[np.uint64]


class _Schedule(NamedTuple):
    """The XORs of one substitution pass.

    Step i sets word `targets[i]` to the XOR of the words `sources[start[i] : start[i + 1]]`. The
    first steps solve for p2, and the others compute the syndrome of the gap checks.
    """

    targets: KernelIndices
    start: KernelIndices
    sources: KernelIndices


# The names of this class, its attributes and `_Schedule` are in the hash that identifies saved
# results of a user's subclass of `LdpcCode`, so they must not change. `_left_over` is the number of
# gap checks.
class Encoder:
    """The encoder of H.

    Attributes:
        info_positions: The columns that carry the message, in ascending order.
        gap: The number of gap bits, which are the parity bits that need the dense matrix.
    """

    @stage("preparing the encoder")
    def __init__(self, matrix: Matrix) -> None:
        self._columns = matrix.shape[1]
        # The columns that have not been chosen as parity bits. Those that remain carry the message.
        free = np.ones(self._columns, bool)
        self._schedule = _substitution_steps(matrix)
        self._left_over = int(np.count_nonzero(self._schedule.targets >= self._columns))
        if self._left_over > MAX_GAP:
            raise SapitError(
                f"H has too little structure to encode at this size: {self._left_over:,} checks "
                f"need dense elimination, and the limit is {MAX_GAP:,}. Use a shorter code, or "
                "one whose parity part is close to triangular."
            )
        free[self._schedule.targets[self._schedule.targets < self._columns]] = False
        self._gap_columns, self._gap_matrix = self._solve_gap(free)
        free[self._gap_columns] = False
        self.info_positions = np.flatnonzero(free).astype(np.int32)
        self.gap = self._gap_columns.size

    def encode(self, messages: Bits, positions: Indices, sent: Indices) -> Bits:
        """Put messages (frames, k) in the columns `positions`, and return the columns `sent`.

        Information columns that are not among `positions` are 0, which shortens the code.
        """
        codewords = np.empty((len(messages), sent.size), np.uint8)
        _encode(
            messages,
            positions.view(np.uint32),
            sent.view(np.uint32),
            self._schedule,
            self._gap_columns,
            self._gap_matrix,
            self._new_words(),
            self._columns,
            codewords,
        )
        return codewords

    def _new_words(self) -> Words:
        """A zero word for each column and each gap check, the latter padded to a multiple of 64."""
        return np.zeros(self._columns + self._left_over + (-self._left_over % _LANES), np.uint64)

    def _solve_gap(self, free: NDArray[np.bool_]) -> tuple[Indices, Words]:
        """Choose the columns of p1 among the `free` ones, and compute phi^-1 as packed rows.

        This is Gauss-Jordan elimination of the matrix that maps the free columns to the syndrome.
        That matrix is never stored, and `combinations`, which starts as the identity, records the
        row operations. Each pass takes 64 rows, one for each lane:

        1. `_substitute_transposed` computes those rows.
        2. Up to 64 columns that are independent in those rows are chosen as pivots.
        3. `_substitute` computes the chosen columns in all rows, and `_eliminate` clears them.
        """
        gap_checks, columns = self._left_over, self._columns
        index = np.arange(gap_checks)
        combinations = np.zeros((gap_checks, -(-gap_checks // _LANES)), np.uint64)
        combinations[index, index // _LANES] = _lane_bits(index % _LANES)
        pivots = np.full(gap_checks, -1, np.int32)
        for first in range(0, gap_checks, _LANES):
            block = combinations[first : first + _LANES]
            words = self._new_words()
            words[columns:] = _transposed(block)
            _substitute_transposed(self._schedule, words)
            chosen = _independent_columns(words, free, len(block))
            words[:] = 0
            words[chosen] = _lane_bits(np.arange(chosen.size))
            _substitute(self._schedule, words)
            syndromes = _multiply(combinations, words[columns:])
            _eliminate(combinations, syndromes, first, first + len(block), chosen, pivots)
        return pivots[pivots >= 0], combinations[pivots >= 0]


def _substitution_steps(matrix: Matrix) -> _Schedule:
    checks, columns = matrix.shape
    rows, solved = triangulate(matrix)
    is_gap_check = np.diff(matrix.indptr) > 0
    is_gap_check[rows] = False
    steps = matrix[np.concatenate([rows, np.arange(checks)[is_gap_check]])]
    targets = np.concatenate([solved, columns + np.arange(is_gap_check.sum())])
    is_source = steps.indices != targets[row_of_entries(steps)]
    # Each row of T loses one entry, its target, and a gap check loses none.
    start = steps.indptr - np.minimum(np.arange(targets.size + 1), rows.size)
    parts = targets, start, steps.indices[is_source]
    return _Schedule(*(part.astype(np.uint32) for part in parts))


def _lane_bits(lanes: NDArray[np.integer]) -> Words:
    return np.uint64(1) << lanes.astype(np.uint64)


def _transposed(rows: Words) -> Words:
    """One word for each column of up to 64 packed rows, with row i in lane i."""
    bits = np.unpackbits(rows.view(np.uint8), axis=1, bitorder="little")
    return _lane_bits(np.arange(len(rows))) @ bits


@compiled
def _substitute(schedule: _Schedule, words: Words) -> None:
    targets, start, sources = schedule
    for step in range(targets.size):
        total = np.uint64(0)
        edge = np.uint64(start[step])
        while edge < start[step + 1]:
            total ^= words[sources[edge]]
            edge += np.uint64(1)
        words[targets[step]] = total


@compiled
def _substitute_transposed(schedule: _Schedule, words: Words) -> None:
    """The transpose of `_substitute`.

    Each lane starts with a sum of syndrome bits, and ends with the columns on which that sum
    depends, among those that substitution does not solve for.
    """
    targets, start, sources = schedule
    for step in range(targets.size - 1, -1, -1):
        word = words[targets[step]]
        for edge in range(start[step], start[step + 1]):
            words[sources[edge]] ^= word


@compiled
def _independent_columns(words: Words, free: NDArray[np.bool_], wanted: int) -> Indices:
    """Up to `wanted` free columns whose words are linearly independent, taken from the right."""
    chosen, basis = np.empty(wanted, np.int32), np.empty(wanted, np.uint64)
    count, column = 0, free.size - 1
    while count < wanted and column >= 0:
        word = words[column]
        if free[column] and word:
            for i in range(count):
                # This XORs basis[i] into the word if that clears the highest bit of basis[i]. The
                # word ends as 0 exactly if it is a sum of basis words.
                word = min(word, word ^ basis[i])
            if word:
                chosen[count], basis[count] = column, word
                count += 1
        column -= 1
    return chosen[:count]


@compiled
def _multiply(packed: Words, words: Words) -> Words:
    """The product over GF(2) of a matrix with bit-packed rows and a column of words.

    It is the method of four Russians: the 256 sums of every 8 words are tabulated, and each byte of
    a row selects one.
    """
    product = np.zeros(packed.shape[0], np.uint64)
    sums = np.zeros((8, 256), np.uint64)
    for part in range(packed.shape[1]):
        for byte in range(8):
            for bit in range(8):
                word = words[_LANES * part + 8 * byte + bit]
                for low in range(1 << bit):
                    sums[byte, np.uint8((1 << bit) + low)] = sums[byte, low] ^ word
        for row in range(packed.shape[0]):
            for byte in range(8):
                product[row] ^= sums[byte, np.uint8(packed[row, part] >> np.uint64(8 * byte))]
    return product


@compiled
def _eliminate(
    combinations: Words, syndromes: Words, first: int, end: int, chosen: Indices, pivots: Indices
) -> None:
    """Give each chosen column a pivot among rows `first` up to `end`, and clear its other rows.

    Bit j of `syndromes[row]` is the entry of that row in column `chosen[j]`.
    """
    for lane in range(chosen.size):
        bit = np.uint64(1) << np.uint64(lane)
        pivot = first
        while pivots[pivot] >= 0 or not syndromes[pivot] & bit:
            pivot += 1
        pivots[pivot] = chosen[lane]
        source = combinations[pivot]
        for row in range(syndromes.size):
            if row != pivot and syndromes[row] & bit:
                syndromes[row] ^= syndromes[pivot]
                target = combinations[row]
                for part in range((end + _LANES - 1) // _LANES):
                    target[part] ^= source[part]


@compiled
def _pack(frames: Bits, positions: KernelIndices, octets: Bits, words: Words) -> None:
    """Put bit j of frame f in lane f of word `positions[j]`, for up to 64 frames.

    Eight frames are first packed into the bytes of `octets`, in loops that vectorise.
    """
    lanes = words.view(np.uint8)
    for first in range(0, len(frames), 8):
        for j in range(positions.size):
            octets[j] = 0
        for bit in range(min(8, len(frames) - first)):
            frame, mask = frames[first + bit], np.uint8(1 << bit)
            for j in range(positions.size):
                octets[j] |= mask if frame[j] else np.uint8(0)
        byte = lanes[first // 8 :]
        for j in range(positions.size):
            byte[np.uint64(8) * positions[j]] = octets[j]


@compiled
def _unpack(words: Words, positions: KernelIndices, octets: Bits, frames: Bits) -> None:
    """The inverse of `_pack`."""
    lanes = words.view(np.uint8)
    for first in range(0, len(frames), 8):
        byte = lanes[first // 8 :]
        for j in range(positions.size):
            octets[j] = byte[np.uint64(8) * positions[j]]
        for bit in range(min(8, len(frames) - first)):
            frame, mask = frames[first + bit], np.uint8(1 << bit)
            for j in range(positions.size):
                frame[j] = np.uint8(octets[j] & mask) != 0


@compiled
def _encode(
    messages: Bits,
    positions: KernelIndices,
    sent: KernelIndices,
    schedule: _Schedule,
    gap_columns: Indices,
    gap_matrix: Words,
    words: Words,
    columns: int,
    codewords: Bits,
) -> None:
    """Encode 64 frames at a time, by the three steps in the module's docstring."""
    octets = np.empty(max(positions.size, sent.size), np.uint8)
    for first in range(0, len(messages), _LANES):
        _pack(messages[first : first + _LANES], positions, octets, words)
        if gap_columns.size:
            for column in gap_columns:
                words[column] = 0
            _substitute(schedule, words)
            solution = _multiply(gap_matrix, words[columns:])
            for i in range(gap_columns.size):
                words[gap_columns[i]] = solution[i]
        _substitute(schedule, words)
        _unpack(words, sent, octets, codewords[first : first + _LANES])
