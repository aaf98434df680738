"""The lowest power at which a test passes."""

from collections.abc import Callable

from sapit_fec.base.errors import SapitError

POWER_LIMIT_DBM = 150.0


def lowest_passing(
    passes: Callable[[float], bool], start: float, *, step: float, resolution: float, goal: str
) -> float:
    """Bracket from `start` in doubling steps, then bisect. The power returned has passed.

    `goal` completes the message "No power up to ... dBm".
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
