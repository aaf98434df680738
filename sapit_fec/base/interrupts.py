"""Letting a second Ctrl-C end the process even inside a plug-in's compiled code.

Such code may hold the GIL, so that no Python runs, on any thread. Only the operating system can
then act: it is told to use Python's handler once, and its own after that. This is for the command
line alone, since it would end a notebook's kernel too, and for systems that have `sysv_signal`.
"""

import ctypes
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_owners: list[None] = []


@contextmanager
def owning_the_process() -> Iterator[None]:
    """Within the block, `let_second_interrupt_kill` takes effect."""
    _owners.append(None)
    try:
        yield
    finally:
        _owners.pop()
        if (handler := signal.getsignal(signal.SIGINT)) is not None:
            signal.signal(signal.SIGINT, handler)


def let_second_interrupt_kill() -> None:
    """It lasts until the next Ctrl-C, or until the handler is next set."""
    if _owners and sys.platform == "linux" and callable(signal.getsignal(signal.SIGINT)):
        with suppress(AttributeError):
            current = ctypes.pythonapi.PyOS_getsig
            current.restype = ctypes.c_void_p
            if handler := current(int(signal.SIGINT)):
                ctypes.CDLL(None).sysv_signal(int(signal.SIGINT), ctypes.c_void_p(handler))
