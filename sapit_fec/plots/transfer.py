"""Any EXIT curves in one figure, or in one table.

`i_a` and `i_e` are the a priori and the extrinsic mutual information.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sapit_fec.analysis.scalar.information import check_range
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.experiments.store.reading import FilePath
from sapit_fec.experiments.store.tables import write_table
from sapit_fec.plots.exit_charts import named_curves
from sapit_fec.plots.look import Look

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_transfer(
    curves: Mapping[str, Any],
    path: FilePath | None = None,
    *,
    swapped: Sequence[str] = (),
    title: str | None = None,
    size: Any = None,
    style: Any = None,
) -> Figure:
    """Draw EXIT curves together.

    Args:
        curves: Each curve under its name in the legend. A curve is anything with the attributes
            `i_a` and `i_e`, each (points,), or a pair of such arrays.
        path: A PNG, PDF, SVG or EPS file to save the figure in.
        swapped: The names of the curves whose axes are swapped, as an outer decoder's are.
        title, size, style: As for `plot_results`.

    Returns:
        The Matplotlib figure, which shows itself in a notebook.

    >>> import sapit_fec as sf
    >>> curves = {"equaliser": sf.channel_transfer("isi"), "repetition": ([0, 1], [0, 1])}
    >>> len(plot_transfer(curves, swapped=["repetition"]).axes[0].get_lines())
    2
    """
    check_arguments(plot_transfer, locals())
    return named_curves(_rows(curves, swapped), path, Look(title=title, size=size, style=style))


def export_transfer(
    curves: Mapping[str, Any], path: FilePath, *, swapped: Sequence[str] = ()
) -> None:
    """Write EXIT curves to `path`, a .csv or .mat table with the columns name, swapped, i_a, i_e.

    `curves` and `swapped` are as for `plot_transfer`. `sapit-fec plot` draws a .csv file again.

    >>> export_transfer({"repetition": ([0, 1], [0, 1])}, "curves.csv")
    >>> open("curves.csv").read().splitlines()[-1]
    'exit-curves,1,repetition,0,1.0,1.0'
    """
    check_arguments(export_transfer, locals())
    write_table(path, "exit-curves", _rows(curves, swapped))


def _rows(curves: Mapping[str, Any], swapped: Sequence[str]) -> list[dict[str, Any]]:
    """A row for each point."""
    names = [swapped] if isinstance(swapped, str) else swapped
    turned = {check_choice("A name in swapped", name, map(str, curves)) for name in names}
    rows = [
        {"name": str(name), "swapped": int(str(name) in turned), "i_a": i_a, "i_e": i_e}
        for name, curve in curves.items()
        for i_a, i_e in _points(name, curve)
    ]
    if not rows:
        raise SapitError('Give at least one curve, as in {"equaliser": curve}.')
    return rows


def _points(name: str, curve: Any) -> list[list[float]]:
    pair = (curve.i_a, curve.i_e) if hasattr(curve, "i_e") else curve
    # The estimate of i_e for wrongly scaled LLRs can be negative.
    values = check_range(f"The curve {name!r}", pair, -np.inf, 1.001)
    if values.ndim != 2 or len(values) != 2:
        raise SapitError(f"The curve {name!r} needs i_a and i_e, or must be a pair of such arrays.")
    return values.T.tolist()
