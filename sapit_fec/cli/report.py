"""Showing a run: its progress while it lasts, and its table at the end."""

import math
import sys
import time
from collections.abc import Sequence
from contextlib import closing, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from rich import progress as bars
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from sapit_fec.base.errors import SapitError
from sapit_fec.cli.output import Column, Row, activity, note, print_json, print_table, print_text
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run.progress import Progress
from sapit_fec.experiments.run.runner import run_experiment
from sapit_fec.experiments.store.results import Result, describe_value, group_curves

_LINE_SECONDS = 10
_STARTING = "Building the codes. The first run also compiles the kernels."
_BOUND_NOTE = "< No errors were seen: this is the 95% limit, if errors are independent."


def run_with_progress(
    experiment: Experiment, *, out: Path | None, as_json: bool, **workers: Any
) -> list[Result]:
    """Run an experiment with a display on stderr. If it stops early, show what it has counted."""
    display = _Bar() if sys.stderr.isatty() else _Lines()
    counted: dict[int, Sequence[Result]] = {}

    def show(progress: Progress) -> None:
        counted[progress.points_done - bool(progress.current[0].ended_by)] = progress.current
        display.show(progress)

    try:
        # Whatever a plug-in prints must not end up among the results.
        with closing(display), redirect_stdout(sys.stderr):
            return run_experiment(experiment, out=out, progress=show, **workers)
    except (KeyboardInterrupt, SapitError) as error:
        so_far = [result for point in counted.values() for result in point if result.blocks]
        if so_far and not as_json:
            print_results(so_far, as_json=False)
        if isinstance(error, KeyboardInterrupt):
            remedy = "The same command resumes." if out else "With --out FILE.csv it could resume."
            note(f"Interrupted. {remedy}")
        raise


def print_results(results: Sequence[Result], *, as_json: bool) -> None:
    """Print a row for each point and stream."""
    curves = group_curves(results)
    names = {id(result): curve.name for curve in curves for result in curve.results}
    rows = [result.as_dict() | {"curve": names[id(result)]} for result in results]
    if as_json:
        print_json(rows)
        return
    print_table(rows, _columns(rows))
    if any(result.bit_errors == 0 for result in results):
        print_text(_BOUND_NOTE)


def _columns(rows: Sequence[Row]) -> list[Column]:
    def used(key: str) -> bool:
        return any(row[key] for row in rows)

    axes = {row["axis"] for row in rows}
    has_blocks = any(row["stream"] != "data" for row in rows)
    columns = [
        used("curve") and Column("curve", groups=True),
        len(axes) > 1 and Column("axis"),
        Column(
            "point",
            None if len(axes) > 1 else min(axes),
            lambda r: describe_value(r["point"], r["axis"]),
        ),
        has_blocks and Column("stream"),
        has_blocks and Column("blocks", format=",", spare=2),
        Column("frames", format=",", spare=7 if has_blocks else 1),
        Column("frame_errors", "failed", ",", spare=7 if has_blocks else 1),
        Column("bit_errors", "bit errors", ",", spare=2 if has_blocks else 8),
        Column("ber", "BER", lambda row: _rate(row["ber"], row["ber_bound"])),
        Column("ber_low", "95% of BER", partial(_span, "ber"), spare=3 if has_blocks else 7),
        Column("fer", "FER", lambda row: _rate(row["fer"], row["fer_high"]), spare=has_blocks),
        not has_blocks and Column("fer_low", "95% of FER", partial(_span, "fer"), spare=3),
        used("mean_iterations") and Column("mean_iterations", "iterations", ".1f", spare=4),
        used("crc_frames") and Column("undetected_errors", "undetected", ",", spare=2),
        used("diverged") and Column("diverged", format=","),
        len({row["ended_by"] for row in rows}) > 1 and Column("ended_by", "ended by", spare=9),
    ]
    return [column for column in columns if column]


def _rate(rate: float, bound: float) -> str:
    return f"{rate:.2e}" if rate else f"<{bound:.1e}"


def _span(metric: str, row: Row) -> str:
    low, high = row[f"{metric}_low"], row[f"{metric}_high"]
    if not row[metric]:
        return "no errors"
    if low < 1e-9 * high:
        return f"0 to {high:.1e}"
    digits = 1 if high > 1.2 * low else 2
    return f"{low:.{digits}e} to {high:.{digits}e}"


class _Lines:
    """Plain lines for a log: one when a point ends, and more while a point takes long."""

    def __init__(self) -> None:
        self._started = self._shown_at = time.monotonic()

    def show(self, progress: Progress) -> None:
        now, ended = time.monotonic(), progress.current[0].ended_by
        pause = _LINE_SECONDS + min(now - self._started, 6000) / 20
        if ended or (now - self._shown_at >= pause and progress.fraction < 1):
            self._shown_at = now
            parts = [_counts(progress), _pace(progress)]
            state = "done" if ended else f"{progress.fraction:.0%}"
            note(f"{_heading(progress)} {state}: {'; '.join(filter(None, parts))}")

    def close(self) -> None:
        pass


class _Bar:
    """A live bar for a terminal, below a line for each point that has ended."""

    def __init__(self) -> None:
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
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
        activity.is_shown = True

    def show(self, progress: Progress) -> None:
        if progress.current[0].ended_by:
            self._live.console.print(Text(f"{_heading(progress)}: {_counts(progress)}", "dim"))
        done = progress.points_done + (0 if progress.current[0].ended_by else progress.fraction)
        # Rich stops the spinner for good once the bar is full.
        share = min(done / progress.points, 0.999)
        self._bar.update(self._task, description=_heading(progress), completed=share, total=1)
        self._live.update(Group(self._bar, Text(f"  {_counts(progress)}\n  {_pace(progress)}")))

    def close(self) -> None:
        activity.is_shown = False
        self._live.stop()


def _heading(progress: Progress) -> str:
    result = progress.current[0]
    number = progress.points_done + (not result.ended_by)
    words = (result.label, result.axis, describe_value(result.point, result.axis))
    return f"[{number}/{progress.points}] {' '.join(filter(None, words))}"


def _counts(progress: Progress) -> str:
    first = progress.current[0]
    if not first.blocks:
        return "nothing counted yet"
    source = f" ({progress.stored_blocks:,} from the file)" if progress.stored_blocks else ""
    if first.stream == "data":
        return (
            f"{first.frames:,} frames{source}, {first.frame_errors:,} failed, BER {first.ber:.2e}"
        )
    streams = (
        f"{r.stream} {r.frame_errors:,}/{r.frames:,} frames failed, BER {r.ber:.1e}"
        for r in progress.current
    )
    return "; ".join([f"{first.blocks:,} block{'s' * (first.blocks != 1)}{source}", *streams])


def _pace(progress: Progress) -> str:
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
