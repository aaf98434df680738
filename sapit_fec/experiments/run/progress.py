"""How far a run is, how fast it goes, and how long it may still take.

docs/development.md defines point, block, task and tally.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sapit_fec.experiments.run.points import Point
from sapit_fec.experiments.run.tally import Tally
from sapit_fec.experiments.simulate.simulators import Outcome, Task
from sapit_fec.experiments.store.results import Result


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a run at one moment. An estimate is None until it can be made.

    Attributes:
        current: The counts so far of the current point, by stream. In the last report of a point
            their `ended_by` is set.
        curve: The name of its curve; empty if there is only one and it has no label.
        fraction: The estimated fraction of that point that is done.
        points_done: The points that have ended.
        points: All points, less those skipped because their curve reached a target error rate.
        workers: The number of workers that are available now.
        bits_per_second: Information bits simulated, by all workers together.
        point_seconds_left: The time to the end of the point.
        run_seconds_left: The time to the end of the run. It is unknown while other curves,
            whose speed may differ, or unstarted points with `min_errors` are still to come.
        stored_blocks: The blocks among `current` that came from the result file.
    """

    current: tuple[Result, ...]
    curve: str
    fraction: float
    points_done: int
    points: int
    workers: int
    bits_per_second: float | None
    point_seconds_left: float | None
    run_seconds_left: float | None
    stored_blocks: int = 0


class SpeedEstimator:
    """Estimates the throughput and the time left from the last few tasks."""

    def __init__(self, tallies: Mapping[str, Tally]) -> None:
        self._tallies = tallies
        self._speeds: deque[tuple[float, int]] = deque(maxlen=5)
        self._simulator_key = ""

    def observe(self, point: Point, task: Task, outcome: Outcome) -> None:
        # Points with the same key have the same codes and decoders, so their speeds are comparable.
        if point.job.simulator_key != self._simulator_key:
            self._simulator_key = point.job.simulator_key
            self._speeds.clear()
        speed = _block_bits(point) / max(outcome.seconds_per_block, 1e-9)
        self._speeds.append((speed, task.end - task.first))

    def bits_per_second(self, workers: int) -> float | None:
        """The median speed, weighted by blocks so that compiling or a small task cannot skew it."""
        if not self._speeds or not workers:
            return None
        speeds, blocks = zip(*self._speeds, strict=True)
        return workers * float(np.quantile(speeds, 0.5, weights=blocks, method="inverted_cdf"))

    def seconds_left(self, points: Sequence[Point], workers: int) -> float | None:
        speed = self.bits_per_second(workers)
        if speed is None or (points and points[0].sweep is not points[-1].sweep):
            return None
        total = 0.0
        for point in points:
            tally, stop = self._tallies[point.job.hash], point.sweep.stop
            if stop.min_errors and not tally.position:
                return None
            # The blocks at which the point is expected to end, less those done, as seconds.
            by_blocks = (tally.forecast(stop) - tally.position) * _block_bits(point) / speed
            total += max(min(by_blocks, (stop.max_time or math.inf) - tally.seconds), 0)
        return total


def _block_bits(point: Point) -> int:
    """The information bits that are sent in one block."""
    return sum(size.bits for size in point.sent_sizes)
