"""A list of results that shows itself as a table and converts to a data frame.

docs/glossary.md defines point, curve and stream.
"""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.experiments.store.counts import COUNTS, CountColumn
from sapit_fec.experiments.store.results import Result, describe_value, group_curves

_MOST_ROWS = 60


class Results(list[Result]):
    """The list of `Result` objects that `run_experiment` and `read_results` return.

    It has one result for each point and stream, and it prints as a table, in a notebook too. A
    slice of it is another `Results`. A rate without errors is shown as `<` and its 95% upper limit.

    >>> import sapit_fec as sf
    >>> results = sf.run_experiment(sf.Experiment("bec", code="none", p=[0, 1], max_frames=50))
    >>> results
    p  frames  failed       BER       FER
    0      50       0  <7.2e-05  <7.1e-02
    1      50      50  ...e-01  1.00e+00
    >>> results.to_dataframe()[["p", "fer"]].values.tolist()
    [[0.0, 0.0], [1.0, 1.0]]
    """

    def rows(self) -> list[dict[str, Any]]:
        """Each result's `as_dict()`, with the name of its curve under `curve`."""
        names = {id(one): curve.name for curve in group_curves(self) for one in curve.results}
        return [result.as_dict() | {"curve": names[id(result)]} for result in self]

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each result, and a column for each setting too."""
        try:
            import pandas
        except ImportError:
            raise SapitError("A DataFrame needs pandas; run: pip install pandas") from None
        flat = []
        for row in self.rows():
            settings = row.pop("settings")
            # The count of turbo iterations and the setting that limits them share a name.
            named = {f"{key}_setting" if key in row else key: one for key, one in settings.items()}
            flat.append({"curve": row["curve"]} | row | named)
        return pandas.DataFrame(flat)

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Results(found) if isinstance(index, slice) else found

    def __repr__(self) -> str:
        if not self:
            return "[]"
        lines = self._cells(intervals=False)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)

    def _repr_html_(self) -> str | None:
        if not self:
            return None
        heading, *lines = self._cells(intervals=True)

        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row("td", line) for line in lines)
        return f"<table><thead>{row('th', heading)}</thead><tbody>{body}</tbody></table>"

    def _cells(self, *, intervals: bool) -> list[list[str]]:
        """The table as rows of text, with the headings first."""
        rows = self.rows()
        columns: dict[str, Any] = {}
        for key, default in (("curve", ""), ("stream", "data")):
            if any(row[key] != default for row in rows):
                columns[key] = [row[key] for row in rows]
        axes = "/".join(dict.fromkeys(row["axis"] for row in rows))
        columns[axes] = [describe_value(row["point"], row["axis"]) for row in rows]
        for title, key in (("frames", "frames"), ("failed", "frame_errors")):
            columns[title] = [f"{row[key]:,}" for row in rows]
        for metric in ("ber", "fer"):
            columns[metric.upper()] = [rate_text(metric, row) for row in rows]
            if intervals:
                columns[f"95% of {metric.upper()}"] = [interval_text(metric, row) for row in rows]
        for key, column in counts_to_show(rows).items():
            columns[column.heading] = ["-" if row[key] is None else f"{row[key]:,}" for row in rows]
        lines = [list(line) for line in zip(*columns.values(), strict=True)]
        if len(lines) > _MOST_ROWS:
            lines[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["..."] * len(columns)]
        return [list(columns), *lines]


def counts_to_show(rows: Sequence[Mapping[str, Any]]) -> dict[str, CountColumn]:
    """The fields of `Counts` that get an extra column in a table of these rows.

    Only a field that declares a heading can, and the last declared comes first. A count that only
    some runs measure is shown if a row measured it, that is, if the number of frames in its field
    `out_of` is not 0. Any other count is shown unless it is 0 in every row.
    """
    return {
        name: column
        for name, column in reversed(COUNTS.items())
        if column.heading and any(row[column.out_of or name] for row in rows)
    }


def rate_text(metric: str, row: Mapping[str, Any]) -> str:
    """The "ber" or the "fer" of a row as text, or its upper limit if there were no errors."""
    # Without errors, `ber_high` allows for frames with all bits wrong, and so only repeats
    # `fer_high`. `ber_bound` assumes independent bit errors.
    limit = row["ber_bound" if metric == "ber" else "fer_high"]
    return f"{row[metric]:.2e}" if row[metric] else f"<{limit:.1e}"


def interval_text(metric: str, row: Mapping[str, Any]) -> str:
    """The 95% confidence interval of the "ber" or the "fer" of a row, as text."""
    low, high = row[f"{metric}_low"], row[f"{metric}_high"]
    if not row[metric]:
        return "no errors"
    if low < 1e-9 * high:
        return f"0 to {high:.1e}"
    # A narrow interval needs another digit to tell its ends apart.
    digits = 1 if high > 1.2 * low else 2
    return f"{low:.{digits}e} to {high:.{digits}e}"
