"""The commands that read result files: `plot` and `merge`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.cli.output import note

Files = Annotated[list[Path], typer.Argument(help="Result files.", show_default=False)]


def register(app: typer.Typer) -> None:
    app.command()(plot)
    app.command()(merge)


def plot(
    files: Files,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            "--plot",
            help="The .png, .pdf or .svg file. Default: the first file's name.",
        ),
    ] = None,
    metric: Annotated[str, typer.Option(help="ber, fer or both.")] = "ber",
    stream: Annotated[str | None, typer.Option(help="Draw only this stream: tx or ris.")] = None,
    axis: Annotated[str | None, typer.Option(help="The setting along the x axis.")] = None,
    label: Annotated[
        list[str] | None, typer.Option(help="Rename the curves; give it once for each.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="A title above the figure.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the rows as one JSON list.")] = False,
) -> None:
    """Overlay the curves in result files, with their confidence intervals."""
    from sapit_fec.cli.report import print_results
    from sapit_fec.experiments.store.reading import read_results
    from sapit_fec.experiments.store.results import group_curves
    from sapit_fec.plots.error_rates import plot_results, select_results

    check_choice("--metric", metric, ("ber", "fer", "both"))
    curves = group_curves(select_results(read_results(*files), stream=stream, axis=axis))
    if label and len(label) != len(curves):
        raise SapitError(
            f"Give --label once for each of the {len(curves)} curves, in this order: "
            + "; ".join(curve.name or "(unnamed)" for curve in curves)
        )
    results = [
        replace(result, label=label[index]) if label else result
        for index, curve in enumerate(curves)
        for result in curve.results
    ]
    picture = out or files[0].with_suffix(".png")
    plot_results(results, picture, metric=metric, title=title)
    print_results(results, as_json=json)
    note(f"Wrote {picture}")


def merge(
    files: Files,
    out: Annotated[Path, typer.Option(help="The result file to add to.", show_default=False)],
) -> None:
    """Combine result files into one, with no block counted twice."""
    from sapit_fec.experiments.store.appending import merge_results

    note(f"Added {merge_results(files, out):,} rows to {out}")
