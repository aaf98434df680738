"""A watchdog thread, which responds to the user while the main thread is in a long computation.

It prints the current stage (see `base/stages.py`) after a long silence, and ends the process at a
second Ctrl-C. Python runs signal handlers only once a compiled kernel has returned, but
`signal.set_wakeup_fd` writes each signal to a socket at once, and this thread reads that socket.
"""

import os
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sapit_fec.base.interrupts import owning_the_process
from sapit_fec.base.stages import current_stage
from sapit_fec.cli.output import activity, note

_FIRST_NOTE_SECONDS = 4.0
_POLL_SECONDS = 0.25
_ONE_PRESS_SECONDS = 0.1  # A wrapper such as `timeout` passes one Ctrl-C on twice.
_SHOW_CURSOR = "\x1b[?25h"


@contextmanager
def watchdog() -> Iterator[None]:
    """Run the `with` body under the watchdog thread, if this is the main thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals, sender = socket.socketpair()
    sender.setblocking(False)
    previous_fd = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    thread = threading.Thread(target=_watch, args=(signals,), daemon=True)
    thread.start()
    try:
        with owning_the_process():  # Unlike in a notebook, a second Ctrl-C may end the process.
            yield
    finally:
        signal.set_wakeup_fd(previous_fd)
        sender.close()
        thread.join()
        signals.close()


def _watch(signals: socket.socket) -> None:
    started = activity.noted_at = time.monotonic()
    pressed_at, has_said_stopping = None, False
    while True:
        is_ready = select.select([signals], [], [], _POLL_SECONDS)[0]
        received = signals.recv(1) if is_ready else None
        now = time.monotonic()
        if received == b"":
            return
        with suppress(OSError, ValueError):  # stderr may have been closed.
            if received and received[0] == signal.SIGINT:
                if pressed_at is not None and now - pressed_at > _ONE_PRESS_SECONDS:
                    _end_at_once()
                pressed_at = pressed_at or now
            elif pressed_at is not None and now - pressed_at > 1 and not has_said_stopping:
                has_said_stopping = True
                note("Stopping after this step. Press Ctrl-C again to end at once.")
            elif now - activity.noted_at > _pause(now - started) and not activity.has_progress_bar:
                note(f"Still {current_stage()} ({now - started:.0f} s so far).")


def _pause(elapsed: float) -> float:
    """The seconds of silence before the next note.

    After the first note it is longer than the gap between a run's own progress lines (see
    `LogLines`): 12 s plus a tenth of the time so far, up to about 10 minutes. The factor 1.5 leaves
    time for the first note, but not for a second one.
    """
    return (
        _FIRST_NOTE_SECONDS if elapsed < 1.5 * _FIRST_NOTE_SECONDS else 12 + min(elapsed, 6000) / 10
    )


def _end_at_once() -> None:
    """Exit with no clean-up. Result files are always valid, and workers exit with their parent."""
    try:
        os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}\nEnded. Saved files are intact.\n".encode())
    finally:
        os._exit(130)
