"""The AWGN and the fast Rayleigh channel.

The "true rate" of a code is k/n, with tail and CRC bits counted as redundancy. A `sweep` such as
"0:1:4" gives the default values of a curve, as start:step:stop.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import check_settings, setting

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits, Llrs
    from sapit_fec.link.channels.demapping import Demapper
    from sapit_fec.link.constellation import Constellation


def _ebn0(sweep: str) -> Any:
    text = "Eb/N0 in dB, at the code's true rate."
    return setting(0.0, text, low=-200, high=200, title="$E_b/N_0$ (dB)", sweep=sweep)


@dataclass(frozen=True, kw_only=True)
class Awgn:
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
    mod: Any = setting("bpsk", "The modulation, such as 16qam, or a file.", kind="constellation")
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

    fading: ClassVar[bool] = False
    erases: ClassVar[bool] = False  # Whether it erases bits. See `Decoder.erasure_revision`.

    def __post_init__(self) -> None:
        check_settings(self)
        if self.hard and self.feeds_back:
            raise SapitError(
                "Iterative demapping passes LLRs to the decoder, and hard allows only decisions. "
                "Leave out hard, or demap only once."
            )

    @property
    def feeds_back(self) -> bool:
        """Whether the demapper gets priors from the decoder."""
        return (self.demap_iterations or 1) > 1

    @cached_property
    def constellation(self) -> Constellation:
        from sapit_fec.link.constellation import load_constellation

        return load_constellation(self.mod)

    @property
    def bits_per_symbol(self) -> int:
        return self.constellation.bits_per_symbol

    def snr(self, rate: float) -> float:
        """Es/N0 as a ratio, for a code of this rate."""
        if self.esn0 is not None:
            return 10 ** (self.esn0 / 10)
        return 10 ** (self.ebn0 / 10) * rate * self.constellation.bits_per_symbol

    def send(self, codewords: Bits, rng: Generator, rate: float) -> Llrs:
        from sapit_fec.link.channels.symbols import harden, send_symbols

        if self.demap_iterations:
            llr = self.demapper(codewords, rng, rate)()  # Send, then demap once without priors.
        else:
            snr = self.snr(rate)
            llr = send_symbols(codewords, self.constellation, snr, rng, fading=self.fading)
        return harden(llr) if self.hard else llr

    def demapper(self, codewords: Bits, rng: Generator, rate: float) -> Demapper:
        """Interleave and send codewords (frames, n), and return the demapper of what arrives."""
        from sapit_fec.link.channels.demapping import Demapper, bit_interleaver
        from sapit_fec.link.channels.symbols import observe_symbols

        interleaver = bit_interleaver(codewords.shape[1])
        sent = interleaver.interleave(codewords)
        seen = observe_symbols(sent, self.constellation, self.snr(rate), rng, fading=self.fading)
        return Demapper(self.constellation, interleaver, *seen)


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Awgn):
    """BER of one code over fast Rayleigh fading."""

    ebn0: float = _ebn0("0:2:8")

    fading: ClassVar[bool] = True
