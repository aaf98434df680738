"""The Monte Carlo runner. docs/development.md follows one run through it.

docs/glossary.md defines point, sweep, stream, block, stop rule, hash, plug-in, trial and kernel;
docs/development.md defines setup, tally, subject, record and workbench.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.base.interrupts import InterruptGuard
from sapit_fec.base.writing import check_writable
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.legacy.lookup import with_legacy_hashes
from sapit_fec.experiments.run.cluster import DaskPool
from sapit_fec.experiments.run.dispatch import Dispatcher
from sapit_fec.experiments.run.displays import open_display
from sapit_fec.experiments.run.hash_changes import warn_of_new_curves
from sapit_fec.experiments.run.points import Point, plan_points
from sapit_fec.experiments.run.pools import InlinePool, Pool, ProcessPool
from sapit_fec.experiments.run.progress import Progress, SpeedEstimator
from sapit_fec.experiments.run.resources import available_memory, check_fits, choose_workers
from sapit_fec.experiments.run.slicing import save_interval
from sapit_fec.experiments.run.tally import Tally
from sapit_fec.experiments.run.unused_rules import warn_of_unused_stop_rules
from sapit_fec.experiments.simulate.deadline import OverdueError
from sapit_fec.experiments.simulate.jobs import Workbench, pack, simulator_class
from sapit_fec.experiments.store.appending import ResultLog
from sapit_fec.experiments.store.collection import Results
from sapit_fec.experiments.store.export import check_export_path, export_results, is_mat
from sapit_fec.experiments.store.merging import by_series, from_start
from sapit_fec.experiments.store.reading import FilePath
from sapit_fec.experiments.store.results import SAPIT_STREAMS, Result, describe_value, group_curves

_POLL_SECONDS = 0.25
_MANY_ITERATIONS = 500


def run_experiment(
    experiment: Experiment,
    *,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> Results:
    """Simulate every point of an experiment, and return a result for each point and stream.

    The counts depend on the experiment alone, not on the workers or on interruptions.

    Args:
        experiment: What to simulate.
        out: A CSV file that the counts are added to as they come. Blocks that it already holds
            are not simulated again. A .mat file gets `export_results` at the end instead.
        workers: Local processes. By default one for each core, or as many as fit in memory.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on instead.
        progress: True shows a bar, in a notebook too. A function is called with the counts, the
            speed and the time left, several times a second and when a point ends.

    Returns:
        The results, in the order of the sweeps.

    >>> import sapit_fec as sf
    >>> results = run_experiment(sf.Experiment("awgn", code="none", ebn0=[0, 4]), workers=1)
    >>> [round(result.ber, 2) for result in results]
    [0.08, 0.01]
    """
    check_arguments(run_experiment, locals())
    return run_after_check(experiment, None, out, workers, scheduler, progress)


def run_after_check(
    experiment: Experiment,
    check: Callable[[list[Result]], None] | None,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> Results:
    """As `run_experiment`, but first call `check` with a placeholder for each result.

    That lets a command refuse a figure that cannot be drawn before anything is simulated.
    """
    if workers is not None:
        check_int("workers", workers, 1, 4096)
        if scheduler is not None:
            raise SapitError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )
    if not (callable(progress) or isinstance(progress, bool | None)):
        raise SapitError(f"progress must be True, or a function; got {progress!r}.")
    export = None
    if out is not None and is_mat(check_writable(out)):
        export, out = check_export_path(out), None
        warn_user(f"{export} is written at the end and cannot resume a run; a .csv file can.")
    # Building codes and interleavers of an absurd size would exhaust the memory, so check first.
    # With a cluster, this machine builds only those, and the workers hold the blocks.
    setups = [setup for sweep in experiment.sweeps for setup in sweep.setups]
    needed = max(simulator_class(one).memory(one, with_block=scheduler is None) for one in setups)
    check_fits(needed, available_memory(), "this machine")
    workbench = Workbench()
    with InterruptGuard() as guard, ExitStack() as stack:
        if isinstance(progress, bool):
            progress = stack.enter_context(closing(open_display())).show if progress else None
        points = plan_points(experiment, workbench)
        if check:
            check([result for point in points for result in _placeholders(point)])
        warn_of_unused_stop_rules(points)
        if any(point.job.has_plugins for point in points):
            # Build plug-ins afresh and one at a time. A trial, or building another decoder from
            # the same object, may have changed their state.
            workbench = Workbench(cache_size=1)
        pool = stack.enter_context(closing(_open_pool(points, workbench, workers, scheduler)))
        log = None if out is None else stack.enter_context(ResultLog(out))
        if log is not None:
            # Resume what an older release stored under its own hashes. Then warn of any point whose
            # settings are stored under another hash, since its counts start from 0.
            points = with_legacy_hashes(points, log.records)
            warn_of_new_curves(points, log.records, log.path.name)
        results = _Run(points, experiment.seed, pool, log, guard, progress).run()
    if export is not None:
        export_results(results, export)
    _warn_of_divergence(results)
    return Results(results)


class _Run:
    """Takes the points in order: counts outcomes, saves them, and applies the stop rules."""

    def __init__(
        self,
        points: Sequence[Point],
        seed: int,
        pool: Pool,
        log: ResultLog | None,
        guard: InterruptGuard,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        # The stored records by (hash, stream, seed). A tally resumes from those that cover the
        # blocks from 0 on without a gap.
        earlier = by_series(log.records if log else [])
        self._tallies = {
            point.job.hash: Tally(
                seed,
                point.sizes,
                {s: from_start(earlier.get((point.job.hash, s, seed), [])) for s in point.sizes},
            )
            for point in points
        }
        self._stored = {key: tally.position for key, tally in self._tallies.items()}
        self._queue = deque(points)
        # `group_curves` reads no counts, so it can name the curves from the subjects alone.
        subjects: Any = [point.subjects[0] for point in points]
        self._names = {id(s): curve.name for curve in group_curves(subjects) for s in curve.results}
        self._pool, self._log, self._guard, self._progress = pool, log, guard, progress
        self._dispatcher = Dispatcher(pool, self._tallies)
        self._speed = SpeedEstimator(self._tallies)
        self._finished: list[Result] = []
        self._points_done = 0
        self._started = self._saved_at = time.monotonic()
        self._clocked_at: float | None = None  # Wall time up to this moment has been counted.

    def run(self) -> list[Result]:
        while self._queue:
            point = self._queue[0]
            try:
                ended_by = self._run_point(point)
            except OverdueError:
                ended_by, self._clocked_at = "max_time", None
            finally:
                self._save(point)
            self._end_point(point, ended_by)
        return self._finished

    def _run_point(self, point: Point) -> str:
        tally, stop = self._tallies[point.job.hash], point.sweep.stop
        self._report(point, tally.results(point.subjects))
        while not (ended_by := tally.ended_by(stop)):
            self._dispatcher.fill(self._queue)
            self._dispatcher.wait(point, _POLL_SECONDS)
            self._count(point)
            now = time.monotonic()
            if now - self._saved_at >= save_interval(now - self._started):
                self._save(point)
        return ended_by

    def _count(self, point: Point) -> None:
        tally, stop = self._tallies[point.job.hash], point.sweep.stop
        with self._guard.deferred():
            while not tally.ended_by(stop) and (done := self._dispatcher.collect(point)):
                task, outcome = done
                tally.add_outcome(task, outcome, stop)
                self._speed.observe(point, task, outcome)
                # The clock starts when the first task did, so that waiting for the first worker,
                # perhaps in a cluster's queue, is not counted.
                now = time.monotonic()
                tally.add_seconds(now - (self._clocked_at or (now - outcome.seconds)))
                self._clocked_at = now
            self._report(point, tally.results(point.subjects))

    def _save(self, point: Point) -> None:
        with self._guard.deferred():
            records = self._tallies[point.job.hash].take_records(point.subjects)
            if records and self._log:
                self._log.append(records)
                self._saved_at = time.monotonic()

    def _end_point(self, point: Point, ended_by: str) -> None:
        results = self._tallies[point.job.hash].results(point.subjects, ended_by)
        self._dispatcher.drop(self._queue.popleft())
        self._points_done += 1
        if not results[0].blocks:
            if not self._queue and not self._finished:
                raise SapitError(_timeout_message(point, results[0]))
            warn_user(_timeout_message(point, results[0]))
            return
        # Of the streams that count a single code after each turbo iteration, the last one decides.
        final = results if results[0].stream in SAPIT_STREAMS else results[-1:]
        if point.sweep.stop.ends_sweep(max(r.ber for r in final), max(r.fer for r in final)):
            while self._queue and self._queue[0].sweep is point.sweep:
                self._dispatcher.drop(self._queue.popleft())
        self._finished += results
        self._report(point, results)

    def _report(self, point: Point, current: list[Result]) -> None:
        if self._progress is None:
            return
        workers = self._pool.workers
        tally, stop = self._tallies[point.job.hash], point.sweep.stop
        fraction = max(
            tally.position / max(tally.forecast(stop), 1),
            tally.seconds / (stop.max_time or math.inf),
        )
        self._progress(
            Progress(
                current=tuple(current),
                curve=self._names[id(point.subjects[0])],
                fraction=1.0 if current[0].ended_by else min(fraction, 1.0),
                points_done=self._points_done,
                points=self._points_done + len(self._queue),
                workers=workers,
                bits_per_second=self._speed.bits_per_second(workers),
                point_seconds_left=self._speed.seconds_left([point], workers),
                run_seconds_left=self._speed.seconds_left(self._queue, workers),
                stored_blocks=self._stored[point.job.hash],
            )
        )


def _placeholders(point: Point) -> Iterator[Result]:
    """The point's results after one block without errors."""
    for subject in point.subjects:
        size = point.sizes[subject.stream]
        yield Result(**vars(subject), bits=size.bits, frames=size.frames, blocks=1, seeds=())


