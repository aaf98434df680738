"""The channel with intersymbol interference (ISI).

A `sweep` such as "0:1:4" gives the default values of a curve, as start:step:stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.settings import setting
from sapit_fec.link.channels.modulated import MAX_SNR_DB, Modulated, mod_setting, receiver_setting
from sapit_fec.link.detectors.registry import ISI_DETECTORS

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits
    from sapit_fec.link.channels.batch_detectors import BatchDetector

# The partial-response channels of magnetic recording, and the test channels of J. G. Proakis,
# "Digital Communications".
NAMED_TAPS = {
    "dicode": (1, -1),
    "epr4": (1, 1, -1, -1),
    "proakis-b": (0.407, 0.815, 0.407),
    "proakis-c": (0.227, 0.460, 0.688, 0.460, 0.227),
}
MAX_TAPS = 256


@dataclass(frozen=True, kw_only=True)
class Isi(Modulated):
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code with intersymbol interference and a turbo equaliser."""

    ebn0: float = setting(
        4.0,
        "Eb/N0 in dB at the receiver, at the code's true rate.",
        low=-200,
        high=MAX_SNR_DB,
        title="$E_b/N_0$ (dB)",
        sweep="1:1:5",
    )
    esn0: float | None = setting(
        None,
        "Es/N0 in dB at the receiver, in place of --ebn0.",
        kind="float",
        low=-200,
        high=MAX_SNR_DB,
        title="$E_s/N_0$ (dB)",
        replaces="ebn0",
    )
    taps: Any = setting(
        "proakis-b",
        f"Such as 0.4,0.8,0.4 or 1,0.5j, or {', '.join(NAMED_TAPS)}. Scaled to unit energy.",
        kind="vector",
    )
    mod: Any = mod_setting("bpsk")
    receiver: Any = receiver_setting("bcjr", ISI_DETECTORS)

    detectors = ISI_DETECTORS
    fewest_frames = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.taps, str) and self.taps not in NAMED_TAPS:
            raise SapitError(
                f"taps must be numbers such as 0.4,0.8,0.4, or one of {', '.join(NAMED_TAPS)}; "
                f"got {self.taps!r}." + suggestion(self.taps, NAMED_TAPS)
            )
        if not any(self._given_taps) or len(self._given_taps) > MAX_TAPS:
            raise SapitError(f"taps needs from 1 to {MAX_TAPS} numbers, which are not all 0.")

    @property
    def load(self) -> float:
        width = self.bits_per_symbol
        return self._search_load("bcjr", len(self._given_taps) * width, width)

    @property
    def _given_taps(self) -> tuple[complex, ...]:
        return NAMED_TAPS[self.taps] if isinstance(self.taps, str) else self.taps

    def send(self, codewords: Bits, rng: Generator, rate: float) -> BatchDetector:
        import numpy as np

        from sapit_fec.link.channels.propagation import convolve_and_add
        from sapit_fec.link.detectors.problems import IsiProblem
        from sapit_fec.link.noise import complex_noise

        snr = self._esn0(self.ebn0, self.esn0, rate)
        gain = math.sqrt(snr) / math.hypot(*map(abs, self._given_taps))
        taps = np.array([gain * tap for tap in self._given_taps], np.complex64)
        sent = self._filled(codewords, rng)
        symbols = self.constellation.map(sent)
        Y = complex_noise(rng, (len(symbols), symbols.shape[1] + len(taps) - 1))
        convolve_and_add(symbols, taps, Y)
        return self._detector(IsiProblem(Y, taps, self.constellation), sent)
