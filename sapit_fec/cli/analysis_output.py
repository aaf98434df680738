"""Saving, drawing and printing the rows of `bound`, `exit`, `se` and `rate`.

Those are commands; `se` is state evolution. A table's `kind`, such as "exit-link", is saved with
its rows and selects its figure.
"""

from collections.abc import Sequence

from sapit_fec.cli.options import Output
from sapit_fec.cli.output import Column, Row, print_rows

_LEGEND = "+/- is one standard error of the number to its left."


def check_output(output: Output, kind: str) -> None:
    """Before the work starts, check that --out can take an analysis table of this kind."""
    from sapit_fec.experiments.store.tables import check_table_path

    if output.out is not None:
        check_table_path(output.out, kind)


def output_rows(
    output: Output, kind: str, rows: Sequence[Row], columns: Sequence[Column], title: str = ""
) -> None:
    """Save and draw, then print, so that a closed pipe such as `| head` loses no file."""
    from sapit_fec.experiments.store.tables import write_table

    if output.out is not None:
        write_table(output.out, kind, rows)
    if output.plot is not None:
        from sapit_fec.plots.analysis import FIGURES

        FIGURES[kind](rows, output.plot, output.look)
    shown = _with_stderr_columns(rows, columns)
    title = f"{title}\n{_LEGEND}".lstrip() if len(shown) > len(columns) else title
    print_rows(rows, shown, as_json=output.json, title=title)


def _with_stderr_columns(rows: Sequence[Row], columns: Sequence[Column]) -> list[Column]:
    """The columns, each followed by its standard errors if any row has one above 0."""
    shown = []
    for column in columns:
        shown.append(column)
        key = f"{column.key}_stderr"
        if any(row.get(key) for row in rows):
            shown.append(Column(key, "+/-", ".2g", drop_order=1))
    return shown
