"""Passive beamforming by coordinate ascent.

The algorithm is that of S. Zhang and R. Zhang, "Capacity characterization for intelligent
reflecting surface aided MIMO communication" (arXiv 1910.01573). It maximises
log det(I + W^H B^H B W), with B = G diag(s) F + H and noise of power 1. One iteration sets each
phase in turn to its best value given the others, and then optionally water-fills the precoder W.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.baselines.reduced import Matrices, gram_of
from sapit_fec.link.channel import Channel

_MAX_ITERATIONS = 200
# The ascent stops after an iteration that raises the objective by less than this fraction.
_TOLERANCE = 2e-5
# An eigenvalue of B^H B this far below the largest is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Beamformer:
    """The settings that the algorithm found.

    Attributes:
        phases: s, (N,), complex numbers of modulus 1. `Matrices` is any complex128 array.
        precoder: W, (K, K), of total power K. It is the identity without water-filling.
        objective: The log det in bits per slot, at the start and after each iteration.
    """

    phases: Matrices
    precoder: Matrices
    objective: tuple[float, ...]


def beamform(
    channel: Channel,
    rng: np.random.Generator,
    *,
    levels: int | None = None,
    water_filling: bool = False,
) -> Beamformer:
    """Optimise from random phases. If given, `levels` is the number of equally spaced phases.

    Quantised phases start from the rounded continuous solution, since an ascent over the quantised
    phases alone soon stops.
    """
    ascent = CoordinateAscent(channel, np.exp(2j * np.pi * rng.random(len(channel.F))))
    objective = _ascend(ascent, None, water_filling)
    if levels is not None:
        ascent.restart(_quantise(ascent.phases, levels), ascent.precoder)
        objective = _ascend(ascent, levels, water_filling)
    return Beamformer(ascent.phases, ascent.precoder, objective)


def water_fill(gram: Matrices) -> Matrices:
    """The precoder of total power K that reaches the capacity of a channel with B^H B = `gram`.

    An eigenmode of gain g gets the power max(level - 1/g, 0), for one water level. The precoder is
    the Hermitian square root of that covariance. It spreads each symbol over all modes in use, so
    no symbol is lost with a mode that gets no power.
    """
    gains, modes = np.linalg.eigh(gram)
    if gains[-1] <= 0:
        return np.eye(len(gram), dtype=complex)
    # The smallest 1/g is subtracted from every 1/g, which only shifts the level. On a weak channel
    # they are so large that adding the total power K to them would be lost in rounding.
    is_mode = gains > _ROUNDING * gains[-1]
    inverse_gains = np.full(len(gram), np.inf)
    inverse_gains[is_mode] = 1 / gains[is_mode] - 1 / gains[-1]
    # Filling only the j strongest modes gives the level (K + their sum of 1/g)/j. A further mode
    # lowers that level exactly if it lies below it, so the true level is the minimum over j.
    level = np.min((len(gram) + np.cumsum(inverse_gains[::-1])) / np.arange(1, len(gram) + 1))
    return (modes * np.sqrt(np.maximum(level - inverse_gains, 0))) @ modes.conj().T


class CoordinateAscent:
    """The state of the ascent. A step costs O(K (N + K)), whatever the number of Rx antennas."""

    def __init__(self, channel: Channel, phases: Matrices) -> None:
        self._G, self._F, self._H = (m.astype(complex) for m in (channel.G, channel.F, channel.H))
        self._gram_g, self._cross_gram = gram_of(self._G), self._G.conj().T @ self._H
        self.restart(phases, np.eye(self._F.shape[1], dtype=complex))

    def restart(self, phases: Matrices, precoder: Matrices) -> None:
        """Set the phases and the precoder, and recompute all that `step` updates incrementally.

        `_rows` is F W, `_direct` is G^H H W, `gram` is B^H B, and `bits` is the objective.
        """
        self.phases, self.precoder = phases.copy(), precoder
        self._rows, self._direct = self._F @ precoder, self._cross_gram @ precoder
        self.gram = gram_of(self._G @ (phases[:, None] * self._F) + self._H)
        information = np.eye(len(precoder)) + precoder.conj().T @ self.gram @ precoder
        self.bits = float(np.linalg.slogdet(information).logabsdet / np.log(2))
        self._inverse = np.linalg.inv(information)

    def step(self, element: int, levels: int | None = None) -> None:
        """Give one element its best phase.

        Let g be its column of G, u^H its row of F W, b = W^H B^H g and C = (I + W^H B^H B W)^-1.
        A change d of its phase s multiplies the determinant by
        |1 + d u^H C b|^2 + |d|^2 u^H C u (|g|^2 - b^H C b), which for |s + d| = 1 is a constant
        plus 2 Re(conj(s + d) direction). So the best phase is that of

            direction = b^H C u - s (|u^H C b|^2 + u^H C u schur),    schur = |g|^2 - b^H C b.

        In the code, `u_b` is u^H C b, and so on.
        """
        old, coupling = self.phases[element], self._gram_g[element]
        b_row = (coupling * self.phases) @ self._rows + self._direct[element]
        pair = np.array([self._rows[element], b_row])
        solved = self._inverse @ pair.conj().T
        (u_u, u_b), (b_u, b_b) = (pair @ solved).tolist()
        schur = coupling[element].real - b_b.real
        direction = b_u - old * (abs(u_b) ** 2 + u_u.real * schur)
        if not direction:
            return
        best = _quantise(direction, levels) if levels else direction / abs(direction)
        self.phases[element] = best
        if change := self.phases[element] - old:
            # Woodbury's identity for the update of rank 2, with its 2 x 2 inverse written out.
            size, cross = abs(change) ** 2, 1 + change * u_b
            upper = change.conjugate() * cross
            weights = np.array([[size * schur, upper], [upper.conjugate(), -size * u_u.real]])
            weights /= abs(cross) ** 2 + size * u_u.real * schur
            self._inverse -= solved @ weights @ solved.conj().T


def _ascend(ascent: CoordinateAscent, levels: int | None, water_filling: bool) -> tuple[float, ...]:
    objective = [ascent.bits]
    for _ in range(_MAX_ITERATIONS):
        for element in range(len(ascent.phases)):
            ascent.step(element, levels)
        ascent.restart(ascent.phases, ascent.precoder)
        if water_filling:
            ascent.restart(ascent.phases, water_fill(ascent.gram))
        objective.append(ascent.bits)
        if objective[-1] - objective[-2] <= _TOLERANCE * objective[-1]:
            break
    return tuple(objective)


def _quantise(values: Matrices | complex, levels: int) -> NDArray[np.complex128]:
    """The nearest in angle of `levels` equally spaced points on the unit circle."""
    spacing = 2 * np.pi / levels
    return np.exp(1j * spacing * (np.round(np.angle(values) / spacing) % levels))
