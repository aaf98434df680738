"""The stopping criteria of the turbo loops.

Each criterion takes `values`, a stream's mean posterior variance after each iteration so far. A
change of the variance v counts as small if it is below tolerance * max(min(v, 1 - v), 0.001). Using
1 - v keeps a loop running while it starts slowly from v = 1.

docs/glossary.md defines stream.
"""

from collections.abc import Sequence

import numpy as np

_MIN_SCALE = 1e-3
_WINDOW = 8


def is_stationary(values: Sequence[float], tolerance: float) -> bool:
    """Whether the last two changes were small. This suffices for a deterministic recursion."""
    changes = np.abs(np.diff(values[-3:]))
    return len(values) > 2 and bool(changes.max() < _threshold(values[-1], tolerance))


def has_converged(values: Sequence[float], tolerance: float) -> bool:
    """Whether the variance is stationary, or fluctuates without improving.

    The second means that its minimum improved only by a small amount in the last eight iterations,
    and that at least one of the last three did not lower it.
    """
    if is_stationary(values, tolerance):
        return True
    if len(values) <= _WINDOW or np.diff(values[-4:]).max() < 0:
        return False
    return _improvement(values, _WINDOW) < _threshold(values[-1], tolerance)


def falls_too_slowly(values: Sequence[float], tolerance: float) -> bool:
    """Whether the variance falls too slowly to be worth more costly runs of `phase_step.py`.

    At the default tolerance of 0.001, that is when eight iterations lowered its minimum by less
    than 0.005 and by less than a tenth of min(v, 1 - v).
    """
    threshold = min(5 * tolerance, 100 * _threshold(values[-1], tolerance))
    return len(values) > _WINDOW and _improvement(values, _WINDOW) < threshold


def has_stalled(values: Sequence[float], tolerance: float) -> bool:
    """Whether the last two iterations hardly lowered the minimum. Turbo-LMMSE stops then."""
    return len(values) > 2 and _improvement(values, 2) < _threshold(min(values[-2:]), tolerance)


def _improvement(values: Sequence[float], iterations: int) -> float:
    """By how much the last `iterations` values lowered the minimum of those before."""
    return min(values[:-iterations]) - min(values[-iterations:])


def _threshold(value: float, tolerance: float) -> float:
    """The bound on a small change. It is -inf for a tolerance of 0, so that no criterion is met."""
    return tolerance * max(min(value, 1 - value), _MIN_SCALE) if tolerance else -np.inf
