"""The commands that read result files: `plot` and `merge`.

A result file holds the error counts of `ber` or `run`. An analysis table holds the rows that a
command such as `exit` or `rate` saved, and its kind says which command that was.

docs/glossary.md defines point, curve, axis, export, block and stream. `CURVES` is the group of
flags for figures of error rates, and `LOOK` that for any figure's title, limits, size and style.

`flags.py` explains how flags are declared. `Unused(flags, condition, reason)` is a rule for warning
of flags that have no effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.errors import SapitError, check_choice, warn_user
from sapit_fec.base.unused import Unused
from sapit_fec.cli.flag_warnings import warn_unused_flags
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import CURVES, FIGURE_TYPES, LOOK, AsJson
from sapit_fec.cli.output import note, print_json
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import FORMATS, check_figure_path

_INPUTS = typer.Argument(
    help="Result files, x,y tables and AFF3CT's output; or saved analysis tables."
)
_TARGETS = Flag(
    "out",
    f"The {FIGURE_TYPES} file, by default named after the first input. A .csv or .mat file gets "
    "one row for each point. Repeat it to write several.",
    "path",
    spelling="--out -o --plot --export",
    multiple=True,
)
_STREAM = Flag("stream", 'Draw only this stream: tx, ris, or such as "iteration 3".', "word")
_AXIS = Flag("axis", "The setting along the x axis.", "text", "NAME")
_LABELS = Flag("label", "Rename the curves; give it once for each.", "text", multiple=True)

_METRICS = ("ber", "fer", "both")
_EXPORTS = (".csv", ".mat")
_OTHER_FORMATS = (".eps", ".h5", ".jpg", ".json", ".npy", ".npz", ".pkl", ".tsv", ".xls", ".xlsx")


def drawing_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The checked keywords of `plot_results` for the flags in `CURVES`."""
    from sapit_fec.analysis.scalar.bounds import FINITE_KINDS
    from sapit_fec.experiments.store.foreign import read_foreign
    from sapit_fec.plots.bounds import check_bounds

    keywords = dict(flags)
    bounds = keywords["bounds"] = keywords.pop("bound", [])
    # The finite-blocklength bounds apply only to the frame error rate.
    metric = keywords.setdefault("metric", "fer" if set(bounds) & set(FINITE_KINDS) else "ber")
    metric = check_choice("--metric", resolve_alias(metric, _METRICS), _METRICS)
    check_bounds(bounds, [metric.replace("both", "fer")])
    for path in flags.get("overlay", ()):
        read_foreign(path)  # Only to check that this curve from another tool can be read.
    return keywords


def warn_of_suffix(flag: str, path: Path | None, written: Sequence[str] = _EXPORTS) -> None:
    """Warn if a file that will get CSV text has the suffix of another format."""
    if path and path.suffix.lower() in {*_EXPORTS, *FORMATS, *_OTHER_FORMATS} - {*written}:
        warn_user(
            f"{flag} writes {' or '.join(written)} files, so {path} gets CSV text despite its "
            "name. End the name in .csv."
        )


@with_flags
def plot(
    context: typer.Context,
    files: Annotated[list[Path], _INPUTS],
    curve_flags: Annotated[dict[str, Any], CURVES],
    look: Annotated[Look, LOOK],
    out: Annotated[list[Path] | None, _TARGETS] = None,
    stream: Annotated[str | None, _STREAM] = None,
    axis: Annotated[str | None, _AXIS] = None,
    label: Annotated[list[str] | None, _LABELS] = None,
    json: AsJson = False,
) -> None:
    """Draw or export saved results, and redraw saved analysis tables."""
    from sapit_fec.cli.report import print_results
    from sapit_fec.experiments.store.export import check_export_path, export_results
    from sapit_fec.experiments.store.reading import is_result_file, read_results
    from sapit_fec.experiments.store.tables import read_table
    from sapit_fec.plots.error_rates import plot_results, select_results

    files = [path.expanduser() for path in files]
    targets = out or [files[0].with_suffix(".png")]
    exports = [check_export_path(path) for path in targets if path.suffix.lower() in _EXPORTS]
    figures = [check_figure_path(path) for path in targets if path not in exports]
    result_files = [path for path in files if is_result_file(path)]
    tables = {path: read_table(path) for path in files if path not in result_files}
    if any(tables.values()):
        if result_files or curve_flags or stream or axis or label:
            raise SapitError("With an analysis table, omit result files and their flags.")
        for target in [*exports, *figures]:
            rows = _redraw([*tables.values()], target, look)
        if json:
            print_json(rows)
    else:
        results = []
        if result_files:
            results = select_results(read_results(*result_files), stream=stream, axis=axis)
        results = _renamed(results, label or [])
        # None of these files is an analysis table, so they are curves from other tools.
        overlay = [*tables, *curve_flags.get("overlay", ())]
        if exports and (tables or (overlay and not figures)):
            raise SapitError(f"Only result files can be exported, not {overlay[0]}.")
        figure_flags = [flag.flag for flag in (*CURVES.flags, *LOOK.flags)]
        result_flags = ["--error-bars", "--error-free", "--stream"]
        warn_unused_flags(
            context,
            Unused(figure_flags, not figures, "without a figure. Add --plot FILE.png"),
            Unused(result_flags, not result_files, "without a result file of `ber` or `run`"),
        )
        for target in figures:
            drawing = drawing_keywords(curve_flags | {"overlay": overlay})
            plot_results(results, target, axis=axis, **drawing, **vars(look))
        for target in exports:
            export_results(results, target)
        if results or json:
            print_results(results, as_json=json)
    note(f"Wrote {', '.join(map(str, targets))}")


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
    """Draw saved analysis tables, each a pair of its kind and its rows. Returns all the rows."""
    from sapit_fec.paper.mse import plot_mse
    from sapit_fec.paper.rates import plot_rates
    from sapit_fec.plots.analysis import FIGURES, OVERLAYS

    figures = {**FIGURES, "paper-mse": plot_mse, "paper-rates": plot_rates}
    kinds = {table[0] if table else "" for table in tables}
    kind = min(kinds)
    # `OVERLAYS` names the kinds of which several tables fit in one figure.
    if len(kinds) > 1 or (len(tables) > 1 and kind not in OVERLAYS):
        raise SapitError(f"Tables are drawn together only if all are one of {', '.join(OVERLAYS)}.")
    if kind not in figures:
        raise SapitError(f"A table of '{kind}' has no figure.")
    rows = [row for _, table_rows in tables for row in table_rows]
    try:
        figures[kind](rows, target, look)
    except SapitError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise SapitError(f"This table of '{kind}' is damaged or incomplete: {error!r}.") from None
    return rows


@with_flags
def merge(
    files: Annotated[list[Path], typer.Argument(help="Result files.")],
    out: Annotated[Path, Flag("out", "The result file to add to.", "path")],
) -> None:
    """Combine result files into one, with no block counted twice."""
    from sapit_fec.experiments.store.appending import merge_results

    warn_of_suffix("merge", out, (".csv",))
    note(f"Added {merge_results(files, out):,} rows to {out}")
