"""When a point ends, and when a sweep does."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sapit_fec.base.errors import SapitError, check_float, check_int
from sapit_fec.base.ranges import parse_duration

DEFAULT_ERRORS = 100
DEFAULT_FRAMES = 100_000
DEFAULT_BLOCKS = 10
# A point without errors would never meet an error count, so that rule alone gets these limits.
LAST_FRAME = 100_000_000
LAST_BLOCK = 1000


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """Limits of one point. It ends at the first that it meets.

    Attributes:
        min_errors: Frame errors, on every stream.
        max_frames: Frames, on every stream. A SAPIT point runs whole blocks.
        max_blocks: SAPIT blocks.
        max_time: Seconds of wall time, over all the runs that worked on the point.
        target_ber: The sweep ends after a point where every stream's BER is below this.
        target_fer: The same for FER.
    """

    min_errors: int | None = None
    max_frames: int | None = None
    max_blocks: int | None = None
    max_time: float | None = None
    target_ber: float | None = None
    target_fer: float | None = None

    @classmethod
    def from_settings(cls, channel: str, settings: Mapping[str, Any]) -> "StopRule":
        """Check the limits given and add defaults, so that every point is finite."""
        given = {key: settings[key] for key in STOP_KEYS if settings.get(key) is not None}
        rule = cls(**{key: _checked(key, value) for key, value in given.items()})
        if rule.max_blocks and channel != "sapit":
            raise SapitError(f"An {channel} experiment has no blocks; use max_frames.")
        if rule.max_frames or rule.max_blocks or rule.max_time:
            return rule
        if channel == "sapit":
            return replace(rule, max_blocks=LAST_BLOCK if rule.min_errors else DEFAULT_BLOCKS)
        if rule.min_errors:
            return replace(rule, max_frames=LAST_FRAME)
        return replace(rule, min_errors=DEFAULT_ERRORS, max_frames=DEFAULT_FRAMES)

    def block_limit(self, frames_per_block: int) -> tuple[float, str]:
        """The most blocks to run, and the name of the rule that says so."""
        by_frames = -(-self.max_frames // frames_per_block) if self.max_frames else math.inf
        return min((self.max_blocks or math.inf, "max_blocks"), (by_frames, "max_frames"))

    def ends_sweep(self, ber: float, fer: float) -> bool:
        """Whether a point whose worst stream has these error rates is the last."""
        return ber < (self.target_ber or 0) or fer < (self.target_fer or 0)


STOP_KEYS = tuple(field.name for field in fields(StopRule))


def _checked(key: str, value: Any) -> Any:
    if key == "max_time":
        seconds = parse_duration(key, value) if isinstance(value, str) else value
        return check_float(key, seconds, 0.001)
    if key.startswith("target"):
        return check_float(key, value, 0, 1)
    is_whole = isinstance(value, float) and value.is_integer()  # 1e6 is a float in TOML and Python.
    return check_int(key, int(value) if is_whole else value, 1, 10**18)
