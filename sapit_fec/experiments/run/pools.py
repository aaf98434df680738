"""Places where tasks run on this machine: the calling process, or worker processes.

Workers are fresh interpreters that talk over pipes. Unlike multiprocessing's, they inherit no
locks or threads, and never import the user's main script, so that needs no guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from sapit_fec.base.errors import SapitError
from sapit_fec.experiments.simulate.jobs import Job, Recent, Workbench, pack, run_packed
from sapit_fec.experiments.simulate.simulators import Outcome, Task

_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"),
)
_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__package__}.worker as w; w.serve()"


class Pool(ABC):
    """Runs tasks, `workers()` at a time."""

    task_seconds = 0.25
    """How long a task should last for the cost of handing it out to vanish."""
    backlog = 2
    """Tasks to hand out per worker, so that none waits for its next."""

    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def submit(self, job: Job, task: Task) -> Future[Outcome]: ...

    @abstractmethod
    def close(self) -> None: ...

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """The outcome of a finished task."""
        return future.result()


class InlinePool(Pool):
    """One worker: the calling process itself, on one thread."""

    backlog = 1

    def __init__(self, workbench: Workbench) -> None:
        self._workbench = workbench
        self._limits = threadpool_limits(1)

    def workers(self) -> int:
        return 1

    def submit(self, job: Job, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(self._workbench.run(job, task))
        return future

    def close(self) -> None:
        self._limits.restore_original_limits()


class ProcessPool(Pool):
    """Worker processes, started as they are needed. A thread here waits on each."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._packed: Recent[bytes] = Recent()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def workers(self) -> int:
        return self._workers

    def submit(self, job: Job, task: Task) -> Future[Outcome]:
        packed = self._packed.get(job.hash) or self._packed.put(job.hash, pack(job))
        return self._threads.submit(self._run, job.hash, packed, task)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As an executor's `map`, for a function and items that can be pickled."""
        return self._threads.map(lambda item: self._call((function, item)), items)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _run(self, job_hash: str, packed: bytes, task: Task) -> Outcome:
        return self._call((run_packed, job_hash, None, task), (run_packed, job_hash, packed, task))

    def _call(self, *requests: tuple[Any, ...]) -> Any:
        """The first reply other than None to these calls, each a function and its arguments.

        They run on this thread's process, and once more on a new one if that dies.
        """
        for _ in range(2):
            process = self._process()
            try:
                replies = (_ask(process, *request) for request in requests)
                reply = next((reply for reply in replies if reply is not None), None)
            except (EOFError, OSError, pickle.UnpicklingError):
                _reap(process)
                continue
            if isinstance(reply, BaseException):
                raise reply
            return reply
        raise SapitError(
            f"Two workers died on one task (exit status {process.returncode}). The usual causes "
            "are too little memory, for which use fewer workers, and a plug-in that crashes."
        )

    def _process(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise SapitError("The run has ended.")
            process = self._processes.get(threading.get_ident())
            if process is None or process.returncode is not None:
                process = self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
                    process_group=0,  # Ctrl-C is for this process, which then ends the workers.
                )
            return process


def _ask(process: "subprocess.Popen[bytes]", *request: Any) -> Any:
    assert process.stdin and process.stdout
    pickle.dump(pickle.dumps(request), process.stdin)  # Receivable before the worker's imports end.
    process.stdin.flush()
    return pickle.load(process.stdout)


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()
