"""Moves LLRs between the caller's rows and the lanes of the BP buffers, quantising on the way."""

from typing import NamedTuple

import numpy as np

from sapit_fec.fec.ldpc.bp_checks import Values
from sapit_fec.fec.ldpc.graph import Indices
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import lanes_of, load, load16, load_part, store
from sapit_fec.simd.ops import convert
from sapit_fec.simd.tiles import Floats, read_tile, write_tile
from sapit_fec.simd.vector import LANES, Vec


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
    tile: Floats


@helper
def _quantise(layout: Layout, llr: Vec, buffer: Values) -> Vec:
    # Adding 0 turns -0 into +0, so that the sign bit is the hard decision.
    return convert(clip(llr * layout.gain, layout.limit) + 0.0, buffer)


@helper
def read_frames(layout: Layout, llr: Floats, buffer: Values) -> None:
    """Fill a buffer from a group of frames."""
    frames, columns = llr.shape
    if layout.across_rows:
        for column in range(0, columns, LANES):
            values = load_part(llr, column, columns - column, 1)
            store(buffer, layout.first + column, _quantise(layout, values, buffer))
        return
    for row in range(0, frames, LANES):
        for column in range(0, columns, LANES):
            read_tile(llr, row, column, layout.tile, 0)
            for i in range(min(LANES, columns - column)):
                values = _quantise(layout, load(layout.tile, i * LANES), buffer)
                store(buffer, (column + i) * lanes_of(buffer) + row, values)


@helper
def write_frames(
    layout: Layout,
    posterior: Values,
    channel: Values,
    subtract: bool,
    columns: Indices,
    out: Floats,
) -> None:
    """Write the given columns of a group's posteriors, less the channel if `subtract`."""
    step = np.float32(1 / layout.gain)
    if layout.across_rows:
        for i in range(len(columns)):
            at = np.uint64(layout.first + columns[i])
            out[0, i] = (
                np.float32(posterior[at]) - np.float32(channel[at] if subtract else 0)
            ) * step
        return
    for row in range(0, len(out), LANES):
        for first in range(0, len(columns), LANES):
            for i in range(min(LANES, len(columns) - first)):
                offset = columns[np.uint64(first + i)] * lanes_of(posterior) + row
                values = convert(load16(posterior, offset), np.float32)
                if subtract:
                    values -= convert(load16(channel, offset), np.float32)
                store(layout.tile, i * LANES, values * step)
            write_tile(layout.tile, 0, out, row, first)
