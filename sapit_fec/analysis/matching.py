"""Matching LDPC degree distributions to the detector's transfer function along a path.

A point of the path gives each decoder's progress, as the information I of its check-to-variable
messages. The detector's output there fixes each decoder's channel. The decoder passes the point if
the doubt 1 - I that its variable nodes send is below what its check nodes need to return I, and
that condition is linear in the number of columns of each degree. The linear programme maximises
the margin, the share by which the doubt stays below the need.

The detector's output depends in turn on the degrees, so the two steps alternate.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar
from scipy.special import expit

from sapit_fec.analysis.detector import Detector
from sapit_fec.analysis.ensemble import check_doubt
from sapit_fec.analysis.information import SIGMA_LIMIT, gaussian_rule, j_function, j_inverse
from sapit_fec.analysis.lifting import Layout
from sapit_fec.analysis.priors import MAGNITUDES, PriorTable, mixture, settle
from sapit_fec.analysis.quadrature import Floats
from sapit_fec.analysis.rates import path

# The decoders' progress at the points that are tested. The last ones stand for stability.
_PROGRESS = np.append(np.linspace(0, 0.98, 50), 1 - np.geomspace(1e-2, 1e-4, 5))
_SIGMAS = np.linspace(0, SIGMA_LIMIT, 321)
# The margin counts this many times over at the end of decoding, against an error floor.
_END_WEIGHT = 10.0
_ROUNDS = 3


@dataclass(frozen=True)
class Match:
    """Columns of each degree from 2 up, whole numbers only if asked for, and their margin."""

    counts: Floats
    margin: float


@dataclass(frozen=True)
class StreamModel:
    """A stream's demapper and the size of its code."""

    table: PriorTable
    layout: Layout

    @property
    def degrees(self) -> Floats:
        return np.arange(2.0, self.layout.max_degree + 1)

    def priors(self, counts: Floats, progress: Floats) -> Floats:
        """What the decoder returns to the detector: a column of degree d sums d messages."""
        information = j_function(np.sqrt(self.degrees) * j_inverse(progress)[:, None])
        return np.einsum("d,pdi->pi", counts / counts.sum(), mixture(information))


def match_codes(
    detector: Detector,
    streams: tuple[StreamModel, StreamModel],
    bend: float,
    lag: float,
    *,
    whole: bool = False,
) -> tuple[Match, Match]:
    """The best degrees of both streams on the path `bend`.

    Each decoder must pass a point with the detector's output from `lag` earlier on the path, so
    that the turbo loop can advance by that much in an iteration.
    """
    tx, ris = streams
    along = [_reaching(bend, side) for side in (0, 1)]
    tx_progress, ris_progress = path(bend, np.maximum(np.concatenate(along) - lag, 0))
    matches = [Match(1 / stream.degrees**2, 0.0) for stream in streams]
    for round_ in range(_ROUNDS):
        priors = (
            tx.priors(matches[0].counts, tx_progress),
            ris.priors(matches[1].counts, ris_progress),
        )
        snrs = settle(detector, tx.table, ris.table, *priors)
        for side, points in enumerate(np.split(np.arange(len(tx_progress)), 2)):
            channel = streams[side].table.histogram(snrs[side][points], priors[side][points])
            doubts = _variable_doubts(channel, streams[side].degrees)
            matches[side] = _best_match(doubts, streams[side], whole and round_ == _ROUNDS - 1)
    return matches[0], matches[1]


def _reaching(bend: float, side: int) -> Floats:
    """Where along the path one decoder leaves each of the points `_PROGRESS`."""
    corner = float(np.clip(path(bend, 0.5)[side], 1e-9, 1 - 1e-9))
    return np.interp(np.maximum(_PROGRESS, 1e-6), [0, corner, 1], [0, 0.5, 1])


def _variable_doubts(channel: Floats, degrees: Floats) -> Floats:
    """1 - I of a variable node's messages, (points, degrees), for the channel at each point."""
    logs = np.log(channel @ _doubt_kernel() + 1e-300)
    sigmas = j_inverse(_PROGRESS)[:, None] * np.sqrt(degrees - 1)
    return np.exp([np.interp(at, _SIGMAS, row) for at, row in zip(sigmas, logs, strict=True)])


@cache
def _doubt_kernel() -> Floats:
    """1 - I of a channel LLR of each magnitude plus a Gaussian LLR of each sigma."""
    z, weights = gaussian_rule(97)
    others = _SIGMAS[:, None] * (_SIGMAS[:, None] / 2 + z)
    kernel = [
        sum(expit(llr) * np.logaddexp(0, -llr - others) @ weights for llr in (size, -size))
        for size in MAGNITUDES
    ]
    return np.array(kernel) / np.log(2)


def _best_match(doubts: Floats, stream: StreamModel, whole: bool) -> Match:
    """Search the number of edges, which sets the degree of the checks."""
    layout = stream.layout
    fewest = 3 * layout.columns - layout.rows + 1
    most = min(7, layout.max_degree - 2) * layout.columns

    def loss(edges: float) -> float:
        return -_solve(doubts, stream, edges, False).margin

    tolerance = {"xatol": 0.03 * layout.columns}
    best = minimize_scalar(loss, bounds=(fewest, most), method="bounded", options=tolerance).x
    if not whole:
        return _solve(doubts, stream, best, False)
    nearby = np.unique(np.maximum(round(best) + np.arange(-6, 7, 2), fewest))
    return max((_solve(doubts, stream, e, True) for e in nearby), key=lambda match: match.margin)


def _solve(doubts: Floats, stream: StreamModel, edges: float, whole: bool) -> Match:
    """The programme for a given number of edges. Its variables are the counts, then the margin."""
    layout, degrees = stream.layout, stream.degrees
    load = doubts * degrees / (edges * _tolerated_doubt(edges / layout.rows)[:, None])
    weights = 1 + (_END_WEIGHT - 1) * _PROGRESS**16
    sums, totals = [[*np.ones_like(degrees), 0], [*degrees, 0]], [layout.columns, edges]
    low, high = np.zeros(len(degrees) + 1), np.full(len(degrees) + 1, np.inf)
    # The parity part needs a column of degree 3, and a staircase tall enough for any column.
    low[:2], low[-1], high[0] = (layout.max_degree - 1, 1), -np.inf, layout.rows - 1
    found = milp(
        np.append(np.zeros_like(degrees), -1),
        constraints=[
            LinearConstraint(np.column_stack([load, weights]), ub=1),
            LinearConstraint(sums, totals, totals),
        ],
        bounds=Bounds(low, high),
        integrality=np.append(np.full(len(degrees), int(whole)), 0),
        options={"mip_rel_gap": 0.02, "node_limit": 2000},
    )
    if found.x is None:
        return Match(1 / degrees**2, -1e3)
    counts = np.maximum(found.x[:-1], 0)
    return Match(counts.round() if whole else counts, float(found.x[-1]))


def _tolerated_doubt(mean_degree: float) -> Floats:
    """The doubt at which checks of two neighbouring degrees return each of `_PROGRESS`."""
    degree = int(mean_degree)
    upper = (mean_degree - degree) * (degree + 1) / mean_degree
    arriving = np.append(np.geomspace(1e-8, 1e-2, 200, endpoint=False), np.linspace(1e-2, 1, 400))
    leaving = check_doubt({degree: 1 - upper, degree + 1: upper}, arriving)
    # A check returns exactly nothing only for doubt 1, so the first point asks for a little.
    return np.interp(1 - np.maximum(_PROGRESS, _PROGRESS[1] / 4), leaving, arriving)
