"""State evolution of the approximate message passing (AMP) detector in the large-system limit.

These are the state equations of Section IV-A of W. Jiang and X. Yuan, arXiv 2211.06344, 2023 ("the
paper"). In y = G u + H x + w, the signal c = F x arrives at the RIS, and u = diag(s) c leaves it.
The detector has an estimate p of c with the error variance tau_p, and an observation d of u with
the noise variance tau_d. The paper's module C combines the two for each element.

The streams enter through two numbers only: v_x, the MSE of a Tx symbol, and psi, the MSE of a RIS
data symbol weighted by its normalised fading gain |p|^2 / E|p|^2. With P the power of an entry of
c, t = tau_p + tau_d and m = psi (N - N_P) / N, the mean posterior variances of u and c are

    v_u = tau_p tau_d / t + (tau_d / t)^2 (P - tau_p) m
    v_c = tau_p tau_d / t + (tau_p / t)^2 (P + tau_d) m.

The second needs the MSE of s weighted by |d|^2 / E|d|^2, which is psi too. The reason is symmetry:
once p and d are scaled to unit variance, swapping them changes neither their joint distribution nor
the posterior variance of s, which depends only on their inner product.

Each decoder sees a scalar channel: AWGN for the Tx, and for the RIS T branches of Rayleigh fading,
one for each slot of a sub-block.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.mmse import SymbolCurves, symbol_curves
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.errors import SapitError
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import check_phases

Denoiser: TypeAlias = Callable[[Floats], Floats]
"""The MMSE function of a stream: its MSE (v_x or psi) for the SNR of its scalar channel."""

_SMALL_TX = 16
_SMALL_ARRAY = 64


@dataclass(frozen=True)
class Variances:
    """The state that one iteration passes to the next: the MSEs of x and of u."""

    v_x: Floats
    v_u: Floats


@dataclass(frozen=True)
class LargeSystem:
    """A link reduced to what its state equations need.

    Attributes:
        noise: The noise power, with that of any channel estimation error.
        reflected: P, the power of an entry of c = F x.
        direct: The power that the direct path brings to a receive antenna.
        ris_gain: The gain from v_u to a receive antenna, ||G||^2 / M.
        link: The link, for its sizes.
    """

    noise: float
    reflected: float
    direct: float
    ris_gain: float
    link: Link

    @classmethod
    def of(cls, link: Link) -> "LargeSystem":
        # The variances of an entry of G, F and H, for symbols and noise of power 1.
        g, f, h = link.entry_variances()
        reflected, direct = link.tx_antennas * f, link.tx_antennas * h
        ris_gain = link.ris_elements * g
        if link.csi_nmse_db is None:
            return cls(1.0, reflected, direct, ris_gain, link)
        # A channel is `shrinkage` times its estimate, plus an error that is independent of that.
        # The known part of the power shrinks once for H, and twice for the product of G and F.
        shrinkage = 1 / (1 + 10 ** (link.csi_nmse_db / 10))
        noise = 1 + ris_gain * reflected * (1 - shrinkage**2) + direct * (1 - shrinkage)
        return cls(noise, reflected * shrinkage**2, direct * shrinkage, ris_gain, link)

    def initial_state(self, shape: tuple[int, ...] = ()) -> Variances:
        return Variances(np.ones(shape), np.full(shape, self.reflected))

    def ris_snr(self, state: Variances) -> Floats:
        """rho_s, the mean SNR of each of the T Rayleigh branches that the RIS decoder sees."""
        tau_p, tau_d = self._variances(state)
        return np.maximum(self.reflected - tau_p, 0.0) / (tau_p + tau_d)

    def tx_snr(self, state: Variances, psi: Floats) -> Floats:
        """rho_x = 1/tau_r + 1/tau_o, the SNR of the Tx decoder's AWGN channel.

        The direct path gives 1/tau_r, and the path through the RIS gives 1/tau_o.
        """
        tau_p, tau_d = self._variances(state)
        total = tau_p + tau_d
        # This is (1 - v_c / tau_p) t / tau_p: how much module C improves on the estimate p of c.
        gain = 1 - (self.reflected + tau_d) * self._data_fraction * psi / total
        # Without pilots this gain starts at 0, and a rounding error must not start the loop.
        gain = np.where(gain > 1e-6, gain, 0.0)
        through_ris = self.link.ris_elements * self.reflected * gain / total
        return (self.link.rx_antennas * self.direct / tau_d + through_ris) / self.link.tx_antennas

    def advance(self, state: Variances, psi: Floats, v_x: Floats) -> Variances:
        """The next state, from the MSEs that the streams reached in this iteration."""
        tau_p, tau_d = self._variances(state)
        weight = tau_d / (tau_p + tau_d)
        from_symbols = weight**2 * (self.reflected - tau_p) * self._data_fraction * psi
        return Variances(v_x, tau_p * weight + from_symbols)

    def transfer(
        self, tx: Denoiser, ris: Denoiser, shape: tuple[int, ...] = ()
    ) -> tuple[Floats, Floats]:
        """The paper's transfer function eta: the SNRs (rho_x, rho_s) at the detector's fixed point.

        The iteration begins in the initial state. The decoders' priors are fixed, and are part of
        the denoisers. `shape` is that of an array of priors that are evaluated at once.
        """
        state = self.initial_state(shape)
        for _ in range(5000):
            ris_snr = self.ris_snr(state)
            psi = ris(ris_snr)
            tx_snr = self.tx_snr(state, psi)
            before = np.add(*self._variances(state))
            state = self.advance(state, psi, tx(tx_snr))
            after = np.add(*self._variances(state))
            if np.all(abs(before - after) <= 1e-7 * after):
                break
        return tx_snr, ris_snr

    @property
    def _data_fraction(self) -> float:
        return 1 - self.link.pilots / self.link.ris_elements

    def _variances(self, state: Variances) -> tuple[Floats, Floats]:
        """tau_p and tau_d."""
        tau_d = self.noise + self.ris_gain * state.v_u + self.direct * state.v_x
        return self.reflected * state.v_x, tau_d


def link_curves(link: Link) -> tuple[SymbolCurves, SymbolCurves]:
    """MMSE, information and BER against SNR of uncoded Tx and RIS symbols, on their channels."""
    ris = check_phases(load_constellation(link.ris_mod))
    tx = load_constellation(link.tx_mod)
    return symbol_curves(tx.points), symbol_curves(ris.points, link.slots)


def equivalent_snrs(link: Link, i_tx: Floats, i_ris: Floats) -> tuple[Floats, Floats]:
    """The SNRs at which the theory's scalar channels have this information per coded bit."""
    tx_curves, ris_curves = link_curves(link)
    return tx_curves.snr_for(i_tx * tx_curves.bits), ris_curves.snr_for(i_ris * ris_curves.bits)


