"""How many frames of a batch to decode in one call, so that a slow decoder obeys the stop rules.

The frames of one call are a slice, whose size depends on the measured speed. The error counts must
not depend on it, so a batch is never sliced if the decoder's result for a frame depends on the
other frames: see `Simulator.can_slice` and run/trials.py. Only a channel with a single code has
slices, so a block is one frame here.

docs/glossary.md defines stop rule and lane; docs/development.md defines batch, block, point and
task.
"""

import math
from dataclasses import dataclass

from sapit_fec.experiments.simulate.simulators import Outcome, Task

_SLICE_SECONDS = 1.0
# A call may cost as much for one frame as for 64, in vector lanes or in a Python loop over arrays.
# A slice may therefore last this many times as long as the shortest call.
_OVERHEAD_FACTOR = 8
# A few frames say little about the time that the next ones take, so slices grow in steps.
_GROWTH_FACTOR = 16


@dataclass
class Speed:
    """What the finished tasks of one point show about the time that its next task will take."""

    seconds_per_block: float = math.inf
    _shortest_seconds: float = math.inf
    _send_seconds: float = 0.0  # To encode and send a whole batch, if even a slice needs that.
    _most_frames: int = 0

    def observe(self, task: Task, outcome: Outcome) -> None:
        self.seconds_per_block = max(outcome.seconds_per_block, 1e-9)
        self._shortest_seconds = min(self._shortest_seconds, outcome.seconds)
        self._send_seconds = outcome.draw_seconds
        self._most_frames = max(self._most_frames, task.end - task.first)

    def slice_frames(self, seconds_used: float, max_time: float | None) -> int:
        """The frames for the next call of the decoder: a power of two, which fills vector lanes."""
        if not self._most_frames:
            return 1
        overhead = max(self._shortest_seconds, self._send_seconds)
        seconds = max(_SLICE_SECONDS, _OVERHEAD_FACTOR * overhead, save_interval(seconds_used))
        seconds = min(seconds, (max_time or math.inf) - seconds_used)
        frames = min(seconds / self.seconds_per_block, _GROWTH_FACTOR * self._most_frames)
        return 1 << int(math.log2(max(frames, 1)))


def save_interval(elapsed: float) -> float:
    """The seconds between saves. They grow, so that the file of a long run stays small."""
    return min(0.2 + elapsed / 20, 30)
