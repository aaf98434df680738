"""The command `reproduce`, which repeats the experiments of the paper in docs/paper.md.

docs/glossary.md defines SAPIT, block and point.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect. `@stage` names the work for the notes on progress.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import check_choice, check_int
from sapit_fec.base.stages import stage
from sapit_fec.base.unused import Unused
from sapit_fec.cli.ber import WORKERS
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import AsJson, Seed
from sapit_fec.cli.output import Column, Row, note, print_rows
from sapit_fec.paper.scale import FIGURES, FULL, QUICK
from sapit_fec.plots.style import FORMATS

_FORMATS = [suffix[1:] for suffix in FORMATS]
_OUT = Flag("out", "The folder for the data and the plots.", "path", "DIR")
_FIGURES = Flag("figures", "The figures to make, with commas.", "text", "LIST")
_BLOCKS = Flag(
    "blocks",
    f"SAPIT blocks at each point. Default: {FULL.blocks}, or {QUICK.blocks} if quick.",
    "int",
)


@with_flags
@stage("reproducing the paper")
def reproduce(
    context: typer.Context,
    worker_flags: Annotated[dict[str, Any], WORKERS],
    out: Annotated[Path, _OUT] = Path("paper-results"),
    quick: Annotated[
        bool, Flag("quick", "Shorter blocks, and fewer: a few minutes.", "bool")
    ] = False,
    figures: Annotated[str, _FIGURES] = ",".join(FIGURES),
    blocks: Annotated[int | None, _BLOCKS] = None,
    plot_format: Annotated[
        str, Flag("format", f"One of {', '.join(_FORMATS)}.", "word", "TYPE")
    ] = "png",
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Make the paper's three result figures and measure its claims.

    The full size takes up to half an hour on one core. The same command resumes.
    """
    chosen = [check_choice("--figures", name.strip(), FIGURES) for name in figures.split(",")]
    check_choice("--format", plot_format, _FORMATS)
    check_int("--workers", worker_flags.get("workers", 1), 1)
    scale = QUICK if quick else FULL  # How much to simulate.
    if blocks is not None:
        scale = replace(scale, blocks=check_int("--blocks", blocks, 1))
    warn_unused_flags(
        context,
        Unused(["--workers", "--scheduler"], "ber" not in chosen, "unless --figures has ber"),
        Unused(["--blocks", "--seed"], set(chosen) == {"rates"}, "with --figures rates"),
    )

    from sapit_fec.cli.report import run_with_progress
    from sapit_fec.paper.reproduce import reproduce_paper

    claims = reproduce_paper(
        out,
        scale,
        figures=chosen,
        suffix=f".{plot_format}",
        seed=seed,
        run=partial(run_with_progress, as_json=as_json, **worker_flags),
        announce=lambda part: note(f"Working out: {part}"),
    )
    columns = [Column("claim"), Column("measure"), Column("value", format=_value), Column("unit")]
    print_rows(claims, columns, as_json=as_json)
    note(f"The data and the plots are in {out}.")


def _value(row: Row) -> str:
    if row["value"] is None:
        return "off the curves"  # Such as a target BER that a curve does not reach.
    return format(row["value"], {"dB": "+.2f", "times": ".2f", "BER": ".1e"}[row["unit"]])
