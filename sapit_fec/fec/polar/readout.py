"""Checks the CRCs of decoded codewords, and unpacks their messages.

The codewords are x, of the N bits before rate matching, with 32 bits packed into each int32.
`words` is (groups, N / 32, width), with one frame or one path in each lane, as `nodes` describes.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`layout.py` defines u, x and N. A group is the frames that are decoded together. docs/glossary.md
defines lane.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.polar.layout import WORD_BITS, Flags, PolarLayout, Positions, Words
from sapit_fec.fec.polar.nodes import bit_as_sign, transform
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import convert, lane_bits, splat
from sapit_fec.simd.vector import LANES

# A lane mask is a uint16 with one bit for each of 16 lanes, and a vector has 64 bytes.
_MASKS_PER_VECTOR = 32


class MessageReader:
    """Reads the packed codewords of one code. Call `check_crc` first, even without a CRC."""

    def __init__(self, layout: PolarLayout) -> None:
        self._layout = layout
        self._columns = np.zeros((0, 1), np.int32)
        if layout.crc:
            # The columns of the CRC's parity-check matrix, and last the number that is XORed onto
            # the CRC, which is the syndrome's initial value.
            columns = layout.crc.columns(len(layout.positions))
            halves = np.append(columns, np.uint64(layout.crc_mask)).astype("<u8").view("<i4")
            # Row 0 gets the low 32 bits of each. Row 1, the high bits, is kept only for a longer
            # CRC.
            self._columns = halves.reshape(-1, 2).T[: -(-layout.crc_length // 32)].copy()

    def check_crc(self, words: Words) -> Flags:
        """Whether the CRC holds in each lane. If the code is not systematic, `words` becomes u."""
        layout, syndromes = self._layout, np.zeros((len(words), words.shape[2]), np.int32)
        _crc_syndromes(words, not layout.systematic, layout.positions, self._columns, syndromes)
        return syndromes.reshape(-1) == 0

    def messages(self, words: Words, frames: int) -> Bits:
        """The messages (frames, k) in words that have one frame in each lane."""
        k = self._layout.k
        bits = np.empty(frames * k + _MASKS_PER_VECTOR, np.uint8)
        masks = np.empty(k + _MASKS_PER_VECTOR, np.uint16)
        _unpack(words, self._layout.positions[:k], frames, masks, bits)
        return bits[: frames * k].reshape(frames, k)


def gather_lanes(words: Words, lanes: Positions) -> Words:
    """Repack the given lanes, which are numbered through all groups, with 16 in each group."""
    # np.resize fills the last group by repeating the first lanes.
    groups, within = np.divmod(np.resize(lanes, (-(-len(lanes) // LANES), LANES)), words.shape[2])
    return np.ascontiguousarray(words[groups, :, within].swapaxes(1, 2))


@kernel
def _crc_syndromes(
    all_words: Words, to_u: bool, positions: Positions, columns: Words, syndromes: Words
) -> None:
    groups, rows, width = all_words.shape
    for group in range(groups):
        words = all_words[group]
        if to_u:
            transform(words, rows * WORD_BITS, width)
        for part in range(len(columns)):
            for lane in range(0, width, LANES):
                syndrome = splat(words, columns[part, len(positions)])
                for i in range(len(positions)):
                    # The shift spreads the sign bit, which gives all ones or all zeros.
                    is_one = bit_as_sign(words, positions[i], width, lane) >> 31
                    syndrome ^= is_one & columns[part, i]
                at = group * width + lane
                store(syndromes, at, load(syndromes, at) | syndrome)


@kernel
def _unpack(
    all_words: Words, positions: Positions, frames: int, masks: NDArray[np.uint16], bits: Bits
) -> None:
    """Transpose the message bits to `bits`. `masks[i]` collects bit i of all 16 lanes.

    A message's last vector spills into the next message, which is written afterwards.
    """
    k = len(positions)
    for group in range(len(all_words)):
        words = all_words[group]
        for i in range(k):
            masks[i] = lane_bits(bit_as_sign(words, positions[i], LANES, 0) < 0)
        for lane in range(min(LANES, frames - group * LANES)):
            for i in range(0, k, _MASKS_PER_VECTOR):
                found = convert((load(masks, i) >> lane) & 1, np.uint8)
                store(bits, (group * LANES + lane) * k + i, found)
