"""The style of every figure, and creating and saving figures.

Figures are built without pyplot, so they need no display and touch no global state::

    with figure(path) as (axes,):
        axes.semilogy(x, y, **line_style(0))

A `Look` holds a figure's title, limits, size and style.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.stages import stage
from sapit_fec.base.writing import check_writable, replacing
from sapit_fec.plots.look import Look

FORMATS = (".png", ".pdf", ".svg", ".eps")

# After Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = ("o", "s", "^", "D", "P", "X", "<", ">", "*", "p", "h", "d", "H")
_DASHES = ("-", "--", "-.")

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
    "ps.fonttype": 42,
}
_FOR_PRINT = {
    "font.size": 8,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.35,
    "legend.fontsize": 7,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0.35,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "savefig.dpi": 400,
    "figure.constrained_layout.w_pad": 0.02,
    "figure.constrained_layout.h_pad": 0.02,
}


def line_style(index: int) -> dict[str, Any]:
    """The style of a figure's `index`-th curve. Markers and dashes differ, for greyscale print."""
    import matplotlib

    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color") or COLOURS
    return {
        "color": colours[index % len(colours)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index // 4 % len(_DASHES)],
        "fillstyle": "none" if index % 2 else "full",
    }


def literal(text: str) -> str:
    """Escape text for Matplotlib, so that `$...$` is typeset only if it is a valid formula."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text or " ")
    except ValueError:
        text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text  # Legends hide labels that start with _.


@contextmanager
def figure(
    path: str | os.PathLike[str] | None,
    rows: int = 1,
    columns: int = 1,
    *,
    look: Look | None = None,
    dpi: int | None = None,
) -> Iterator[list[Any]]:
    """Yield a grid of axes, row by row. Afterwards place their legends, and save the figure."""
    from sapit_fec.plots.canvas import StyledFigure
    from sapit_fec.plots.legend import place_legend

    look = look or Look()
    target = None if path is None else check_figure_path(path)
    rows, columns, inches = look.grid(rows, columns)
    with stage("drawing"), styled(look):
        canvas = StyledFigure(figsize=inches, layout="constrained")
        grid = list(canvas.subplots(rows, columns, squeeze=False).flat)
        yield grid
        if look.title:
            canvas.suptitle(literal(look.title))
        # An empty title removes the panels' titles too, unless they tell the panels apart.
        drops_titles = look.title == "" and len({axes.get_title() for axes in grid} - {""}) == 1
        for axes in grid:
            if drops_titles:
                axes.set_title("")
            if look.ylim and axes.get_yscale() == "log" and min(look.ylim) <= 0:
                raise SapitError("ylim must be above 0 on a logarithmic axis, as in 1e-6,1.")
            axes.set(**{key: ends for key in ("xlim", "ylim") if (ends := getattr(look, key))})
        # A legend that moves below its axes shrinks them all, so all legends are placed again.
        pending = [] if canvas.legends else [axes for axes in grid if axes.get_legend() is None]
        if legend_inches := max(map(place_legend, pending), default=0):
            if look.size is None or look.is_preset:  # A size given in numbers is kept.
                canvas.set_figheight(inches[1] + rows * legend_inches)
            for axes in pending:
                place_legend(axes)
    if target is not None and target.suffix.lower() == ".eps":
        canvas.make_opaque()
    if target is not None:
        with stage("drawing"), replacing(target) as draft:
            canvas.savefig(draft, format=target.suffix[1:].lower(), dpi=dpi)


@contextmanager
def styled(look: Look) -> Iterator[None]:
    """Apply our style, and over it the user's, to whatever is drawn inside."""
    import matplotlib.style

    defaults = _SETTINGS | {"axes.prop_cycle": f"cycler(color={list(COLOURS)})"}
    with matplotlib.rc_context(defaults | (_FOR_PRINT if look.is_for_print else {})):
        try:
            matplotlib.style.use(look.style or {})
        except (OSError, KeyError, ValueError, TypeError):
            raise SapitError(
                f"{look.style!r} is not a Matplotlib style or a style file."
                + suggestion(look.style, matplotlib.style.available)
            ) from None
        yield


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Return `path` if a figure can be written there."""
    if Path(path).suffix.lower() not in FORMATS:
        raise SapitError(f"Cannot draw to {path}: end the name in {', '.join(FORMATS)}.")
    return check_writable(path)
