"""The polar encoder, systematic or not (Arikan, "Systematic polar coding", 2011).

It encodes one frame at a time and uses no SIMD vectors. Each bit takes a byte, and the transform
works on eight of them at once as one uint64. `layout.py` defines u, x, payload and `PolarLayout`.
`@kernel` and `@helper` compile a function with numba (`simd/jit.py`).
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.polar.layout import PolarLayout, Positions
from sapit_fec.simd.jit import helper, kernel

Uint64s = NDArray[np.uint64]


def encode(layout: PolarLayout, messages: Bits) -> Bits:
    """Encode messages (frames, k) to codewords (frames, n).

    `layout` must come from `PolarLayout.padded`, so that the mother code fills whole uint64s.
    """
    payload, positions = messages, layout.positions
    if layout.crc:
        payload = layout.masked(layout.crc.attach(messages))  # 5G's downlink can mask its CRC.
    if layout.checks:  # 5G's parity-check bits, each a sum of payload bits.
        sums = [payload[:, np.isin(positions, terms)].sum(1) for terms in layout.checks.values()]
        payload = np.ascontiguousarray(np.column_stack([payload, *sums]) & 1, np.uint8)
        positions = np.append(positions, list(layout.checks))
    codewords = np.empty((len(messages), len(layout.sent)), np.uint8)
    unfrozen = (~layout.frozen).view(np.uint64)
    work = np.empty((2, layout.length), np.uint8)
    packed = work.view(np.uint64)
    _encode(payload, positions, layout.systematic, unfrozen, layout.sent, work, packed, codewords)
    return codewords


@helper
def _transform(packed: Uint64s) -> None:
    """Apply the polar transform, which is its own inverse, in place."""
    for i in range(len(packed)):  # The three stages that stay within one uint64.
        eight = packed[i]
        eight ^= (eight >> np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
        eight ^= (eight >> np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
        packed[i] = eight ^ (eight >> np.uint64(32))
    half = 1
    while half < len(packed):
        for pair in range(len(packed) // 2):
            # The first index of butterfly `pair`: (pair // half) * 2 * half + pair % half.
            first = np.uint64(pair + (pair & -half))
            packed[first] ^= packed[first + np.uint64(half)]
        half *= 2


@kernel
def _encode(
    payload: Bits,
    positions: Positions,
    systematic: bool,
    unfrozen: Uint64s,
    sent: Positions,
    work: Bits,
    packed: Uint64s,
    codewords: Bits,
) -> None:
    """Row 0 of `work` (2, N) is the codeword, and row 1 a correction. `packed` is a view of it.

    A systematic codeword is found by iteration: take the payload bits that x still has wrong,
    transform them, clear the frozen bits, transform again, and add the result to x. That map is
    triangular with a unit diagonal, so the iteration ends. For the usual frozen sets one correction
    is enough.
    """
    codeword, correction = packed[0], packed[1]
    for frame in range(len(payload)):
        for i in range(len(codeword)):
            codeword[i] = 0
        while True:
            for i in range(len(correction)):
                correction[i] = 0
            mismatch = 0
            for i in range(len(positions)):
                position = np.uint64(positions[i])
                bit = payload[frame, i] ^ work[0, position]
                work[1, position] = bit
                mismatch |= bit
            if not mismatch:
                break
            # Transform once. If systematic, then clear the frozen bits and transform again.
            for second_pass in range(1 + systematic):
                for i in range(len(correction) if second_pass else 0):
                    correction[i] &= unfrozen[i]
                _transform(correction)
            for i in range(len(codeword)):
                codeword[i] ^= correction[i]
            if not systematic:
                break
        for i in range(len(sent)):
            codewords[frame, i] = work[0, np.uint64(sent[i])]
