"""A known linear channel y = B x + w, reduced from M to K dimensions without loss.

Given B^H B, the matched filter's output B^H y is a sufficient statistic for x. So the cost of
detection after this step does not depend on M or N.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotrf, ztrtri

from sapit_fec.base.arrays import Signals
from sapit_fec.link.channel import Channel, energy
from sapit_fec.link.detectors.linear import Reals

Matrices: TypeAlias = NDArray[np.complex128]

SLICE_VALUES = 1 << 19
"""The approximate number of entries of a temporary array, when a block is processed in slices."""

# The rounding errors of single precision act as noise of about this fraction of the signal power.
_ROUNDING_NOISE = 1e-9


@dataclass(frozen=True)
class Reduced:
    """One block, scaled so that the noise has power 1.

    Attributes:
        gram: B^H B of each sub-block, (Q, K, K), or (1, K, K) if B never changes. It squares the
            condition number of B, and so is kept in double precision.
        matched: B^H y, (Q, T, K).
    """

    gram: Matrices
    matched: Matrices

    @property
    def energies(self) -> Reals:
        return np.diagonal(self.gram, axis1=1, axis2=2).real[:, None]

    def solve(self, mean: Signals, std: Reals) -> tuple[Matrices, Reals, Reals]:
        """See `LinearSystem` in link/detectors/linear.py. The arguments are (Q, T, K)."""
        solved, diagonal = _solve_slots(self.gram, std, std * (self.matched - mean @ self.gram.mT))
        return solved, diagonal, np.maximum(1 / diagonal - 1, 0)


def reduce_fixed(B: Signals, Y: Signals, noise_var: float) -> Reduced:
    """Reduce observations Y (Q, T, M) of one channel B (M, K)."""
    precision = noise_precision(noise_var, energy(B) / len(B))
    matched = (Y.reshape(-1, len(B)) @ B.conj()).astype(complex)
    return Reduced(precision * gram_of(B)[None], precision * matched.reshape(*Y.shape[:2], -1))


def reduce_subblocks(channel: Channel, S: Signals, Y: Signals, noise_var: float) -> Reduced:
    """Reduce observations Y (Q, T, M) of the channels G diag(s) F + H, for the rows s of S."""
    (rx_antennas, elements), tx_antennas = channel.G.shape, channel.F.shape[1]
    gram = np.empty((len(S), tx_antennas, tx_antennas), complex)
    matched = np.empty((*Y.shape[:2], tx_antennas), complex)
    precision = noise_precision(noise_var, sum(channel.powers()))  # Reflected plus direct.
    step = max(1, SLICE_VALUES // (max(rx_antennas, elements) * tx_antennas))
    for start in range(0, len(S), step):
        rows = slice(start, start + step)
        incident = np.multiply(S[rows, None], channel.F.T, order="C").reshape(-1, elements)
        B = ((incident @ channel.G.T).reshape(-1, tx_antennas, rx_antennas) + channel.H.T).mT
        gram[rows], matched[rows] = gram_of(B), Y[rows] @ B.conj()
    gram *= precision
    matched *= precision
    return Reduced(gram, matched)


def effective_channel(channel: Channel, phases: NDArray[np.complexfloating]) -> Signals:
    """B = G diag(s) F + H, (M, K), for the phases s (N,)."""
    return channel.G @ (phases.astype(np.complex64)[:, None] * channel.F) + channel.H


def gram_of(B: NDArray[np.complexfloating]) -> Matrices:
    """B^H B in double precision, for B (..., M, K)."""
    double = B.astype(complex)
    return double.conj().mT @ double


def noise_precision(noise_var: float, signal_power: float) -> float:
    """1/`noise_var`, limited by the rounding noise of a signal of this power per antenna."""
    return 1 / max(noise_var, _ROUNDING_NOISE * signal_power)


def _solve_slots(gram: Matrices, std: Reals, right: Matrices) -> tuple[Matrices, Reals]:
    """C `right` and the diagonal of C in each slot, each (Q, T, K), with C as in `solve`.

    C = R^H R, where R is the inverse of a Cholesky factor. Consecutive slots with the same channel
    and the same variances reuse it.
    """
    solved, diagonal = np.empty_like(right), np.empty_like(std)
    identity = np.eye(gram.shape[1])
    factored = None
    for slot in np.ndindex(right.shape[:2]):
        # `gram` has a matrix for each sub-block, or one for all.
        index, scale = slot[0] % len(gram), std[slot]
        if factored != (wanted := (index, scale.tobytes())):
            factor, _ = zpotrf(gram[index] * np.outer(scale, scale) + identity, lower=True)
            root, _ = ztrtri(factor, lower=True, overwrite_c=True)
            # C_kk is the squared norm of column k of R, summed here over real and imaginary parts.
            columns = root.T.view(float)
            factored, norms = wanted, np.einsum("ij,ij->i", columns, columns)
        solved[slot], diagonal[slot] = ((root @ right[slot]).conj() @ root).conj(), norms
    return solved, diagonal
