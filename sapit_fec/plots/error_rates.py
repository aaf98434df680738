"""Error-rate curves with their confidence intervals.

A receiver has diverged if its estimates contradict the received signal. Foreign curves are those
read from a user's table or from the output of the simulator AFF3CT. A result's `point` is its x
value. Matplotlib's legends skip labels that start with _, which serve here to tag lines.

docs/glossary.md defines point, curve, axis and stream.

A `Look` holds a figure's title, limits, size and style. `literal` escapes text for Matplotlib.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.experiments.store.foreign import ForeignCurve, read_foreign
from sapit_fec.experiments.store.reading import FilePath
from sapit_fec.experiments.store.results import (
    Result,
    axis_title,
    checked_results,
    describe_value,
    group_curves,
)
from sapit_fec.plots.bounds import check_bounds, draw_bounds, try_bounds
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import figure, line_style, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METRICS = {"ber": "Bit error rate", "fer": "Frame error rate"}
STREAM_NAMES = {"tx": "Tx", "ris": "RIS"}

_NO_ERRORS: dict[str, Any] = {"marker": "v", "linestyle": "none", "fillstyle": "none"}
_DIVERGED: dict[str, Any] = {"marker": "x", "linestyle": "none", "color": "black", "markersize": 9}
_BAR: dict[str, Any] = {"marker": "_", "linestyle": "-", "linewidth": 0.7, "alpha": 0.75}


def plot_results(
    results: Iterable[Result] | Result,
    path: FilePath | None = None,
    *,
    metric: str = "ber",
    stream: str | None = None,
    axis: str | None = None,
    title: str | None = None,
    bounds: Sequence[str] = (),
    overlay: Sequence[FilePath] | FilePath = (),
    error_bars: bool = True,
    error_free: bool = False,
    xlim: Any = None,
    ylim: Any = None,
    size: Any = None,
    style: Any = None,
) -> Figure:
    """Draw error-rate curves.

    Args:
        results: From `run_experiment` or `read_results`.
        path: A PNG, PDF, SVG or EPS file to save the figure in.
        metric: "ber", "fer" or "both". "bler" is another name for "fer".
        stream: The only stream to draw, such as "tx", "ris" or "iteration 3".
        axis: The setting along the x axis, if not the one that was swept.
        title: A title above the figure. "" gives none.
        bounds: Some of "capacity", "normal", "meta-converse", "rcu", "uncoded" and "union".
        overlay: Files of x and y values, or of AFF3CT's output, to draw too.
        error_bars: Whether to draw the 95% intervals.
        error_free: Whether to mark every point without errors. Otherwise a curve ends at its last
            point with errors, if it has one.
        xlim: The ends of the x axis.
        ylim: The ends of the y axis.
        size: "column" or "page" for a journal, or the width and the height in inches.
        style: A Matplotlib style: a name, a file or a dict.

    Returns:
        The Matplotlib figure, which shows itself in a notebook.

    >>> import sapit_fec as sf
    >>> results = sf.run_experiment(sf.Experiment("awgn", code="none"), workers=1)
    >>> plot_results(results, bounds=["uncoded"], size="column").axes[0].get_ylabel()
    'Bit error rate'
    """
    check_arguments(plot_results, locals())
    metrics = list(METRICS) if metric == "both" else [check_metric(metric)]
    look = Look(title=title, xlim=xlim, ylim=ylim, size=size, style=style)
    files = [overlay] if isinstance(overlay, str | os.PathLike) else overlay
    foreign = [curve for file in files for curve in read_foreign(file)]
    results = checked_results(results)
    # With nothing at all to draw, `select_results` raises the error.
    chosen = select_results(results, stream=stream, axis=axis) if results or not foreign else []
    kinds = check_bounds(bounds, metrics)
    streams = sorted({result.stream for result in chosen}, reverse=True)
    # Several curves with two streams each are too many lines for one panel.
    split = len(group_curves(chosen)) > 1 and streams == ["tx", "ris"]
    panels = [(m, s) for m in metrics for s in (streams if split else [None])]
    columns = min(len(panels), 2)
    with figure(path, len(panels) // columns, columns, look=look) as grid:
        for axes, (panel_metric, panel_stream) in zip(grid, panels, strict=True):
            count = _draw_curves(axes, chosen, panel_metric, panel_stream, error_bars, error_free)
            x_axis = chosen[0].axis if chosen else axis or foreign[0].axis
            _draw_foreign(axes, foreign, panel_metric, x_axis, count)
            _finish_axes(axes, chosen[0].axis_title if chosen else axis_title(x_axis), panel_metric)
            if look.xlim:
                axes.set_xlim(look.xlim)
            draw_bounds(axes, chosen, kinds, panel_metric)
            _name_single_curve(axes, chosen)
            if panel_stream:
                axes.set_title(f"{STREAM_NAMES[panel_stream]} stream")
    return grid[0].figure


def try_plot(
    results: Sequence[Result], *, metric: str, bounds: Sequence[str], **keywords: Any
) -> None:
    """Raise any error that `plot_results` would, for results that have no error counts yet."""
    plot_results(results, metric=metric, **keywords)
    for panel_metric in METRICS if metric == "both" else [check_metric(metric)]:
        try_bounds(results, bounds, panel_metric)


def check_metric(metric: str) -> str:
    """Return "ber" or "fer". "bler", the block error rate, is another name for "fer"."""
    return check_choice("metric", resolve_alias(metric, METRICS), METRICS)


def draw_results(
    axes: Axes,
    results: Iterable[Result] | Result,
    *,
    metric: str = "ber",
    stream: str | None = None,
    bounds: Sequence[str] = (),
    error_bars: bool = True,
    error_free: bool = False,
) -> None:
    """Draw error-rate curves, axis titles and a legend on your own Matplotlib `axes`.

    `results`, `metric`, `stream`, `bounds`, `error_bars` and `error_free` are as for
    `plot_results`. A curve keeps its colour whichever stream is drawn.

    >>> import sapit_fec as sf
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> draw_results(axes, sf.run_experiment(sf.Experiment("bsc", code="none"), workers=1))
    >>> axes.get_xlabel()
    'Crossover probability, $p$'
    """
    check_arguments(draw_results, locals())
    from sapit_fec.plots.legend import place_legend

    if not hasattr(axes, "semilogy"):
        raise SapitError(f"axes must be Matplotlib axes; got {type(axes).__name__}.")
    metric = check_metric(metric)
    kinds = check_bounds(bounds, [metric])
    results = select_results(checked_results(results))
    _draw_curves(axes, results, metric, stream, error_bars, error_free)
    _finish_axes(axes, results[0].axis_title, metric)
    draw_bounds(axes, results, kinds, metric)
    _name_single_curve(axes, results)
    place_legend(axes)


def _draw_curves(
    axes: Axes,
    results: Sequence[Result],
    metric: str,
    stream: str | None,
    error_bars: bool,
    error_free: bool,
) -> int:
    """Draw every curve, and return the number of styles that they use."""
    if not results:
        return 0
    curves = group_curves(results)
    streams = list(dict.fromkeys(r.stream for r in select_results(results, stream=stream)))
    styles: dict[tuple[int, str], int] = {}
    for index, curve in enumerate(curves):
        for stream_index, name in enumerate(streams):
            points = [result for result in curve.results if result.stream == name]
            # Among several curves, the Tx and the RIS stream of each differ only in their dashes.
            shares_style = name in STREAM_NAMES and len(curves) > 1
            if points or shares_style:
                style = line_style(
                    styles.setdefault((index, name * (not shares_style)), len(styles))
                )
                style |= {"linestyle": "--"} if stream_index > 0 and name == "ris" else {}
                shown = STREAM_NAMES.get(name, name) if len(streams) > 1 and name != "data" else ""
                label = ", ".join(filter(None, [literal(curve.name), shown]))
                draw_curve(axes, points, metric, label, style, error_bars, error_free)
    return len(styles)


def draw_curve(
    axes: Axes,
    points: Sequence[Result],
    metric: str,
    label: str,
    style: dict[str, Any],
    error_bars: bool = True,
    error_free: bool = False,
) -> None:
    """Draw one stream of one curve. `style` goes to `Axes.plot`.

    Bars span the 95% intervals, a cross marks a point at which the receiver diverged, and a
    triangle stands at the upper bound of a point without errors.
    """
    if not points:
        return
    if all(type(point.point) in (int, float) for point in points):
        points = sorted(points, key=lambda point: point.point)
        x = [point.point for point in points]
    else:
        x = [literal(describe_value(point.point, point.axis)) for point in points]
        style, error_free = style | {"linestyle": "none"}, True
    rates = [getattr(point, metric) or math.nan for point in points]
    with_errors = [i for i, rate in enumerate(rates) if rate > 0]
    shown = range(len(points))
    if with_errors and not error_free:  # Leave out error-free points at both ends.
        shown = range(with_errors[0], with_errors[-1] + 1)
    (line,) = axes.plot(x[shown.start : shown.stop], rates[shown.start : shown.stop], **style)
    line.set_label(label or "_curve")
    axes.set_yscale("log")
    for i in shown:
        point, colour = points[i], line.get_color()
        height = rates[i]
        if i not in with_errors:
            height = point.ber_bound if metric == "ber" else point.fer_interval[1]
            _mark_no_errors(axes, x[i], height, colour)
        elif error_bars:
            interval = point.ber_interval if metric == "ber" else point.fer_interval
            axes.plot([x[i]] * 2, interval, color=colour, scaley=False, label="_interval", **_BAR)
        if point.diverged:
            axes.plot([x[i]], [height], label="_diverged", **_DIVERGED)


def _name_single_curve(axes: Axes, results: Sequence[Result]) -> None:
    """Name an unlabelled single curve after its code, if the axes have a legend anyway."""
    for line in axes.get_lines() if axes.get_legend_handles_labels()[1] else []:
        if line.get_label() == "_curve":
            line.set_label(literal(str(results[0].settings.get("code", "simulation"))))


def _mark_no_errors(axes: Axes, position: Any, bound: float, colour: Any) -> None:
    """Draw the marker of a point without errors, beside any others at the same position."""
    from matplotlib.transforms import offset_copy

    # Markers overlap, and so share a label, if their heights round to the same quarter decade.
    label = f"_no errors {position} {round(4 * math.log10(bound))}"
    earlier = sum(other.get_label() == label for other in axes.get_lines())
    (mark,) = axes.plot([position], [bound], color=colour, label=label, **_NO_ERRORS)
    # They are shifted by 0, -1, +1, -2, +2, ... times 1.3 marker widths.
    shift = mark.get_markersize() * 1.3 * (-1) ** earlier * ((earlier + 1) // 2)
    mark.set_transform(offset_copy(axes.transData, axes.figure.figure, x=shift, units="points"))


def _draw_foreign(
    axes: Axes, curves: Sequence[ForeignCurve], metric: str, axis: str, first_style: int
) -> None:
    for index, curve in enumerate(curves, first_style):
        if (points := curve.points(axis, metric)) is not None:
            style = line_style(index) | {"linestyle": ":", "markerfacecolor": "white"}
            axes.semilogy(*points, label=literal(curve.name), **style)
    if not axes.get_lines():
        raise SapitError(f"These files have no {metric.upper()} to draw; choose another metric.")


def select_results(
    results: Iterable[Result], *, stream: str | None = None, axis: str | None = None
) -> list[Result]:
    """The results of one stream, or of all, along one axis."""
    chosen = list(results)
    if not chosen:
        raise SapitError("There are no results to draw yet.")
    if stream is not None:
        check_choice("stream", stream, dict.fromkeys(result.stream for result in chosen))
        chosen = [result for result in chosen if result.stream == stream]
    if axis is not None:
        shared = [key for key in chosen[0].settings if all(key in r.settings for r in chosen)]
        axis = check_choice("axis", str(axis).replace("-", "_"), shared)
        chosen = [replace(result, axis=axis) for result in chosen]
    if len(swept := sorted({result.axis for result in chosen})) > 1:
        raise SapitError(
            f"The results sweep different settings ({', '.join(swept)}). Choose one as the axis "
            "(--axis), or draw them apart."
        )
    return chosen


def explain_marks(axes: Any) -> None:
    """Add a legend entry for the markers of divergence and of points without errors, if drawn."""
    labels = [str(line.get_label()) for line in axes.get_lines()]
    if any(label.startswith("_no errors") for label in labels):
        axes.plot([], [], color="#555555", label="no errors: upper bound", **_NO_ERRORS)
    if "_diverged" in labels:
        axes.plot([], [], label="receiver diverged", **_DIVERGED | {"markersize": 6})


def _finish_axes(axes: Any, x_title: str, metric: str) -> None:
    axes.set(xlabel=literal(x_title), ylabel=METRICS[metric])
    _fit_rates(axes)
    x = {position for line in axes.get_lines() for position in list(line.get_xdata())}
    if all(not isinstance(position, str) and position == int(position) for position in x):
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    explain_marks(axes)


def _fit_rates(axes: Axes) -> None:
    """Set the y limits to show all rates, and their intervals to a decade below the lowest."""
    rates: list[float] = []
    interval_ends: list[float] = []
    for line in axes.get_lines():
        values: Any = line.get_ydata()
        kind = interval_ends if line.get_label() == "_interval" else rates
        kind.extend(value for value in values if value > 0)
    if everything := interval_ends + rates:
        low, high = max(min(everything), min(rates) / 10), max(everything)
        # Leave a margin at both ends, span more than a decade, and stop just above a rate of 1.
        axes.set_ylim(min(low / 1.6, high / 15), min(high * 2, 1.3))
