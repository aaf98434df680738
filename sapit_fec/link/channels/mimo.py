"""The MIMO channels: with flat fading, and on the subcarriers of OFDM.

Each of K transmit antennas sends its own symbol in a channel use, and M antennas receive them.
`fading.py` draws the channel matrices. A fade is a run of channel uses with one draw. A `sweep`
such as "0:2:10" gives the default values of a curve, as start:step:stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.settings import declared, setting
from sapit_fec.base.unused import DefaultInt, given_names
from sapit_fec.link.channels.modulated import (
    MAX_SNR_DB,
    Modulated,
    coherence_setting,
    mod_setting,
    receiver_setting,
)
from sapit_fec.link.detectors.registry import MIMO_DETECTORS

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits, Signals
    from sapit_fec.link.channels.batch_detectors import BatchDetector
    from sapit_fec.link.channels.delay_profiles import DelayProfile
    from sapit_fec.link.channels.fading import Fading
    from sapit_fec.link.channels.stored import StoredChannels

MAX_ANTENNAS = 1024
_OPTIONS = " With --option, kbest takes survivors, and ep inner_iterations and damping."


def _size(default: int, text: str, title: str, high: int = MAX_ANTENNAS) -> Any:
    """A size that a channel file may decide. The type of the default tells it from a user's."""
    return setting(DefaultInt(default), text, kind="int", low=1, high=high, title=title)


def _correlation(end: str) -> Any:
    text = f"Correlation r of neighbouring {end} antennas; antennas i and j have r^|i-j|."
    return setting(0.0, text, low=0, high=1, title=f"Correlation of the {end} antennas")


@dataclass(frozen=True, kw_only=True)
class MultiAntenna(Modulated):
    """What `Mimo` and `Ofdm` have in common."""

    snr_db: float = setting(
        10.0,
        "SNR in dB: the mean power from all transmit antennas, over the noise, at one receive "
        "antenna.",
        low=-200,
        high=MAX_SNR_DB,
        title="SNR at each receive antenna (dB)",
        sweep="0:2:10",
    )
    ebn0: float | None = setting(
        None,
        "Eb/N0 in dB at one receive antenna, in place of --snr-db: the SNR over the information "
        "bits in a channel use, with any pilots counted as uses.",
        kind="float",
        low=-200,
        high=MAX_SNR_DB,
        title="$E_b/N_0$ at each receive antenna (dB)",
        replaces="snr_db",
    )
    tx_antennas: int = _size(2, "Transmit antennas, each with its own symbols.", "Tx antennas")
    rx_antennas: int = _size(2, "Receive antennas.", "Rx antennas")
    mod: Any = mod_setting("qpsk")
    receiver: Any = receiver_setting("lmmse", MIMO_DETECTORS, _OPTIONS)
    coherence: int | None = coherence_setting("channel uses")
    correlation: float = _correlation("receive")
    tx_correlation: float = _correlation("transmit")
    rician_db: float | None = setting(
        None,
        "Rician factor in dB, of a line of sight that is equal at all antennas.",
        kind="float",
        low=-100,
        high=100,
        title="Rician factor (dB)",
        unset="rayleigh",
    )
    channel_file: Any = setting(
        None, "Stored channel matrices, from which each fade is drawn.", kind="file"
    )
    channel_names: str | None = setting(
        None, "The file's name for that array, if it holds several.", kind="text"
    )
    channel_axes: str | None = setting(
        None, "What each axis of that array is, as in draw,rx,tx.", kind="text"
    )

    detectors = MIMO_DETECTORS
    _SIZES: ClassVar[dict[str, str]] = {"rx": "rx_antennas", "tx": "tx_antennas"}
    """The setting that holds the length of each axis of a stored channel."""
    _OF_RANDOM_FADING: ClassVar[tuple[str, ...]] = ("correlation", "tx_correlation", "rician_db")

    def __post_init__(self) -> None:
        given = given_names({axis: getattr(self, name) for axis, name in self._SIZES.items()})
        super().__post_init__()
        stored = None
        if self.channel_file is not None:
            from sapit_fec.link.channels.stored import load_channels

            for name in self._OF_RANDOM_FADING:
                if getattr(self, name) != getattr(type(self), name):
                    raise SapitError(f"channel_file holds the whole channel, so leave out {name}.")
            sizes = {axis: getattr(self, self._SIZES[axis]) for axis in given}
            has_subcarriers = "subcarrier" in self._SIZES
            stored = load_channels(
                self.channel_file, self.channel_names, self.channel_axes, sizes, has_subcarriers
            )
            for axis, name in self._SIZES.items():
                length = declared(type(self))[name].checked(stored.length(axis))
                object.__setattr__(self, name, length)
        elif self.channel_names or self.channel_axes:
            raise SapitError("channel_names and channel_axes describe a channel_file; give one.")
        object.__setattr__(self, "_stored", stored)

    @property
    def load(self) -> float:
        # H has M K entries in each use, and H^H H has K^2. A full batch allows 8 for each bit.
        memory = (self.rx_antennas + self.tx_antennas) / (8 * self.bits_per_symbol)
        bits = self.tx_antennas * self.bits_per_symbol
        return max(memory, self._search_load("ml", bits, bits))

    def derived_settings(self) -> dict[str, Any]:
        derived = {name: getattr(self, name) for name in self._SIZES.values()}
        stored: StoredChannels | None = vars(self)["_stored"]
        return derived | ({"channel_axes": stored.axes} if stored else {})

    @cached_property
    def fading(self) -> Fading | StoredChannels:
        """The source of the channel matrices."""
        from sapit_fec.link.channels.fading import Fading

        correlations = self.correlation, self.tx_correlation
        stored: StoredChannels | None = vars(self)["_stored"]
        return stored or Fading(self.rx_antennas, self.tx_antennas, *correlations, *self._paths())

    def bits_per_use(self, n: int, rate: float) -> float:
        return rate * self.tx_antennas * self.bits_per_symbol

    def _paths(self) -> tuple[Signals, Signals]:
        """The frequency responses of `Fading`."""
        raise NotImplementedError

    def _entry_power(self, n: int, rate: float) -> float:
        """The mean power of an entry of H, if the symbols and the noise have power 1."""
        if self.ebn0 is None:
            return 10 ** (self.snr_db / 10) / self.tx_antennas
        return 10 ** (self.ebn0 / 10) * self.bits_per_use(n, rate) / self.tx_antennas

    def _uses(self, n: int) -> int:
        """The channel uses that n coded bits take."""
        return math.ceil(n / (self.tx_antennas * self.bits_per_symbol))

    def _receive(self, H: Signals, codewords: Bits, rng: Generator) -> tuple[Bits, Signals]:
        """The sent bits, and Y (frames, uses, M), for H (frames, uses or 1, M, K)."""
        from sapit_fec.link.channels.fading import receive

        sent = self._filled(codewords, rng, self.tx_antennas)
        X = self.constellation.map(sent).reshape(len(sent), -1, self.tx_antennas)
        return sent, receive(H, X, rng)


