"""The LDPC code of 5G NR for one code block, with rate matching (3GPP TS 38.212, 5.3.2, 5.4.2).

A block row or block column of H is Z rows or columns, where Z is the lifting size.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import MAX_CODEWORD_BITS
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import Indices, Matrix
from sapit_fec.fec.ldpc.qc import expand_blocks
from sapit_fec.fec.loading.catalogue import standard_table

MAX_LIFTING = 384
INFO_BLOCKS = {1: 22, 2: 10}
"""The number of information block columns of each base graph."""
CORE_ROWS = 4
"""The block rows of the high-rate core. Every later row adds a parity block of degree 1."""
PUNCTURED_BLOCKS = 2
"""The first two block columns are never sent, and are not in the circular buffer."""
SHORT_PAYLOAD = 3824
"""The longest payload with a CRC of 16 bits, and the longest that fits a code block of graph 2."""

# For each base graph, in multiples of Z: the length of the circular buffer, and the start k_0 of
# redundancy versions 0 to 3 in it.
_BUFFER_BLOCKS = {1: 66, 2: 50}
_START_BLOCKS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
# Table 5.3.2-1: a lifting size is a 2^j, and its factor a selects one of 8 sets of shifts.
_SET_OF_LIFTING = {
    factor << power: index
    for index, factor in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if factor << power <= MAX_LIFTING
}
LIFTING_SIZES = sorted(_SET_OF_LIFTING)


def nr_code(
    k: int, n: int, graph: int | None, z: int | None, versions: Sequence[int], qm: int, name: str
) -> LdpcCode:
    """The code that encodes k bits, any CRC included, into n bits for each redundancy version.

    The `versions` are sent in turn. The base graph and the lifting size `z` follow the standard's
    rules if they are None. The bit interleaver is that for `qm` bits per symbol.
    """
    k = check_int("k", k, 1)
    n = check_int(f"With k={k}, n", n, -(-k // len(versions)), MAX_CODEWORD_BITS // len(versions))
    graph = graph or _graph_of_block(k, n)
    z = choose_lifting(k, graph, z)
    if n % qm:
        raise SapitError(f"n={n} must be a multiple of qm={qm}.")
    sent = np.concatenate([selected_bits(k, n, graph, z, rv, qm) for rv in versions])
    # A check whose degree-1 parity bit is punctured only sends LLRs of 0 to the other bits, so the
    # rows after the last sent block are left out.
    rows = max(int(sent.max()) // z + 1 - INFO_BLOCKS[graph], CORE_ROWS)
    matrix = graph_matrix(graph, z, np.arange(rows))
    return LdpcCode(matrix, sent=sent, k=k, name=name)


def graph_of_payload(payload: int, rate: Fraction) -> int:
    """The base graph by clause 7.2.2, for a transport block without its CRC and a target rate."""
    is_short = payload <= 292 or (payload <= SHORT_PAYLOAD and rate <= Fraction(67, 100))
    return 2 if is_short or rate <= Fraction(1, 4) else 1


def _graph_of_block(k: int, n: int) -> int:
    """The base graph of one code block, whose k is taken to include a 16-bit CRC.

    A code block that is too long for graph 2 takes graph 1.
    """
    return graph_of_payload(k - 16, Fraction(k, n)) if k - 16 <= SHORT_PAYLOAD else 1


def choose_lifting(k: int, graph: int, wanted: int | None = None) -> int:
    """The lifting size of a code block of k bits by clause 5.2.2, or `wanted` if k fits in it."""
    if wanted is not None and wanted not in LIFTING_SIZES:
        raise SapitError(f"The lifting sizes of 5G NR are {LIFTING_SIZES}; got {wanted}.")
    blocks = INFO_BLOCKS[graph]
    if k > (most := blocks * (wanted or MAX_LIFTING)):
        raise SapitError(
            f"A 5G NR code block on base graph {graph} with lifting {wanted or MAX_LIFTING} holds "
            f"at most k={most}; got k={k}. The spec nr-tb cuts a longer message into code blocks."
        )
    if graph == 2:
        blocks = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return wanted or next(z for z in LIFTING_SIZES if blocks * z >= k)


def graph_matrix(graph: int, z: int, rows: NDArray[np.integer]) -> Matrix:
    """The part of H with the given block rows, and without the parity columns of the other rows.

    `rows` is in ascending order and includes the first `CORE_ROWS` rows.
    """
    # An entry has a block row, a block column, and then a shift for each of the 8 sets.
    entries, info = np.array(standard_table("nr-ldpc")[f"graph{graph}"]), INFO_BLOCKS[graph]
    entries = entries[np.isin(entries[:, 0], rows)]
    row = np.searchsorted(rows, entries[:, 0])
    column = np.where(entries[:, 1] < info + CORE_ROWS, entries[:, 1], info + row)
    shifts = entries[:, 2 + _SET_OF_LIFTING[z]]
    return expand_blocks(row, column, shifts, (rows.size, info + rows.size), z)


def buffer_length(graph: int, z: int) -> int:
    """The length N of the whole circular buffer, filler bits included."""
    return _BUFFER_BLOCKS[graph] * z


def selected_bits(
    k: int, n: int, graph: int, z: int, version: int, qm: int, buffer: int | None = None
) -> Indices:
    """The column of H of each of the n bits of a redundancy version (clause 5.4.2).

    Bit selection reads the circular buffer from the version's start k_0, and skips filler bits.
    `buffer` is the buffer's length N_cb if that is limited. The bit interleaver then writes `qm`
    rows and reads by columns.
    """
    length = buffer or buffer_length(graph, z)
    start = _START_BLOCKS[graph][version] * length // buffer_length(graph, z) * z
    columns = np.roll(np.arange(length, dtype=np.int32), -start) + PUNCTURED_BLOCKS * z
    selected = np.resize(columns[(columns < k) | (columns >= INFO_BLOCKS[graph] * z)], n)
    return selected.reshape(qm, -1).T.ravel()
