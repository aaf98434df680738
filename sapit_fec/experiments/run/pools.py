"""Pools that run tasks on this machine: in the calling process, or in worker processes.

Workers are fresh interpreters that talk over pipes. Unlike those of `multiprocessing`, they inherit
no locks or threads, and never import the user's script, so it needs no `__main__` guard.

docs/development.md defines job and task. A `Workbench` runs tasks and caches their simulators.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from threadpoolctl import threadpool_limits

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.experiments.run.worker import HEARTBEAT
from sapit_fec.experiments.simulate.deadline import OverdueError
from sapit_fec.experiments.simulate.jobs import Job, RecentCache, Workbench, pack, run_packed
from sapit_fec.experiments.simulate.simulators import Outcome, Task

_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"),
)
_POLL_SECONDS = 0.25
_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__package__}.worker as w; w.serve()"


class Pool(ABC):
    """Runs tasks, `workers` at a time."""

    workers: int
    task_seconds = 0.25
    """How long a task should last, so that the cost of handing it out is negligible."""
    tasks_per_worker = 2
    """Tasks to hand out per worker, so that none waits for its next."""

    @abstractmethod
    def submit(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        """Start a task. Its outcome is an `OverdueError` if it runs for longer than `seconds`."""

    @abstractmethod
    def close(self) -> None: ...

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """The outcome of a finished task."""
        return future.result()

    def abandon(self, future: Future[Outcome]) -> None:
        """Stop a task even if it is running, where that can be done."""
        future.cancel()


class InlinePool(Pool):
    """One worker: the calling process itself, on one core."""

    workers = tasks_per_worker = 1

    def __init__(self, workbench: Workbench) -> None:
        self._workbench = workbench
        self._limits = threadpool_limits(1)

    def submit(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        try:
            future.set_result(self._workbench.run(job, task, seconds))
        except OverdueError as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        self._limits.restore_original_limits()


@dataclass
class _Work:
    """Calls for a worker, each a function and its arguments, and the process that runs them."""

    calls: list[tuple[Any, ...]]
    process: "subprocess.Popen[bytes] | None" = None
    is_abandoned: bool = False


class ProcessPool(Pool):
    """Worker processes, started as they are needed. A thread here waits on each."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._packed: RecentCache[bytes] = RecentCache()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._work: WeakKeyDictionary[Future[Outcome], _Work] = WeakKeyDictionary()
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        packed = self._packed.get(job.hash) or self._packed.put(job.hash, pack(job))
        # The first call leaves out the packed job, which the worker may have cached. If it has not,
        # it replies None, and the second call sends the job.
        work = _Work([(run_packed, job.hash, body, task, seconds) for body in (None, packed)])
        future = self._threads.submit(self._run, work)
        self._work[future] = work
        return future

    def abandon(self, future: Future[Outcome]) -> None:
        with self._lock:
            work = self._work[future]
            work.is_abandoned = True
            if not future.cancel() and work.process:
                work.process.kill()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As an executor's `map`, for a function and items that can be pickled."""
        futures = [self._threads.submit(self._run, _Work([(function, item)])) for item in items]
        return map(_result, futures)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _run(self, work: _Work) -> Any:
        """Make the calls in order, and return the first reply that is not None.

        They run on this thread's process, and once more on a new one if that dies.
        """
        for _ in range(2):
            process = self._process(work)
            try:
                replies = (_call(process, *request) for request in work.calls)
                reply = next((reply for reply in replies if reply is not None), None)
            except (EOFError, OSError, pickle.UnpicklingError):
                _reap(process)
                continue
            with self._lock:
                work.process = None
            if work.is_abandoned or isinstance(reply, OverdueError):
                _reap(process)  # Its compiled code is still running.
            if isinstance(reply, BaseException):
                raise reply
            return reply
        raise SapitError(
            f"Two workers died on one task (exit status {process.returncode}). The usual causes "
            "are too little memory, for which use fewer workers, and a plug-in that crashes."
        )

    def _process(self, work: _Work) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed or work.is_abandoned:
                raise SapitError("The task is no longer wanted.")
            process = self._processes.get(threading.get_ident())
            if process is None or process.returncode is not None:
                process = self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
                    **_new_process_group(),
                )
            work.process = process
            return process


def _new_process_group() -> dict[str, Any]:
    """Options of `Popen` that keep Ctrl-C from a worker. This process gets it, and ends them."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


def _call(process: "subprocess.Popen[bytes]", *request: Any) -> Any:
    """Send a call to a worker and return its reply. Its warnings are issued here."""
    assert process.stdin and process.stdout
    # Pickled twice, so that the worker has read all of a request even if it cannot unpickle it.
    pickle.dump(pickle.dumps(request), process.stdin)
    process.stdin.flush()
    while True:
        reply = pickle.load(process.stdout)
        if isinstance(reply, SapitWarning):
            warnings.warn(reply, stacklevel=1)
        elif reply is not HEARTBEAT:
            return reply


def _result(future: Future[Any]) -> Any:
    """Wait in short steps, since on Windows Ctrl-C cannot interrupt the wait for a lock."""
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()
