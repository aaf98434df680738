"""Gray-labelled PSK and QAM. Entry i of each array is the point whose label is i."""

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]


def psk(order: int) -> Points:
    """Points on the unit circle from +1 onwards, neighbours differing in one bit."""
    position = np.arange(order)
    points = np.empty(order, complex)
    points[position ^ (position >> 1)] = np.exp(2j * np.pi * position / order)
    return points.round(15)


def qam(order: int) -> Points:
    """Square QAM labelled as in 3GPP TS 38.211; rectangular 8-QAM; cross QAM from 32 points.

    No cross has a Gray labelling. These fold the outer columns of a Gray rectangle onto its top
    and bottom, which leaves one differing bit between most neighbours.
    """
    width = order.bit_length() - 1
    bits = label_bits(width)
    real, imag = _amplitudes(bits[:, 0::2]), _amplitudes(bits[:, 1::2])
    if width % 2 and width > 3:
        side = 2 ** (width // 2 - 1)
        x, y = abs(real), abs(imag)
        outer, far = x > 3 * side, y > side
        real = np.sign(real) * np.where(outer, np.where(far, x - 2 * side, 4 * side - x), x)
        imag = np.sign(imag) * np.where(outer, np.where(far, 4 * side - y, y + 2 * side), y)
    return real + 1j * imag


def label_bits(width: int) -> NDArray[np.uint8]:
    """(2^width, width): the bits of each label, the most significant first."""
    return (np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def _amplitudes(bits: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Odd Gray amplitudes: the first bit is the sign, and each further one halves the range."""
    signs = 1.0 - 2.0 * bits
    level = signs[:, -1]
    for depth in range(1, bits.shape[1]):
        level = signs[:, -1 - depth] * (2**depth - level)
    return level
