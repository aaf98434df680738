"""The RIS channel y = (G diag(s) F + H) x + w, scaled so that symbols and noise have power 1.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines block, draw and channel file.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals, as_complex
from sapit_fec.base.errors import SapitError
from sapit_fec.base.showing import short_repr
from sapit_fec.link.draws import Draws
from sapit_fec.link.noise import complex_noise
from sapit_fec.link.settings import Link, check_sizes, link_draws

# Above this mean SNR, squares of the signal could overflow single precision.
_MAX_SNR = 1e25


@dataclass(frozen=True)
class Channel:
    """G (M, N) from the RIS to the Rx, F (N, K) from the Tx to the RIS, and the direct H (M, K)."""

    G: Signals
    F: Signals
    H: Signals

    __repr__ = short_repr

    def propagate(self, X: Signals, S: Signals) -> Signals:
        """The noiseless signal (Q, T, M) for Tx symbols (Q, T, K) and RIS phases (Q, N)."""
        flat = X.reshape(-1, X.shape[-1])
        reflected = (flat @ self.F.T).reshape(*X.shape[:2], -1)
        reflected *= S[:, None]
        received = reflected.reshape(len(flat), -1) @ self.G.T
        received += flat @ self.H.T
        return received.reshape(*X.shape[:2], -1)

    def powers(self) -> tuple[float, float]:
        """Mean power at a receive antenna by way of the RIS, and directly."""
        rx, elements = self.G.shape
        return energy(self.G) * energy(self.F) / (rx * elements), energy(self.H) / rx


def energy(values: NDArray[Any]) -> float:
    """The squared Frobenius norm, summed in double precision."""
    double = values.astype(complex).ravel()
    return float(np.vdot(double, double).real)


def check_channel(G: Any, F: Any, H: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The three matrices as finite complex arrays whose shapes fit. H may be None."""
    G, F = as_complex(G, "G"), as_complex(F, "F")
    if G.ndim != 2 or F.ndim != 2 or G.shape[1] != len(F) or not G.size or not F.size:
        raise SapitError(
            f"G must be (Rx antennas, RIS elements) and F (RIS elements, Tx antennas); got shapes "
            f"{G.shape} and {F.shape}. Is one of them transposed?"
        )
    wanted = len(G), F.shape[1]
    H = np.zeros(wanted, np.complex64) if H is None else as_complex(H, "H")
    if H.shape != wanted:
        raise SapitError(f"H must be (Rx antennas, Tx antennas), {wanted}; got shape {H.shape}.")
    return G, F, H


def normalise_channel(G: NDArray[Any], F: NDArray[Any], H: NDArray[Any], gain: float) -> Channel:
    """The channel times `gain`, with a factor moved from G to F so that ||G||^2 = N.

    The squares of physical path gains could underflow single precision; the scaled entries do not.
    """
    column_norm = math.sqrt(energy(G) / G.shape[1]) or 1.0
    G = G.astype(complex) / column_norm
    F = F.astype(complex) * (gain * column_norm)
    H = H.astype(complex) * gain
    _check_snr(sum(Channel(G, F, H).powers()))
    return Channel(*(np.ascontiguousarray(part, np.complex64) for part in (G, F, H)))


def draw_channel(link: Link, rng: np.random.Generator, block: int | None = None) -> Channel:
    """The channel draw of one block: random fading with the link's path loss, or a stored draw.

    `block` is the block's number. A link whose channel file holds D draws uses draw `block` mod D,
    or a random one if `block` is None.
    """
    if draws := stored_draws(link):
        if block is None:
            block = int(rng.integers(draws.count)) if draws.count > 1 else 0
        G, F, H = draws.at(block)
        gain = 10 ** ((link.power_dbm - link.noise_dbm) / 20)
        return normalise_channel(G, F * (link.scheme != "no-ris"), H * link.direct, gain)
    tx, rx, elements = link.tx_antennas, link.rx_antennas, link.ris_elements
    G, F, H = (complex_noise(rng, shape) for shape in ((rx, elements), (elements, tx), (rx, tx)))
    if link.correlation:
        at_rx = correlation_root(rx, link.correlation, None)
        G, H = at_rx @ G, at_rx @ H
    if link.correlation or link.ris_spacing is not None:
        at_ris = correlation_root(elements, link.correlation, link.ris_spacing)
        G, F = G @ at_ris, at_ris @ F
    if link.rician_db is not None:
        los_fraction = 1 / (1 + 10 ** (-link.rician_db / 10))
        G, F, H = (
            math.sqrt(1 - los_fraction) * scattered + math.sqrt(los_fraction) * ray
            for scattered, ray in zip((G, F, H), _line_of_sight(link), strict=True)
        )
    var_g, var_f, var_h = link.entry_variances()
    _check_snr(tx * (var_f * elements * var_g + var_h))
    variances = var_g, var_f * (link.scheme != "no-ris"), var_h
    parts = (part * math.sqrt(var) for part, var in zip((G, F, H), variances, strict=True))
    return Channel(*(part.astype(np.complex64) for part in parts))


