"""Moves LLRs between the caller's rows and the lanes of the BP buffers, quantising on the way."""

from typing import NamedTuple

import numpy as np

from sapit_fec.fec.ldpc.bp_checks import Values
from sapit_fec.fec.ldpc.graph import KernelIndices
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import (
    lanes_of,
    load,
    load16,
    load_part,
    registers,
    store,
    store_part,
    transpose_tile,
)
from sapit_fec.simd.ops import convert, lane_bits
from sapit_fec.simd.tiles import Singles, read_tile, write_tile
from sapit_fec.simd.vector import LANES, Vec

_RAMP = np.arange(LANES, dtype=np.uint32)


class Layout(NamedTuple):
    """How LLRs stand in the buffers.

    Attributes:
        across_rows: Whether the lanes hold rows of one frame, and not a frame each.
        first: If so, the offset of column 0.
        gain: Steps per unit of LLR.
        limit: The largest input, in steps.
        tile: Scratch for transposes.
    """

    across_rows: bool
    first: int
    gain: float
    limit: float
    tile: Singles


@helper
def _quantise(layout: Layout, llr: Vec, buffer: Values) -> Vec:
    # Adding 0 turns -0 into +0, so that the sign bit is the hard decision.
    return convert(clip(llr * layout.gain, layout.limit) + 0.0, buffer)


@helper
def _scatter(layout: Layout, tile: Singles, count: int, buffer: Values, offset: int) -> None:
    for i in range(count):
        values = _quantise(layout, load(tile, i * LANES), buffer)
        store(buffer, offset + i * lanes_of(buffer), values)


@helper
def read_frames(layout: Layout, llr: Singles, buffer: Values) -> None:
    """Fill a buffer from a group of frames."""
    frames, columns = llr.shape
    if layout.across_rows:
        for column in range(0, columns, LANES):
            values = load_part(llr, column, columns - column, 1)
            store(buffer, layout.first + column, _quantise(layout, values, buffer))
        return
    for row in range(0, frames, LANES):
        for column in range(0, columns, LANES):
            offset = column * lanes_of(buffer) + row
            if row + LANES <= frames and column + LANES <= columns:
                tile = registers(llr)
                transpose_tile(llr, row * columns + column, columns, tile, 0, LANES)
                _scatter(layout, tile, LANES, buffer, offset)
            else:
                read_tile(llr, row, column, layout.tile, 0)
                _scatter(layout, layout.tile, min(LANES, columns - column), buffer, offset)


@helper
def _output(layout: Layout, posterior: Values, channel: Values | None, offset: int) -> Vec:
    values = convert(load16(posterior, offset), np.float32)
    if channel is not None:
        values -= convert(load16(channel, offset), np.float32)
    return values if lanes_of(posterior) == LANES else values * (1 / layout.gain)


@helper
def write_frames(
    layout: Layout, posterior: Values, channel: Values | None, columns: KernelIndices, out: Singles
) -> None:
    """Write the given columns of a group's posteriors, less the channel if there is one."""
    frames, width = out.shape
    if layout.across_rows:
        i = 0
        while i < width:  # A run of neighbouring columns is one load.
            count = 1
            if (
                i + LANES <= width
                and lane_bits(load(columns, i) - columns[i] == load(_RAMP, 0)) == 0xFFFF
            ):
                count = LANES
            store_part(
                out, i, count, 1, _output(layout, posterior, channel, layout.first + columns[i])
            )
            i += count
        return
    for row in range(0, frames, LANES):
        for first in range(0, width, LANES):
            if row + LANES <= frames and first + LANES <= width:
                tile = registers(out)
                for i in range(LANES):
                    offset = columns[np.uint64(first + i)] * lanes_of(posterior) + row
                    store(tile, i * LANES, _output(layout, posterior, channel, offset))
                transpose_tile(tile, 0, LANES, out, row * width + first, width)
            else:
                for i in range(min(LANES, width - first)):
                    offset = columns[np.uint64(first + i)] * lanes_of(posterior) + row
                    store(layout.tile, i * LANES, _output(layout, posterior, channel, offset))
                write_tile(layout.tile, 0, out, row, first)
