"""LTE's transport block and its rate matching (3GPP TS 36.212, 5.1.2, 5.1.4 and 5.3.2).

The functions here permute positions in the mother codeword, and not bits. The encoder has three
output streams, and step t of stream i is at position 3 t + i. A negative position is a <NULL> bit
of the standard, which is never sent.
"""

import bisect
from functools import cache

import numpy as np

from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import MAX_CODEWORD_BITS, Code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.ldpc.matrix import Ints
from sapit_fec.fec.loading.catalogue import standard_table
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.fec.standards.rate_matching import BlockGroup, RateMatched
from sapit_fec.fec.standards.transport import BLOCK_CRC, Transmissions, TransportBlock, count_blocks

_CRC = Crc("24a")
_STREAMS = 3
_COLUMNS = 32
# The sub-block interleavers read their columns in bit-reversed order. That of the convolutional
# code starts with the odd columns.
_TURBO_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])
_CONVOLUTIONAL_ORDER = _TURBO_ORDER ^ 1


def lte_transport_block(k: int, transmissions: Transmissions, name: str) -> TransportBlock:
    """The code for a payload of k bits, sent once for each HARQ redundancy version."""
    counts, fillers = _segmentation(k + _CRC.length)
    sent_lengths = transmissions.block_lengths(k, sum(counts.values()))
    groups = [
        BlockGroup(load_code("lte-turbo", k=size), count, size) for size, count in counts.items()
    ]
    lengths = [group.code.n for group in groups for _ in range(group.count)]
    # The filler bits leave the first encoder in state 0, so its parity bits are zeros too.
    shortened = np.add.outer(_STREAMS * np.arange(fillers), (0, 1)).ravel()
    longest = _turbo_buffer(lengths[-1]).size
    # N_cb, the part of a code block's circular buffer that the receiver can store.
    limit = transmissions.block_buffer(len(lengths), full=longest, systematic=longest // _STREAMS)

    @cache
    def select(version: int, length: int, sent_length: int, is_first: bool) -> Ints:
        """The positions that one redundancy version sends of a code block of `length` bits."""
        buffer = _turbo_buffer(length)
        rows, buffer = buffer.size // (_STREAMS * _COLUMNS), buffer[:limit]
        if is_first:
            buffer[np.isin(buffer, shortened)] = -1
        # Clause 5.1.4.1.2: k_0 = R (2 ceil(N_cb / (8 R)) rv + 2), where R is `rows`.
        k0 = rows * (2 * -(-buffer.size // (8 * rows)) * version + 2)
        return _select_bits(np.roll(buffer, -k0), sent_length)

    starts = np.cumsum([0, *lengths[:-1]])
    sent = [
        start + select(version, length, sent_length, is_first=start == 0)
        for version in transmissions.versions
        for start, length, sent_length in zip(starts, lengths, sent_lengths, strict=True)
    ]
    details = {"family": "LTE transport block", **transmissions.describe()}
    details |= {"block_bits": list(counts), "filler_bits": fillers, "block_buffer": limit}
    blocks = RateMatched(groups, np.concatenate(sent), name, details, shortened, leading=fillers)
    return TransportBlock(_CRC, blocks)


def rate_matched_convolutional(code: Code, n: int) -> Code:
    """LTE's tail-biting `code` with the rate matching of its control channels, to n bits."""
    check_int(f"With k={code.k}, n", n, code.k, MAX_CODEWORD_BITS)
    steps = _subblock_interleave(_padded_steps(code.n), _CONVOLUTIONAL_ORDER)
    buffer = np.add.outer(np.arange(_STREAMS), _STREAMS * steps).ravel()
    mother = code.describe()
    details = {key: mother[key] for key in ("family", "generators", "memory", "termination")}
    details["rate_matching"] = True
    return RateMatched([BlockGroup(code, 1, code.k)], _select_bits(buffer, n), code.name, details)


def _segmentation(bits: int) -> tuple[dict[int, int], int]:
    """The number of code blocks of each size, the shorter first, and the number of filler bits."""
    # The leading 0 is the size below the smallest. No code block gets it.
    sizes = [0, *(entry[0] for entry in standard_table("lte-qpp")["coefficients"])]
    count = count_blocks(bits, sizes[-1])
    if count > 1:
        bits += count * BLOCK_CRC.length
    index = bisect.bisect_left(sizes, -(-bits // count))
    small, large = sizes[index - 1 : index + 1]
    small_count, fillers = divmod(count * large - bits, large - small)
    return ({small: small_count} if small_count else {}) | {large: count - small_count}, fillers


def _padded_steps(length: int) -> Ints:
    """The steps 0, 1, ... of a stream, after as many negative ones as complete the last row."""
    steps = length // _STREAMS
    padding = -steps % _COLUMNS
    return np.arange(-padding, steps)


def _subblock_interleave(steps: Ints, order: Ints) -> Ints:
    """Write rows of 32, permute the columns by `order`, and read by columns."""
    return steps.reshape(-1, _COLUMNS)[:, order].T.ravel()


def _turbo_buffer(length: int) -> Ints:
    """The circular buffer: the systematic stream, then the two parity streams interlaced."""
    steps = _padded_steps(length)
    # Streams 0 and 1 share an interleaver. That of stream 2 reads each bit one step later.
    stream0 = _STREAMS * _subblock_interleave(steps, _TURBO_ORDER)
    stream2 = _STREAMS * _subblock_interleave(np.roll(steps, -1), _TURBO_ORDER) + 2
    return np.concatenate([stream0, np.column_stack([stream0 + 1, stream2]).ravel()])


def _select_bits(buffer: Ints, count: int) -> Ints:
    """Read `count` positions cyclically from the buffer, skipping <NULL> bits."""
    return np.resize(buffer[buffer >= 0], count)
