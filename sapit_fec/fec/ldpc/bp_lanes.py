"""Moves LLRs between the caller's rows and the lanes of the BP buffers, quantising on the way."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sapit_fec.fec.ldpc.bp_checks import Values
from sapit_fec.fec.ldpc.graph import Indices
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import load, load16, store
from sapit_fec.simd.ops import convert
from sapit_fec.simd.tiles import Floats, read_tile, write_tile
from sapit_fec.simd.vector import LANES, VECTOR_BYTES


@cache
def import_kernel(precision: str) -> Callable[..., None]:
    """The kernel that fills a buffer of type `precision`."""

    def to_lanes(llr: Floats, gain: float, limit: float, buffer: Values, tile: Floats) -> None:
        """Put row i of `llr`, times `gain` and clipped to `limit`, in lane i."""
        frames, columns = llr.shape
        lanes = VECTOR_BYTES // buffer.itemsize
        for row in range(0, frames, LANES):
            for column in range(0, columns, LANES):
                read_tile(llr, row, column, tile, 0)
                for i in range(min(LANES, columns - column)):
                    # Adding 0 turns -0 into +0, so that the sign bit is the hard decision.
                    value = clip(load(tile, i * LANES) * gain, limit) + 0.0
                    store(buffer, (column + i) * lanes + row, convert(value, buffer))

    return kernel(to_lanes, precision)


@cache
def export_kernel(precision: str) -> Callable[..., None]:
    """The kernel that reads a buffer of type `precision`."""

    def from_lanes(
        posterior: Values,
        channel: Values,
        subtract: bool,
        columns: Indices,
        step: float,
        out: Floats,
        tile: Floats,
    ) -> None:
        """Write lane i of the given columns, less the channel if `subtract`, to row i of `out`."""
        lanes = VECTOR_BYTES // posterior.itemsize
        for row in range(0, len(out), LANES):
            for first in range(0, len(columns), LANES):
                for i in range(min(LANES, len(columns) - first)):
                    offset = columns[np.uint64(first + i)] * lanes + row
                    value = convert(load16(posterior, offset), np.float32)
                    if subtract:
                        value -= convert(load16(channel, offset), np.float32)
                    store(tile, i * LANES, value * step)
                write_tile(tile, 0, out, row, first)

    return kernel(from_lanes, precision)
