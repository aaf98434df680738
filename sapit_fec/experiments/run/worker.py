"""The main loop of a local worker process: requests on stdin, replies on stdout.

No thread may wait in a read of the request pipe while a request runs. Windows serialises the
operations on a pipe, and native libraries such as NumPy's and SciPy's inspect stdin as they load,
so their import would hang (https://github.com/numpy/numpy/issues/24290). The worker therefore reads
only between requests, and notices the end of its parent when it can no longer write a heartbeat.
"""

import os
import pickle
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from sapit_fec.base.errors import SapitError, SapitWarning

HEARTBEAT = ...
"""What a worker sends between its replies: the Ellipsis object. The parent skips it."""

_HEARTBEAT_SECONDS = 0.5


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A plug-in must neither read the requests nor print among the replies.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # stderr escapes a character that its encoding lacks, where stdout would raise an error.
    sys.stdout = sys.stderr
    lock = threading.Lock()

    def send(message: Any) -> None:
        try:
            with lock:
                pickle.dump(message, replies)
                replies.flush()
        except OSError:
            os._exit(0)

    def show_warning(message: Any, *details: Any, show: Any = warnings.showwarning) -> None:
        """Send our warnings to the parent, which shows each once for all workers."""
        if type(message) is SapitWarning:
            send(message)
        else:
            show(message, *details)

    warnings.showwarning = show_warning  # type: ignore[assignment]
    threading.Thread(target=_send_heartbeats, args=(send,), daemon=True).start()
    while True:
        try:
            request = pickle.load(requests)
        except (EOFError, OSError, pickle.UnpicklingError):
            os._exit(0)
        reply = _answer(request)
        sys.stdout.flush()
        send(reply)


def _answer(request: bytes) -> Any:
    """The result of a pickled call, or the exception for the parent to raise."""
    from sapit_fec.experiments.simulate.deadline import OverdueError

    try:
        function, *arguments = pickle.loads(request)
        return function(*arguments)
    except OverdueError as error:  # The time limit ran out. The parent needs to see this type.
        return error
    except (SapitError, MemoryError) as error:
        return SapitError(str(error) or "A worker ran out of memory; use fewer workers.")
    except Exception:
        return RuntimeError(f"A worker failed:\n{traceback.format_exc()}")


def _send_heartbeats(send: Callable[[Any], None]) -> None:
    while True:
        time.sleep(_HEARTBEAT_SECONDS)
        send(HEARTBEAT)
