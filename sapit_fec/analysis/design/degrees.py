"""LDPC degree distributions, fitted to the detector's EXIT function by linear programming.

This extends the curve fitting of S. ten Brink, G. Kramer and A. Ashikhmin, "Design of Low-Density
Parity-Check Codes for Modulation and Detection", IEEE Trans. Commun., 2004, to two streams.

A decoder's progress is the mutual information I of its check-to-variable messages, which are taken
as Gaussian. A decoding path is a curve from (0, 0) to (1, 1) in the progress of the two decoders;
see `path_progress` in `evolution/rates.py`. It has two straight pieces, and the number `path`
selects their corner, (1 - path, path). A position on it runs from 0 to 1, and is 0.5 at the corner.
Each point on it determines the detector's output, which is the decoders' input. The tunnel is open
at that point if one BP iteration lowers the equivocation 1 - I, and the margin is the fraction by
which it does. A linear programme in the number of columns of each degree maximises the smallest
ratio of the margin to its weight in `_MARGIN_WEIGHTS`.

The detector's output depends in turn on the degrees, so it and the programme are computed in turn.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar

from sapit_fec.analysis.design.moments import check_node_equivocation, variable_node_complements
from sapit_fec.analysis.evolution.large_system import LargeSystem
from sapit_fec.analysis.evolution.rates import path_progress
from sapit_fec.analysis.exit.demapper_table import DemapperTable, detector_snrs, prior_weights
from sapit_fec.analysis.scalar.information import j_function, j_inverse
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.fec.ldpc.lifting import Layout

# The values of a decoder's progress at which its tunnel must be open. Those near 1 test the
# stability condition.
PROGRESS = np.concatenate(
    [np.arange(0, 0.06, 0.01), np.linspace(0.06, 0.98, 47), 1 - np.geomspace(1e-2, 1e-4, 5)]
)
# The margin that is required at each progress is proportional to these weights, which rise from
# 0.05 to about 5, steeply near the end. Decoding may start with small steps, but must end with
# large ones to avoid an error floor.
_MARGIN_WEIGHTS = 0.05 + PROGRESS + 4 * PROGRESS**16
# How often the detector's output and the degrees are computed in turn.
_ROUNDS = 3
# How often the programme is solved for one number of edges, each time linearised at the last fit.
_LINEARISATIONS = 2
# The margin of a fit that is no solution of the programme.
_INFEASIBLE = -1e3
_MIN_MARGIN, _MAX_MARGIN = 0.01, 0.1


@dataclass(frozen=True)
class DegreeFit:
    """The number of base-matrix columns of each degree from 2 up, and the margin that they reach.

    The counts are whole numbers only if the programme was solved in integers.
    """

    counts: Floats
    margin: float


@dataclass(frozen=True)
class StreamModel:
    """A stream's demapper and the size of its code."""

    table: DemapperTable
    layout: Layout

    def priors(self, counts: Floats, progress: Floats) -> Floats:
        """The priors that the decoder returns at each `progress`, (points, levels).

        An entry is the fraction of the bits whose priors have one of the values of I_A in
        `PRIOR_LEVELS` of `exit/demapper_table.py`.
        """
        weights = prior_weights(column_information(self.layout, progress))
        return np.einsum("d,pdi->pi", counts / counts.sum(), weights)


def column_information(layout: Layout, progress: Floats) -> Floats:
    """The extrinsic information of a column of each degree d from 2 up, (points, degrees).

    Its LLR is the sum of d check messages.
    """
    return j_function(np.sqrt(_degrees(layout)) * j_inverse(progress)[:, None])


def lag_and_margin(turbo_iterations: int, bp_iterations: int) -> tuple[float, float]:
    """The lag and the margin at which decoding fits the limits on iterations.

    The lag is the fraction of the decoding that one turbo iteration covers. With the margin m,
    decoding takes about 2/m layered BP iterations. It is planned to end after 1/1.5 of the allowed
    turbo iterations, which leaves the others in reserve.
    """
    calls = max(turbo_iterations / 1.5, 1)
    return 1 / calls, float(np.clip(2 / (calls * bp_iterations), _MIN_MARGIN, _MAX_MARGIN))


def fit_degrees(
    detector: LargeSystem,
    streams: tuple[StreamModel, StreamModel],
    path: float,
    lag: float,
    *,
    integer: bool = False,
) -> tuple[DegreeFit, DegreeFit]:
    """The best degrees of both streams on a decoding path. `integer` asks for whole counts.

    Each tunnel must be open with the detector's output at the position on the path that is `lag`
    before its own. The turbo loop can then cover the fraction `lag` of the path in an iteration.
    """
    fits = first_guess(streams[0].layout), first_guess(streams[1].layout)
    for round_ in range(1, _ROUNDS + 1):
        tx, ris = decoder_inputs(detector, streams, fits, path, lag)
        final = integer and round_ == _ROUNDS
        fits = best_fit(tx, streams[0].layout, final), best_fit(ris, streams[1].layout, final)
    return fits