def stored_draws(link: Link) -> Draws | None:
    """The draws of the link's channel file or arrays, if it has any."""
    if draws := link_draws(link):
        check_sizes(link, draws)
    return draws


def estimate_channel(
    channel: Channel, nmse_db: float | None, rng: np.random.Generator
) -> tuple[Channel, float]:
    """Channel estimates with Gaussian errors, and the effective noise power for the receiver.

    With the normalised MSE e in each matrix, and the powers P_r and P_d of `Channel.powers`, that
    noise power is 1 + P_r ((1 + e)^2 - 1) + P_d e.
    """
    if nmse_db is None:
        return channel, 1.0
    error = 10 ** (nmse_db / 10)
    estimates = (
        part + complex_noise(rng, part.shape, error * energy(part) / part.size)
        for part in (channel.G, channel.F, channel.H)
    )
    reflected, direct = channel.powers()
    return Channel(*estimates), 1 + reflected * error * (2 + error) + direct * error


def surface_grid(elements: int) -> NDArray[np.float64]:
    """(N, 2) row and column of each element, filling a near-square grid row by row."""
    root = math.isqrt(elements)
    rows = next((r for r in range(root, root // 2, -1) if elements % r == 0), root)
    return np.stack(np.divmod(np.arange(elements), -(-elements // rows)), axis=1).astype(float)


@lru_cache(maxsize=4)
def correlation_root(size: int, rho: float, spacing: float | None) -> Signals:
    """The square root of a correlation matrix, (size, size).

    Its entries are rho^|i-j|. If `spacing` is given they are sinc(2 d_ij), where d_ij is the
    distance in wavelengths between elements i and j of a planar grid.
    """
    if spacing is None:
        matrix = rho ** abs(np.arange(size)[:, None] - np.arange(size))
    else:
        grid = surface_grid(size)
        matrix = np.sinc(2 * spacing * np.linalg.norm(grid[:, None] - grid, axis=2))
    values, vectors = np.linalg.eigh(matrix)
    return ((vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(np.complex64)


def _line_of_sight(link: Link) -> tuple[NDArray[Any], ...]:
    """The line-of-sight parts of G, F and H: plane waves, with entries of modulus 1.

    The Tx and the Rx are uniform linear arrays along x, with half-wavelength spacing. The RIS lies
    in the y-z plane: a grid if the link has `ris_spacing`, else such a linear array along y.
    """

    def line(count: int, axis: int) -> NDArray[Any]:
        return 0.5 * np.arange(count)[:, None] * np.eye(3)[axis]

    surface = line(link.ris_elements, 1)
    if link.ris_spacing is not None:
        # An element's row becomes its z coordinate, and its column its y coordinate.
        surface = link.ris_spacing * surface_grid(link.ris_elements) @ np.eye(3)[[2, 1]]
    tx = np.array(link.tx_position), line(link.tx_antennas, 0)
    rx = np.array(link.rx_position), line(link.rx_antennas, 0)
    ris = np.array(link.ris_position), surface
    rays = []
    for (start, senders), (end, receivers) in ((ris, rx), (tx, ris), (tx, rx)):
        direction = (end - start) / math.dist(start, end)
        rays.append(np.exp(2j * np.pi * (senders @ direction - (receivers @ direction)[:, None])))
    return tuple(rays)


def _check_snr(snr: float) -> None:
    if not snr < _MAX_SNR:
        raise SapitError(
            f"The received signal is more than {10 * math.log10(_MAX_SNR):.0f} dB above the noise; "
            "check the power, the noise power and the path gains."
        )