@dataclass(frozen=True, kw_only=True)
class Mimo(MultiAntenna):
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code over a flat-fading MIMO channel, with a turbo receiver."""

    pilots: int = setting(0, "Channel uses of each fade that carry pilots.", title="Pilots")
    estimator: str | None = setting(
        None,
        "The channel is known (perfect), estimated from the pilots (lmmse), or estimated again "
        "with the decoder's help (iterative). Default: lmmse with pilots, else perfect.",
        choices=("perfect", "lmmse", "iterative"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator is None:
            object.__setattr__(self, "estimator", "lmmse" if self.pilots else "perfect")
        if self.coherence is not None and self.pilots >= self.coherence:
            raise SapitError(
                f"{self.pilots} pilots leave no room for data in a fade of {self.coherence}. "
                "coherence counts all the channel uses of a fade, pilots included; raise it."
            )
        if self.estimator != "perfect" and self.pilots < self.tx_antennas:
            raise SapitError(
                f"To estimate the channel of {self.tx_antennas} transmit antennas, pilots must be "
                f"at least {self.tx_antennas}; got {self.pilots}."
            )

    def derived_settings(self) -> dict[str, Any]:
        return super().derived_settings() | {"estimator": self.estimator}

    def bits_per_use(self, n: int, rate: float) -> float:
        uses = self._uses(n)
        pilot_uses = math.ceil(uses / self._span(n)) * self.pilots
        return super().bits_per_use(n, rate) * uses / (uses + pilot_uses)

    def fades(self, n: int) -> float:
        return math.ceil(self._uses(n) / self._span(n))

    def send(self, codewords: Bits, rng: Generator, rate: float) -> BatchDetector:
        from sapit_fec.link.channels.fading import observe_pilots
        from sapit_fec.link.detectors.estimation import iterative_detector, pilot_detector
        from sapit_fec.link.detectors.problems import MimoProblem

        frames, n = codewords.shape
        uses, span, power = self._uses(n), self._span(n), self._entry_power(n, rate)
        fades = self.fading.draw(rng, (frames, math.ceil(uses / span)), 1, power)[:, :, 0]
        H = fades if span in (1, uses) else fades.repeat(span, axis=1)[:, :uses].copy()
        sent, Y = self._receive(H, codewords, rng)
        if self.estimator == "perfect":
            return self._detector(MimoProblem(Y, H, self.constellation), sent)
        prior = self.fading.prior(power)
        observation = observe_pilots(fades, Y, self.pilots, span, prior, self.constellation, rng)
        estimate = iterative_detector if self.estimator == "iterative" else pilot_detector
        return self._detector(observation, sent, estimate)

    def _span(self, n: int) -> int:
        """The channel uses of a fade that carry data. Each frame starts with a new fade."""
        uses = self._uses(n)
        return uses if self.coherence is None else min(self.coherence - self.pilots, uses)

    def _paths(self) -> tuple[Signals, Signals]:
        from sapit_fec.link.channels.delay_profiles import FLAT

        return FLAT.with_rician_factor(self.rician_db).responses(1, 0.0)


@dataclass(frozen=True, kw_only=True)
class Ofdm(MultiAntenna):
    # The docstring is the channel's line in the help of `sapit-fec ber`.
    """BER of one code over MIMO-OFDM with a known multipath channel, with a turbo receiver."""

    coherence: int | None = coherence_setting("OFDM symbols")
    profile: Any = setting(
        "tdl-a",
        "The power delay profile: tdl-a to tdl-e of TR 38.901, or a file whose rows are a delay "
        "in ns and a power in dB.",
        kind="table",
    )
    delay_spread_ns: float | None = setting(
        None,
        "The rms delay spread. Default: 100 for a TDL profile, and a file's own.",
        kind="float",
        low=0,
        high=1e9,
        title="Delay spread (ns)",
    )
    subcarriers: int = _size(256, "Subcarriers, all of which carry data.", "Subcarriers", 1 << 16)
    spacing_khz: float = setting(
        30.0,
        "The spacing of the subcarriers.",
        low=1e-6,
        high=1e9,
        title="Subcarrier spacing (kHz)",
    )

    _SIZES: ClassVar[dict[str, str]] = MultiAntenna._SIZES | {"subcarrier": "subcarriers"}
    _OF_RANDOM_FADING = (
        *MultiAntenna._OF_RANDOM_FADING,
        "profile",
        "delay_spread_ns",
        "spacing_khz",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._delay_profile  # Reading it checks it.
        if 0 < (self.delay_spread_ns or 0) < 1e-3 or self.spacing_khz >= 5000:
            warn_user(
                "delay_spread_ns is in ns and spacing_khz in kHz; one looks like an SI value."
            )

    def fades(self, n: int) -> float:
        symbols = math.ceil(self._uses(n) / self.subcarriers)
        return math.ceil(symbols / (self.coherence or symbols))

    @cached_property
    def _delay_profile(self) -> DelayProfile:
        from sapit_fec.link.channels.delay_profiles import load_profile

        return load_profile(self.profile, self.delay_spread_ns).with_rician_factor(self.rician_db)

    def send(self, codewords: Bits, rng: Generator, rate: float) -> BatchDetector:
        """A frame fills the subcarriers of one OFDM symbol after another, from a new fade on."""
        import numpy as np

        from sapit_fec.link.detectors.problems import MimoProblem

        frames, n = codewords.shape
        symbol, subcarrier = np.divmod(np.arange(self._uses(n)), self.subcarriers)
        fade = symbol // (self.coherence or len(symbol))
        shape, power = (frames, int(fade[-1]) + 1), self._entry_power(n, rate)
        fades = self.fading.draw(rng, shape, int(subcarrier.max()) + 1, power)
        H = np.ascontiguousarray(fades[:, fade, subcarrier])
        sent, Y = self._receive(H, codewords, rng)
        return self._detector(MimoProblem(Y, H, self.constellation), sent)

    def _paths(self) -> tuple[Signals, Signals]:
        return self._delay_profile.responses(self.subcarriers, self.spacing_khz)
