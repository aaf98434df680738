"""The bilinear detector in the large-system limit: the state equations of Section IV-A.

The detector learns of the streams through two numbers only: v_x, the MSE of a Tx symbol, and
psi, the MSE of a RIS data symbol weighted by its fading gain |p|^2 of mean 1. With P the power of
c = F x, t = tau_p + tau_d and m = psi (N - N_P) / N, the means over module C are

    v_u = tau_p tau_d / t + (tau_d / t)^2 (P - tau_p) m
    v_c = tau_p tau_d / t + (tau_p / t)^2 (P + tau_d) m.

The second holds because the posterior of s depends on p and d only through their inner product,
and the two, scaled to unit variance, are exchangeable.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sapit_fec.analysis.scalar.mmse import SymbolCurves, symbol_curves
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import check_phases

Denoiser: TypeAlias = Callable[[Floats], Floats]
"""Gives a stream's MSE (v_x, or psi) for the SNR of its channel."""

_SMALL_TX = 16
_SMALL_ARRAY = 64


@dataclass(frozen=True)
class State:
    """The variances that one iteration hands to the next."""

    v_x: Floats
    v_u: Floats


@dataclass(frozen=True)
class LargeSystem:
    """A link reduced to what its state equations need.

    Attributes:
        noise: The noise power, with that of any channel estimation error.
        reflected: P, the power of an entry of c = F x.
        direct: The power that the direct path brings to a receive antenna.
        load: The gain from v_u to a receive antenna, ||G||^2 / M.
        link: The sizes.
    """

    noise: float
    reflected: float
    direct: float
    load: float
    link: Link

    @classmethod
    def of(cls, link: Link) -> "LargeSystem":
        g, f, h = link.entry_variances()
        reflected, direct, load = link.tx_antennas * f, link.tx_antennas * h, link.ris_elements * g
        if link.csi_nmse_db is None:
            return cls(1.0, reflected, direct, load, link)
        # Given the estimates, each channel is a known part plus an independent error.
        known = 1 / (1 + 10 ** (link.csi_nmse_db / 10))
        noise = 1 + load * reflected * (1 - known**2) + direct * (1 - known)
        return cls(noise, reflected * known**2, direct * known, load, link)

    def start(self, shape: tuple[int, ...] = ()) -> State:
        return State(np.ones(shape), np.full(shape, self.reflected))

    def ris_snr(self, state: State) -> Floats:
        """rho_s, the mean SNR of each branch that the RIS decoder sees."""
        tau_p, tau_d = self._variances(state)
        return np.maximum(self.reflected - tau_p, 0.0) / (tau_p + tau_d)

    def tx_snr(self, state: State, psi: Floats) -> Floats:
        """rho_x = 1/tau_r + 1/tau_o, the SNR that the Tx decoder sees."""
        tau_p, tau_d = self._variances(state)
        total = tau_p + tau_d
        kept = 1 - (self.reflected + tau_d) * self._data * psi / total
        # Without pilots nothing is kept at first, and a rounding error must not start the loop.
        kept = np.where(kept > 1e-6, kept, 0.0)
        through_ris = self.link.ris_elements * self.reflected * kept / total
        return (self.link.rx_antennas * self.direct / tau_d + through_ris) / self.link.tx_antennas

    def advance(self, state: State, psi: Floats, v_x: Floats) -> State:
        """The next state, from the MSEs that the streams reached in this iteration."""
        tau_p, tau_d = self._variances(state)
        share = tau_d / (tau_p + tau_d)
        return State(v_x, tau_p * share + share**2 * (self.reflected - tau_p) * self._data * psi)

    def transfer(
        self, tx: Denoiser, ris: Denoiser, shape: tuple[int, ...] = ()
    ) -> tuple[Floats, Floats]:
        """The transfer function eta: (rho_x, rho_s) once settled, from a cold start.

        The denoisers hold the decoders' priors fixed, for `shape` pairs of priors at once.
        """
        state = self.start(shape)
        for _ in range(5000):
            ris_snr = self.ris_snr(state)
            psi = ris(ris_snr)
            tx_snr = self.tx_snr(state, psi)
            before, state = state, self.advance(state, psi, tx(tx_snr))
            change = self._received(before) - self._received(state)
            if np.all(abs(change) <= 1e-7 * self._received(state)):
                break
        return tx_snr, ris_snr

    @property
    def _data(self) -> float:
        return 1 - self.link.pilots / self.link.ris_elements

    def _variances(self, state: State) -> tuple[Floats, Floats]:
        """tau_p and tau_d."""
        tau_d = self.noise + self.load * state.v_u + self.direct * state.v_x
        return self.reflected * state.v_x, tau_d

    def _received(self, state: State) -> Floats:
        tau_p, tau_d = self._variances(state)
        return tau_p + tau_d


def link_curves(link: Link) -> tuple[SymbolCurves, SymbolCurves]:
    """The uncoded curves of the Tx and the RIS stream, each on the channel that it sees."""
    ris = check_phases(load_constellation(link.ris_mod))
    tx = load_constellation(link.tx_mod)
    return symbol_curves(tx.points), symbol_curves(ris.points, link.slots)


def equivalent_snrs(link: Link, tx: Floats, ris: Floats) -> tuple[Floats, Floats]:
    """The SNRs at which the two scalar channels carry this much information per bit."""
    tx_curves, ris_curves = link_curves(link)
    return tx_curves.snr_for(tx * tx_curves.bits), ris_curves.snr_for(ris * ris_curves.bits)


def require_sapit(link: Link, what: str) -> None:
    if link.scheme != "sapit":
        raise SapitError(f"{what} covers only the scheme sapit; got {link.scheme!r}.")


def has_small_arrays(link: Link) -> bool:
    """Whether the spread between channel draws hides the mean that the theory gives."""
    return link.tx_antennas < _SMALL_TX or min(link.rx_antennas, link.ris_elements) < _SMALL_ARRAY


def caveats(link: Link) -> tuple[str, ...]:
    """Say where the theory does not cover `link`. Each reason is also issued as a warning."""
    found = []
    if not link.is_iid:
        found.append(
            "The theory needs i.i.d. Rayleigh channels. These figures are for such a channel with "
            "the path loss of the link's geometry, not for the correlated, Rician or stored one."
        )
    if has_small_arrays(link):
        found.append(
            f"The theory is for large arrays. With under {_SMALL_TX} Tx antennas, or under "
            f"{_SMALL_ARRAY} Rx antennas or RIS elements, expect a real link to do worse."
        )
    if link.csi_nmse_db is not None and link.csi_nmse_db > -15:
        found.append(
            "The theory counts the error of the channel estimates as white noise, which is "
            "optimistic for errors above about -15 dB."
        )
    for message in found:
        warnings.warn(message, SapitWarning, stacklevel=3)
    return tuple(found)
