"""Protograph EXIT (PEXIT) analysis, of protographs and of LDPC codes.

The method is that of G. Liva and M. Chiani, "Protograph LDPC Codes Design Based on EXIT Analysis",
IEEE GLOBECOM, 2007. Each edge type carries a consistent Gaussian LLR of its own. With sums over a
node's other edges, a node sends

    variable node: I = J(sqrt(sigma_channel^2 + sum J^-1(I_in)^2))
    check node:    I = 1 - J(sqrt(sum J^-1(1 - I_in)^2)).

`EdgeTypes` in `edge_types.py` describes the graph. In it a socket is a group of a column's edges
that carry the same message, and `target_weights` is each column's fraction of the bits that must be
decoded. docs/glossary.md defines spec.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.exit.edge_types import SHORTENED, EdgeTypes, Ints, edge_types
from sapit_fec.analysis.exit.ensemble import capacity_limit_db
from sapit_fec.analysis.scalar.information import (
    INFORMATION_GRID,
    SIGMA_LIMIT,
    j_function,
    j_inverse,
)
from sapit_fec.analysis.scalar.mmse import gamma_quadrature
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_float

_VARIANCES = np.linspace(0, SIGMA_LIMIT, 321) ** 2
_DECODED = 1 - 1e-6
_NEARLY_DECODED = 0.99
_MIN_PROGRESS = 1e-5
_MAX_ITERATIONS = 20_000
_HIGHEST_DB = 80.0


class _Messages(NamedTuple):
    """The mutual information on each edge type, (edges,), and of each column's posterior LLR."""

    to_check: Floats
    to_column: Floats
    posterior: Floats


