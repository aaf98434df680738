"""The command `exit ldpc`, for degree distributions, protographs and codes.

Degrees such as "2:0.4,3:0.6" mean that 40% of the edges end at nodes of degree 2, and 60% at nodes
of degree 3. The limit is the Eb/N0 at which the capacity of BPSK equals the rate.

A protograph is analysed edge by edge (protograph EXIT, or PEXIT). In a code that has none, nodes of
the same kind are analysed together; see `analysis/exit/edge_types.py`.

docs/glossary.md defines spec.

`flags.py` explains how flags are declared. `@stage` names the work for the notes on progress.
"""

import math
import re
import shlex
import warnings
from pathlib import Path
from typing import Annotated, Any

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.base.ranges import parse_number
from sapit_fec.base.stages import stage
from sapit_fec.cli.analysis_output import check_output, output_rows
from sapit_fec.cli.exit_transfer import INFORMATION_COLUMNS
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import OUTPUT, Output
from sapit_fec.cli.output import Column, Row

# The receiver combines this many independently fading copies. Without the flag, there is no fading.
Branches = Annotated[int | None, Flag("branches", "Rayleigh fading diversity order.", "int", "T")]

_VARIABLE = Flag(
    "variable", "A degree, or edge fractions such as 2:0.4,3:0.6. Default: 3.", "text", "DEGREES"
)
_CHECK = Flag("check", "The same for check nodes. Default: 6.", "text", "DEGREES")
_PROTOGRAPH = Flag(
    "protograph", 'In place of degrees: a file, or "1 2 1; 2 1 1".', "text", "COUNTS"
)
_PUNCTURE = Flag("puncture", "The protograph's punctured columns, from 0.", "text", "COLUMNS")
_CODE = Flag("code", "In place of degrees: any LDPC code.", "code")
_EDGES = Flag("edges", "List each edge's information, not the two curves.", "bool")
_EBN0 = Flag("ebn0", "Eb/N0 in dB. Default: the threshold.")

_CURVE_COLUMNS = [Column("curve"), *INFORMATION_COLUMNS[:2]]  # I_A and I_E
# A row is an entry of the base matrix. "edges" counts its parallel edges, "sent" is how often a bit
# of its column is sent (0 if punctured), and I is mutual information, a posteriori for a column.
_EDGE_COLUMNS = [
    *map(Column, ("check", "column", "edges", "degree", "sent")),
    Column("i_to_check", "I to check", "z.4f"),
    Column("i_to_column", "I to column", "z.4f"),
    Column("i_posterior", "I of column", "z.4f"),
]


@with_flags
@stage("finding the threshold")
def ldpc_chart(
    output: Annotated[Output, OUTPUT],
    variable: Annotated[str | None, _VARIABLE] = None,
    check: Annotated[str | None, _CHECK] = None,
    protograph: Annotated[str | None, _PROTOGRAPH] = None,
    puncture: Annotated[str, _PUNCTURE] = "",
    code: Annotated[str | None, _CODE] = None,
    edges: Annotated[bool, _EDGES] = False,
    ebn0: Annotated[float | None, _EBN0] = None,
    branches: Branches = None,
) -> None:
    """EXIT curves and the threshold of LDPC degrees, a protograph or a code."""
    kind = "exit-edges" if edges else "exit-ldpc"
    check_output(output, kind)
    if sum(given is not None for given in (variable or check, protograph, code)) > 1:
        raise SapitError("Give only one of --protograph, --code, and the degrees.")
    if protograph is not None or code is not None:
        graph = code if protograph is None else _protograph(protograph)
        rows, title = _analyse_graph(graph, puncture, edges, ebn0, branches)
    elif edges or puncture:
        raise SapitError("--edges and --puncture need a --protograph or a --code.")
    else:
        variable_degrees = _parse_degrees("--variable", "3" if variable is None else variable)
        check_degrees = _parse_degrees("--check", "6" if check is None else check)
        rows, title = _analyse_ensemble(variable_degrees, check_degrees, ebn0, branches)
    output_rows(output, kind, rows, _EDGE_COLUMNS if edges else _CURVE_COLUMNS, title)


