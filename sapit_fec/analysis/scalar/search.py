"""A bisection search for a threshold in dB: a power in dBm, or an Eb/N0, here called a power."""

import math
from collections.abc import Callable

from sapit_fec.base.errors import SapitError

POWER_LIMIT_DBM = 150.0
HIGHEST_DB = 60.0


def lowest_passing(
    passes: Callable[[float], bool], start: float, *, step: float, resolution: float, goal: str
) -> float:
    """The lowest power at which `passes` is true, given that it stays true at higher powers.

    The search brackets the threshold from `start` in doubling steps, and then bisects down to
    `resolution`. The power that it returns has passed the test. If none does, `goal` completes the
    error message "No power up to ... dBm".
    """
    going_down = passes(start)
    near = start
    while True:
        far = near - step if going_down else near + step
        far = max(-POWER_LIMIT_DBM, min(far, POWER_LIMIT_DBM))
        if passes(far) != going_down:
            break
        if abs(far) == POWER_LIMIT_DBM:
            if going_down:
                return far
            raise SapitError(f"No power up to {far:g} dBm {goal}")
        near, step = far, 2 * step
    low, high = sorted((near, far))
    while high - low > resolution:
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def lowest_gain(
    passes: Callable[[float], bool], start: float, resolution: float, step: float = 1.0
) -> float:
    """As `lowest_passing`, but infinite if nothing passes below `HIGHEST_DB`."""
    highest = max(HIGHEST_DB, start + 20)
    found = lowest_passing(
        lambda db: db >= highest or passes(db), start, step=step, resolution=resolution, goal=""
    )
    return found if found < highest else math.inf
