"""The copies that let vectors wrap around a ring buffer in the intra-frame mapping.

`bp_mapping` explains the two mappings, rings, halos, staging and runs of checks. The kernel in
`bp_kernels` calls `begin_run` before each run and `end_run` after it. In the inter-frame mapping
neither has anything to copy.

Columns 2 and 3 of `Schedule.runs` are a run's first staged edge and its first halo. A row of
`Schedule.staged` describes one staged edge, in these columns:

    0  the offset of its staging slot
    1  the offset of its lane 0 in the ring
    2  the number of lanes before the ring's end, which are the head
    3  the offset from which a load gives the lanes that wrap around
    4  the number of lanes in use

`lookup(table, i)` is table[i] for a table that never changes, so that the compiler reads it only
once. docs/glossary.md defines kernel and lane.
"""

import numpy as np

from sapit_fec.fec.ldpc.bp_check_nodes import Values
from sapit_fec.fec.ldpc.bp_mapping import Schedule
from sapit_fec.fec.ldpc.matrix import KernelIndices
from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, lookup, store
from sapit_fec.simd.ops import add_clipped, lane_mask, select, sub_clipped


@helper
def first_lanes(count: int) -> np.uint64:
    """A bit mask of the first `count` lanes, for `count` of at least 1."""
    return np.uint64(2**64 - 1) >> np.uint64(64 - count)


@helper
def copy_halos(rings: KernelIndices, first: int, end: int, size: int, values: Values) -> None:
    """Copy the first vector of each ring in `rings[first:end]` to just after its `size` values."""
    for i in range(first, end):
        store(values, lookup(rings, i) + size, load(values, lookup(rings, i)))


@helper
def begin_run(schedule: Schedule, run: int, values: Values, saved: Values) -> None:
    """Copy the variables of a run's staged edges to their slots in `values`, and to `saved`."""
    table = schedule.staged
    for i in range(schedule.runs[run, 2], schedule.runs[run + 1, 2]):
        head = load(values, table[i, 1])
        joined = select(lane_mask(head, first_lanes(table[i, 2])), head, load(values, table[i, 3]))
        store(values, table[i, 0], joined)
        store(saved, table[i, 0], joined)


@helper
def end_run(schedule: Schedule, run: int, values: Values, saved: Values) -> None:
    """Merge a run's staged edges back into their rings, and refresh the halos.

    Another edge may have changed the same variable since it was staged, so the variable becomes
    new + (current - old). The lanes before and after the ring's end are stored separately.
    """
    table, runs = schedule.staged, schedule.runs
    for i in range(runs[run, 2], runs[run + 1, 2]):
        new, old = load(values, table[i, 0]), load(saved, table[i, 0])
        mask = first_lanes(table[i, 2])  # The lanes of the head.
        for offset, lanes in ((table[i, 1], mask), (table[i, 3], first_lanes(table[i, 4]) ^ mask)):
            if lanes:
                current = load(values, offset)
                merged = add_clipped(new, sub_clipped(current, old))
                store(values, offset, select(lane_mask(new, lanes), merged, current))
    first, end = np.intp(runs[run, 3]), np.intp(runs[run + 1, 3])
    copy_halos(schedule.halos, first, end, schedule.ring_size, values)
