"""Showing a run's progress: in a log, a terminal or a notebook.

`progress.current` has a result for each stream of the current point. Their `ended_by` is empty
until a stop rule ends the point.

docs/glossary.md defines point, block, stream, stop rule and kernel.
"""

import html
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rich import progress as bars
from rich.console import Console, Group
from rich.live import Live
from rich.table import Column
from rich.text import Text

from sapit_fec.experiments.run.progress import Progress
from sapit_fec.experiments.store.results import SAPIT_STREAMS, describe_value

_LINE_SECONDS = 10
_REDRAW_SECONDS = 0.2
_STARTING = "Building the codes. The first run also compiles the kernels."
_HEADING = Column(overflow="fold")


class LogLines:
    """Plain lines for a log: one when a point ends, and more while a point takes long."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._started = self._shown_at = time.monotonic()

    def show(self, progress: Progress) -> None:
        now, ended = time.monotonic(), progress.current[0].ended_by
        # The pause grows by a twentieth of the elapsed time, to at most about 5 minutes.
        pause = _LINE_SECONDS + min(now - self._started, 6000) / 20
        if ended or (now - self._shown_at >= pause and progress.fraction < 1):
            self._shown_at = now
            state = "done" if ended else f"{progress.fraction:.0%}"
            self._write(f"{_heading(progress)} {state}: {_status(progress)}")

    def close(self) -> None:
        pass


class TerminalBar:
    """A live bar for a terminal, below a line for each point that has ended."""

    def __init__(self) -> None:
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False, table_column=_HEADING),
            bars.BarColumn(bar_width=20),
            bars.TaskProgressColumn(),
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._live = Live(
            Group(self._bar, Text(f"  {_STARTING}")),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._live.start(refresh=True)

    def show(self, progress: Progress) -> None:
        if progress.current[0].ended_by:
            self._live.console.print(Text(f"{_heading(progress)}: {_counts(progress)}", "dim"))
        # Rich stops the spinner for good once the bar is full.
        fraction = min(_run_fraction(progress), 0.999)
        self._bar.update(self._task, description=_heading(progress), completed=fraction, total=1)
        self._live.update(Group(self._bar, Text(f"  {_counts(progress)}\n  {_speed(progress)}")))

    def close(self) -> None:
        self._live.stop()


class NotebookBar:
    """A bar that updates in place below a notebook's cell."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle: Any = display({"text/plain": _STARTING}, raw=True, display_id=True)
        self._shown_at = 0.0

    def show(self, progress: Progress) -> None:
        if progress.current[0].ended_by or time.monotonic() - self._shown_at > _REDRAW_SECONDS:
            self._shown_at = time.monotonic()
            text = f"{_heading(progress)}: {_status(progress)}"
            bar = f'<progress value="{_run_fraction(progress):.3f}"></progress> {html.escape(text)}'
            self._handle.update({"text/plain": text, "text/html": bar}, raw=True)

    def close(self) -> None:
        pass


def open_display() -> LogLines | TerminalBar | NotebookBar:
    """The display that suits where this program runs."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):  # Only Jupyter's shell has this attribute.
        return NotebookBar()
    if sys.stderr.isatty():
        return TerminalBar()
    return LogLines(partial(print, file=sys.stderr, flush=True))


def _run_fraction(progress: Progress) -> float:
    current = 0 if progress.current[0].ended_by else progress.fraction
    return (progress.points_done + current) / progress.points


def _heading(progress: Progress) -> str:
    result = progress.current[0]
    number = progress.points_done + (not result.ended_by)
    curve = progress.curve and f"{progress.curve},"
    words = curve, result.axis, describe_value(result.point, result.axis)
    return f"[{number}/{progress.points}] {' '.join(filter(None, words))}"


def _status(progress: Progress) -> str:
    return "; ".join(filter(None, [_counts(progress), _speed(progress)]))


def _counts(progress: Progress) -> str:
    first = progress.current[0]
    if not first.blocks:
        return "nothing counted yet"
    source = f" ({progress.stored_blocks:,} from the file)" if progress.stored_blocks else ""
    if first.stream not in SAPIT_STREAMS:
        last = progress.current[-1]  # If each turbo iteration is counted, this is the final one.
        return f"{last.frames:,} frames{source}, {last.frame_errors:,} failed, BER {last.ber:.2e}"
    streams = (
        f"{r.stream} {r.frame_errors:,}/{r.frames:,} frames failed, BER {r.ber:.1e}"
        for r in progress.current
    )
    return "; ".join([f"{first.blocks:,} block{'s' * (first.blocks != 1)}{source}", *streams])


def _speed(progress: Progress) -> str:
    if not progress.workers:
        return "waiting for workers to join the scheduler"
    if progress.bits_per_second is None:
        return "" if progress.current[0].ended_by else "starting; a first run compiles the kernels"
    speed = progress.bits_per_second / 1e6
    text = f"{speed:{'.3g' if speed < 100 else ',.0f'}} Mb/s on {progress.workers} worker"
    text += "s" * (progress.workers > 1)
    if progress.run_seconds_left:
        return f"{text}, about {_clock(progress.run_seconds_left)} left"
    if progress.point_seconds_left:
        return f"{text}, about {_clock(progress.point_seconds_left)} left for this point"
    return text


def _clock(seconds: float) -> str:
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
