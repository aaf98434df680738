"""Passive beamforming by the algorithm of S. Zhang and R. Zhang (arXiv 1910.01573).

It raises log det(I + W^H B^H B W), with B = G diag(s) F + H and noise of power 1, by setting one
phase at a time to its best value. Between sweeps it can water-fill the precoder W.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.baselines.reduced import Matrices, gram_of
from sapit_fec.link.channel import Channel

_MOST_SWEEPS = 200
# A sweep that adds less than this fraction to the objective is the last.
_TOLERANCE = 2e-5
# An eigenvalue of B^H B this far below the largest is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Beamformer:
    """The settings that the algorithm found.

    Attributes:
        phases: s, (N,).
        precoder: W, (K, K), of total power K. It is the identity without water-filling.
        objective: The log det in bits per slot, at the start and after each sweep.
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
    """Optimise from random phases. `levels` limits them to that many, equally spaced.

    Quantised phases start from the rounded continuous solution, since an ascent that moves in
    whole levels soon stops.
    """
    ascent = Ascent(channel, np.exp(2j * np.pi * rng.random(len(channel.F))))
    objective = _climb(ascent, None, water_filling)
    if levels is not None:
        ascent.restart(_nearest(ascent.phases, levels), ascent.precoder)
        objective = _climb(ascent, levels, water_filling)
    return Beamformer(ascent.phases, ascent.precoder, objective)


def water_fill(gram: Matrices) -> Matrices:
    """The precoder of total power K that reaches the capacity of a channel with B^H B = `gram`.

    It is the Hermitian root of the covariance. That spreads each symbol over the modes in use,
    so no symbol is lost with a mode that gets no power.
    """
    gains, modes = np.linalg.eigh(gram)
    if gains[-1] <= 0:
        return np.eye(len(gram), dtype=complex)
    # Floors are measured from the lowest, so that a weak channel's do not swamp the power.
    is_mode = gains > _ROUNDING * gains[-1]
    floors = np.full(len(gram), np.inf)
    floors[is_mode] = 1 / gains[is_mode] - 1 / gains[-1]
    level = np.min((len(gram) + np.cumsum(floors[::-1])) / np.arange(1, len(gram) + 1))
    return (modes * np.sqrt(np.maximum(level - floors, 0))) @ modes.conj().T


class Ascent:
    """The state of the search. A step costs O(K (N + K)), whatever the number of Rx antennas."""

    def __init__(self, channel: Channel, phases: Matrices) -> None:
        self._G, self._F, self._H = (m.astype(complex) for m in (channel.G, channel.F, channel.H))
        self._g_g, self._g_h = gram_of(self._G), self._G.conj().T @ self._H
        self.restart(phases, np.eye(self._F.shape[1], dtype=complex))

    def restart(self, phases: Matrices, precoder: Matrices) -> None:
        """Take these settings, and work out afresh all that `step` updates."""
        self.phases, self.precoder = phases.copy(), precoder
        self._rows, self._direct = self._F @ precoder, self._g_h @ precoder
        self.gram = gram_of(self._G @ (phases[:, None] * self._F) + self._H)
        information = np.eye(len(precoder)) + precoder.conj().T @ self.gram @ precoder
        self.bits = float(np.linalg.slogdet(information).logabsdet / np.log(2))
        self._inverse = np.linalg.inv(information)

    def step(self, element: int, levels: int | None = None) -> None:
        """Give one element its best phase.

        Let g be its column of G, u^H its row of F W, b = W^H B^H g and C = (I + W^H B^H B W)^-1.
        A change d of its phase s multiplies the determinant by
        |1 + d u^H C b|^2 + |d|^2 u^H C u (|g|^2 - b^H C b), which is linear in s + d on the circle.
        """
        old, coupling = self.phases[element], self._g_g[element]
        reached = (coupling * self.phases) @ self._rows + self._direct[element]
        pair = np.array([self._rows[element], reached])
        solved = self._inverse @ pair.conj().T
        (u_u, u_b), (b_u, b_b) = (pair @ solved).tolist()
        rest = coupling[element].real - b_b.real
        pull = b_u - old * (abs(u_b) ** 2 + u_u.real * rest)
        if not pull:
            return
        self.phases[element] = _nearest(pull, levels) if levels else pull / abs(pull)
        if change := self.phases[element] - old:
            # Woodbury's identity for the update of rank 2, with its 2 x 2 inverse written out.
            size, cross = abs(change) ** 2, 1 + change * u_b
            side = change.conjugate() * cross
            weights = np.array([[size * rest, side], [side.conjugate(), -size * u_u.real]])
            weights /= abs(cross) ** 2 + size * u_u.real * rest
            self._inverse -= solved @ weights @ solved.conj().T


def _climb(ascent: Ascent, levels: int | None, water_filling: bool) -> tuple[float, ...]:
    objective = [ascent.bits]
    for _ in range(_MOST_SWEEPS):
        for element in range(len(ascent.phases)):
            ascent.step(element, levels)
        ascent.restart(ascent.phases, ascent.precoder)
        if water_filling:
            ascent.restart(ascent.phases, water_fill(ascent.gram))
        objective.append(ascent.bits)
        if objective[-1] - objective[-2] <= _TOLERANCE * objective[-1]:
            break
    return tuple(objective)


def _nearest(values: Matrices | complex, levels: int) -> NDArray[np.complex128]:
    turn = 2 * np.pi / levels
    return np.exp(1j * turn * (np.round(np.angle(values) / turn) % levels))