def require_sapit(link: Link, what: str) -> None:
    if link.scheme != "sapit":
        raise SapitError(f"{what} covers only the scheme sapit; got {link.scheme!r}.")


def has_small_arrays(link: Link) -> bool:
    """Whether the arrays are so small that channel draws differ much from the theory's mean."""
    return link.tx_antennas < _SMALL_TX or min(link.rx_antennas, link.ris_elements) < _SMALL_ARRAY


def caveats(link: Link) -> tuple[str, ...]:
    """Warn of each way in which the theory does not cover `link`, and return the warnings."""
    messages = []
    if not link.is_iid:
        messages.append(
            "The theory needs i.i.d. Rayleigh channels. These figures are for such a channel with "
            "the path loss of the link's geometry, not for the correlated, Rician or stored one."
        )
    if has_small_arrays(link):
        messages.append(
            f"The theory is for large arrays. With under {_SMALL_TX} Tx antennas, or under "
            f"{_SMALL_ARRAY} Rx antennas or RIS elements, expect a real link to do worse."
        )
    if link.csi_nmse_db is not None and link.csi_nmse_db > -15:
        messages.append(
            "The theory counts the error of the channel estimates as white noise, which is "
            "optimistic for errors above about -15 dB."
        )
    return warn_and_note(*messages)