def _analyse_ensemble(
    variable: Any, check: Any, ebn0: float | None, branches: int | None
) -> tuple[list[Row], str]:
    from sapit_fec.analysis.exit.ensemble import LdpcEnsemble
    from sapit_fec.analysis.scalar.information import INFORMATION_GRID

    ensemble = LdpcEnsemble(variable, check)
    threshold = ensemble.threshold_db(branches=branches)
    limit = ensemble.limit_db(branches=branches)
    ebn0 = threshold if ebn0 is None else ebn0
    summary = {"ebn0_db": ebn0, "rate": ensemble.rate, "threshold_db": threshold, "limit_db": limit}
    curves = {
        "variable": ensemble.variable_curve(INFORMATION_GRID, ebn0, branches=branches),
        "check": ensemble.check_curve(INFORMATION_GRID),
    }
    rows: list[Row] = [
        {"curve": name, "i_a": i_a, "i_e": i_e} | summary
        for name, values in curves.items()
        for i_a, i_e in zip(INFORMATION_GRID.tolist(), values.tolist(), strict=True)
    ]
    return rows, f"{_threshold_text(summary)} Curves at Eb/N0 = {ebn0:.2f} dB"


def _analyse_graph(
    graph: Any, puncture: str, edges: bool, ebn0: float | None, branches: int | None
) -> tuple[list[Row], str]:
    from sapit_fec.analysis.exit.protograph import protograph_chart

    chart = protograph_chart(graph, punctured=puncture, ebn0_db=ebn0, branches=branches)
    rows: list[Row] = [*chart.rows(edges=edges)]
    how = "edge by edge" if chart.is_protograph else "by kinds of node, as it has no protograph"
    where = "in its slowest iteration" if chart.decodes else "in that iteration"
    return rows, (
        f"{chart.code}, {how}\n{_threshold_text(rows[0])}\n"
        f"At Eb/N0 = {chart.ebn0_db:.2f} dB it {'decodes' if chart.decodes else 'stalls'} in "
        f"iteration {chart.iterations:,}. "
        + (f"The edges {where}:" if edges else "Means over all edges in each iteration:")
    )


def _threshold_text(summary: Row) -> str:
    threshold = summary["threshold_db"]
    found = f"threshold {threshold:.2f} dB" if math.isfinite(threshold) else "no threshold"
    return f"Rate {summary['rate']:.4f}: {found}, BPSK limit {summary['limit_db']:.2f} dB."


def _protograph(text: str) -> Any:
    """The protograph's matrix of edge counts if `text` spells it out, or else its file's spec."""
    from sapit_fec.base.reading.disk import is_file
    from sapit_fec.fec.loading.spec_text import Spec

    # A matrix has only digits, signs and separators, as in "1 2 1; 2 1 1" or "[[1,2,1],[2,1,1]]".
    if is_file(text) or not re.fullmatch(r"[-\d\s,;\[\]]*", text):
        spec = str(Spec(text, {"protograph": True}))
        _refuse_code(text, spec)
        return spec
    lines = (re.findall(r"[-\d]+", line) for line in re.split(r"[;\]\n]", text))
    rows = [[parse_number("--protograph", cell) for cell in line] for line in lines if line]
    if len(set(map(len, rows))) != 1:
        raise SapitError(f'--protograph takes equal rows, as in "1 2 1; 2 1 1"; got {text!r}.')
    return rows


def _refuse_code(text: str, spec: str) -> None:
    """Point to --code if `text` is not a protograph but that flag can analyse it."""
    from sapit_fec.analysis.exit.edge_types import edge_types
    from sapit_fec.fec.loading.spec_text import Spec

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SapitWarning)  # The analysis gives the same warnings.
        try:
            edge_types(spec)
        except SapitError as error:
            code = str(Spec(text, {})) if Path(text).is_file() else text
            try:
                edge_types(code)
            except SapitError:
                raise error from None
            raise SapitError(
                f"{text} is an LDPC code, not a protograph's table of edge counts. Analyse it "
                f"with --code {shlex.quote(code)}."
            ) from None


def _parse_degrees(flag: str, text: str) -> Any:
    """One degree, or a dict from each degree to its fraction of the edges."""
    if ":" not in text and "," not in text:
        return parse_number(flag, text)
    pairs = [[parse_number(flag, field) for field in part.split(":")] for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise SapitError(f"{flag} takes each degree once, as in 2:0.4,3:0.6; got {text!r}.")
    return {pair[0]: pair[1] for pair in pairs}
