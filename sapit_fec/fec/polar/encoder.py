"""The polar encoder, on bits that take a byte each, eight at a time."""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.polar.layout import Layout, Positions
from sapit_fec.simd.jit import helper, kernel

Octets = NDArray[np.uint64]


def encode(layout: Layout, messages: Bits) -> Bits:
    """Codewords (frames, n) of messages (frames, k), for a layout that is padded."""
    payload, positions = messages, layout.positions
    if layout.crc:
        payload = layout.masked(layout.crc.attach(messages))
    if layout.checks:
        sums = [payload[:, np.isin(positions, terms)].sum(1) for terms in layout.checks.values()]
        payload = np.ascontiguousarray(np.column_stack([payload, *sums]) & 1, np.uint8)
        positions = np.append(positions, list(layout.checks))
    codewords = np.empty((len(messages), len(layout.sent)), np.uint8)
    free = (~layout.frozen).view(np.uint64)
    work = np.empty((2, layout.length), np.uint8)
    _encode(
        payload, positions, layout.systematic, free, layout.sent, work, work.view(np.uint64),
        codewords,
    )  # fmt: skip
    return codewords


@helper
def _transform(octets: Octets) -> None:
    """Multiply by F^(x)m, which is its own inverse."""
    for i in range(len(octets)):
        eight = octets[i]
        eight ^= eight >> np.uint64(8) & np.uint64(0x00FF00FF00FF00FF)
        eight ^= eight >> np.uint64(16) & np.uint64(0x0000FFFF0000FFFF)
        octets[i] = eight ^ eight >> np.uint64(32)
    half = 1
    while half < len(octets):
        for pair in range(len(octets) // 2):
            first = np.uint64(pair + (pair & -half))
            octets[first] ^= octets[first + np.uint64(half)]
        half *= 2


@kernel
def _encode(
    payload: Bits,
    positions: Positions,
    systematic: bool,
    free: Octets,
    sent: Positions,
    work: Bits,
    octets: Octets,
    codewords: Bits,
) -> None:
    """Row 0 of `work`, and of `octets`, is the codeword; row 1 is a correction to it.

    A systematic correction is the transform of what is still wrong, with its frozen bits cleared,
    transformed again. That map is triangular, so the corrections end: for the usual sets after one.
    """
    word, step = octets[0], octets[1]
    for frame in range(len(payload)):
        for i in range(len(word)):
            word[i] = 0
        while True:
            for i in range(len(step)):
                step[i] = 0
            wrong = 0
            for i in range(len(positions)):
                position = np.uint64(positions[i])
                bit = payload[frame, i] ^ work[0, position]
                work[1, position] = bit
                wrong |= bit
            if not wrong:
                break
            for again in range(1 + systematic):
                for i in range(len(step) if again else 0):
                    step[i] &= free[i]
                _transform(step)
            for i in range(len(word)):
                word[i] ^= step[i]
            if not systematic:
                break
        for i in range(len(sent)):
            codewords[frame, i] = work[0, np.uint64(sent[i])]
