"""Handling Ctrl-C: deferring it while results are saved, and letting a second one end the run."""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

# A count of the `owning_the_process` blocks that are open, kept as the length of a list.
_open_blocks: list[None] = []


class InterruptGuard:
    """While active, Ctrl-C raises KeyboardInterrupt at once, except inside `deferred()`."""

    def __init__(self) -> None:
        self._pressed = False
        self._deferring = False
        self._installed = False

    def __enter__(self) -> Self:
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)
            self._installed = True
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        # Compiled code can turn the interrupt into another exception.
        if self._pressed and isinstance(error, Exception):
            raise KeyboardInterrupt from None

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Let the block finish, and only then raise KeyboardInterrupt if Ctrl-C was pressed."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self._pressed:
            raise KeyboardInterrupt

    def _handle(self, _signal: int, _frame: object) -> None:
        self._pressed = True
        # Python is responding, so undo `let_second_interrupt_kill`.
        signal.signal(signal.SIGINT, self._handle)
        if not self._deferring:
            raise KeyboardInterrupt


@contextmanager
def owning_the_process() -> Iterator[None]:
    """Declare that sapit-fec is the whole program, which enables `let_second_interrupt_kill`.

    Only the command line does so. In a notebook, a second Ctrl-C would end the Jupyter kernel.
    """
    _open_blocks.append(None)
    try:
        yield
    finally:
        _open_blocks.pop()
        # Setting the same handler again undoes `let_second_interrupt_kill`.
        if (handler := signal.getsignal(signal.SIGINT)) is not None:
            signal.signal(signal.SIGINT, handler)


def let_second_interrupt_kill() -> None:
    """Let a second Ctrl-C end the process, even inside a user's compiled code.

    Such code may hold the GIL, so that no Python handler can run. `sysv_signal`, which Linux has,
    installs Python's handler so that it runs only once. The Ctrl-C after that gets the system's
    default action, which ends the process, unless the handler has been set again in between.
    """
    if _open_blocks and sys.platform == "linux" and callable(signal.getsignal(signal.SIGINT)):
        with suppress(AttributeError):
            current = ctypes.pythonapi.PyOS_getsig
            current.restype = ctypes.c_void_p
            if handler := current(int(signal.SIGINT)):
                ctypes.CDLL(None).sysv_signal(int(signal.SIGINT), ctypes.c_void_p(handler))
