"""A local search that improves a base graph whose column degrees are fixed.

It matters which columns meet in a check. If every check has the same mix of unreliable and reliable
columns, none sends a message good enough to start the decoding. The search therefore moves single
edges, and keeps a move if the graph then decodes in fewer iterations.

The iterations are counted by protograph EXIT (PEXIT) analysis (G. Liva and M. Chiani, IEEE
GLOBECOM, 2007). As in `moments.py`, an LLR L is described by its moments m_k = E tanh(L/2)^(2k),
for a fixed set of k, the orders. `Edges` is a base matrix of booleans. `@relaxed` compiles a loop
with numba, which may reorder its arithmetic. The loop uses no explicit SIMD. It lists the edges in
row-major order, and keeps the variance of each edge's check message.

docs/glossary.md defines detector.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.analysis.design.moments import SERIES_WEIGHTS, variable_node_complements
from sapit_fec.analysis.scalar.information import SIGMA_LIMIT, j_function, j_inverse
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.fec.ldpc.lifting import Edges
from sapit_fec.simd.jit import relaxed

_TRIALS_PER_EDGE = 10
_MOST_TRIALS = 4000
_STAGES = 5
_OFFSETS_DB = (-0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1.0, 2.0, 4.0)
_MAX_ITERATIONS = 250
# A graph has decoded once the mean equivocation of its check messages is below this.
_DECODED = 1e-4
_SIGMAS = np.linspace(0, SIGMA_LIMIT, 321)
_INFORMATION = j_function(_SIGMAS)
# The grid of sqrt(-ln h), for a message's equivocation h = 1 - I. Sigma is nearly linear in that
# root, so it interpolates well.
ROOT_GRID = np.linspace(0, 5.5, 551)
# The sigma of a consistent Gaussian LLR with the equivocation exp(-r^2), for each r in that grid.
ROOT_SIGMAS = j_inverse(-np.expm1(-(ROOT_GRID**2)))


class PexitTables(NamedTuple):
    """The look-up tables of the analysis.

    The detector's LLRs improve as decoding proceeds, so they are tabulated against its progress.

    Attributes:
        progress: The mean information of the check messages at each point of the tables, (points,).
        moments: m_k of a variable node's message, for each sigma of the sum of its incoming check
            messages, (points, sigmas, orders).
        by_priors: Whether `progress` is instead the mean information of the columns' extrinsic
            LLRs, which the detector gets as priors.
    """

    progress: Floats
    moments: Floats
    by_priors: bool

    @classmethod
    def of(cls, progress: Floats, histograms: Floats, by_priors: bool = False) -> "PexitTables":
        """`histograms` are those of the detector's LLRs at each `progress`."""
        # The function returns the complements 1 - m_k.
        moments = 1 - variable_node_complements(histograms, np.tile(_SIGMAS, (len(progress), 1)))
        return cls(progress, np.maximum(moments, 1e-12), by_priors)


