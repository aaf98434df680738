"""Ctrl-C that never lands in the middle of counting or saving."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self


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
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self._pressed:
            raise KeyboardInterrupt

    def _handle(self, _signal: int, _frame: object) -> None:
        self._pressed = True
        signal.signal(signal.SIGINT, self._handle)  # Python runs again, so nothing need kill it.
        if not self._deferring:
            raise KeyboardInterrupt
