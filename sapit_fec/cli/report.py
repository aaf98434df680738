"""Showing a run: its progress while it lasts, and its table at the end.

docs/glossary.md defines point, curve, axis, frame, block, stream, SAPIT and plug-in.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import closing, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.cli.output import Column, Row, activity, note, print_json, print_rows, print_text
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run.displays import LogLines, TerminalBar
from sapit_fec.experiments.run.progress import Progress
from sapit_fec.experiments.run.runner import run_after_check
from sapit_fec.experiments.store.collection import Results, counts_to_show, interval_text, rate_text
from sapit_fec.experiments.store.export import is_mat
from sapit_fec.experiments.store.results import SAPIT_STREAMS, Result, describe_value

# The footnote to rates that the table shows as "< 1e-6", say.
_BOUND_NOTE = "< No errors were seen: this is the upper 95% limit, if errors are independent."


def run_with_progress(
    experiment: Experiment,
    *,
    out: Path | None,
    as_json: bool,
    check: Callable[[list[Result]], None] | None = None,
    **workers: Any,
) -> list[Result]:
    """Run an experiment with a display on stderr. If it stops early, show what it has counted.

    `check` is as for `run_after_check`, and `workers` holds its keywords `workers` and `scheduler`.
    """
    display = TerminalBar() if sys.stderr.isatty() else LogLines(note)
    activity.has_progress_bar = isinstance(display, TerminalBar)
    counted: dict[int, Sequence[Result]] = {}

    def show(progress: Progress) -> None:
        # The index of the current point. `points_done` includes that point once it has ended.
        counted[progress.points_done - bool(progress.current[0].ended_by)] = progress.current
        display.show(progress)

    try:
        # Whatever a plug-in prints must not end up among the results.
        with closing(display), redirect_stdout(sys.stderr):
            return run_after_check(experiment, check, out=out, progress=show, **workers)
    except (KeyboardInterrupt, SapitError) as error:
        so_far = [result for point in counted.values() for result in point if result.blocks]
        if so_far and not as_json:
            print_results(so_far, as_json=False)
        if isinstance(error, KeyboardInterrupt):
            remedy = (
                "The same command resumes."
                if out and not is_mat(out)
                else "With --out FILE.csv it could resume."
            )
            note(f"Interrupted. {remedy}")
        raise
    finally:
        activity.has_progress_bar = False


def print_results(results: Sequence[Result], *, as_json: bool) -> None:
    """Print a row for each point and stream."""
    rows = Results(results).rows()
    if as_json:
        print_json(rows)
        return
    print_rows(rows, _columns(rows))
    if any(result.bit_errors == 0 for result in results):
        print_text(_BOUND_NOTE)


def _columns(rows: Sequence[Row]) -> list[Column]:
    """The columns that say something about these rows.

    A narrow terminal drops those with the highest `drop_order` first. "95% of BER" is the 95%
    confidence interval of the BER.
    """

    def used(key: str) -> bool:
        return any(row[key] for row in rows)

    axes = {row["axis"] for row in rows}
    is_sapit = any(row["stream"] in SAPIT_STREAMS for row in rows)
    columns = [
        used("curve") and Column("curve", may_be_heading=True),
        len(axes) > 1 and Column("axis"),
        Column(
            "point",
            None if len(axes) > 1 else min(axes),
            lambda r: describe_value(r["point"], r["axis"]),
        ),
        any(row["stream"] != "data" for row in rows) and Column("stream"),
        is_sapit and Column("blocks", format=",", drop_order=2),
        Column("frames", format=",", drop_order=7 if is_sapit else 1),
        Column("frame_errors", "failed", ",", drop_order=7 if is_sapit else 1),
        Column("bit_errors", "bit errors", ",", drop_order=2 if is_sapit else 8),
        Column("ber", "BER", partial(rate_text, "ber")),
        Column(
            "ber_low", "95% of BER", partial(interval_text, "ber"), drop_order=3 if is_sapit else 7
        ),
        Column("fer", "FER", partial(rate_text, "fer"), drop_order=1 if is_sapit else 0),
        not is_sapit
        and Column("fer_low", "95% of FER", partial(interval_text, "fer"), drop_order=3),
        used("mean_iterations") and Column("mean_iterations", "iterations", ".1f", drop_order=4),
        *(
            # `out_of` is set for a count that only some runs measure, such as undetected errors.
            Column(key, count.heading, ",", drop_order=2 if count.out_of else 0)
            for key, count in counts_to_show(rows).items()
        ),
        len({row["ended_by"] for row in rows}) > 1 and Column("ended_by", "ended by", drop_order=9),
    ]
    return [column for column in columns if column]