def improve_base_graph(
    edges: Edges,
    movable: Edges,
    tables_at: Callable[[float], PexitTables],
    rng: np.random.Generator,
) -> Edges:
    """Move edges within their columns, between entries of the base matrix that are `movable`.

    `tables_at` describes the decoder's input at an offset in dB from the power for which the
    degrees were chosen. Each stage works at the lowest offset at which the graph decodes. Graphs
    that fail cannot be ranked, since one may reach a higher mean information only because it
    leaves some of its columns undecodable.
    """
    tables_at = cache(tables_at)
    trials = min(_TRIALS_PER_EDGE * int((edges & movable).sum()), _MOST_TRIALS)
    for _ in range(_STAGES):
        for tables in map(tables_at, _OFFSETS_DB):
            if (fewest := iterations_needed(edges, tables)) < np.inf:
                break
        for _ in range(trials // _STAGES):
            trial = _moved(edges, movable, rng)
            if trial is not None and (needed := iterations_needed(trial, tables, fewest)) < fewest:
                edges, fewest = trial, needed
    return edges


def iterations_needed(edges: Edges, tables: PexitTables, bound: float = np.inf) -> float:
    """Flooding iterations to decode, as a real number; infinite if well beyond `bound`."""
    rows, columns = map(np.ascontiguousarray, np.nonzero(edges))
    limit = int(min(bound + 1, _MAX_ITERATIONS))
    return _decode(
        rows, columns, *edges.shape, limit, *tables, SERIES_WEIGHTS, ROOT_SIGMAS, _INFORMATION
    )


def _moved(edges: Edges, movable: Edges, rng: np.random.Generator) -> Edges | None:
    """Move one edge to another row, or exchange the rows of two. None if that is not allowed."""
    entries = np.argwhere(edges & movable)
    (row, column), (other_row, other_column) = entries[rng.integers(len(entries), size=2)]
    moves = [(row, other_row, column), (other_row, row, other_column)][: rng.integers(1, 3)]
    trial = edges.copy()
    for source, target, at in moves:
        if trial[target, at] or not movable[target, at]:
            return None
        trial[source, at], trial[target, at] = False, True
    # The check that loses an edge must keep a degree of at least 3.
    return trial if trial[row].sum() >= 3 else None


@relaxed
def _decode(
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    height: int,
    width: int,
    limit: int,
    progress: Floats,
    moments: Floats,
    by_priors: bool,
    weights: Floats,
    sigmas: Floats,
    information: Floats,
) -> float:
    """The flooding iterations until the graph decodes, or infinity if `limit` are too few.

    `rows` and `columns` list the edges. `variances` are those of the check messages, and `totals`
    their sums in each column. `weights` are the w_k in 1 - I = sum_k w_k (1 - m_k), and `sigmas` is
    `ROOT_SIGMAS`. `information` is J at `_SIGMAS`. The last iteration counts in part, by
    interpolating the logarithm of the equivocation.
    """
    variances, totals = np.zeros(len(rows)), np.zeros(width)
    sent, products = np.empty((len(rows), len(weights))), np.empty((height, len(weights)))
    equivocation, point = 1.0, 0
    for iteration in range(limit):
        level = mean_information(totals, information, _SIGMAS) if by_priors else 1 - equivocation
        while point < len(progress) - 2 and progress[point + 1] <= level:
            point += 1
        spacing = progress[point + 1] - progress[point]
        # The fraction of the way from this point of the tables to the next.
        along = min((level - progress[point]) / spacing, 1.0)
        products[:] = 1.0
        for edge in range(len(rows)):
            sigma = np.sqrt(max(totals[columns[edge]] - variances[edge], 0.0))
            cell, fraction = grid_cell(sigma, _SIGMAS)
            for k in range(len(weights)):
                low, high = moments[point, cell, k], moments[point, cell + 1, k]
                low += along * (moments[point + 1, cell, k] - low)
                high += along * (moments[point + 1, cell + 1, k] - high)
                sent[edge, k] = low + fraction * (high - low)
                products[rows[edge], k] *= sent[edge, k]
        before, equivocation = equivocation, 0.0
        totals[:] = 0.0
        for edge in range(len(rows)):
            # h is the equivocation of this edge's check message.
            h = 1e-13
            for k in range(len(weights)):
                h += weights[k] * (1 - products[rows[edge], k] / sent[edge, k])
            cell, fraction = grid_cell(np.sqrt(-np.log(min(max(h, 1e-13), 1.0))), ROOT_GRID)
            variances[edge] = (sigmas[cell] + fraction * (sigmas[cell + 1] - sigmas[cell])) ** 2
            totals[columns[edge]] += variances[edge]
            equivocation += h / len(rows)
        if equivocation < _DECODED:
            return iteration + np.log(before / _DECODED) / np.log(before / equivocation)
        if before - equivocation < 1e-5 * equivocation:
            break
    return np.inf


@relaxed
def grid_cell(value: float, grid: Floats) -> tuple[int, float]:
    """The cell of a uniform grid from 0 that holds `value`, and the value's fraction of it."""
    # The limit lies just below the last point, so that cell + 1 is still on the grid.
    position = min(value / grid[1], len(grid) - 1.001)
    return int(position), position - int(position)


@relaxed
def mean_information(totals: Floats, information: Floats, grid: Floats) -> float:
    """The mean information of Gaussian LLRs with the variances `totals`.

    `information` is J on `grid`. It is interpolated in the variance, in which it is nearly linear,
    and not in sigma.
    """
    mean = 0.0
    for total in totals:
        cell = grid_cell(np.sqrt(max(total, 0.0)), grid)[0]
        # With the grid step s, the cell spans the variances (cell s)^2 to ((cell + 1) s)^2.
        fraction = min((total / grid[1] ** 2 - cell**2) / (2 * cell + 1), 1.0)
        mean += information[cell] + fraction * (information[cell + 1] - information[cell])
    return mean / len(totals)