def _timeout_message(point: Point, result: Result) -> str:
    # With a single code the blocks are frames, and they are decoded in whole batches unless a batch
    # can be sliced.
    batch = "one frame" if point.can_slice else f"a batch of {point.batch_blocks:,} frames"
    unit = "a block" if result.stream in SAPIT_STREAMS else batch
    return (
        f"At {result.axis} {describe_value(result.point)}, not even {unit} was decoded within "
        f"max_time ({point.sweep.stop.max_time:g} s), so the point has no result. Allow more time, "
        "or fewer iterations."
    )


def _open_pool(
    points: Sequence[Point], workbench: Workbench, workers: int | None, scheduler: Any
) -> Pool:
    task_bytes = max(point.memory for point in points)
    if scheduler is not None:
        return DaskPool(scheduler, task_bytes)
    count = choose_workers(workers, task_bytes)
    has_plugins = any(point.job.has_plugins for point in points)
    # To stop inside a kernel at max_time, the kernel must run in a process that can be killed.
    # A process takes a second to start, so this pays only with very many decoder iterations.
    may_overrun = (p.sweep.stop.max_time and _has_many_iterations(p) for p in points)
    needs_process = not has_plugins and any(may_overrun)
    if (count == 1 and not needs_process) or (workers is None and not _can_be_pickled(points)):
        return InlinePool(workbench)
    return ProcessPool(count)


def _has_many_iterations(point: Point) -> bool:
    decoders = point.subjects[0].settings["decoders"].values()
    return any((options.get("iterations") or 0) > _MANY_ITERATIONS for options in decoders)


def _can_be_pickled(points: Sequence[Point]) -> bool:
    try:
        for job in {point.job.simulator_key: point.job for point in points}.values():
            pack(job)
    except SapitError as error:
        warn_user(f"Using one core. {error}")
        return False
    return True


def _warn_of_divergence(results: Sequence[Result]) -> None:
    points = list({result.hash: result for result in results if result.diverged}.values())
    if points:
        first = points[0]
        diverged, blocks = sum(r.diverged for r in points), sum(r.blocks for r in points)
        warn_user(
            f"The receiver diverged in {diverged:,} of the {blocks:,} blocks of {len(points)} "
            f"point(s), and their errors are counted. At {first.axis} "
            f"{describe_value(first.point)}: {first.message}"
        )
