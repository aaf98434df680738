"""The main loop of a local worker process: requests on stdin, replies on stdout."""

import os
import pickle
import queue
import sys
import threading
import traceback
from typing import Any, BinaryIO

from sapit_fec.base.errors import SapitError


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a plug-in prints must not end up among the replies.
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    from sapit_fec.experiments.simulate.deadline import OverdueError

    while True:
        try:
            function, *arguments = pickle.loads(inbox.get())
            reply: Any = function(*arguments)
        except OverdueError as error:
            reply = error
        except (SapitError, MemoryError) as error:
            reply = SapitError(str(error) or "A worker ran out of memory; use fewer workers.")
        except Exception:
            reply = RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
        sys.stdout.flush()
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(requests: BinaryIO, inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass requests on. The pipe closes when the run dies, and the worker must not outlive it."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)
