"""The stop rules, which end a point or a sweep.

docs/glossary.md defines point, sweep, stream, block and the SAPIT link.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import check_settings, setting

DEFAULT_ERRORS = 100
DEFAULT_FRAMES = 100_000
DEFAULT_BLOCKS = 10
# The limits if only `min_errors` is given, since a point without errors would otherwise never end.
FALLBACK_FRAMES = 100_000_000
FALLBACK_BLOCKS = 1000


def _count(text: str) -> Any:
    return setting(None, text, kind="int", low=1, high=10**18)


def _error_rate(text: str) -> Any:
    return setting(None, text, kind="float", low=0, high=1)


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """Limits of one point, which ends at the first that it meets, and of a sweep.

    Each stream by itself must meet a limit on errors, frames or error rates. A SAPIT point runs
    whole blocks. The time is wall time, and includes that of earlier runs that are being resumed.
    """

    min_errors: int | None = _count("End a point once every stream has N frame errors.")
    max_frames: int | None = _count("End a point after N codewords.")
    max_blocks: int | None = _count("End a point after N blocks.")
    max_time: float | None = setting(
        None, "End a point after this long: 90s, 15m, 2h.", kind="time", low=0.001
    )
    target_ber: float | None = _error_rate("End the sweep after a point whose BER is below X.")
    target_fer: float | None = _error_rate("End the sweep after a point whose FER is below X.")

    def __post_init__(self) -> None:
        check_settings(self)

    @classmethod
    def from_settings(cls, channel: str, settings: Mapping[str, Any]) -> "StopRule":
        """Check the limits given and add defaults, so that every point is finite."""
        given = {key: settings[key] for key in STOP_KEYS if settings.get(key) is not None}
        rule = cls(**{key: _whole(value) for key, value in given.items()})
        if rule.max_blocks and channel != "sapit":
            raise SapitError(f"The channel {channel} has no blocks; use max_frames.")
        if rule.max_frames or rule.max_blocks or rule.max_time:
            return rule
        if channel == "sapit":
            return replace(rule, max_blocks=FALLBACK_BLOCKS if rule.min_errors else DEFAULT_BLOCKS)
        if rule.min_errors:
            return replace(rule, max_frames=FALLBACK_FRAMES)
        return replace(rule, min_errors=DEFAULT_ERRORS, max_frames=DEFAULT_FRAMES)

    def block_limit(self, frames_per_block: int) -> tuple[float, str]:
        """The most blocks to run, and the name of the rule that says so."""
        by_frames = -(-self.max_frames // frames_per_block) if self.max_frames else math.inf
        return min((self.max_blocks or math.inf, "max_blocks"), (by_frames, "max_frames"))

    def ends_sweep(self, ber: float, fer: float) -> bool:
        """Whether a point whose worst stream has these error rates is the last."""
        return ber < (self.target_ber or 0) or fer < (self.target_fer or 0)


STOP_KEYS = tuple(field.name for field in fields(StopRule))


def _whole(value: Any) -> Any:
    """Convert a count such as 1e6, which is a float in TOML and in Python."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
