"""An LDPC code's Tanner graph, reduced to the types of node and edge of a multi-edge ensemble.

In a protograph each node and edge is a type. In a matrix without a protograph, two columns have the
same type if they have the same degree and are sent equally often. Two checks have the same type if
they have equally many neighbours of each column type.

docs/glossary.md defines spec.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sapit_fec.analysis.exit.curve import CODE_LENGTH
from sapit_fec.analysis.scalar.information import check_range
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import parse_columns, row_of_entries
from sapit_fec.fec.ldpc.protograph import MAX_EDGES, Protograph
from sapit_fec.fec.loading.specs import code_files, fit_code, load_protograph, needs_size

Ints = NDArray[np.integer]

SHORTENED = -1
"""Stands for the number of transmissions of a shortened bit, which the decoder knows."""


@dataclass(frozen=True)
class EdgeTypes:
    """The edge types of a graph. "Check" and "column" mean types of check and variable node.

    A socket is here a group of a column's edges, and not one end of one edge as in Richardson and
    Urbanke. The column sends the same message on all of them, and averages the messages that arrive
    on them. In a protograph each edge type has its own socket. Otherwise each column has one socket
    for all its edges.

    Attributes:
        is_protograph: False if the nodes are grouped by their degrees.
        check, socket: The two ends of each edge type, (edges,).
        count: The number of edges of this type at one check node, (edges,).
        edge_fraction: This type's fraction of all the edges in its socket, (edges,).
        column: The column to which each socket belongs, (sockets,).
        socket_edges: The number of edges in the socket at one variable node, (sockets,).
        transmissions: The distinct numbers of times that bits are sent, or `SHORTENED`,
            (distinct,).
        bit_fractions: The fraction of each column's bits that is sent each of those numbers of
            times, (columns, distinct).
        size: The relative number of bits in each column, (columns,).
        target_weights: Each column's fraction of the bits that must be decoded, (columns,).
    """

    name: str
    rate: float
    is_protograph: bool
    check: Ints
    socket: Ints
    count: Ints
    edge_fraction: Floats
    column: Ints
    socket_edges: Ints
    transmissions: Ints
    bit_fractions: Floats
    size: Floats
    target_weights: Floats


def edge_types(source: Any, punctured: ArrayLike | str = ()) -> EdgeTypes:
    """The edge types of a table of edge counts, of a protograph's file, or of any LDPC code."""
    if isinstance(source, list | tuple | np.ndarray):
        return _of_protograph("protograph", _checked(source), punctured)
    # A file that fixes no code length may hold a protograph, which needs no lifting here.
    if needs_size(source) and (files := code_files(source)):
        graph = None
        with suppress(SapitError):  # It may hold another code. `fit_code` repeats any error.
            graph = load_protograph(source)
        if graph:
            return _of_protograph(files[0].name, graph, punctured)
    code = fit_code(source, CODE_LENGTH)  # That length applies only if the spec gives none.
    if not isinstance(code, LdpcCode):
        raise SapitError(
            f"{code.name} is not a plain LDPC code with a parity-check matrix. If it contains "
            "one, name the LDPC code alone; 'exit --code' measures any decoder."
        )
    if len(parse_columns(punctured, code.H.shape[1], "puncture")):
        raise SapitError(
            f"{code.name} brings its own puncturing. For a file, put puncture= in its spec."
        )
    return _of_code(code)


def _checked(table: Any) -> Protograph:
    counts = check_range("The edge counts of a protograph", table, 0, MAX_EDGES)
    if counts.ndim != 2 or not counts.any() or (counts % 1).any():
        raise SapitError("A protograph is a table of whole edge counts, with a row for each check.")
    rows, columns = np.nonzero(counts)
    return Protograph.of_entries(rows, columns, counts[rows, columns].astype(int), counts.shape, ())


def _of_protograph(name: str, graph: Protograph, punctured: ArrayLike | str) -> EdgeTypes:
    for axis, node in enumerate(("column", "row")):
        for empty in np.flatnonzero(~graph.counts.any(axis=axis)):
            raise SapitError(f"The protograph has no edge in {node} {empty}; remove that {node}.")
    graph = graph.puncturing(parse_columns(punctured, graph.columns, "puncture").tolist())
    transmissions = np.ones(graph.columns, int)
    transmissions[list(graph.punctured)] = 0
    rate = float((graph.columns - graph.rows) / transmissions.sum())
    columns = _columns(np.arange(graph.columns), transmissions, np.arange(graph.columns))
    # `is_protograph` is true. The two tuples fill the other attributes in their order.
    return EdgeTypes(name, rate, True, *_protograph_edges(graph), *columns)


def _of_code(code: LdpcCode) -> EdgeTypes:
    total = code.H.shape[1]
    transmissions = np.bincount(code.sent, minlength=total)
    transmissions[code.shortened] = SHORTENED
    try:
        graph = load_protograph(code)
    except SapitError:
        degrees = np.bincount(code.H.indices, minlength=total)
        types, column_type = np.unique(np.c_[degrees, transmissions], axis=0, return_inverse=True)
        edges, is_protograph = _grouped_edges(code, column_type.ravel(), types[:, 0]), False
    else:
        column_type = np.arange(total) // (total // graph.columns)
        edges, is_protograph = _protograph_edges(graph), True
    columns = _columns(column_type.ravel(), transmissions, code.info_positions)
    return EdgeTypes(code.name, code.rate, is_protograph, *edges, *columns)


_Edges = tuple[Ints, Ints, Ints, Floats, Ints, Ints]


def _protograph_edges(graph: Protograph) -> _Edges:
    """The attributes of `EdgeTypes` from `check` to `socket_edges`, with a socket for each edge."""
    check, column = np.nonzero(graph.counts)
    count = graph.counts[check, column]
    return check, np.arange(len(check)), count, np.ones(len(check)), column, count


def _grouped_edges(code: LdpcCode, column_type: Ints, degrees: Ints) -> _Edges:
    """The same attributes for a matrix without a protograph, with a socket for each column type."""
    ends = row_of_entries(code.H), column_type[code.H.indices]
    shape = code.H.shape[0], len(degrees)
    neighbours = sparse.coo_array((np.ones(len(ends[0]), np.int32), ends), shape).toarray()
    checks, repeats = np.unique(neighbours, axis=0, return_counts=True)
    check, socket = np.nonzero(checks)
    count = checks[check, socket]
    edges = repeats[check] * count
    edge_fraction = edges / np.bincount(socket, edges)[socket]
    return check, socket, count, edge_fraction, np.arange(len(degrees)), degrees


def _columns(types: Ints, times_sent: Ints, targets: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """The last four attributes of `EdgeTypes`.

    `types` and `times_sent` are each bit's column type and number of transmissions. `targets` lists
    the bits that must be decoded.
    """
    transmissions, index = np.unique(times_sent, return_inverse=True)
    table = np.zeros((types.max() + 1, len(transmissions)))
    np.add.at(table, (types, index), 1)
    size = table.sum(axis=1)
    weights = np.bincount(types[targets], minlength=len(size)) / len(targets)
    return transmissions, table / size[:, None], size, weights
