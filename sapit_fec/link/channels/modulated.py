"""What the channels that send symbols have in common: a constellation and a choice of detectors.

docs/glossary.md defines setting, detector and spec.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sapit_fec.base.settings import check_settings, setting
from sapit_fec.link.receiver_lookup import Receiver, look_up_receiver, receiver_name

if TYPE_CHECKING:
    from numpy.random import Generator

    from sapit_fec.base.arrays import Bits
    from sapit_fec.link.channels.batch_detectors import BatchDetector
    from sapit_fec.link.constellation import Constellation

# The detectors compute in float32. Beyond this SNR, the signal's rounding would rival the noise.
MAX_SNR_DB = 60
# A search with fewer metrics for each coded bit takes a full batch in well under a second.
_METRICS_PER_BIT = 256
DEFAULT_ITERATIONS = 20
"""The limit of the turbo loop, unless one is given."""


def mod_setting(default: str) -> Any:
    return setting(default, "The modulation, such as 16qam, or a file.", kind="constellation")


def receiver_setting(default: str | None, detectors: Mapping[str, Receiver], more: str = "") -> Any:
    text = f"The detector: {', '.join(detectors)} or my.py:MyDetector.{more}"
    return setting(default, text, kind="part")  # A built-in name, or a plug-in.


def coherence_setting(unit: str) -> Any:
    text = f'The {unit} in one fade, or "frame".'
    return setting(1, text, low=1, title=f"Length of a fade ({unit})", unset="frame")


class Modulated:
    """The base of those channels. Each is a frozen dataclass with the fields `mod` and `receiver`.

    Attributes:
        detectors: The built-in detectors for its problem.
        erases: Whether it erases bits. See `Decoder.erasure_revision`.
        fewest_frames: The smallest batch that fills the SIMD lanes of its detectors.
        receiver_options: Keywords for the detector, beside those in the spec of `receiver`.
    """

    mod: Any
    receiver: Any
    detectors: ClassVar[Mapping[str, Receiver]]
    erases: ClassVar[bool] = False
    fewest_frames: ClassVar[int] = 1
    receiver_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        check_settings(self)

    @property
    def interleaves(self) -> bool:
        """Whether the coded bits are to be interleaved before they reach `send`."""
        return True

    @property
    def load(self) -> float:
        """The receiver's memory or time for a coded bit, relative to what a full batch allows.

        It decides the size of a batch, and so the noise that a seed gives. It must not change.
        """
        return 0.0

    def fades(self, n: int) -> float:
        """The independent fades that a codeword of n bits sees; infinite without fading."""
        return math.inf

    @cached_property
    def constellation(self) -> Constellation:
        from sapit_fec.link.constellation import load_constellation

        return load_constellation(self.mod)

    @property
    def bits_per_symbol(self) -> int:
        return self.constellation.bits_per_symbol

    def for_loop(self) -> Self:
        """The same channel, such that `send` returns a detector."""
        return self

    def bits_per_use(self, n: int, rate: float) -> float:
        """The information bits in a channel use, for codewords of n bits: SNR over Eb/N0."""
        return rate * self.bits_per_symbol

    def derived_settings(self) -> dict[str, Any]:
        """The values of the settings that follow from others, such as the sizes of a file."""
        return {}

    @cached_property
    def receiver_entry(self) -> Receiver:
        entry = look_up_receiver(self.receiver, self.detectors)
        entry.require(receiver_name(self.receiver))
        return entry

    def take_receiver_options(self, options: Mapping[str, Any]) -> list[str]:
        """Give the detector those of `options` that are its own, and return their keys."""
        if self.receiver is None:
            return []
        keys = self.receiver_entry.option_keys(options)
        own = {name: options[key] for name, key in keys.items()}
        checked = self.receiver_entry.checked_options(receiver_name(self.receiver), own)
        object.__setattr__(self, "receiver_options", checked)
        return list(keys.values())

    def _search_load(self, receiver: str, bits: int, new_bits: int) -> float:
        """The `load` of that receiver, if it is chosen. It lists 2^`bits` cases for `new_bits`."""
        is_chosen = self.receiver_entry.source == self.detectors[receiver].source
        return 2.0 ** min(bits, 64) / (new_bits * _METRICS_PER_BIT) if is_chosen else 0.0

    def _esn0(self, ebn0: float, esn0: float | None, rate: float) -> float:
        """Es/N0 as a ratio. It follows from Eb/N0 and the code's rate unless it is given in dB."""
        if esn0 is not None:
            return 10 ** (esn0 / 10)
        return 10 ** (ebn0 / 10) * rate * self.bits_per_symbol

    def _filled(self, codewords: Bits, rng: Generator, antennas: int = 1) -> Bits:
        """The codewords, followed by the random bits that fill up their last channel use."""
        from sapit_fec.link.channels.symbols import fill_up

        return fill_up(codewords, antennas * self.bits_per_symbol, rng)

    def _detector(
        self, problem: Any, sent: Bits, estimate: Callable[..., Any] | None = None
    ) -> BatchDetector:
        """The chosen detector of `problem`. `sent` only serves to check a user's output.

        With `estimate`, the channel is unknown, and `estimate(build, problem)` is the detector.
        """
        from sapit_fec.link.channels.batch_detectors import PluginFunction, ProblemDetector

        entry, name = self.receiver_entry, receiver_name(self.receiver)
        build = partial(entry.load(), **entry.checked_options(name, self.receiver_options))
        detector = ProblemDetector(partial(estimate, build) if estimate else build, problem)
        if entry.is_built_in:
            return detector
        return PluginFunction.of(detector, f"the receiver {name}", sent)
