"""The girth of a Tanner graph, which is the length of its shortest cycle.

A breadth-first search from each variable node looks for a node that two paths reach, at a depth
that gives a shorter cycle than any found so far. The root is then deleted, since no shorter cycle
passes through it. The nodes are the columns of H and then its rows, and node v has the neighbours
`neighbours[start[v] : start[v + 1]]`.
"""

import numpy as np
from scipy import sparse

from sapit_fec.base.stages import stage
from sapit_fec.fec.ldpc.matrix import Indices, Matrix
from sapit_fec.simd.jit import compiled

_NO_CYCLE = 1 << 30


@stage("finding the shortest cycle")
def girth(matrix: Matrix, lifting: int = 1) -> int | None:
    """The girth of H, or None if it has no cycle.

    In a quasi-cyclic H all columns of a block column are alike, so one search for each block column
    is enough.
    """
    graph = sparse.block_array([[None, matrix.T], [matrix, None]], format="csr")
    start, neighbours = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    shortest = _girth(start, neighbours, np.diff(start), matrix.shape[1], lifting)
    return None if shortest == _NO_CYCLE else shortest


@compiled
def _remove(
    node: int, start: Indices, neighbours: Indices, degree: Indices, stack: Indices
) -> None:
    """Delete a node, and repeatedly any node left with one edge. Degree 0 marks a deleted node."""
    degree[node], stack[0] = 0, node
    size = 1
    while size:
        size -= 1
        gone = stack[size]
        for other in neighbours[start[gone] : start[gone + 1]]:
            if degree[other] > 2:
                degree[other] -= 1
            elif degree[other]:
                degree[other], stack[size] = 0, other
                size += 1


@compiled
def _girth(start: Indices, neighbours: Indices, degree: Indices, columns: int, lifting: int) -> int:
    """The root has depth 1, and depth 0 marks a node that the search has not reached.

    If a node of depth d has a neighbour that already has depth d + 1, two paths of d edges lead
    from the root to that neighbour. They contain a cycle of at most 2 d edges.
    """
    queue, depth = np.empty(degree.size, np.int32), np.zeros(degree.size, np.int32)
    for node in range(degree.size):
        if degree[node] == 1:
            _remove(node, start, neighbours, degree, queue)
    best = _NO_CYCLE
    for root in range(0, columns, lifting):
        if not degree[root]:
            continue
        queue[0], depth[root] = root, 1
        head, size = 0, 1
        while head < size and 2 * depth[queue[head]] < best:
            here = queue[head]
            head += 1
            for other in neighbours[start[here] : start[here + 1]]:
                if depth[other] > depth[here]:
                    best = 2 * depth[here]
                elif degree[other] and not depth[other]:
                    queue[size], depth[other] = other, depth[here] + 1
                    size += 1
        for visited in queue[:size]:
            depth[visited] = 0
        _remove(root, start, neighbours, degree, queue)
    return best
