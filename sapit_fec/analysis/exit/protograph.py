"""EXIT analysis edge by edge, for protographs and for codes.

The rules are those of `ensemble`, with a Gaussian LLR of its own on each kind of edge: a node adds
the variances of its messages, a check node those of their duals, whose information is 1 - I.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.edge_types import KNOWN, EdgeTypes, Whole, edge_types
from sapit_fec.analysis.exit.ensemble import capacity_limit_db
from sapit_fec.analysis.scalar.information import (
    INFORMATION_GRID,
    SIGMA_LIMIT,
    j_function,
    j_inverse,
)
from sapit_fec.analysis.scalar.mmse import gamma_rule
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_float

_VARIANCES = np.linspace(0, SIGMA_LIMIT, 321) ** 2
_DECODED = 1 - 1e-6
_NEARLY_DECODED = 0.99
_STALL = 1e-5
_MOST_ITERATIONS = 20_000
_HIGHEST_DB = 80.0


class _State(NamedTuple):
    """The information after an iteration: on each kind of edge, and in each column's posterior."""

    to_check: Floats
    to_column: Floats
    posterior: Floats


@dataclass(frozen=True)
class ProtographChart:
    """The threshold of a graph, and its decoding at `ebn0_db`.

    Attributes:
        is_protograph: False if the code has none, so that its nodes were grouped by degree.
        limit_db: The Eb/N0 at which the capacity of BPSK equals the rate.
        iterations: Flooding iterations until the graph is decoded or stuck.
        to_checks, to_columns: (iterations,): the information of messages, as a mean over edges.
        edges: A row for each kind of edge, with its information at the narrowest place: where the
            decoding sticks, or else where it is slowest.
    """

    code: str
    rate: float
    is_protograph: bool
    ebn0_db: float
    threshold_db: float
    limit_db: float
    decodes: bool
    iterations: int
    to_checks: Floats
    to_columns: Floats
    edges: tuple[dict[str, Any], ...]

    def rows(self, *, edges: bool = False) -> list[dict[str, Any]]:
        """Flat rows of the two node curves as far as the decoding gets, or of `edges`."""
        names = "ebn0_db", "rate", "threshold_db", "limit_db", "code", "decodes", "iterations"
        facts = {name: getattr(self, name) for name in names}
        if edges:
            return [row | facts for row in self.edges]
        heard = np.append(0.0, self.to_columns[:-1])
        shown = np.unique(np.searchsorted(heard, INFORMATION_GRID).clip(max=len(heard) - 1))
        curves = {"variable": (heard, self.to_checks), "check": (self.to_checks, self.to_columns)}
        return [
            {"curve": name, "i_a": float(i_a[step]), "i_e": float(i_e[step])} | facts
            for name, (i_a, i_e) in curves.items()
            for step in shown
        ]


def protograph_chart(
    graph: Any,
    *,
    punctured: ArrayLike | str = (),
    ebn0_db: float | None = None,
    branches: int | None = None,
) -> ProtographChart:
    """The threshold of belief propagation on a protograph or an LDPC code, for BPSK.

    Args:
        graph: Edge counts (checks, columns), a protograph's file, or an LDPC code or its spec.
            A code's puncturing, shortening and repetition count, and so does its true rate.
        punctured: Columns of a protograph that are not sent, counted from 0.
        ebn0_db: Where to follow the decoding. Default: the threshold.
        branches: Rayleigh branches, which share the energy of a bit. Default: AWGN.

    Returns:
        The chart, with `threshold_db`, `edges` and `rows()`.

    >>> ar4ja = [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]]
    >>> round(protograph_chart(ar4ja, punctured=[1]).threshold_db, 1)
    0.6
    """
    check_arguments(protograph_chart, locals())
    if ebn0_db is not None:
        ebn0_db = check_float("ebn0_db", ebn0_db, -200, 200)
    types = edge_types(graph, punctured)
    limit_db = capacity_limit_db(types.rate, branches)

    def decodes(ebn0_db: float) -> bool:
        return any(_is_decoded(types, state) for state in _decoding(types, ebn0_db, branches))

    threshold_db = math.inf
    if decodes(_HIGHEST_DB):
        start = min(limit_db, 20) + 0.5
        threshold_db = lowest_passing(decodes, start, step=0.5, resolution=1e-3, goal="decodes.")
    elif ebn0_db is None:
        raise SapitError(
            f"{types.name} decodes at no Eb/N0: some punctured columns are never recovered, as "
            "when each of their checks has two punctured edges. Puncture others, or give an "
            "Eb/N0 to see the edges that stick."
        )
    ebn0_db = threshold_db if ebn0_db is None else ebn0_db
    weights = (types.size[types.column] * types.width)[types.socket] * types.share
    weights /= weights.sum()
    means, least, narrowest = [(0.0, 0.0)], math.inf, None
    for state in _decoding(types, ebn0_db, branches):
        means.append((float(weights @ state.to_check), float(weights @ state.to_column)))
        # The last steps are small only because next to nothing is left to learn.
        is_early = types.judged @ state.posterior < _NEARLY_DECODED
        if is_early and (progress := means[-1][1] - means[-2][1]) < least:
            least, narrowest = progress, state
    is_decoded = _is_decoded(types, state)
    edges = _edge_rows(types, (is_decoded and narrowest) or state)
    figures = ebn0_db, threshold_db, limit_db, is_decoded, len(means) - 1
    to_checks, to_columns = np.transpose(means[1:])
    return ProtographChart(
        types.name, types.rate, types.is_protograph, *figures, to_checks, to_columns, edges
    )


