"""Cutting points into tasks, so that workers stay busy and little is simulated in vain.

A slice is a part of a batch, for a decoder that is too slow for whole batches. Only a channel with
a single code has slices, and there a block is one frame.

docs/development.md defines point, setup, block, batch, task and tally.
"""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from sapit_fec.experiments.run.points import Point
from sapit_fec.experiments.run.pools import Pool
from sapit_fec.experiments.run.slicing import Speed
from sapit_fec.experiments.run.tally import Tally
from sapit_fec.experiments.simulate.deadline import OverdueError, allowed_seconds
from sapit_fec.experiments.simulate.simulators import Outcome, Task

# An outcome holds counts for each of its blocks, so this bounds its size.
_MAX_TASK_BLOCKS = 1 << 18
# Finished tasks wait in memory, unsaved, for slower ones before them. This bounds their number.
_WAITING_PER_WORKER = 8


@dataclass
class _TaskQueue:
    """The tasks of one setup that are not counted yet, in block order, and its measured speed."""

    tasks: list[tuple[Task, Future[Outcome]]] = field(default_factory=list)
    speed: Speed = field(default_factory=Speed)


class Dispatcher:
    """Hands out tasks. Once a point has enough tasks to finish, it goes on to the next."""

    def __init__(self, pool: Pool, tallies: Mapping[str, Tally]) -> None:
        self._pool = pool
        self._tallies = tallies
        self._queues: dict[str, _TaskQueue] = {}

    def fill(self, points: Iterable[Point]) -> None:
        """Hand out tasks of the unfinished points, in their order, until the pool is busy."""
        workers = max(self._pool.workers, 1)
        futures = self._futures()
        # How many more tasks the pool can take, and how many more outcomes may wait in memory.
        to_start = workers * self._pool.tasks_per_worker - sum(not f.done() for f in futures)
        to_buffer = workers * _WAITING_PER_WORKER - len(futures)
        for rank, point in enumerate(points):
            queue = self._queues.setdefault(point.job.hash, _TaskQueue())
            # The first point may exceed the buffer, so that later points can never block it.
            while to_start > 0 and (to_buffer > 0 or (rank == 0 and len(queue.tasks) <= workers)):
                if (task := self._next_task(point, queue, workers)) is None:
                    break
                used = self._tallies[point.job.hash].seconds
                seconds = allowed_seconds(point.sweep.stop.max_time, used)
                future = self._pool.submit(point.job, point.with_channel_draws(task), seconds)
                queue.tasks.append((task, future))
                to_start, to_buffer = to_start - 1, to_buffer - 1
            if to_start <= 0 or to_buffer <= 0:
                return

    def wait(self, point: Point, seconds: float) -> None:
        """Wait for a task to finish, unless the point has one to collect."""
        running = [future for future in self._futures() if not future.done()]
        if not self._is_ready(point):
            wait(running, seconds, FIRST_COMPLETED)

    def collect(self, point: Point) -> tuple[Task, Outcome] | None:
        """The point's next task, if it has finished. Raises `OverdueError` if it was given up."""
        if not self._is_ready(point):
            return None
        queue = self._queues[point.job.hash]
        task, future = queue.tasks.pop(0)
        try:
            outcome = self._pool.outcome(future)
        except OverdueError:
            for _, later in queue.tasks:
                self._pool.abandon(later)
            raise
        queue.speed.observe(task, outcome)
        return task, outcome

    def drop(self, point: Point) -> None:
        """Give up the remaining tasks of a point that has ended."""
        for _, future in self._queues.pop(point.job.hash, _TaskQueue()).tasks:
            future.cancel()

    def _is_ready(self, point: Point) -> bool:
        queue = self._queues.get(point.job.hash)
        return bool(queue and queue.tasks and queue.tasks[0][1].done())

    def _futures(self) -> list[Future[Outcome]]:
        return [future for queue in self._queues.values() for _, future in queue.tasks]

    def _next_task(self, point: Point, queue: _TaskQueue, workers: int) -> Task | None:
        """The next task of a point, or None if the tasks handed out will probably end it."""
        tally, stop = self._tallies[point.job.hash], point.sweep.stop
        first = queue.tasks[-1][0].end if queue.tasks else tally.position
        forecast = tally.forecast(stop)
        if tally.ended_by(stop) or (queue.tasks and first >= forecast):
            return None
        per_worker = max((forecast - tally.position) / workers, 1)
        frames = queue.speed.slice_frames(tally.seconds, stop.max_time)
        if point.can_slice and frames < point.batch_blocks:
            # End at the next multiple of the slice size, or earlier if this worker's part of the
            # remaining frames is smaller.
            end = math.ceil(min((first // frames + 1) * frames, first + per_worker))
        else:
            # Whole batches, for about `task_seconds`.
            by_time = self._pool.task_seconds / queue.speed.seconds_per_block
            size = min(by_time, per_worker, _MAX_TASK_BLOCKS)
            end = math.ceil((first + max(size, 1)) / point.batch_blocks) * point.batch_blocks
        return Task(tally.seed, first, int(min(end, tally.limit(stop))), is_sliced=point.can_slice)
