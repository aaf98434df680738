"""The two mappings of a Tanner graph onto SIMD lanes, as tables of offsets for the BP kernel.

The kernel updates one vector of checks at a time. For each edge it loads one vector of posterior
LLRs from a flat array, and stores one. The tables say where. Offsets count elements, and a vector
has W = 16, 32 or 64 lanes for float32, int16 or int8. A layer is a block row of H, a block is a
block column, and Z is the lifting size.

Inter-frame mapping, for any H: lane f holds frame f of a group of W frames. The posterior of
column j is at offset j W + f, and is updated in place.

Intra-frame mapping, for an H made of circulants: the lanes hold up to W consecutive checks of one
layer of one frame. Through a circulant, these checks meet consecutive variables of one block
column, modulo Z. Four techniques make that a single load and a single store:

- Ring. The Z posteriors of a block column are kept in a ring buffer. In a ring with rotation t,
  element i is variable (i + t) mod Z of the block.
- Halo. A copy of the ring's first vector follows its end, so that a load may wrap around.
- Home ring. A layer reads a block from one ring and writes it to another, whose rotation is the
  circulant's shift. Every store is then aligned, and overwrites nothing that is still to be read.
  The last layer that uses block b writes to ring b, the block's home ring, where the block is
  found between iterations. The other rings are temporary.
- Staging. A layer writes a block back to the ring that it read if the block has several circulants
  in that layer, or a non-cyclic one, or if no other layer writes it to another ring. If a
  whole-vector store would then wrap around or overwrite other variables, the edge is staged:
  `bp_wraparound` copies its variables to a staging slot, which is a spare vector, and merges them
  back after the update.

The array is then [staging slots | home rings | temporary rings], with a halo after each ring.

BP is belief propagation. `bp_circulants` explains non-cyclic circulants and reordered matrices.
docs/glossary.md defines kernel, frame and lane.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.bp_circulants import NON_CYCLIC, Circulants
from sapit_fec.fec.ldpc.matrix import Ints, KernelIndices, Matrix

_EMPTY = np.zeros(0, np.int64)


class Schedule(NamedTuple):
    """The checks in the order of their updates, with the offsets of their variables.

    Here a check is one vector of checks, and an edge is one vector of edges.

    Attributes:
        edge_starts: Check c has the edges from `edge_starts[c]` up to `edge_starts[c + 1]`.
        lanes_used: For each check, how many of the first lanes are in use.
        home_offsets: For each edge, the offset of its variables between iterations.
        reads: For each edge, the offset from which its check loads them.
        writes: For each edge, the offset at which its check stores them.
        runs: (runs + 1, 4). A run is a sequence of checks of one degree with no copying between
            them, so a check with staged edges is a run by itself. A row holds the run's first
            edge, its degree, its first row of `staged` and its first entry of `halos`. The next
            row ends these ranges.
        staged: (staged edges, 5). The columns are:
            0. The offset of the staging slot.
            1. The offset of lane 0 in the ring.
            2. The number of lanes before the ring's end.
            3. Column 1 minus Z, from which a load gives the lanes that wrap around to the ring's
               start. It equals column 1 if no lane wraps around.
            4. The number of lanes in use.
        halos: The offsets of the rings whose halos must be refreshed after a run.
        home_halos: The offsets of the home rings that need a halo.
        ring_size: The lifting size Z; 0 in the inter-frame mapping.
    """

    edge_starts: KernelIndices
    lanes_used: KernelIndices
    home_offsets: KernelIndices
    reads: KernelIndices
    writes: KernelIndices
    runs: KernelIndices
    staged: KernelIndices
    halos: KernelIndices
    home_halos: KernelIndices
    ring_size: int


class Mapping(NamedTuple):
    """A schedule, and the layout of the array of LLRs that it works on.

    Attributes:
        column_offsets: The offset of each column of H between iterations.
        dummy_offsets: Offsets of dummy variables, which take the place of the edge that a
            non-cyclic circulant lacks. They must hold a very large LLR, which leaves a check
            unchanged.
        home_size: The length of the first part of the array, up to the end of the home rings.
        size: The length of the whole array.
    """

    schedule: Schedule
    column_offsets: Ints
    dummy_offsets: Ints
    home_size: int
    size: int


def inter_frame_mapping(matrix: Matrix, lanes: int) -> Mapping:
    """The mapping with a frame in each lane."""
    checks, columns = matrix.shape
    offsets = _table(matrix.indices.astype(np.int64) * lanes)
    zeros = np.zeros(checks + 1, np.int64)
    schedule = Schedule(
        edge_starts=_table(matrix.indptr),
        lanes_used=_table(np.full(checks, lanes)),
        home_offsets=offsets,
        reads=offsets,
        writes=offsets,
        runs=_runs(matrix.indptr, zeros, zeros),
        staged=_table(np.zeros((0, 5))),
        halos=_table(_EMPTY),
        home_halos=_table(_EMPTY),
        ring_size=0,
    )
    return Mapping(schedule, np.arange(columns) * lanes, _EMPTY, columns * lanes, columns * lanes)


def intra_frame_mapping(graph: Circulants, lanes: int) -> Mapping:
    """The mapping with consecutive checks of one frame in the lanes."""
    z, layers, blocks, shifts = graph.size, graph.layers, graph.blocks, graph.shifts
    degrees, non_cyclic = np.bincount(layers), shifts == NON_CYCLIC
    distances = _shift_distances(graph)
    # A layer's height is the number of its rows in one vector.
    heights, in_place = rows_per_vector(graph, lanes), (distances < z) | non_cyclic
    source, rotation, target, home_rotation = _assign_rings(graph, ~in_place)

    # The offset of each ring. A ring takes ceil(Z / lanes) vectors and one for its halo. That is
    # rounded up to an odd number, which spreads the rings over the cache's sets. The slots come
    # first. Only the last block can have a non-cyclic circulant, so a spare vector before its home
    # ring holds the dummy variable.
    pitch = ((-(-z // lanes) + 1) | 1) * lanes
    rings = np.arange(max(len(home_rotation), target.max(initial=0) + 1) + 1) * pitch
    rings += (degrees.max(initial=0) + 1) * lanes
    rings[len(home_rotation) - 1 :] += lanes

    # Each vector of checks has a layer and a first row in it. Each vector of edges has a check,
    # a number within that check, which is also its staging slot, and a circulant.
    layer, row = _enumerate_counts(-(-z // heights))
    row *= heights[layer]
    used = np.minimum(heights[layer], z - row)
    check, slot = _enumerate_counts(degrees[layer])
    circulant = (np.cumsum(degrees) - degrees)[layer[check]] + slot

    def ring_index(rotations: Ints) -> Ints:
        """The index of each edge's lane 0 in a ring, given each circulant's ring rotation."""
        start = (shifts - rotations)[circulant] + row[check]
        return np.where(non_cyclic[circulant], start, start % z)

    index = ring_index(rotation)
    reads = rings[source[circulant]] + index
    writes = np.where(in_place[circulant], reads, rings[target[circulant]] + row[check])
    home_offsets = rings[blocks[circulant]] + ring_index(home_rotation[blocks])

    # A store writes the unused lanes too. That is harmless in a new ring and in a halo. Elsewhere
    # the edge is staged, as it is if it wraps around or overlaps another edge of its check.
    conflicts = (index + lanes > z) | (used[check] < lanes) | (distances[circulant] < lanes)
    # In a ring that is both read and written, unused lanes would overwrite the following rows.
    overwrites = (source == target)[circulant] & (heights[layer[check]] < min(lanes, z))
    staged = np.flatnonzero((in_place[circulant] & conflicts) | overwrites)
    count = used[check[staged]]
    before_end = np.minimum(z - index[staged], count)
    wrapped = reads[staged] - z * (before_end < count)
    staging = np.stack([slot[staged] * lanes, reads[staged], before_end, wrapped, count], axis=1)
    reads[staged] = writes[staged] = staging[:, 0]

    # A block needs halos if its shifts differ. They are refreshed after each layer's last check.
    needs_halo = np.zeros(len(home_rotation), bool)
    needs_halo[blocks[(shifts != home_rotation[blocks]) & ~non_cyclic]] = True
    refreshed = np.flatnonzero(needs_halo[blocks])
    last_checks = np.searchsorted(layer, layers[refreshed], side="right") - 1
    starts, every = np.r_[0, np.cumsum(degrees[layer])], np.arange(len(layer) + 1)
    runs = _runs(starts, np.searchsorted(check[staged], every), np.searchsorted(last_checks, every))
    halos, home_halos = rings[target[refreshed]], rings[np.flatnonzero(needs_halo)]
    tables = starts, used, home_offsets, reads, writes, runs, staging, halos, home_halos
    block, position = np.divmod(graph.columns, z)
    return Mapping(
        Schedule._make([*map(_table, tables), z]),
        column_offsets=rings[block] + (position - home_rotation[block]) % z,
        dummy_offsets=rings[blocks[non_cyclic]] - 1,
        home_size=int(rings[len(home_rotation)]),
        size=int(rings[-1]),
    )


def rows_per_vector(graph: Circulants, lanes: int) -> Ints:
    """For each layer, how many of its rows are updated in one vector.

    Rows that share a variable go into different vectors, so that the result equals that of
    updating one row after the other. A reordered matrix departs from the order of H anyway. There
    such rows do share a vector: both read the old posterior, and both changes are added to it.
    """
    heights = np.full(graph.layers.max(initial=-1) + 1, min(lanes, graph.size))
    if not graph.is_reordered:
        np.minimum.at(heights, graph.layers, _shift_distances(graph))
    return heights


def _shift_distances(graph: Circulants) -> Ints:
    """The cyclic distance from each shift to the nearest other in its Z x Z submatrix, or Z."""
    is_first = (np.diff(graph.layers, prepend=-1) != 0) | (np.diff(graph.blocks, prepend=-1) != 0)
    is_last = np.roll(is_first, -1)
    following = np.arange(1, len(is_first) + 1)
    following[is_last] = np.flatnonzero(is_first)
    ahead = graph.shifts[following] - graph.shifts + graph.size * is_last
    distances = ahead.copy()
    distances[following] = np.minimum(ahead[following], ahead)
    return distances


def _assign_rings(graph: Circulants, moving: NDArray[np.bool_]) -> tuple[Ints, Ints, Ints, Ints]:
    """Follow each block from ring to ring through one iteration.

    Only the circulants marked in `moving` move their block. Of the free temporary rings, the one
    that was vacated last is taken first, since it is still in the cache.

    Returns:
        For each circulant the ring that it reads, that ring's rotation and the ring that it
        writes; and for each block the rotation of its home ring.
    """
    homes = ring_count = len(graph.columns) // graph.size
    last = np.full(homes, -1)
    np.maximum.at(last, graph.blocks[moving], np.flatnonzero(moving))
    # A block that never moves has `last` = -1, which picks the appended rotation 0.
    home_rotation = np.append(graph.shifts, 0)[last]
    ring, rotation, last_move = list(range(homes)), home_rotation.tolist(), last.tolist()
    entries = list(zip(graph.blocks.tolist(), graph.shifts.tolist(), moving.tolist(), strict=True))
    free: list[int] = []
    found = []
    for first, end in pairwise(np.r_[0, np.cumsum(np.bincount(graph.layers))].tolist()):
        vacated = []
        for i, (block, shift, moves) in enumerate(entries[first:end], first):
            before = ring[block], rotation[block]
            if moves:
                if ring[block] >= homes:
                    vacated.append(ring[block])
                if i != last_move[block] and not free:
                    free.append(ring_count)
                    ring_count += 1
                ring[block] = block if i == last_move[block] else free.pop()
                rotation[block] = shift
            found.append((*before, ring[block]))
        free += vacated
    source, source_rotation, target = np.array(found, np.int64).reshape(-1, 3).T
    return source, source_rotation, target, home_rotation


def _enumerate_counts(counts: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, j) with j < `counts[i]`, in order, as an array of i and an array of j."""
    outer = np.repeat(np.arange(len(counts)), counts)
    return outer, np.arange(len(outer)) - (np.cumsum(counts) - counts)[outer]


def _runs(starts: Ints, staged_starts: Ints, halo_starts: Ints) -> KernelIndices:
    """`Schedule.runs`, from the index of each check's first edge, staged edge and halo."""
    degrees, is_staged = np.diff(starts), np.diff(staged_starts) > 0
    ends = is_staged | (np.diff(halo_starts) > 0)
    breaks = (np.diff(degrees) != 0) | is_staged[1:] | ends[:-1]
    firsts = np.unique(np.r_[0, np.flatnonzero(breaks) + 1, len(degrees)])
    return _table(np.stack([starts, np.append(degrees, 0), staged_starts, halo_starts], 1)[firsts])


def _table(values: NDArray[Any]) -> KernelIndices:
    return np.ascontiguousarray(values, np.uint32)
