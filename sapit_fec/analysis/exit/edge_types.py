"""An LDPC code's graph, reduced to the kinds of node and edge that EXIT analysis tells apart.

In a protograph those are its own nodes and edges. In a matrix without one, columns are alike if
they have the same degree and are sent equally often, and checks are alike if they have equally
many neighbours of each kind.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sapit_fec.analysis.exit.curve import CODE_LENGTH
from sapit_fec.analysis.scalar.information import bounded
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import parse_columns, row_of_entries
from sapit_fec.fec.ldpc.protograph import MAX_EDGES, Protograph
from sapit_fec.fec.loading.specs import code_files, fit_code, load_protograph, needs_size

Whole = NDArray[np.integer]

KNOWN = -1
"""In place of the times that a bit is sent: it is shortened, so the decoder knows it."""


@dataclass(frozen=True)
class EdgeTypes:
    """Kinds of edge. Those that a column cannot tell apart end in the same socket.

    Attributes:
        is_protograph: False if the nodes are grouped by their degrees.
        check, socket: (edges,): the two ends.
        count: (edges,): how many of them a check has.
        share: (edges,): their part of all edges in the socket.
        column, width: (sockets,): the column, and how many such edges it has.
        copies: (levels,): numbers of times that a bit is sent, or `KNOWN`.
        mixture: (columns, levels): the part of each column's bits that is sent so often.
        size: (columns,): its bits, to any scale.
        judged: (columns,): its part of the bits that must be decoded.
    """

    name: str
    rate: float
    is_protograph: bool
    check: Whole
    socket: Whole
    count: Whole
    share: Floats
    column: Whole
    width: Whole
    copies: Whole
    mixture: Floats
    size: Floats
    judged: Floats


def edge_types(source: Any, punctured: ArrayLike | str = ()) -> EdgeTypes:
    """Those of a table of edge counts, of a protograph's file, or of any LDPC code."""
    if isinstance(source, list | tuple | np.ndarray):
        return _of_protograph("protograph", _checked(source), punctured)
    if needs_size(source) and (files := code_files(source)):
        graph = None
        with suppress(SapitError):  # The file may name a family. Any fault shows again below.
            graph = load_protograph(source)
        if graph:
            return _of_protograph(files[0].name, graph, punctured)
    code = fit_code(source, CODE_LENGTH)
    if not isinstance(code, LdpcCode):
        raise SapitError(
            f"{code.name} is not a plain LDPC code with a parity-check matrix. For a code around "
            "one, name the LDPC code alone; 'exit --code' measures any decoder."
        )
    if len(parse_columns(punctured, code.H.shape[1], "puncture")):
        raise SapitError(
            f"{code.name} brings its own puncturing. For a file, put puncture= in its spec."
        )
    return _of_code(code)


def _checked(table: Any) -> Protograph:
    counts = bounded("The edge counts of a protograph", table, 0, MAX_EDGES)
    if counts.ndim != 2 or not counts.any() or (counts % 1).any():
        raise SapitError("A protograph is a table of whole edge counts, with a row for each check.")
    rows, columns = np.nonzero(counts)
    return Protograph.of_entries(rows, columns, counts[rows, columns].astype(int), counts.shape, ())


def _of_protograph(name: str, graph: Protograph, punctured: ArrayLike | str) -> EdgeTypes:
    for axis, node in enumerate(("column", "row")):
        for empty in np.flatnonzero(~graph.counts.any(axis=axis)):
            raise SapitError(f"The protograph has no edge in {node} {empty}; remove that {node}.")
    graph = graph.puncturing(parse_columns(punctured, graph.columns, "puncture").tolist())
    copies = np.ones(graph.columns, int)
    copies[list(graph.punctured)] = 0
    rate = float((graph.columns - graph.rows) / copies.sum())
    every = np.arange(graph.columns)
    return EdgeTypes(name, rate, True, *_own_edges(graph), *_columns(every, copies, every))


def _of_code(code: LdpcCode) -> EdgeTypes:
    total = code.H.shape[1]
    copies = np.bincount(code.sent, minlength=total)
    copies[code.shortened] = KNOWN
    try:
        graph = load_protograph(code)
    except SapitError:
        degrees = np.bincount(code.H.indices, minlength=total)
        kinds, kind = np.unique(np.c_[degrees, copies], axis=0, return_inverse=True)
        edges, is_protograph = _grouped_edges(code, kind.ravel(), kinds[:, 0]), False
    else:
        kind = np.arange(total) // (total // graph.columns)
        edges, is_protograph = _own_edges(graph), True
    columns = _columns(kind.ravel(), copies, code.info_positions)
    return EdgeTypes(code.name, code.rate, is_protograph, *edges, *columns)


_Edges = tuple[Whole, Whole, Whole, Floats, Whole, Whole]


def _own_edges(graph: Protograph) -> _Edges:
    check, column = np.nonzero(graph.counts)
    count = graph.counts[check, column]
    return check, np.arange(len(check)), count, np.ones(len(check)), column, count


def _grouped_edges(code: LdpcCode, kind: Whole, degrees: Whole) -> _Edges:
    """One socket for each kind of column."""
    ends = row_of_entries(code.H), kind[code.H.indices]
    shape = code.H.shape[0], len(degrees)
    neighbours = sparse.coo_array((np.ones(len(ends[0]), np.int32), ends), shape).toarray()
    checks, repeats = np.unique(neighbours, axis=0, return_counts=True)
    check, socket = np.nonzero(checks)
    count = checks[check, socket]
    edges = repeats[check] * count
    share = edges / np.bincount(socket, edges)[socket]
    return check, socket, count, share, np.arange(len(degrees)), degrees


def _columns(kind: Whole, copies: Whole, judged: Whole) -> tuple[Whole, Floats, Floats, Floats]:
    """The last four attributes, from each bit's kind of column and the times that it is sent."""
    levels, level = np.unique(copies, return_inverse=True)
    table = np.zeros((kind.max() + 1, len(levels)))
    np.add.at(table, (kind, level), 1)
    size = table.sum(axis=1)
    wanted = np.bincount(kind[judged], minlength=len(size)) / len(judged)
    return levels, table / size[:, None], size, wanted
