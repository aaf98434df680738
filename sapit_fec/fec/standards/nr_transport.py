"""The transport block of 5G NR's shared channels (3GPP TS 38.212, 5.2.2, 5.4.2, 6.2 and 7.2)."""

from fractions import Fraction
from functools import cache

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.ldpc import nr
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.matrix import Indices, Ints
from sapit_fec.fec.standards.rate_matching import BlockGroup, RateMatched
from sapit_fec.fec.standards.transport import BLOCK_CRC, Transmissions, TransportBlock, count_blocks

_SHORT_CRC, _LONG_CRC = Crc("16"), Crc("24a")


def nr_transport_block(
    k: int, transmissions: Transmissions, rate: Fraction | None, name: str
) -> TransportBlock:
    """The code for a payload of k bits. The target `rate`, k/n if None, chooses the base graph.

    `transmissions` has the length n, the HARQ redundancy versions, the modulation order and the
    size of the soft buffer.
    """
    crc, graph, count = _segmentation(k, transmissions.n, rate)
    size, remainder = divmod(k + crc.length, count)
    if remainder:
        raise _unequal_blocks_error(k, count, transmissions.n, rate)
    size += BLOCK_CRC.length if count > 1 else 0
    lengths = transmissions.block_lengths(k, count)
    # For graph 2 the standard chooses K_b, the number of information columns that decides the
    # lifting size, by the length of the whole transport block. All its thresholds lie below the
    # shortest segment, so the code block's length gives the same K_b.
    z = nr.choose_lifting(size, graph)
    systematic = max(size - nr.PUNCTURED_BLOCKS * z, 1)
    buffer = transmissions.block_buffer(count, nr.buffer_length(graph, z), systematic)

    @cache
    def select(version: int, length: int) -> Indices:
        return nr.selected_bits(size, length, graph, z, version, transmissions.qm, buffer)

    chosen = [select(version, length) for version in transmissions.versions for length in lengths]
    code, columns = _block_code(graph, z, np.concatenate(chosen))
    starts = np.arange(count) * code.n
    details = {"family": "5G NR transport block", **transmissions.describe(), "base_graph": graph}
    details |= {"lifting": z, "block_bits": size, "filler_bits": count * (code.k - size)}
    details["block_buffer"] = buffer
    sent = columns + np.tile(np.repeat(starts, lengths), len(transmissions.versions))
    fillers = np.add.outer(starts, np.arange(size, code.k)).ravel()
    blocks = RateMatched([BlockGroup(code, count, size)], sent, name, details, shortened=fillers)
    return TransportBlock(crc, blocks)


def _segmentation(k: int, n: int, rate: Fraction | None) -> tuple[Crc, int, int]:
    """The transport block's CRC, the base graph and the number of code blocks."""
    crc = _LONG_CRC if k > nr.SHORT_PAYLOAD else _SHORT_CRC
    graph = nr.graph_of_payload(k, rate or Fraction(k, n))
    return crc, graph, count_blocks(k + crc.length, nr.INFO_BLOCKS[graph] * nr.MAX_LIFTING)


def _unequal_blocks_error(k: int, count: int, n: int, rate: Fraction | None) -> SapitError:
    def divides_evenly(other: int) -> bool:
        crc, _, blocks = _segmentation(other, n, rate)
        return not (other + crc.length) % blocks

    below = next(filter(divides_evenly, range(k, 0, -1)))
    above = next(filter(divides_evenly, range(k, 2 * k)))
    return SapitError(
        f"A 5G NR transport block of k={k} and its CRC do not divide into {count} equal code "
        f"blocks; the nearest sizes that can be segmented are k={below} and k={above}."
    )


def _block_code(graph: int, z: int, sent: Indices) -> tuple[LdpcCode, Ints]:
    """The LDPC code of a code block, and `sent` renumbered to the columns of its H.

    A check whose degree-1 parity bit is never sent adds no information, so its block row is left
    out. Between two redundancy versions there may be many such rows.
    """
    info = nr.INFO_BLOCKS[graph]
    kept = np.bincount(sent // z, minlength=info + nr.CORE_ROWS) > 0
    kept[: info + nr.CORE_ROWS] = True
    matrix = nr.graph_matrix(graph, z, np.flatnonzero(kept[info:]))
    # Each column moves left by Z for every block column before it that is left out.
    return LdpcCode(matrix, name="5G NR LDPC"), sent - (np.cumsum(~kept) * z)[sent // z]
