"""Input and output of the belief-propagation kernel: quantising LLRs, and arranging them.

The caller's arrays are float32, (frames, columns), and are handled 16 columns at a time. The
kernel's buffers are float32, int16 or int8, laid out as `bp_mapping` describes. An integer LLR is
round(gain * LLR), and `steps` in the code are LLRs in that unit, with a gain of 1 for float32.
`LANES` is 16, the lanes of a float32 vector, so `lanes_of(x) == LANES` means that x is float32.

In the intra-frame mapping, `read_frame` and `write_frame` copy each column to or from its offset.

In the inter-frame mapping, a vector holds one column of 16, 32 or 64 frames, so `read_group` and
`write_group` transpose. The 1, 2 or 4 frames that share a 32-bit word are packed first, so that one
transpose of a tile of 16 x 16 words serves every precision. `per_word` is that number of frames,
and each has `bits` bits of the word. The buffer `tiles` holds one tile for every 16 columns of a
strip. Row w of a tile is word w of those columns. Whole tiles of floats need no packing, and are
transposed in registers.

A group is the frames that share the vectors, and a strip is `STRIP` consecutive columns.
simd/memory.py defines the memory operations: `load16` reads 16 elements of any type, `registers(x)`
is a local array of vectors of x's type, and `lookup(table, i)` is table[i] for a constant table.
docs/glossary.md defines kernel, frame and lane.
"""

from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.ldpc.bp_check_nodes import Values
from sapit_fec.fec.ldpc.matrix import Ints, KernelIndices
from sapit_fec.simd.functions import ROUNDER, clip
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import (
    lanes_of,
    load,
    load16,
    load_part,
    lookup,
    registers,
    store,
    store_part,
    transpose_tile,
)
from sapit_fec.simd.ops import convert, fma, reinterpret, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

STRIP = 8 * LANES
"""How many columns are read from one frame before the next. Long reads suit the prefetcher."""


class ColumnMap(NamedTuple):
    """The offsets in the kernel's buffers of the columns of one of the caller's arrays.

    Attributes:
        offsets: Each column's offset. The list is padded to a multiple of 16 entries with the
            offset of an unused vector.
        adjacent: For each 16 columns, whether their offsets are consecutive.
    """

    offsets: KernelIndices
    adjacent: Bits

    @classmethod
    def padded(cls, offsets: Ints, unused: int) -> "ColumnMap":
        table = np.append(offsets, np.full(-len(offsets) % LANES, unused))
        adjacent = (np.diff(table.reshape(-1, LANES)) == 1).all(axis=1)
        return cls(table.astype(np.uint32), adjacent.view(np.uint8))


class IoFormat(NamedTuple):
    """How the caller's LLRs correspond to the values in the kernel's buffers.

    Attributes:
        intra_frame: Whether the lanes hold checks of one frame, and not a frame each.
        gain: Quantisation steps per unit of LLR, a power of 2.
        limit: The magnitude to which input LLRs are clipped.
        inputs: The columns of the input, which are also those of the extrinsic output.
        info: The columns of the information bits.
    """

    intra_frame: bool
    gain: float
    limit: float
    inputs: ColumnMap
    info: ColumnMap


@helper
def _quantised(io: IoFormat, llr: Singles, frame: int, column: int, like: Values) -> Vec:
    """16 clipped input LLRs of a frame, from `column` on, for a buffer of the type of `like`.

    For an integer buffer the result is the float32 gain * LLR + `ROUNDER`, whose low bits are the
    rounded integer.
    """
    width = llr.shape[1]
    values = clip(load_part(llr, frame * width + column, width - column, 1), io.limit)
    # Adding 0 turns -0 into +0, so that the sign bit is the hard decision.
    return values + 0.0 if lanes_of(like) == LANES else fma(values, io.gain, ROUNDER)


@helper
def _float_tile_columns(llr: Singles, buffer: Values) -> int:
    """How many leading columns of a group form whole tiles of floats."""
    # x & -LANES rounds x down to a multiple of 16.
    return (llr.shape[1] & -LANES) if len(llr) == lanes_of(buffer) == LANES else 0


@helper
def read_frame(io: IoFormat, llr: Singles, buffer: Values, scratch: Values) -> None:
    """Quantise the one frame in `llr`, (1, columns), into `buffer`."""
    offsets = io.inputs.offsets
    for column in range(0, llr.shape[1], LANES):
        values = _quantised(io, llr, 0, column, buffer)
        if lanes_of(buffer) == LANES:
            narrow = convert(values, buffer)
        else:
            narrow = convert(reinterpret(values, np.int32), buffer)
        if lookup(io.inputs.adjacent, column >> 4):
            store(buffer, lookup(offsets, column), narrow)
        else:
            store(scratch, 0, narrow)
            for i in range(LANES):
                buffer[lookup(offsets, column + i)] = scratch[i]


