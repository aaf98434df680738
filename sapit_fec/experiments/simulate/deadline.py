"""Waiting for a long call in a way that Ctrl-C and a time limit can end.

Python handles a signal only between bytecodes, so a kernel that runs for an hour would delay it.
Kernels release the GIL, which lets the call run on a thread while the caller waits.

docs/glossary.md defines kernel and point; docs/development.md defines task.
"""

import contextvars
import ctypes
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")

GRACE_SECONDS = 5.0
"""How long past a time limit a task may take to finish, since an unfinished task is not counted."""

_POLL_SECONDS = 0.1


class OverdueError(Exception):
    """A call ran out of time. It may still be running, so the objects that it uses are unsafe.

    The caller must build them anew, as `Workbench.run` in jobs.py does with its simulators.
    """


class _Compiling(event.Listener):
    """Tracks whether numba is compiling, since that time does not count towards a limit."""

    depth = 0

    def on_start(self, _event: Any) -> None:
        self.depth += 1

    def on_end(self, _event: Any) -> None:
        self.depth = max(self.depth - 1, 0)


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def call_within(seconds: float, call: Callable[[], T]) -> T:
    """Return `call()`, unless it takes longer than `seconds`, compilation aside."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    thread.start()
    try:
        while seconds > 0:
            before = time.monotonic()
            if wait([future], _POLL_SECONDS).done:
                break
            # One wait counts as at most 1 s. If it took longer, the process was probably suspended,
            # and the call has not worked meanwhile.
            seconds -= 0 if _compiling.depth else min(time.monotonic() - before, 1.0)
        else:
            raise OverdueError
    except BaseException:
        _abandon(thread)
        raise
    return future.result()


def allowed_seconds(max_time: float | None, used: float = 0.0) -> float:
    """The seconds that one task of a point may take."""
    return math.inf if max_time is None else max(max_time - used, 0) + GRACE_SECONDS


def _abandon(thread: threading.Thread) -> None:
    """End the thread at its next bytecode. If it is in a kernel, that is after the kernel ends."""
    if thread.is_alive() and not _compiling.depth:
        stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
        stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    thread.join(0.5)
