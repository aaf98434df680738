"""The commands that read result files: `plot` and `merge`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.cli.flags import with_groups
from sapit_fec.cli.options import CURVES, LOOK
from sapit_fec.cli.output import note, print_json
from sapit_fec.plots.look import Look

Files = Annotated[list[Path], typer.Argument(help="Result files.", show_default=False)]


def register(app: typer.Typer) -> None:
    app.command()(plot)
    app.command()(merge)


def drawing_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The checked keywords of `plot_results` for the flags in `CURVES`."""
    from sapit_fec.analysis.scalar.bounds import FINITE_KINDS
    from sapit_fec.experiments.store.foreign import read_foreign
    from sapit_fec.plots.bounds import check_bounds

    keywords = dict(flags)
    bounds = keywords["bounds"] = keywords.pop("bound", [])
    metric = keywords.setdefault("metric", "fer" if set(bounds) & set(FINITE_KINDS) else "ber")
    check_choice("--metric", metric, ("ber", "fer", "both"))
    check_bounds(bounds, [metric.replace("both", "fer")])
    for path in flags.get("overlay", ()):
        read_foreign(path)
    return keywords


@with_groups
def plot(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Result files, x,y tables and AFF3CT's output; or saved analysis tables.",
            show_default=False,
        ),
    ],
    curves: Annotated[dict[str, Any], CURVES],
    look: Annotated[Look, LOOK],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            "--plot",
            "--export",
            metavar="FILE",
            help="The .png, .pdf or .svg file, by default named after the first. A .csv or .mat "
            "file gets one row for each point.",
        ),
    ] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Draw only tx or ris.")] = None,
    axis: Annotated[
        str | None, typer.Option(metavar="NAME", help="The setting along the x axis.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Rename the curves; give it once for each."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the rows as one JSON list.")] = False,
) -> None:
    """Draw or export saved results, and redraw saved analysis tables."""
    from sapit_fec.cli.report import print_results
    from sapit_fec.experiments.store.export import export_results
    from sapit_fec.experiments.store.reading import is_result_file, read_results
    from sapit_fec.experiments.store.tables import read_table
    from sapit_fec.plots.error_rates import plot_results, select_results

    files = [path.expanduser() for path in files]
    target = (out or files[0].with_suffix(".png")).expanduser()
    ours = [path for path in files if is_result_file(path)]
    tables = {path: read_table(path) for path in files if path not in ours}
    if any(tables.values()):
        if ours or curves or stream or axis or label:
            raise SapitError("An analysis table is drawn without results and their flags.")
        rows = _redraw([*tables.values()], target, look)
        if json:
            print_json(rows)
    else:
        results = select_results(read_results(*ours), stream=stream, axis=axis) if ours else []
        results = _renamed(results, label or [])
        curves["overlay"] = [*tables, *curves.get("overlay", ())]
        if target.suffix.lower() in (".csv", ".mat"):
            if curves["overlay"]:
                raise SapitError(f"Only result files can be exported, not {curves['overlay'][0]}.")
            export_results(results, target)
        else:
            plot_results(results, target, axis=axis, **drawing_keywords(curves), **vars(look))
        if results or json:
            print_results(results, as_json=json)
    note(f"Wrote {target}")


def _renamed(results: Sequence[Any], labels: Sequence[str]) -> list[Any]:
    from sapit_fec.experiments.store.results import group_curves

    curves = group_curves(results)
    if labels and len(labels) != len(curves):
        raise SapitError(
            f"Give --label once for each of the {len(curves)} curves, in this order: "
            + "; ".join(curve.name or "(unnamed)" for curve in curves)
        )
    return [
        replace(result, label=labels[index]) if labels else result
        for index, curve in enumerate(curves)
        for result in curve.results
    ]


def _redraw(tables: Sequence[Any], target: Path, look: Look) -> list[dict[str, Any]]:
    from sapit_fec.paper.mse import plot_mse
    from sapit_fec.paper.rates import plot_rates
    from sapit_fec.plots.analysis import FIGURES, OVERLAYS

    figures = {**FIGURES, "paper-mse": plot_mse, "paper-rates": plot_rates}
    kinds = {table[0] if table else "" for table in tables}
    kind = min(kinds)
    if len(kinds) > 1 or (len(tables) > 1 and kind not in OVERLAYS):
        raise SapitError(f"Tables are drawn together only if all are one of {', '.join(OVERLAYS)}.")
    if kind not in figures:
        raise SapitError(f"A table of '{kind}' has no figure.")
    rows = [row for _, own in tables for row in own]
    try:
        figures[kind](rows, target, look)
    except SapitError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise SapitError(f"This table of '{kind}' is damaged or incomplete: {error!r}.") from None
    return rows


def merge(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The result file to add to.", show_default=False)
    ],
) -> None:
    """Combine result files into one, with no block counted twice."""
    from sapit_fec.experiments.store.appending import merge_results

    note(f"Added {merge_results(files, out):,} rows to {out}")