@dataclass(frozen=True)
class ProtographChart:
    """The decoding threshold of a graph, and the progress of its decoding at `ebn0_db`.

    Attributes:
        code: The name of the code or the protograph.
        rate: Its rate.
        is_protograph: False if the code has none, so that its nodes were grouped by degree.
        ebn0_db: The Eb/N0 at which the decoding is traced.
        threshold_db: The lowest Eb/N0 at which the graph decodes; infinite if there is none.
        limit_db: The Eb/N0 at which the capacity of BPSK equals the rate.
        decodes: Whether the graph decodes.
        iterations: The flooding iterations until it decodes or progress stops.
        to_checks: The mutual information of the messages to the check nodes, as a mean over the
            edges, (iterations,).
        to_columns: The same for the messages to the variable nodes.
        edges: A row for each edge type, with its mutual information at the bottleneck: the
            iteration in which decoding stops, or else the one with the least progress.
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
        """Flat rows of the two EXIT curves as far as decoding gets, or the rows of `edges`."""
        names = "ebn0_db", "rate", "threshold_db", "limit_db", "code", "decodes", "iterations"
        summary = {name: getattr(self, name) for name in names}
        if edges:
            return [row | summary for row in self.edges]
        inputs = np.append(0.0, self.to_columns[:-1])
        shown = np.unique(np.searchsorted(inputs, INFORMATION_GRID).clip(max=len(inputs) - 1))
        curves = {"variable": (inputs, self.to_checks), "check": (self.to_checks, self.to_columns)}
        return [
            {"curve": name, "i_a": float(i_a[step]), "i_e": float(i_e[step])} | summary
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
            The analysis includes a code's puncturing, shortening and repetition, and uses its
            rate k/n.
        punctured: Columns of a protograph that are not sent, counted from 0.
        ebn0_db: The Eb/N0 at which the decoding is traced. Default: the threshold.
        branches: Rayleigh diversity branches, which share the energy of a bit. Default: AWGN.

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
        return any(_is_decoded(types, messages) for messages in _pexit(types, ebn0_db, branches))

    threshold_db = math.inf
    if decodes(_HIGHEST_DB):
        # The capacity limit is capped, as it grows without bound near rate 1.
        start = min(limit_db, 20) + 0.5
        threshold_db = lowest_passing(decodes, start, step=0.5, resolution=1e-3, goal="decodes.")
    elif ebn0_db is None:
        raise SapitError(
            f"{types.name} decodes at no Eb/N0: some punctured columns are never recovered, as "
            "when each of their checks has two punctured edges. Puncture others, or give an "
            "Eb/N0 to see the edges at which decoding stops."
        )
    ebn0_db = threshold_db if ebn0_db is None else ebn0_db
    # Each edge type's fraction of all edges: the nodes in its column, times the edges in its socket
    # at one node, times its fraction of that socket.
    weights = (types.size[types.column] * types.socket_edges)[types.socket] * types.edge_fraction
    weights /= weights.sum()
    means, least_progress, bottleneck = [(0.0, 0.0)], math.inf, None
    for messages in _pexit(types, ebn0_db, branches):
        means.append((float(weights @ messages.to_check), float(weights @ messages.to_column)))
        # The last steps are small only because the information is near 1; they are no bottleneck.
        is_early = types.target_weights @ messages.posterior < _NEARLY_DECODED
        if is_early and (progress := means[-1][1] - means[-2][1]) < least_progress:
            least_progress, bottleneck = progress, messages
    is_decoded = _is_decoded(types, messages)
    edges = _edge_rows(types, bottleneck if is_decoded and bottleneck else messages)
    figures = ebn0_db, threshold_db, limit_db, is_decoded, len(means) - 1
    to_checks, to_columns = np.transpose(means[1:])
    return ProtographChart(
        types.name, types.rate, types.is_protograph, *figures, to_checks, to_columns, edges
    )


def _pexit(types: EdgeTypes, ebn0_db: float, branches: int | None) -> Iterator[_Messages]:
    """The messages after each flooding iteration, until the graph decodes or progress stops."""
    # A table takes the variance of the sum of a column's incoming messages, and gives the variance
    # once the channel LLRs are added. `bit_fractions` says which fraction of a column's bits is
    # sent each number of times in `transmissions`. Columns that agree in it share a table.
    fractions, table_of = np.unique(types.bit_fractions, axis=0, return_inverse=True)
    snr = types.rate * 10 ** (ebn0_db / 10)
    curves = np.array([_with_channel(count, snr, branches) for count in types.transmissions])
    tables = j_inverse(np.minimum(fractions @ curves, 1)) ** 2

    def add_channel(variances: Floats, table_index: Ints) -> Floats:
        out = np.empty_like(variances)
        for index, table in enumerate(tables):
            selected = table_index == index
            out[selected] = np.interp(variances[selected], _VARIANCES, table)
        return _information(out)

    table_of, sockets, columns = table_of.ravel(), len(types.column), len(types.size)
    incoming: Floats = np.zeros(sockets)
    totals: Floats = np.zeros(columns)
    for _ in range(_MAX_ITERATIONS):
        extrinsic = totals[types.column] - incoming
        to_check = add_channel(extrinsic, table_of[types.column])[types.socket]
        # J^-1(1 - I)^2, which a check node adds up as a variable node adds variances.
        duals = j_inverse(1 - to_check) ** 2
        check_totals = np.bincount(types.check, types.count * duals)
        to_column = 1 - _information(check_totals[types.check] - duals)
        mean = np.bincount(types.socket, types.edge_fraction * to_column, sockets)
        before, incoming = incoming, j_inverse(np.minimum(mean, 1)) ** 2
        totals = np.bincount(types.column, types.socket_edges * incoming, columns).astype(float)
        messages = _Messages(to_check, to_column, add_channel(totals, table_of))
        yield messages
        if _is_decoded(types, messages) or (incoming - before).max() < _MIN_PROGRESS:
            return


def _with_channel(transmissions: int, snr: float, branches: int | None) -> Floats:
    """The information in a bit's channel LLRs plus a Gaussian LLR of each of `_VARIANCES`."""
    if transmissions == SHORTENED:
        return np.ones_like(_VARIANCES)
    if branches is None or not transmissions:
        return _information(_VARIANCES + 8 * snr * transmissions)
    gains, weights = gamma_quadrature(transmissions * branches)
    return _information(_VARIANCES[:, None] + 8 * snr / branches * gains) @ weights


def _information(variances: Floats) -> Floats:
    return j_function(np.sqrt(np.maximum(variances, 0)))


def _is_decoded(types: EdgeTypes, messages: _Messages) -> bool:
    return bool(types.target_weights @ messages.posterior > _DECODED)


def _edge_rows(types: EdgeTypes, messages: _Messages) -> tuple[dict[str, Any], ...]:
    column = types.column[types.socket]
    table = {
        "check": types.check,
        "column": column,
        "edges": types.count,
        "degree": np.bincount(types.column, types.socket_edges).astype(int)[column],
        "sent": (types.bit_fractions @ np.maximum(types.transmissions, 0))[column],
        "i_to_check": messages.to_check,
        "i_to_column": messages.to_column,
        "i_posterior": messages.posterior[column],
    }
    rows = zip(*(values.tolist() for values in table.values()), strict=True)
    return tuple(dict(zip(table, row, strict=True)) for row in rows)