def _decoding(types: EdgeTypes, ebn0_db: float, branches: int | None) -> Iterator[_State]:
    """Flooding iterations, until the graph is decoded or stuck."""
    mixtures, kind = np.unique(types.mixture, axis=0, return_inverse=True)
    snr = types.rate * 10 ** (ebn0_db / 10)
    curves = np.array([_with_channel(copies, snr, branches) for copies in types.copies])
    tables = j_inverse(np.minimum(mixtures @ curves, 1)) ** 2

    def add_channel(variances: Floats, kinds: Whole) -> Floats:
        out = np.empty_like(variances)
        for index, table in enumerate(tables):
            out[kinds == index] = np.interp(variances[kinds == index], _VARIANCES, table)
        return _information(out)

    kind, sockets, columns = kind.ravel(), len(types.column), len(types.size)
    incoming: Floats = np.zeros(sockets)
    totals: Floats = np.zeros(columns)
    for _ in range(_MOST_ITERATIONS):
        to_check = add_channel(totals[types.column] - incoming, kind[types.column])[types.socket]
        duals = j_inverse(1 - to_check) ** 2
        to_column = 1 - _information(
            np.bincount(types.check, types.count * duals)[types.check] - duals
        )
        mean = np.bincount(types.socket, types.share * to_column, sockets)
        before, incoming = incoming, j_inverse(np.minimum(mean, 1)) ** 2
        totals = np.bincount(types.column, types.width * incoming, columns).astype(float)
        yield (state := _State(to_check, to_column, add_channel(totals, kind)))
        if _is_decoded(types, state) or (incoming - before).max() < _STALL:
            return


def _with_channel(copies: int, snr: float, branches: int | None) -> Floats:
    """The information in a bit's channel LLRs plus a Gaussian LLR of each of `_VARIANCES`."""
    if copies == KNOWN:
        return np.ones_like(_VARIANCES)
    if branches is None or not copies:
        return _information(_VARIANCES + 8 * snr * copies)
    gains, weights = gamma_rule(copies * branches)
    return _information(_VARIANCES[:, None] + 8 * snr / branches * gains) @ weights


def _information(variances: Floats) -> Floats:
    return j_function(np.sqrt(np.maximum(variances, 0)))


def _is_decoded(types: EdgeTypes, state: _State) -> bool:
    return bool(types.judged @ state.posterior > _DECODED)


def _edge_rows(types: EdgeTypes, state: _State) -> tuple[dict[str, Any], ...]:
    column = types.column[types.socket]
    table = {
        "check": types.check,
        "column": column,
        "edges": types.count,
        "degree": np.bincount(types.column, types.width).astype(int)[column],
        "sent": (types.mixture @ np.maximum(types.copies, 0))[column],
        "i_to_check": state.to_check,
        "i_to_column": state.to_column,
        "i_posterior": state.posterior[column],
    }
    rows = zip(*(values.tolist() for values in table.values()), strict=True)
    return tuple(dict(zip(table, row, strict=True)) for row in rows)