@helper
def read_group(io: IoFormat, llr: Singles, buffer: Values, tiles: Values) -> None:
    """Quantise frame f of `llr` into lane f of `buffer`. The last frame fills any spare lanes."""
    frames, width = llr.shape
    per_word = lanes_of(buffer) // LANES
    bits, tiled = 32 // per_word, _float_tile_columns(llr, buffer)
    for column in range(0, tiled, LANES):
        floats = registers(llr)
        transpose_tile(llr, column, width, floats, 0, LANES)
        for i in range(LANES):
            values = reinterpret(clip(load(floats, i * LANES), io.limit) + 0.0, buffer)
            store(buffer, lookup(io.inputs.offsets, column + i), values)
    for first in range(tiled, width, STRIP):
        end = min(first + STRIP, width)
        for word in range(LANES):
            for column in range(first, end, LANES):
                packed = splat(np.uint32, 0)
                for part in range(per_word):
                    frame = min(word * per_word + part, frames - 1)
                    steps = reinterpret(_quantised(io, llr, frame, column, buffer), np.uint32)
                    packed = steps if per_word == 1 else (packed >> bits) | (steps << (32 - bits))
                store(tiles, (column - first + word) * LANES, packed)
        for column in range(first, end, LANES):
            tile = registers(tiles)
            transpose_tile(tiles, (column - first) * LANES, LANES, tile, 0, LANES)
            for i in range(LANES):
                values = reinterpret(load(tile, i * LANES), buffer)
                store(buffer, lookup(io.inputs.offsets, column + i), values)


class Destination(NamedTuple):
    """The rows of the caller's arrays that one group of frames is written to.

    Attributes:
        is_info: True to write the decisions and posterior LLRs of the information bits; false to
            write the extrinsic LLRs of the input's columns.
        bits: Receives the decisions, (frames, k).
        llr: Receives the posterior or extrinsic LLRs. It has no columns if they are not wanted.
        input_llr: The decoder's input, (frames, columns).
        channel: The same input, quantised and in the kernel's layout.
    """

    is_info: bool
    bits: Bits
    llr: Singles
    input_llr: Singles
    channel: Values


@helper
def _width(out: Destination) -> int:
    return out.bits.shape[1] if out.is_info else out.llr.shape[1]


@helper
def _emit(
    io: IoFormat, steps: Vec, like: Values, out: Destination, frame: int, column: int
) -> None:
    """Write the output for 16 columns of a frame, given their posteriors in quantisation steps.

    An extrinsic LLR is the posterior minus the quantised input.
    """
    at, count = frame * _width(out) + column, _width(out) - column
    if out.is_info:
        ones = select(steps < 0, splat(np.int32, 1), 0)
        store_part(out.bits, at, count, 1, convert(ones, np.uint8))
    else:
        channel = _quantised(io, out.input_llr, frame, column, like)
        steps -= channel if lanes_of(like) == LANES else channel - ROUNDER
    if out.llr.shape[1]:
        values = steps if lanes_of(like) == LANES else steps * (1 / io.gain)
        store_part(out.llr, at, count, 1, values)


@helper
def write_frame(
    io: IoFormat, columns: ColumnMap, buffer: Values, scratch: Values, out: Destination
) -> None:
    """Write the output of the one frame whose posteriors are in `buffer`."""
    for column in range(0, _width(out), LANES):
        if lookup(columns.adjacent, column >> 4):
            steps = load16(buffer, lookup(columns.offsets, column))
        else:
            for i in range(LANES):
                scratch[i] = buffer[lookup(columns.offsets, column + i)]
            steps = load16(scratch, 0)
        _emit(io, convert(steps, np.float32), buffer, out, 0, column)


@helper
def write_group(
    io: IoFormat, columns: ColumnMap, buffer: Values, tiles: Values, out: Destination
) -> None:
    """Write the output of the frames whose posteriors are in the lanes of `buffer`.

    The first loop takes the extrinsic LLRs of a full group, for which it subtracts the input before
    it transposes. The second takes everything else, and undoes the packing of `read_group`.
    """
    per_word = lanes_of(buffer) // LANES
    is_full = not out.is_info and len(out.llr) == lanes_of(buffer)
    bits, tiled = 32 // per_word, (_width(out) & -LANES) if is_full else 0
    for row in range(0, lanes_of(buffer), LANES):
        for column in range(0, tiled, LANES):
            floats = registers(out.llr)
            for i in range(LANES):
                offset = lookup(columns.offsets, column + i) + row
                steps = convert(load16(buffer, offset), np.float32)
                steps -= convert(load16(out.channel, offset), np.float32)
                store(floats, i * LANES, steps if per_word == 1 else steps * (1 / io.gain))
            transpose_tile(floats, 0, LANES, out.llr, row * _width(out) + column, _width(out))
    for first in range(tiled, _width(out), STRIP):
        end = min(first + STRIP, _width(out))
        for column in range(first, end, LANES):
            tile = registers(tiles)
            for i in range(LANES):
                values = load(buffer, lookup(columns.offsets, column + i))
                store(tile, i * LANES, reinterpret(values, np.uint32))
            transpose_tile(tile, 0, LANES, tiles, (column - first) * LANES, LANES)
        for frame in range(len(out.bits)):
            # The word has `high_bits` bits above this frame's. Shifting those out to the left, and
            # then shifting right, extracts the frame's value with its sign.
            word, high_bits = frame // per_word, 32 - bits - (frame % per_word) * bits
            for column in range(first, end, LANES):
                packed = load(tiles, (column - first + word) * LANES)
                if per_word == 1:
                    steps = reinterpret(packed, np.float32)
                else:
                    signed = reinterpret(packed << high_bits, np.int32) >> (32 - bits)
                    steps = convert(signed, np.float32)
                _emit(io, steps, buffer, out, frame, column)
