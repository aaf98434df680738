"""A channel whose settings are all fixed but one, along which a threshold can be searched.

That setting is the axis, such as `ebn0`, `snr_db` or a crossover probability. The searches run on
one scale for all channels, the gain in dB, which is higher for a better channel. For an axis in dB
the gain is its value, and for any other it is 10 log10 of its value. Either may need a minus sign.

docs/glossary.md defines setting, axis, detector and spec.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.aliases import resolve_keys
from sapit_fec.base.arrays import Bits, signs_of
from sapit_fec.base.errors import (
    SapitError,
    UnknownKeywordError,
    check_float,
    check_int,
    suggestion,
    warn_user,
)
from sapit_fec.base.settings import checked_values
from sapit_fec.fec.contract import MAX_CODEWORD_BITS
from sapit_fec.link.channels.batch_detectors import BatchDetector
from sapit_fec.link.channels.contract import detector_of
from sapit_fec.link.channels.mimo import MultiAntenna
from sapit_fec.link.channels.modulated import Modulated
from sapit_fec.link.channels.registry import ChannelType, find_channel
from sapit_fec.link.noise import random_bits

SHORT_FRAME = 2880
"""A frame length that leaves no symbol half filled for most constellations."""

# A frame needs about this many fades for its channel to be close to the average one.
_MANY_FADES = 30
_MOST_DESCRIBED = 32
# In the name of an axis: a word for decibels, or for a quantity that is always given in them.
_IN_DB = re.compile(r"(^|_)(?i:dbm?|e[bs]_?n[0o])($|_)|dBm?$")
_EBN0 = re.compile(r"eb_?n[0o]", re.IGNORECASE)


@dataclass(frozen=True)
class SweptChannel:
    """A kind of channel with its settings, for a code of length `n` and of this `rate`.

    Attributes:
        values: The settings that were given, which may include the axis.
        options: The options of a built-in channel's detector.
    """

    kind: ChannelType
    axis: str
    values: Mapping[str, Any]
    options: Mapping[str, Any]
    n: int
    rate: float

    @classmethod
    def of(
        cls,
        channel: Any,
        settings: Mapping[str, Any],
        n: int,
        rate: float,
        taken: Iterable[str] = (),
    ) -> "SweptChannel":
        """Check the settings of a channel that is given by a name, a spec, a class or an object.

        The caller has keywords of its own, and the channel must have no setting of those `taken`.
        """
        kind = find_channel(channel)
        if kind.is_built_in and kind.name == "sapit":
            raise SapitError("The SAPIT link has two streams; use exit_chart or design_codes.")
        kind.refuse_settings(taken, "a keyword of this analysis")
        sizes = check_int("n", n, 1, MAX_CODEWORD_BITS), check_float("rate", rate, 1e-9, 1)
        given = resolve_keys(settings, kind.settings)
        values = checked_values(kind.settings, {**kind.given, **given})
        # A setting such as esn0 may stand in for the usual axis.
        others = (name for name, one in kind.settings.items() if one.replaces == kind.axis)
        axis = next((name for name in others if values.get(name) is not None), kind.axis)
        options = {key: value for key, value in given.items() if key not in kind.settings}
        swept = cls(kind, axis, values, options, *sizes)
        built = swept.channel
        has_receiver = isinstance(built, Modulated) and built.receiver is not None
        own = built.receiver_entry.settings() if has_receiver else {}
        for key in (key for key in options if key.removeprefix("receiver.") not in own):
            raise UnknownKeywordError(
                f"The channel {kind.name} has no setting {key!r}."
                + (suggestion(key, kind.settings) or f" It takes {', '.join(kind.settings)}.")
            )
        return swept

    @cached_property
    def channel(self) -> Any:
        """The channel as it was given, with the default of its axis if that has no value."""
        return self._build({})

    @cached_property
    def is_in_db(self) -> bool:
        """Whether the axis is in dB, judging by its name."""
        if self.axis.lower() != "snr":
            return bool(_IN_DB.search(self.axis))
        warn_user(
            f"The setting {self.axis} of {self.kind.name} is taken to be in dB. Rename it snr_db "
            "to confirm that, or snr_linear if it is a ratio."
        )
        return True

    @property
    def is_plugin(self) -> bool:
        """Whether the channel or its detector is a user's."""
        channel = self.channel
        has_receiver = isinstance(channel, Modulated) and channel.receiver is not None
        return not self.kind.is_built_in or (
            has_receiver and not channel.receiver_entry.is_built_in
        )

    @property
    def has_level(self) -> bool:
        """Whether the user gave the axis a value."""
        return self.axis in self.values

    @cached_property
    def start_db(self) -> float:
        """The gain of `channel`."""
        return self._sign * self._unsigned_db

    def described(self) -> dict[str, Any]:
        """The given settings and options without the axis, as short and plain values."""
        given = {**self.values, **self.options}
        return {name: _plain(value) for name, value in given.items() if name != self.axis}

    def level(self, gain_db: float) -> float:
        """The value of the axis at this gain, within the bounds that its setting declares."""
        return self._level(self._sign * gain_db)

    def at(self, gain_db: float) -> Any:
        """The channel at this gain."""
        return self._build({self.axis: self.level(gain_db)})

    def decibels(self, gain_db: float) -> float:
        """Eb/N0 at this gain. For a user's channel it is the axis if that is in dB, else NaN."""
        if not self.is_in_db:
            return math.nan
        is_per_use = isinstance(self.channel, Modulated) and self.axis != "ebn0"
        bits = self.channel.bits_per_use(self.n, self.rate) if is_per_use else 1
        return self._sign * gain_db - 10 * math.log10(bits)

    def ebn0_db(self, gain_db: float) -> float:
        """The same, but NaN unless it is known to be Eb/N0."""
        is_known = self.kind.is_built_in or _EBN0.match(self.axis)
        return self.decibels(gain_db) if is_known else math.nan

    def caveats(self) -> list[str]:
        """A warning if a frame sees few fades. With only one there is no threshold to predict."""
        fades = self.channel.fades(self.n) if isinstance(self.channel, Modulated) else math.inf
        if fades <= 1:
            raise SapitError(
                "With one fade in a frame, errors come from outages, which a mean EXIT curve does "
                "not predict. Shorten coherence, lengthen the code, or simulate with `ber`."
            )
        text = f"A frame sees only {fades} fades, so many frames will fail above the threshold."
        return [text] if fades < _MANY_FADES else []

    def random_frames(
        self, channel: Any, bits: int, rng: np.random.Generator
    ) -> tuple[Bits, BatchDetector]:
        """Send at least `bits` random bits over `channel`, which is one of this kind."""
        sent = random_bits(rng, (math.ceil(bits / self.frame_bits), self.frame_bits))
        return sent, detector_of(sent, channel, rng, self.rate)

    @cached_property
    def frame_bits(self) -> int:
        """The length of the frames on which a detector is measured.

        An equaliser is much faster on many short frames than on a few long ones, and hardly any
        different. With several antennas the pilots depend on n, and a user's channel may need n.
        """
        if self.n <= SHORT_FRAME or isinstance(self.channel, MultiAntenna):
            return self.n
        rng = np.random.default_rng(0)
        try:
            detector_of(random_bits(rng, (1, SHORT_FRAME)), self.channel, rng, self.rate)()
        except SapitError:
            return self.n
        return SHORT_FRAME

    @cached_property
    def _unsigned_db(self) -> float:
        declared = self.kind.settings.get(self.axis)
        if declared is None:
            raise SapitError(
                f"{self.kind.name} has no setting along which to search for a threshold. Give its "
                "class, whose constructor takes the SNR, or measure it with channel_transfer."
            )
        value = self.values.get(self.axis, declared.default)
        is_real = isinstance(value, Real) and declared.kind in ("float", "any")
        if not is_real or not (self.is_in_db or value > 0):
            raise SapitError(
                f"A threshold of {self.kind.name} is searched along its first setting, or the one "
                "that its attribute axis names. That must be one number, positive unless it is "
                f"in dB; got {self.axis}={value!r}."
            )
        return float(value) if self.is_in_db else 10 * math.log10(value)

    @cached_property
    def _sign(self) -> int:
        """-1 if the LLRs get worse as the axis rises, as they do with a noise power."""

        def reliability(step_db: float) -> float:
            channel = self._build({self.axis: self._level(self._unsigned_db + step_db)})
            rng = np.random.default_rng(0)
            sent, detector = self.random_frames(channel, 8 * SHORT_FRAME, rng)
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
        # No decoder competes for these names, so all are addressed to the receiver.
        names = {key.removeprefix("receiver."): value for key, value in self.options.items()}
        channel.take_receiver_options({f"receiver.{name}": value for name, value in names.items()})
        return channel


def _plain(value: Any) -> Any:
    """A number, text or list. A file loses its folder, and an object becomes its name."""
    if isinstance(value, str):
        return Path(value).name
    if isinstance(value, tuple | list) and len(value) <= _MOST_DESCRIBED:
        return [_plain(entry) for entry in value]
    if isinstance(value, complex | None):
        return str(value)
    name = getattr(value, "__name__", getattr(value, "name", type(value).__name__))
    return value if isinstance(value, Real) else name
