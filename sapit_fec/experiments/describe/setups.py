"""A setup: everything but the seed that decides the outcome of one simulated point."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from sapit_fec.base.errors import SapitError, check_flag, check_float, check_int
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions

CHANNELS = ("sapit", "awgn", "rayleigh")
DECODER_KEYS = ("rule", "schedule", "iterations", "early_stop", "scale", "offset", "precision")
CODE_KEYS = ("code", "tx_code", "ris_code")
MOD_KEYS = ("mod", "tx_mod", "ris_mod")


@dataclass(frozen=True, kw_only=True)
class ScalarLink:
    """One code and one constellation over AWGN or fast Rayleigh fading.

    Attributes:
        ebn0: Eb/N0 in dB, at the code's true rate.
        code: A spec, a `Code` or a plug-in object.
        k: Information bits of a code whose spec gives no size. 1024 if n is None too.
        n: Its coded bits.
        mod: The constellation: a name, a file or a `Constellation`.
    """

    ebn0: float = 0.0
    code: Any = "conv:171,133"
    k: int | None = None
    n: int | None = None
    mod: Any = "bpsk"

    def __post_init__(self) -> None:
        object.__setattr__(self, "ebn0", check_float("ebn0", self.ebn0, -200, 200))
        for name in ("k", "n"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_int(name, getattr(self, name), 1))


@dataclass(frozen=True)
class Setup:
    """The channel's name, the link, the receiver (SAPIT only) and the decoder options."""

    channel: str
    link: Link | ScalarLink
    receiver: ReceiverOptions
    decoder: Mapping[str, Any]
    interleaver_seed: int = 0

    @classmethod
    def from_settings(cls, channel: str, settings: Mapping[str, Any]) -> "Setup":
        """Check and sort flat settings, whose keys are among `setting_names(channel)`."""
        given = {key: _as_text(value) for key, value in settings.items()}
        kind: Any = Link if channel == "sapit" else ScalarLink
        return cls(
            channel,
            kind(**_pick(given, kind)),
            ReceiverOptions(**_pick(given, ReceiverOptions)),
            _decoder_options(given),
            check_int("interleaver_seed", given.get("interleaver_seed", 0)),
        )

    def settings(self) -> dict[str, Any]:
        """The flat settings, defaults included, from which `from_settings` gives this again."""
        settings = dict(vars(self.link))
        if self.channel == "sapit":
            settings |= vars(self.receiver) | {"interleaver_seed": self.interleaver_seed}
        settings |= {key: value for key, value in self.decoder.items() if key in DECODER_KEYS}
        others = {key: value for key, value in self.decoder.items() if key not in DECODER_KEYS}
        return settings | ({"decoder_options": others} if others else {})


def default_settings(channel: str) -> dict[str, Any]:
    """Every setting of a channel that has a default."""
    return Setup.from_settings(channel, {}).settings()


def setting_names(channel: str) -> list[str]:
    """The keys that `Setup.from_settings` takes."""
    return [*default_settings(channel), *DECODER_KEYS, "decoder_options"]


def default_axis(channel: str) -> str:
    """The setting that error rates are usually drawn against."""
    return "power_dbm" if channel == "sapit" else "ebn0"


def _pick(settings: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    return {field.name: settings[field.name] for field in fields(kind) if field.name in settings}


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _decoder_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    others = settings.get("decoder_options") or {}
    if not isinstance(others, Mapping):
        raise SapitError(f"decoder_options must be a table of names and values; got {others!r}.")
    options = {key: settings[key] for key in DECODER_KEYS if settings.get(key) is not None}
    if "early_stop" in options:
        options["early_stop"] = check_flag("early_stop", options["early_stop"])
    return dict(others) | options