def decoder_inputs(
    detector: LargeSystem,
    streams: tuple[StreamModel, StreamModel],
    fits: tuple[DegreeFit, DegreeFit],
    path: float,
    lag: float,
) -> tuple[Floats, Floats]:
    """The histogram of each decoder's input LLRs at each of `PROGRESS`."""
    positions = np.concatenate([_positions(path, 0), _positions(path, 1)])
    tx, ris = streams
    tx_progress, ris_progress = path_progress(path, np.maximum(positions - lag, 0))
    tx_priors = tx.priors(fits[0].counts, tx_progress)
    ris_priors = ris.priors(fits[1].counts, ris_progress)
    tx_snr, ris_snr = detector_snrs(detector, (tx.table, ris.table), (tx_priors, ris_priors))
    half = len(PROGRESS)
    return (
        tx.table.histogram(tx_snr[:half], tx_priors[:half]),
        ris.table.histogram(ris_snr[half:], ris_priors[half:]),
    )


def _positions(path: float, stream_id: int) -> Floats:
    """The position on the path at which one decoder moves past each value in `PROGRESS`."""
    corner = float(np.clip(path_progress(path, 0.5)[stream_id], 1e-9, 1 - 1e-9))
    return np.interp(np.maximum(PROGRESS, 1e-6), [0, corner, 1], [0, 0.5, 1])


def best_fit(histograms: Floats, layout: Layout, integer: bool) -> DegreeFit:
    """Search for the best number of edges, which sets the mean degree of the checks.

    `histograms` are those of the decoder's input LLRs at each of `PROGRESS`.
    """
    sigmas = j_inverse(PROGRESS)[:, None] * np.sqrt(_degrees(layout) - 1)
    complements = variable_node_complements(histograms, sigmas)
    # The sparsest graph has rows - 1 columns of degree 2, and all others of degree 3. The search
    # ends at a mean column degree of 7, or at 2 below the largest degree.
    min_edges = 3 * layout.columns - layout.rows + 1
    edge_range = min_edges, min(7, layout.max_degree - 2) * layout.columns
    tried: list[DegreeFit] = []

    def loss(edges: float) -> float:
        fit = tried[-1] if tried else first_guess(layout)
        for _ in range(_LINEARISATIONS):
            fit = _solve(complements, layout, edges, fit, False)
        tried.append(fit)
        return -fit.margin

    tolerance = {"xatol": 0.05 * layout.columns}
    edges = minimize_scalar(loss, bounds=edge_range, method="bounded", options=tolerance).x
    best = max(tried, key=lambda fit: fit.margin)
    if not integer:
        return best
    # Whole counts may not exist for the best number of edges, so try seven around it.
    nearby = np.unique(np.maximum(round(edges) + np.arange(-6, 7, 2), min_edges))
    rounded = (_solve(complements, layout, count, best, True) for count in nearby)
    return max(rounded, key=lambda fit: fit.margin)


def first_guess(layout: Layout) -> DegreeFit:
    return DegreeFit(1 / _degrees(layout) ** 2, _INFEASIBLE)


def _degrees(layout: Layout) -> Floats:
    return np.arange(2.0, layout.max_degree + 1)


def _solve(
    complements: Floats, layout: Layout, edges: float, around: DegreeFit, integer: bool
) -> DegreeFit:
    """Solve the linear programme for a number of edges. The variables are the counts and margin.

    The equivocation of the checks' messages is concave in the counts, so its tangent at the fit
    `around` is an upper bound. `complements` (points, degrees, orders) holds 1 - m_k of the
    variable nodes' messages, for the moments m_k = E tanh(L/2)^(2k) of `moments.py`.
    """
    degrees = _degrees(layout)
    current = (around.counts * degrees / (around.counts @ degrees)) @ complements
    equivocation, gradient = check_node_equivocation(current, edges / layout.rows)
    change = np.einsum("pk,pdk->pd", gradient, complements - current[:, None])
    tangent = equivocation[:, None] + change
    ratios = tangent * degrees / (edges * (1 - PROGRESS[:, None]))
    sums, totals = [[*np.ones_like(degrees), 0], [*degrees, 0]], [layout.columns, edges]
    low, high = np.zeros(len(degrees) + 1), np.full(len(degrees) + 1, np.inf)
    # The dual-diagonal parity part has one column of degree 3, and c columns of degree 2 that span
    # c + 1 rows. That must be at least the largest degree, and at most all the rows.
    low[0], high[0], low[1] = layout.max_degree - 1, layout.rows - 1, 1
    low[-1] = -np.inf  # The margin may be negative.
    found = milp(
        np.append(np.zeros_like(degrees), -1),
        constraints=[
            LinearConstraint(np.column_stack([ratios, _MARGIN_WEIGHTS]), ub=1),
            LinearConstraint(sums, totals, totals),
        ],
        bounds=Bounds(low, high),
        integrality=np.append(np.full(len(degrees), int(integer)), 0),
        options={"mip_rel_gap": 0.02, "node_limit": 2000},
    )
    if found.x is None:
        return first_guess(layout)
    counts = np.maximum(found.x[:-1], 0)
    return DegreeFit(counts.round() if integer else counts, float(found.x[-1]))
