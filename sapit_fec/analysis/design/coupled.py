"""Protograph EXIT analysis of both base graphs at once, coupled by a measured detector.

The analysis is that of G. Liva and M. Chiani (IEEE GLOBECOM, 2007), with a layered schedule. As in
`moments.py`, an LLR L is described by its moments m_k = E tanh(L/2)^(2k), for a fixed set of k, the
orders.

The detector's output was simulated on a grid of Tx levels by RIS levels, where a level is the
mutual information of that stream's priors. The extrinsic information of the two decoders selects a
point of this grid, which gives the density of both decoders' inputs. So it is not fixed in advance
how fast one decoder progresses relative to the other.

`@relaxed` compiles a loop with numba, which may reorder its arithmetic. The loops use no explicit
SIMD. Both graphs are stored as one block-diagonal matrix in compressed rows; see `_Graph`. The
state is `variances` (edges,), of the Gaussian check messages, and `totals` (columns,), their sum in
each column. A variable node adds the detector's LLR to the sum of its incoming check messages,
which has the standard deviation sigma. `outputs` (sigmas, orders) holds 1 - m_k of the result,
for each sigma in `_SIGMAS`.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines measured detector.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sapit_fec.analysis.design.local_search import (
    ROOT_GRID,
    ROOT_SIGMAS,
    grid_cell,
    mean_information,
)
from sapit_fec.analysis.design.moments import SERIES_WEIGHTS, variable_node_complements
from sapit_fec.analysis.detector.grid import RIS_LEVELS, TX_LEVELS, MeasuredTransfer
from sapit_fec.analysis.exit.demapper_table import rescale_histograms
from sapit_fec.analysis.scalar.information import SIGMA_LIMIT, j_function
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.fec.ldpc.lifting import Edges
from sapit_fec.simd.jit import relaxed

Graphs: TypeAlias = tuple[Edges, Edges]

_SIGMAS = np.linspace(0, SIGMA_LIMIT, 81)
# A stream has decoded once the equivocation 1 - I of its information bits is below this.
_DECODED = 1e-3
# The test for an error floor: starting from check messages of the variance _NEARLY_DECODED,
# _FLOOR_ITERATIONS must bring the equivocation below _FLOOR. That is low because EXIT analysis
# underestimates error floors. A graph that fails has _FLOOR_COST * ln(equivocation / _FLOOR)
# iterations added to its cost.
_NEARLY_DECODED = 30.0
_FLOOR = 1e-6
_FLOOR_ITERATIONS = 8
_FLOOR_COST = 40.0
# In a turbo iteration, the damped detector moves this fraction of the way to its fixed point.
_DETECTOR_STEP = 0.4
_MAX_ITERATIONS = 120


def complement_table(measured: MeasuredTransfer) -> Floats:
    """1 - m_k of a variable node's message, (streams, Tx level, RIS level, sigmas, orders).

    The detector's LLRs L may be wrongly scaled. A decoder then gets from them only the information
    1 - mean log2(1 + exp(-x L)), for the sent bits x = +-1, which is `measured.averaging`. So they
    are modelled as correctly scaled LLRs that have this mutual information.
    """
    channels = rescale_histograms(measured.magnitudes, measured.averaging)
    flat = channels.reshape(-1, channels.shape[-1])
    table = variable_node_complements(flat, np.tile(_SIGMAS, (len(flat), 1)))
    return table.reshape(*channels.shape[:-1], *table.shape[1:]).clip(max=1 - 1e-9)


@dataclass(frozen=True)
class Schedule:
    """The limit on layered BP iterations, and how fast the detector responds to the decoders.

    The detector lags behind the decoders. In each BP iteration, the levels at which its output is
    looked up move the fraction `step` of the way to the decoders' extrinsic information.
    """

    iterations: int
    step: float

    @classmethod
    def of(cls, turbo_iterations: int, bp_iterations: int) -> "Schedule":
        """`turbo_iterations` is 0 for separate decoding, where the detector gets no feedback."""
        iterations = min(max(turbo_iterations, 1) * bp_iterations, _MAX_ITERATIONS)
        return cls(iterations, min(_DETECTOR_STEP * turbo_iterations / iterations, 1.0))


@dataclass(frozen=True)
class CoupledAnalysis:
    """The analysis at one power.

    Attributes:
        table: From `complement_table`.
        floor_table: The inputs for the test of the error floor, (streams, sigmas, orders). They
            stay fixed while `annealing.py` varies the power of `table`. Otherwise a graph that
            just passes that test would keep the annealing from reaching lower powers.
        schedule: The limit on the iterations.
        extra_variance: The variance of an additional Gaussian LLR that every bit receives. It
            stands in for power beyond the highest at which the detector was measured.
    """

    table: Floats
    floor_table: Floats
    schedule: Schedule
    extra_variance: float = 0.0

    def cost(self, graphs: Graphs, bound: float = np.inf) -> float:
        """What `annealing.py` minimises: max(t) + min(t) / 4 + a penalty for an error floor.

        t holds the iterations that each stream needs to decode. The cost is infinite if they exceed
        the schedule, or if it would be well above `bound`.
        """
        tx, ris = graphs
        columns = np.concatenate([np.nonzero(tx)[1], np.nonzero(ris)[1] + tx.shape[1]])
        starts = np.concatenate([[0], tx.sum(axis=1), ris.sum(axis=1)]).cumsum()
        graph = _Graph(columns, starts, np.array([(0, 0), tx.shape, ris.shape]).cumsum(axis=0))
        floor = _FLOOR_COST * _floor_excess(graph, self.floor_table, _LOOKUPS)
        limits = self.schedule.iterations, self.schedule.step, self.extra_variance, bound - floor
        return floor + _decode(graph, self.table, *limits, _LOOKUPS)


class _Graph(NamedTuple):
    """The Tx graph and then the RIS graph, in compressed rows.

    Attributes:
        columns: Each edge's column, (edges,).
        starts: Each row's first edge, (rows + 1,).
        offsets: The first row and column of each stream, and then the totals, (3, 2).
    """

    columns: NDArray[np.intp]
    starts: NDArray[np.intp]
    offsets: NDArray[np.intp]


class _Lookups(NamedTuple):
    """The constant tables of the compiled loops.

    Attributes:
        tx_levels, ris_levels: The grid on which the detector was measured.
        weights: The w_k for which the equivocation is 1 - I = sum_k w_k (1 - m_k), (orders,).
        sigmas: J^-1(I), tabulated at the values of sqrt(-ln(1 - I)) in `ROOT_GRID`.
        information: J(sigma) for each sigma in `_SIGMAS`.
    """

    tx_levels: Floats
    ris_levels: Floats
    weights: Floats
    sigmas: Floats
    information: Floats


_LOOKUPS = _Lookups(TX_LEVELS, RIS_LEVELS, SERIES_WEIGHTS, ROOT_SIGMAS, j_function(_SIGMAS))


@relaxed
def _decode(
    graph: _Graph,
    table: Floats,
    limit: int,
    step: float,
    extra_variance: float,
    bound: float,
    lookups: _Lookups,
) -> float:
    """max(t) + min(t) / 4, for the iterations t that the streams need; infinite on failure."""
    offsets = graph.offsets
    variances, totals = np.zeros(len(graph.columns)), np.full(offsets[2, 1], extra_variance)
    outputs = np.empty(table.shape[3:])
    priors, returned, equivocations, decoded_at = np.zeros(2), np.zeros(2), np.ones(2), np.zeros(2)
    for iteration in range(limit):
        change = 0.0
        for stream in range(2):
            if equivocations[stream] < _FLOOR:
                continue
            _interpolate(table[stream], priors, lookups.tx_levels, lookups.ris_levels, outputs)
            before = equivocations[stream]
            after = _iterate(graph, stream, outputs, lookups, variances, totals)
            equivocations[stream] = after
            stream_totals = totals[offsets[stream, 1] : offsets[stream + 1, 1]]
            returned[stream] = mean_information(stream_totals, lookups.information, _SIGMAS)
            change += before - after
            if after < _DECODED and not decoded_at[stream]:
                # The last iteration counts in part, by interpolating ln(equivocation).
                decoded_at[stream] = iteration + np.log(before / _DECODED) / np.log(before / after)
        if decoded_at[0] and decoded_at[1]:
            return max(decoded_at[0], decoded_at[1]) + min(decoded_at[0], decoded_at[1]) / 4
        for stream in range(2):
            change += abs(returned[stream] - priors[stream])
            priors[stream] += step * (returned[stream] - priors[stream])
        # min(t) so far: the time of the one stream that has decoded, or else the current iteration.
        # `decoded_at` is 0 for a stream that has not.
        first = decoded_at[0] + decoded_at[1] or iteration
        if change < 1e-4 or iteration + 1 + first / 4 > bound:
            break
    return np.inf


@relaxed
def _floor_excess(graph: _Graph, floor_table: Floats, lookups: _Lookups) -> float:
    """ln(equivocation / `_FLOOR`) after the error-floor test, summed over streams that fail it."""
    variances, totals = np.full(len(graph.columns), _NEARLY_DECODED), np.zeros(graph.offsets[2, 1])
    for column in graph.columns:
        totals[column] += _NEARLY_DECODED
    excess = 0.0
    for stream in range(2):
        # The first iterations still depend on the assumed start, so the test never ends early.
        for _ in range(_FLOOR_ITERATIONS):
            equivocation = _iterate(graph, stream, floor_table[stream], lookups, variances, totals)
        excess += max(np.log(equivocation / _FLOOR), 0.0)
    return excess


@relaxed
def _interpolate(table: Floats, priors: Floats, tx: Floats, ris: Floats, out: Floats) -> None:
    """Interpolate `table` bilinearly at `priors`, on the grid `tx` by `ris`, into `out`."""
    i = j = 0
    while i < len(tx) - 2 and tx[i + 1] < priors[0]:
        i += 1
    while j < len(ris) - 2 and ris[j + 1] < priors[1]:
        j += 1
    a, b = (priors[0] - tx[i]) / (tx[i + 1] - tx[i]), (priors[1] - ris[j]) / (ris[j + 1] - ris[j])
    for cell in range(out.shape[0]):
        for k in range(out.shape[1]):
            low = (1 - b) * table[i, j, cell, k] + b * table[i, j + 1, cell, k]
            high = (1 - b) * table[i + 1, j, cell, k] + b * table[i + 1, j + 1, cell, k]
            out[cell, k] = low + a * (high - low)


@relaxed
def _iterate(
    graph: _Graph,
    stream: int,
    outputs: Floats,
    lookups: _Lookups,
    variances: Floats,
    totals: Floats,
) -> float:
    """One layered iteration of one stream. Returns the equivocation of its information bits."""
    columns, starts, offsets = graph
    weights, sigmas = lookups.weights, lookups.sigmas
    sent, product = np.empty((len(totals), len(weights))), np.empty(len(weights))
    for row in range(offsets[stream, 0], offsets[stream + 1, 0]):
        first = starts[row]
        product[:] = 1.0
        for edge in range(first, starts[row + 1]):
            totals[columns[edge]] -= variances[edge]
            cell, fraction = grid_cell(np.sqrt(max(totals[columns[edge]], 0.0)), _SIGMAS)
            for k in range(len(weights)):
                moment = 1 - outputs[cell, k] - fraction * (outputs[cell + 1, k] - outputs[cell, k])
                sent[edge - first, k] = moment
                product[k] *= moment
        for edge in range(first, starts[row + 1]):
            equivocation = 1e-13
            for k in range(len(weights)):
                equivocation += weights[k] * (1 - product[k] / sent[edge - first, k])
            root = np.sqrt(-np.log(min(max(equivocation, 1e-13), 1.0)))
            cell, fraction = grid_cell(root, ROOT_GRID)
            variances[edge] = (sigmas[cell] + fraction * (sigmas[cell + 1] - sigmas[cell])) ** 2
            totals[columns[edge]] += variances[edge]
    rows = offsets[stream + 1, 0] - offsets[stream, 0]
    message_totals = totals[offsets[stream, 1] : offsets[stream + 1, 1] - rows]
    return _posterior_equivocation(message_totals, outputs, weights)


@relaxed
def _posterior_equivocation(totals: Floats, outputs: Floats, weights: Floats) -> float:
    """The mean 1 - I of these columns' posteriors."""
    equivocation = 1e-30
    for total in totals:
        cell, fraction = grid_cell(np.sqrt(max(total, 0.0)), _SIGMAS)
        for k in range(len(weights)):
            complement = (1 - fraction) * outputs[cell, k] + fraction * outputs[cell + 1, k]
            equivocation += weights[k] * complement
    return equivocation / len(totals)
