"""The LDPC code of 5G NR for one code block, with rate matching (3GPP TS 38.212, 5.3.2, 5.4.2)."""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import MAX_CODEWORD_BITS
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.qc import expand_blocks
from sapit_fec.fec.loading.catalogue import standard_table

MAX_LIFTING = 384
INFO_BLOCKS = {1: 22, 2: 10}

_ALL_BLOCKS = {1: 68, 2: 52}
_CORE_ROWS = 4
_UNSENT_BLOCKS = 2
_START_BLOCKS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_SET_OF_LIFTING = {
    odd << power: index
    for index, odd in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if odd << power <= MAX_LIFTING
}
LIFTING_SIZES = sorted(_SET_OF_LIFTING)


def nr_code(
    k: int,
    n: int,
    *,
    graph: int | None = None,
    lifting: int | None = None,
    redundancy_version: int = 0,
    bits_per_symbol: int = 1,
    name: str | None = None,
) -> LdpcCode:
    """The code that takes k bits, any CRC included, to n.

    The base graph and the lifting size follow the standard's rules unless they are given.
    `bits_per_symbol` above 1 applies the standard's bit interleaver for that modulation.
    """
    k = check_int("k", k, 1)
    n = check_int(f"With k={k}, n", n, k, MAX_CODEWORD_BITS)
    graph = choose_graph(k, n) if graph is None else check_int("The base graph", graph, 1, 2)
    z = _lifting(k, graph, lifting)
    start = _START_BLOCKS[graph][check_int("rv", redundancy_version, 0, 3)] * z
    if n % check_int("qm", bits_per_symbol, 1, 10):
        raise SapitError(f"n={n} must be a multiple of qm={bits_per_symbol}.")
    sent = _selected_bits(k, n, graph, z, start).reshape(bits_per_symbol, -1).T.ravel()
    # A check whose own parity bit is never sent tells nothing, so such rows are left out.
    rows = max(int(sent.max()) // z + 1 - INFO_BLOCKS[graph], _CORE_ROWS)
    entries = np.array(standard_table("nr-ldpc")[f"graph{graph}"])
    entries = entries[entries[:, 0] < rows]
    shifts, shape = entries[:, 2 + _SET_OF_LIFTING[z]], (rows, rows + INFO_BLOCKS[graph])
    matrix = expand_blocks(entries[:, 0], entries[:, 1], shifts, shape, z)
    return LdpcCode(matrix, sent=sent, k=k, name=name or f"5G NR LDPC ({n},{k})")


def choose_graph(k: int, n: int) -> int:
    """The rule of clause 7.2.2, except that a block too long for graph 2 takes graph 1.

    The clause's limits of 292 and 3824 bits are on the payload. k also counts its 16-bit CRC.
    """
    return 2 if k <= 308 or (k <= 3840 and k / n <= 0.67) else 1


def _lifting(k: int, graph: int, wanted: int | None) -> int:
    if wanted is not None and wanted not in LIFTING_SIZES:
        raise SapitError(f"The lifting sizes of 5G NR are {LIFTING_SIZES}; got {wanted}.")
    blocks = INFO_BLOCKS[graph]
    if k > (most := blocks * (wanted or MAX_LIFTING)):
        raise SapitError(
            f"A 5G NR code block on base graph {graph} with lifting {wanted or MAX_LIFTING} holds "
            f"at most k={most}; got k={k}. Split a longer message into several codewords."
        )
    if graph == 2:
        blocks = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return wanted or next(z for z in LIFTING_SIZES if blocks * z >= k)


def _selected_bits(k: int, n: int, graph: int, z: int, start: int) -> NDArray[np.int32]:
    """Read n columns round the circular buffer from `start`, passing over the filler bits."""
    buffer = np.roll(np.arange(_UNSENT_BLOCKS * z, _ALL_BLOCKS[graph] * z, dtype=np.int32), -start)
    return np.resize(buffer[(buffer < k) | (buffer >= INFO_BLOCKS[graph] * z)], n)
