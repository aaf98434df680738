"""Random MIMO channels, and sending symbols and pilots through them.

On subcarrier f the channel is

    H_f = line_of_sight[f] 1 + sum_l scattering[f, l] R_r^(1/2) W_l R_t^(1/2),

where 1 is the matrix of ones, the W_l have independent CN(0, 1) entries, and R_r and R_t are the
correlation matrices of the receive and the transmit antennas (the Kronecker model). Flat fading has
one subcarrier and one path. M and K count the receive and the transmit antennas.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals
from sapit_fec.link.channel import correlation_root
from sapit_fec.link.channels.propagation import multiply_and_add
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.estimation import PilotObservation, pilot_vectors
from sapit_fec.link.noise import complex_noise


class ChannelPrior(NamedTuple):
    """What an estimator knows of a flat channel: its mean, (M, K), and its correlation matrices.

    `tx_covariance`, (K, K), includes the power of the fading. `rx_correlation` is (M, M), or None
    for independent antennas.
    """

    mean: Signals
    tx_covariance: NDArray[np.float64]
    rx_correlation: NDArray[np.float64] | None


@dataclass(frozen=True, eq=False)
class Fading:
    """The model above. `scattering` is (subcarriers, paths) and `line_of_sight` (subcarriers,)."""

    rx: int
    tx: int
    rx_correlation: float
    tx_correlation: float
    scattering: Signals
    line_of_sight: Signals

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, int], subcarriers: int, power: float
    ) -> Signals:
        """Channels (*shape, subcarriers, M, K) on the first subcarriers. Entries have `power`."""
        paths = self.scattering.shape[1]
        is_flat = self.scattering.size == 1  # Its gain then goes into the draw, to save a pass.
        gain = abs(self.scattering.item()) ** 2 if is_flat else 1
        H = complex_noise(rng, (*shape, paths, self.rx, self.tx), power * gain)
        if self.rx_correlation:
            H = correlation_root(self.rx, self.rx_correlation, None) @ H
        if self.tx_correlation:
            at_tx = correlation_root(self.tx, self.tx_correlation, None)
            H = (H.reshape(-1, self.tx) @ at_tx).reshape(H.shape)
        if not is_flat:
            H = self.scattering[:subcarriers] @ H.reshape(*shape, paths, -1)
            H = H.reshape(*shape, subcarriers, self.rx, self.tx)
        if self.line_of_sight.any():
            H += math.sqrt(power) * self.line_of_sight[:subcarriers, None, None]
        return H

    def prior(self, power: float) -> ChannelPrior:
        """The true statistics of a flat channel."""

        def correlation(size: int, rho: float) -> NDArray[np.float64]:
            root = correlation_root(size, rho, None).real.astype(float)
            return root @ root

        mean = np.full((self.rx, self.tx), math.sqrt(power) * self.line_of_sight[0], np.complex64)
        fading_power = power * abs(self.scattering.item()) ** 2
        at_rx = correlation(self.rx, self.rx_correlation) if self.rx_correlation else None
        return ChannelPrior(mean, fading_power * correlation(self.tx, self.tx_correlation), at_rx)


def receive(H: Signals, X: Signals, rng: np.random.Generator) -> Signals:
    """Y = H x + w, (frames, uses, M), for H (frames, uses or 1, M, K) and X (frames, uses, K)."""
    Y = complex_noise(rng, (*X.shape[:2], H.shape[2]))
    multiply_and_add(H, X, Y)
    return Y


def observe_pilots(
    fades: Signals,
    Y: Signals,
    pilots: int,
    span: int,
    prior: ChannelPrior,
    constellation: Constellation,
    rng: np.random.Generator,
) -> PilotObservation:
    """Send the pilots through `fades` (frames, fades, M, K), and join them to the data Y."""
    X = pilot_vectors(pilots, fades.shape[3])
    Y_pilots = X @ fades.mT + complex_noise(rng, (*fades.shape[:2], pilots, fades.shape[2]))
    mean, covariance = prior.mean, prior.tx_covariance[None]
    if prior.rx_correlation is not None:  # Rotate onto its eigenvectors, which are real.
        eigenvalues, vectors = np.linalg.eigh(prior.rx_correlation)
        rotation = vectors.astype(np.complex64)
        Y, Y_pilots, mean = Y @ rotation, Y_pilots @ rotation, rotation.T @ mean
        covariance = eigenvalues.clip(0)[:, None, None] * covariance
    return PilotObservation(Y, Y_pilots, span, mean, covariance, constellation)
