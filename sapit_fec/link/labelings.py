"""The named constellations. Entry i of each array is the point whose label is i."""

import re

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.link.non_gray_labelings import LABELINGS, Points

MAX_BITS_PER_SYMBOL = 12
EXAMPLES = (
    *("bpsk", "qpsk", "8psk", "16psk", *(f"{2**m}qam" for m in range(3, 11))),
    *("dvbs2-8psk", "16apsk-r34", "32apsk-r34"),
    # non_gray_labelings.py defines these. sp is set partitioning, and feedback is optimised for
    # iterative demapping.
    *("16qam-natural", "16qam-sp", "16qam-anti-gray", "16qam-feedback"),
)

# DVB-S2, from ETSI EN 302 307-1, clause 5.4: each label's angle in degrees, and its ring.
_DVB_DEGREES = {
    8: (45, 0, 180, -135, 90, -45, 135, -90),
    16: (45, -45, 135, -135, 15, -15, 165, -165, 75, -75, 105, -105, 45, -45, 135, -135),
    32: (
        *(45, 75, -45, -75, 135, 105, -135, -105, 22.5, 67.5, -45, -90, 135, 90, -157.5, -112.5),
        *(15, 45, -15, -45, 165, 135, -165, -135, 0, 45, -22.5, -67.5, 157.5, 112.5, 180, -135),
    ),
}
_DVB_RINGS = {8: [0] * 8, 16: [1] * 12 + [0] * 4, 32: [1] * 8 + [2] * 8 + [1, 0] * 4 + [2] * 8}
# Its Tables 9 and 10: the radii of the outer rings over the innermost, by code rate ("23" is 2/3).
_DVB_RADII: dict[int, dict[str, list[float]]] = {
    16: {"23": [3.15], "34": [2.85], "45": [2.75], "56": [2.7], "89": [2.6], "910": [2.57]},
    32: {
        "34": [2.84, 5.27],
        "45": [2.72, 4.87],
        "56": [2.64, 4.64],
        "89": [2.54, 4.33],
        "910": [2.53, 4.3],
    },
}


def named(text: str) -> tuple[str, Points] | None:
    """The canonical name and the points of a named constellation; None for any other text."""
    name = re.sub(r"[-_ ]", "", text.lower())
    if name == "dvbs28psk":
        return "dvbs2-8psk", _on_rings(8, [])
    if found := re.fullmatch(r"(?:dvbs2)?(16|32)apsk(?:r(\d+))?", name):
        return _apsk(int(found[1]), found[2])
    for labeling, relabel in LABELINGS.items():
        base_name = name.removesuffix(labeling.replace("-", ""))
        if base_name != name and (gray := _gray(base_name)):
            return f"{base_name}-{labeling}", relabel(gray[1], base_name)
    return _gray(name.removesuffix("gray"))


def _gray(name: str) -> tuple[str, Points] | None:
    found = re.fullmatch(r"(\d{1,4})(psk|qam)", {"bpsk": "2psk", "qpsk": "4qam"}.get(name, name))
    # The order must be a power of 2, from 2 for PSK and from 4 for QAM.
    if found and int(found[1]) in 2 ** np.arange(1 + (found[2] == "qam"), MAX_BITS_PER_SYMBOL + 1):
        return name, (psk if found[2] == "psk" else qam)(int(found[1]))
    return None


def psk(order: int) -> Points:
    """Gray-labelled PSK, with label 0 at +1."""
    position = np.arange(order)
    points = np.empty(order, complex)
    points[position ^ (position >> 1)] = np.exp(2j * np.pi * position / order)
    return points.round(15)


def qam(order: int) -> Points:
    """Square QAM labelled as in 3GPP TS 38.211; rectangular 8-QAM; cross QAM from 32 points.

    Cross QAM has no Gray labelling. It is made from a Gray-labelled rectangle by moving the outer
    columns to the top and the bottom, so most neighbours still differ in one bit.
    """
    width = order.bit_length() - 1
    bits = label_bits(width)
    real, imag = _amplitudes(bits[:, 0::2]), _amplitudes(bits[:, 1::2])
    if width % 2 and width > 3:
        # With q = `quarter`, the rectangle is |x| < 4 q, |y| < 2 q. A point with |x| > 3 q moves to
        # (|x| - 2 q, 4 q - |y|) if |y| > q, and else to (4 q - |x|, |y| + 2 q), in its quadrant.
        quarter = 2 ** (width // 2 - 1)
        x, y = abs(real), abs(imag)
        outer, far = x > 3 * quarter, y > quarter
        real = np.sign(real) * np.where(outer, np.where(far, x - 2 * quarter, 4 * quarter - x), x)
        imag = np.sign(imag) * np.where(outer, np.where(far, 4 * quarter - y, y + 2 * quarter), y)
    return real + 1j * imag


def label_bits(width: int) -> NDArray[np.uint8]:
    """(2^width, width): the bits of each label, the most significant first."""
    return (np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def _apsk(order: int, rate: str | None) -> tuple[str, Points]:
    radii = _DVB_RADII[order]
    choices = ", ".join(f"{order}apsk-r{known}" for known in radii)
    if rate is None:
        rate = "34"
        message = f"The rings of {order}apsk depend on the code rate. Took those of rate 3/4; "
        warn_user(f"{message}the names are {choices}.")
    if rate not in radii:
        raise SapitError(f"DVB-S2 has no {order}apsk-r{rate}; the names are {choices}.")
    return f"{order}apsk-r{rate}", _on_rings(order, radii[rate])


def _on_rings(order: int, outer_radii: list[float]) -> Points:
    radius = np.take([1, *outer_radii], _DVB_RINGS[order])
    return (radius * np.exp(1j * np.radians(_DVB_DEGREES[order]))).round(15)


def _amplitudes(bits: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Gray-labelled PAM levels +-1, +-3, ... for rows of bits.

    With a_i = 1 - 2 bit_i and three bits, the level is a_0 (4 - a_1 (2 - a_2)).
    """
    signs = 1.0 - 2.0 * bits
    level = signs[:, -1]
    for depth in range(1, bits.shape[1]):
        level = signs[:, -1 - depth] * (2**depth - level)
    return level
