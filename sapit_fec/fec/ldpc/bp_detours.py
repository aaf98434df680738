"""Copies edges that wrap around their circulant to spare slots and back. See `graph.Schedule`."""

import numpy as np

from sapit_fec.fec.ldpc.bp_checks import Values
from sapit_fec.fec.ldpc.graph import Schedule
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import add_clipped, lane_mask, select, sub_clipped
from sapit_fec.simd.vector import Vec

ALL_LANES = np.uint64(2**64 - 1)


@helper
def _first(like: Vec, count: int) -> Vec:
    """A mask of the first `count` lanes, for `count` of at least 1."""
    return lane_mask(like, ALL_LANES >> np.uint64(64 - count))


@helper
def fetch(schedule: Schedule, check: int, values: Values, parked: Values) -> None:
    """Fill the spare slots of a check's detours, and note their values in `parked`."""
    for i in range(schedule.detour_starts[check], schedule.detour_starts[check + 1]):
        route = schedule.detours
        head = load(values, route[i, 1])
        joined = select(_first(head, route[i, 2]), head, load(values, route[i, 3]))
        joined = select(_first(head, route[i, 4]), joined, 0)
        store(values, route[i, 0], joined)
        store(parked, route[i, 0], joined)


@helper
def put_back(schedule: Schedule, check: int, values: Values, parked: Values) -> None:
    """Return the detours, keeping whatever another edge has added since they were parked."""
    for i in range(schedule.detour_starts[check], schedule.detour_starts[check + 1]):
        route = schedule.detours
        new, old = load(values, route[i, 0]), load(parked, route[i, 0])
        head = _first(new, route[i, 2])
        for offset, mask in ((route[i, 1], head), (route[i, 3], _first(new, route[i, 4]) & ~head)):
            current = load(values, offset)
            store(
                values, offset, select(mask, add_clipped(new, sub_clipped(current, old)), current)
            )
