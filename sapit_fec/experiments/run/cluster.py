"""Running tasks on a Dask `distributed` cluster. This is the one module that imports Dask.

docs/development.md defines job and task.
"""

import logging
import time
import warnings
from concurrent.futures import CancelledError, Future
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.experiments.run.pools import Pool
from sapit_fec.experiments.run.resources import check_fits
from sapit_fec.experiments.simulate.jobs import Job, RecentCache, pack, run_packed
from sapit_fec.experiments.simulate.simulators import Outcome, Task

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2
_RESUME = "Run the same command again to resume from the result file."


class DaskPool(Pool):
    """The workers of a scheduler, given by its address or by a `Client`. They may come and go."""

    task_seconds = 1.0

    def __init__(self, scheduler: Any, task_bytes: int) -> None:
        try:
            import distributed
        except ImportError:
            raise SapitError(
                'A scheduler needs Dask; in the checkout, run: pip install ".[cluster]"'
            ) from None
        self._distributed: Any = distributed
        self._owns_client = not isinstance(scheduler, self._distributed.Client)
        self._client = self._connect(scheduler) if self._owns_client else scheduler
        self._executor = self._client.get_executor(pure=False)
        self._task_bytes = task_bytes
        self._jobs: RecentCache[Any] = RecentCache()
        self._threads = 0
        self._recount_at = 0.0

    @property
    def workers(self) -> int:  # type: ignore[override]
        if time.monotonic() >= self._recount_at:
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
            self._threads = self._count_threads()
        return self._threads

    def submit(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        try:
            packed = self._jobs.get(job.hash) or self._jobs.put(job.hash, self._upload(job))
            return self._executor.submit(run_packed, job.hash, packed, task, seconds)
        except (OSError, RuntimeError) as error:
            raise _connection_error(error) from None

    def outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except self._distributed.KilledWorker:
            raise SapitError(
                f"One task killed several Dask workers; give them more memory. {_RESUME}"
            ) from None
        except (CancelledError, OSError) as error:
            raise _connection_error(error) from None

    def close(self) -> None:
        if self._owns_client:
            # Closing a client that has lost its scheduler logs tracebacks, which tell nothing new.
            logger = logging.getLogger("distributed.client")
            level = logger.level
            logger.setLevel(logging.CRITICAL)
            try:
                self._client.close()
            finally:
                logger.setLevel(level)
        else:
            self._executor.shutdown(wait=False)

    def _connect(self, scheduler: Any) -> Any:
        try:
            return self._distributed.Client(
                scheduler, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise SapitError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one with "
                "`dask scheduler` and give the tcp:// address that it prints."
            ) from None

    def _upload(self, job: Job) -> Any:
        # The job is uploaded as a task that returns its argument: bytes(data). If a worker is lost,
        # Dask computes that again, whereas data from `Client.scatter` would be gone.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, pack(job), pure=False)

    def _count_threads(self) -> int:
        if self._client.status != "running":
            raise _connection_error(self._client.status)
        try:
            threads = self._client.nthreads()
            workers = self._client.scheduler_info()["workers"].values()
        except (OSError, RuntimeError) as error:
            raise _connection_error(error) from None
        for worker in workers:
            if worker["memory_limit"]:
                per_thread = worker["memory_limit"] / worker["nthreads"]
                check_fits(self._task_bytes, per_thread, "each thread of a Dask worker")
        return sum(threads.values())


def _connection_error(cause: object) -> SapitError:
    return SapitError(f"Lost the Dask scheduler ({str(cause) or 'connection closed'}). {_RESUME}")
