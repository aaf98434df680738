"""A channel whose settings are all fixed but one, along which a threshold can be searched.

That setting is the axis, such as `ebn0`, `snr_db` or a crossover probability. The searches run on
one scale for all channels, the gain in dB, which is higher for a better channel. For an axis in dB
the gain is its value, and for any other it is 10 log10 of its value. Either may need a minus sign.

docs/glossary.md defines setting, axis, detector and spec.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from sapit_fec.base.aliases import resolve_keys
from sapit_fec.base.arrays import Bits, signs_of
from sapit_fec.base.errors import SapitError, UnknownKeywordError, suggestion
from sapit_fec.base.settings import checked_values
from sapit_fec.link.channels.batch_detectors import BatchDetector
from sapit_fec.link.channels.contract import detector_of
from sapit_fec.link.channels.mimo import MultiAntenna
from sapit_fec.link.channels.modulated import Modulated
from sapit_fec.link.channels.registry import ChannelType, find_channel
from sapit_fec.link.noise import random_bits

SHORT_FRAME = 2880
"""A frame length that leaves no symbol half filled for most constellations."""

_IN_DB = re.compile(r"db|e[bs]_?n[0o]|snr", re.IGNORECASE)


@dataclass(frozen=True)
class SweptChannel:
    """A kind of channel with its settings.

    Attributes:
        values: The settings that were given, which may include the axis.
        options: The options of a built-in channel's detector.
    """

    kind: ChannelType
    axis: str
    values: Mapping[str, Any]
    options: Mapping[str, Any]

    @classmethod
    def of(cls, channel: Any, settings: Mapping[str, Any]) -> "SweptChannel":
        """Check the settings of a channel that is given by a name, a spec, a class or an object."""
        kind = find_channel(channel)
        if not hasattr(kind.build, "send") and kind.settings:
            raise SapitError("The SAPIT link has two streams; use exit_chart or design_codes.")
        given = resolve_keys(settings, kind.settings)
        values = checked_values(kind.settings, {**kind.given, **given})
        # A setting such as esn0 may stand in for the usual axis.
        others = (name for name, one in kind.settings.items() if one.replaces == kind.axis)
        axis = next((name for name in others if values.get(name) is not None), kind.axis)
        options = {key: value for key, value in given.items() if key not in kind.settings}
        swept = cls(kind, axis, values, options)
        built = swept.channel
        taken = built.take_receiver_options(options) if isinstance(built, Modulated) else []
        for key in options.keys() - taken:
            raise UnknownKeywordError(
                f"The channel {kind.name} has no setting {key!r}."
                + (suggestion(key, kind.settings) or f" It takes {', '.join(kind.settings)}.")
            )
        return swept

    @cached_property
    def channel(self) -> Any:
        """The channel as it was given, with the default of its axis if that has no value."""
        return self._build({})

    @property
    def is_in_db(self) -> bool:
        return bool(_IN_DB.search(self.axis))

    @property
    def has_level(self) -> bool:
        """Whether the user gave the axis a value."""
        return self.axis in self.values

    @cached_property
    def start_db(self) -> float:
        """The gain of `channel`."""
        return self._sign * self._unsigned_db

    def level(self, gain_db: float) -> float:
        """The value of the axis at this gain, within the bounds that its setting declares."""
        return self._level(self._sign * gain_db)

    def at(self, gain_db: float) -> Any:
        """The channel at this gain."""
        return self._build({self.axis: self.level(gain_db)})

    def ebn0_db(self, gain_db: float, n: int, rate: float) -> float:
        """Eb/N0 at this gain. A user's axis in dB stands for it, and any other axis gives NaN."""
        if not self.is_in_db:
            return math.nan
        is_per_use = isinstance(self.channel, Modulated) and self.axis != "ebn0"
        bits = self.channel.bits_per_use(n, rate) if is_per_use else 1
        return self._sign * gain_db - 10 * math.log10(bits)

    def require_ergodic(self) -> None:
        """Refuse a channel whose frames see one fade each."""
        if isinstance(self.channel, Modulated) and getattr(self.channel, "coherence", 1) is None:
            raise SapitError(
                "With one fade in a frame, errors come from outages, which a mean EXIT curve does "
                "not predict. Give coherence a number, or simulate the channel with `ber`."
            )

    def random_frames(
        self, channel: Any, n: int, rate: float, bits: int, rng: np.random.Generator
    ) -> tuple[Bits, BatchDetector]:
        """Send at least `bits` random bits over `channel`, as for a code of length n and `rate`.

        An equaliser is much faster on many short frames than on a few long ones, and hardly any
        different. Only with several antennas do the pilots and the fades depend on n.
        """
        length = n if isinstance(channel, MultiAntenna) else min(n, SHORT_FRAME)
        sent = random_bits(rng, (math.ceil(bits / length), length))
        return sent, detector_of(sent, channel, rng, rate)

    @cached_property
    def _unsigned_db(self) -> float:
        declared = self.kind.settings.get(self.axis)
        value = self.values.get(self.axis, declared and declared.default)
        is_real = isinstance(value, Real) and declared and declared.kind in ("float", "any")
        if not is_real or not (self.is_in_db or value > 0):
            raise SapitError(
                f"A threshold of {self.kind.name} is searched along its first setting, or the one "
                "that its attribute axis names. That must be a number in dB, or a positive number; "
                f"got {self.axis}={value!r}."
            )
        return float(value) if self.is_in_db else 10 * math.log10(value)

    @cached_property
    def _sign(self) -> int:
        """-1 if the LLRs get worse as the axis rises, as they do with a noise power."""

        def reliability(step_db: float) -> float:
            channel = self._build({self.axis: self._level(self._unsigned_db + step_db)})
            rng = np.random.default_rng(0)
            sent, detector = self.random_frames(channel, SHORT_FRAME, 0.5, 8 * SHORT_FRAME, rng)
            return float(np.mean(detector().clip(-1e4, 1e4) * signs_of(sent)))

        if isinstance(self.channel, Modulated):
            return 1
        return 1 if reliability(2.0) >= reliability(-2.0) else -1

    def _level(self, unsigned_db: float) -> float:
        declared = self.kind.settings[self.axis]
        level = unsigned_db if self.is_in_db else 10 ** (unsigned_db / 10)
        low, high = declared.low, declared.high
        return float(
            np.clip(level, -np.inf if low is None else low, np.inf if high is None else high)
        )

    def _build(self, changes: Mapping[str, Any]) -> Any:
        channel = self.kind.create({**self.values, **changes})
        if not isinstance(channel, Modulated):
            return channel
        channel = channel.for_loop()
        channel.take_receiver_options(self.options)
        return channel
