"""The look of every figure, and writing files without ever leaving half of one.

Figures are built without pyplot, so they need no display and touch no global state::

    with figure(path) as (axes,):
        axes.semilogy(x, y, **line_style(0))
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")

# After Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "^", "D", "P", "X", "<", ">", "p")
PANEL_INCHES = (5.4, 4.0)

_SETTINGS: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.grid.which": "both",
    "axes.axisbelow": True,
    "axes.linewidth": 0.8,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.92,
    "legend.edgecolor": "#CCCCCC",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Publishers refuse the default Type 3 fonts.
}


def line_style(index: int) -> dict[str, Any]:
    """Colour and marker of a figure's `index`-th curve. The markers tell curves apart in print."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


@contextmanager
def figure(
    path: str | os.PathLike[str],
    rows: int = 1,
    columns: int = 1,
    *,
    panel_inches: tuple[float, float] = PANEL_INCHES,
    dpi: int | None = None,
) -> Iterator[list["Axes"]]:
    """Yield a grid of axes in the house style, row by row, and save the figure afterwards."""
    check_figure_path(path)
    with house_style():
        from matplotlib.figure import Figure

        size = (panel_inches[0] * columns, panel_inches[1] * rows)
        canvas = Figure(figsize=size, layout="constrained")
        yield list(canvas.subplots(rows, columns, squeeze=False).flat)
        save_figure(canvas, path, dpi=dpi)


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the house style to whatever is drawn inside."""
    import matplotlib

    with matplotlib.rc_context(_SETTINGS | {"axes.prop_cycle": f"cycler(color={list(COLOURS)})"}):
        yield


def save_figure(canvas: "Figure", path: str | os.PathLike[str], *, dpi: int | None = None) -> None:
    """Write a figure as PNG, PDF or SVG, as the file's suffix says."""
    suffix = check_figure_path(path).suffix.lower()
    with house_style(), replacing(path) as draft:
        canvas.savefig(draft, format=suffix[1:], dpi=dpi)


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Return `path` if a figure can be written there."""
    if Path(path).suffix.lower() not in FORMATS:
        raise SapitError(f"Cannot draw to {path}: end the name in {', '.join(FORMATS)}.")
    return check_writable(path)
