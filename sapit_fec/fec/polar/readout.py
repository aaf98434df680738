"""From packed mother codewords to messages, CRC results and soft output."""

import math

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.polar.arithmetic import NEVER, doubt, either
from sapit_fec.fec.polar.layout import WORD_BITS, Flags, Layout, Positions
from sapit_fec.fec.polar.nodes import Words, bit_as_sign, transform
from sapit_fec.simd.functions import clip, exp, log, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_zeros, load, store
from sapit_fec.simd.ops import (
    convert,
    flip_sign,
    lane_bits,
    lane_mask,
    maximum,
    minimum,
    select,
    splat,
)
from sapit_fec.simd.vector import LANES, Vec

POSSIBLE = NEVER / 2
"""Costs below this belong to real paths."""

_MASKS_PER_VECTOR = 32
_MASS_RANGE = 30.0
"""Traced masses are accurate down to this far below a frame's total, in natural logarithms."""


class Reader:
    """Reads the words (groups, N / 32, width) of one code."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._columns = np.zeros((0, 1), np.int32)
        if layout.crc:
            # The mask is a last column that always counts. 64 checks take two rows of int32.
            columns = layout.crc.columns(len(layout.positions))
            halves = np.append(columns, np.uint64(layout.crc_mask)).astype("<u8").view("<i4")
            self._columns = halves.reshape(-1, 2).T[: -(-layout.crc_length // 32)].copy()

    def check(self, words: Words) -> Flags:
        """Whether the CRC holds in each lane. Unless the code is systematic, x becomes u."""
        layout, faults = self._layout, np.zeros((len(words), words.shape[2]), np.int32)
        _check(words, not layout.systematic, layout.positions, self._columns, faults)
        return faults.reshape(-1) == 0

    def messages(self, words: Words, frames: int) -> Bits:
        """The messages (frames, k) in words that were checked and have a frame in each lane."""
        k = self._layout.k
        bits = np.empty(frames * k + _MASKS_PER_VECTOR, np.uint8)
        masks = np.empty(k + _MASKS_PER_VECTOR, np.uint16)
        _unpack(words, self._layout.positions[:k], frames, masks, bits)
        return bits[: frames * k].reshape(frames, k)


def chosen(words: Words, lanes: Positions) -> Words:
    """One lane for each frame, counted through all groups, packed 16 to a group."""
    groups, places = np.divmod(np.resize(lanes, (-(-len(lanes) // LANES), LANES)), words.shape[2])
    return np.ascontiguousarray(words[groups, :, places].swapaxes(1, 2))


def list_extrinsic(words: Words, costs: Llrs, rest: Llrs, masses: Llrs, llr: Llrs | None) -> Llrs:
    """Extrinsic LLRs (frames, N) of the bits of the listed words, whose inputs were `llr`.

    The rest divides between a bit's values as `masses` (frames, 2, N) says or, if that is empty, as
    the input does. Bits without inputs, as those of u are, get their posterior.
    """
    out = np.empty((len(costs), words.shape[1] * WORD_BITS), np.float32)
    inputs = aligned_zeros((1, out.shape[1])) if llr is None else llr
    _weigh(words, costs, rest, masses, inputs, out)
    return out


@kernel
def _check(
    all_words: Words, to_u: bool, positions: Positions, columns: Words, faults: Words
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
                    syndrome ^= (
                        bit_as_sign(words, positions[i], width, lane) >> 31 & columns[part, i]
                    )
                at = group * width + lane
                store(faults, at, load(faults, at) | syndrome)


@kernel
def _unpack(
    all_words: Words, positions: Positions, frames: int, masks: NDArray[np.uint16], bits: Bits
) -> None:
    """A message's last vector runs over into the next message, which is written later."""
    k = len(positions)
    for group in range(len(all_words)):
        words = all_words[group]
        for i in range(k):
            masks[i] = lane_bits(bit_as_sign(words, positions[i], LANES, 0) < 0)
        for lane in range(min(LANES, frames - group * LANES)):
            for i in range(0, k, _MASKS_PER_VECTOR):
                found = convert(load(masks, i) >> lane & 1, np.uint8)
                store(bits, (group * LANES + lane) * k + i, found)


@helper
def _costs(llr: Vec) -> tuple[Vec, Vec]:
    """The costs of a bit's values 0 and 1."""
    common = doubt(abs(llr))
    return common - minimum(llr, 0.0), common + maximum(llr, 0.0)


@helper
def _posterior(zero: Vec, one: Vec, llr: Vec) -> Vec:
    """The LLR of two masses. Beyond their range, it is no weaker than the input."""
    floor = maximum(maximum(zero, one), 1e-10) * math.exp(-_MASS_RANGE)
    found = log_ratio(maximum(zero, floor), maximum(one, floor))
    beyond = (minimum(zero, one) <= floor) & (flip_sign(llr, found) > _MASS_RANGE)
    return select(beyond, llr, found)


@kernel
def _weigh(words: Words, costs: Llrs, rest: Llrs, masses: Llrs, llr: Llrs, out: Llrs) -> None:
    """Here the lanes are 16 bits of a frame. `llr` has a row for each frame, or one for all."""
    (frames, share), length = costs.shape, out.shape[1]
    for frame in range(frames):
        group, first = divmod(frame * share, words.shape[2])
        for bit in range(0, length, LANES):
            value = clip(load(llr, min(frame, len(llr) - 1) * length + bit), LLR_LIMIT)
            best0 = best1 = splat(out, NEVER)
            for path in range(share):
                one = lane_mask(
                    value, np.uint64(words[group, bit >> 5, first + path] >> (bit & 16))
                )
                best0 = select(one, best0, minimum(best0, costs[frame, path]))
                best1 = select(one, minimum(best1, costs[frame, path]), best1)
            sum0 = sum1 = splat(out, 0.0)
            for path in range(share):
                if costs[frame, path] < POSSIBLE:
                    word = words[group, bit >> 5, first + path]
                    one = lane_mask(value, np.uint64(word >> (bit & 16)))
                    weight = exp(select(one, best1, best0) - costs[frame, path])
                    sum0, sum1 = select(one, sum0, sum0 + weight), select(one, sum1 + weight, sum1)
            own0, own1 = _costs(value)
            if len(masses):
                at = 2 * frame * length + bit
                value = _posterior(load(masses, at), load(masses, at + length), value)
            rest0, rest1 = _costs(value)
            cost0 = either(best0 - log(maximum(sum0, 1.0)) - own0, rest0 - own0 + rest[frame])
            cost1 = either(best1 - log(maximum(sum1, 1.0)) - own1, rest1 - own1 + rest[frame])
            store(out, frame * length + bit, clip(cost1 - cost0, LLR_LIMIT))
