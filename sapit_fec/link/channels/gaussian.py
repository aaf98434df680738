"""The AWGN and the Rayleigh channel.

The "true rate" of a code is k/n, with tail and CRC bits counted as redundancy. A `sweep` such as
"0:1:4" gives the default values of a curve, as start:step:stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import setting
from sapit_fec.link.channels.modulated import (
    Modulated,
    coherence_setting,
    mod_setting,
    receiver_setting,
)
from sapit_fec.link.detectors.registry import MIMO_DETECTORS

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits, Llrs
    from sapit_fec.link.channels.batch_detectors import BatchDetector


def _ebn0(sweep: str) -> Any:
    text = "Eb/N0 in dB, at the code's true rate."
    return setting(0.0, text, low=-200, high=200, title="$E_b/N_0$ (dB)", sweep=sweep)


@dataclass(frozen=True, kw_only=True)
class Awgn(Modulated):
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code over AWGN."""

    ebn0: float = _ebn0("0:1:4")
    esn0: float | None = setting(
        None,
        "Es/N0 in dB, in place of --ebn0.",
        kind="float",
        low=-200,
        high=200,
        title="$E_s/N_0$ (dB)",
        replaces="ebn0",
    )
    mod: Any = mod_setting("bpsk")
    hard: bool = setting(False, "Give the decoder only hard decisions on the coded bits.")
    demap_iterations: int | None = setting(
        None,
        "Interleave the coded bits, and run demapper and decoder in turn at most this often.",
        kind="int",
        low=1,
        high=10_000,
        title="Demapping iterations",
        unset="off",  # The word that stands for None.
    )
    receiver: Any = receiver_setting(None, MIMO_DETECTORS, " Default: the exact demapper.")

    detectors = MIMO_DETECTORS
    fading: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hard and (self.demap_iterations or 1) > 1:
            raise SapitError(
                "Iterative demapping passes LLRs to the decoder, and hard allows only decisions. "
                "Leave out hard, or demap only once."
            )

    @property
    def interleaves(self) -> bool:
        return self.demap_iterations is not None

    def send(self, codewords: Bits, rng: Generator, rate: float) -> Llrs | BatchDetector:
        """LLRs, or with `demap_iterations` the detector."""
        import numpy as np

        from sapit_fec.link.channels.symbols import harden, is_antipodal, observe_symbols
        from sapit_fec.link.noise import gaussian_llrs

        n, snr = codewords.shape[1], self._esn0(self.ebn0, self.esn0, rate)
        is_plain = not (self.fading or self.demap_iterations or self.receiver)
        if is_plain and is_antipodal(self.constellation):
            llr = gaussian_llrs(rng, codewords, mean=4 * snr / self.bits_per_symbol)
        else:
            sent = self._filled(codewords, rng)
            demapper = observe_symbols(sent, self.constellation, snr, rng, self._fade(n))
            detector = self._detector(demapper.problem(), sent) if self.receiver else demapper
            if self.demap_iterations and not self.hard:
                return detector
            llr = np.ascontiguousarray(detector()[:, :n])
        return harden(llr) if self.hard else llr

    def for_loop(self) -> Self:
        return replace(self, demap_iterations=self.demap_iterations or 1)

    def demapper(self, codewords: Bits, rng: Generator, rate: float) -> BatchDetector:
        """Interleave and send codewords (frames, n), and return the demapper of what arrives."""
        from sapit_fec.link.channels.contract import detector_of

        return detector_of(codewords, self.for_loop(), rng, rate)

    def _fade(self, n: int) -> int:
        """The symbols in one fade, for codewords of n bits, or 0 without fading."""
        return 0


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Awgn):
    """BER of one code over Rayleigh fading, with gains that the receiver knows."""

    ebn0: float = _ebn0("0:2:8")
    coherence: int | None = coherence_setting("symbols")

    fading: ClassVar[bool] = True

    @property
    def interleaves(self) -> bool:
        """A fade of several symbols would otherwise hit neighbouring coded bits."""
        return super().interleaves or self.coherence != 1

    def _fade(self, n: int) -> int:
        return self.coherence or n

    def fades(self, n: int) -> float:
        return math.ceil(n / (self.bits_per_symbol * self._fade(n)))
