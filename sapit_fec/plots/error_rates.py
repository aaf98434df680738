"""Error-rate curves with their confidence intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.experiments.store.intervals import Interval
from sapit_fec.experiments.store.reading import FilePath
from sapit_fec.experiments.store.results import Result, describe_value, group_curves
from sapit_fec.plots.style import PANEL_INCHES, figure, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METRICS = {"ber": "Bit error rate", "fer": "Frame error rate"}
STREAM_NAMES = {"tx": "Tx", "ris": "RIS"}
_BOUND_LABELS = {"ber": "no errors: upper bound, 3.7/bits", "fer": "no errors: upper bound"}
_BOUND_STYLE: dict[str, Any] = {"marker": "v", "linestyle": "none", "fillstyle": "none"}
_LONG_LEGEND = 7


def plot_results(
    results: Iterable[Result],
    path: FilePath,
    *,
    metric: str = "ber",
    stream: str | None = None,
    axis: str | None = None,
    title: str | None = None,
) -> None:
    """Draw error-rate curves in a PNG, PDF or SVG file.

    Args:
        results: From `run_experiment` or `read_results`.
        path: The file.
        metric: "ber", "fer" or "both".
        stream: "tx" or "ris" to draw only that stream.
        axis: The setting along the x axis, if not the one that was swept.
        title: A title above the figure.
    """
    metrics = list(METRICS) if metric == "both" else [check_choice("metric", metric, METRICS)]
    chosen = select_results(results, stream=stream, axis=axis)
    curves = len(group_curves(chosen))
    streams = sorted({result.stream for result in chosen}, reverse=True)
    # Several curves with two streams each are too many lines for one panel.
    split = curves > 1 and streams == ["tx", "ris"]
    panels = [(m, s) for m in metrics for s in (streams if split else [None])]
    columns = min(len(panels), 2)
    height = PANEL_INCHES[1] + (0.1 * curves if curves > _LONG_LEGEND else 0)
    with figure(path, len(panels) // columns, columns, panel_inches=(5.4, height)) as grid:
        for axes, (panel_metric, panel_stream) in zip(grid, panels, strict=True):
            draw_results(axes, chosen, metric=panel_metric, stream=panel_stream)
            if panel_stream:
                axes.set_title(f"{STREAM_NAMES[panel_stream]} stream")
        if title:
            grid[0].figure.suptitle(_literal(title))


def draw_results(
    axes: "Axes", results: Iterable[Result], *, metric: str = "ber", stream: str | None = None
) -> None:
    """Draw error-rate curves, axis titles and a legend on Matplotlib axes.

    A curve keeps its colour whichever `stream` is drawn.
    """
    check_choice("metric", metric, METRICS)
    results = list(results)
    chosen = select_results(results, stream=stream)
    curves = group_curves(results)
    streams = list(dict.fromkeys(result.stream for result in chosen))
    for index, curve in enumerate(curves):
        for rank, name in enumerate(streams):
            words = [_literal(curve.name), STREAM_NAMES.get(name) if len(streams) > 1 else ""]
            style = line_style(index if len(curves) > 1 else rank)
            if rank and name == "ris":
                style |= {"linestyle": "--"}
            points = [result for result in curve.results if result.stream == name]
            draw_curve(axes, points, metric=metric, label=", ".join(filter(None, words)), **style)
    if any(result.bit_errors == 0 for result in chosen):
        axes.plot(
            [], [], color="#555555", markersize=6, label=_BOUND_LABELS[metric], **_BOUND_STYLE
        )
    _finish(axes, chosen, metric)


def draw_curve(
    axes: "Axes", points: Sequence[Result], *, metric: str = "ber", label: str = "", **style: Any
) -> None:
    """Draw one stream of one curve. `style` goes to `Axes.plot`.

    Bars span the 95% intervals. A point without errors is a triangle at its upper bound, and a
    fall to one is dotted.
    """
    if not points:
        return
    if all(_is_number(point.point) for point in points):
        points = sorted(points, key=lambda point: point.point)
        places = [point.point for point in points]
    else:
        places = [_literal(describe_value(point.point)) for point in points]
        style = style | {"linestyle": "none"}
    rates = [getattr(point, metric) or float("nan") for point in points]
    (line,) = axes.plot(places, rates, label=label or None, **style)
    colour = line.get_color()
    bounds = [point.ber_bound if metric == "ber" else point.fer_interval[1] for point in points]
    for i in range(len(points) - 1 if _is_number(points[0].point) else 0):
        if rates[i] > bounds[i + 1] and not getattr(points[i + 1], metric):
            fall = places[i : i + 2], [rates[i], bounds[i + 1]]
            axes.plot(*fall, ":", color=colour, label="_fall")
    for place, point, bound in zip(places, points, bounds, strict=True):
        low, high = _interval(point, metric)
        if getattr(point, metric):
            bar: dict[str, Any] = {"marker": "_", "markersize": 5, "linewidth": 0.8, "alpha": 0.75}
            axes.plot(
                [place] * 2, [low, high], color=colour, scaley=False, label="_interval", **bar
            )
        else:
            # Equal bounds of several curves nest, so that none hides another.
            spot = f"_bound {place} {bound:.1e}"
            size = 6 + 3.5 * sum(other.get_label() == spot for other in axes.get_lines())
            axes.plot([place], [bound], color=colour, markersize=size, label=spot, **_BOUND_STYLE)
    axes.set_yscale("log")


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
        axis = check_choice("axis", axis.replace("-", "_"), shared)
        chosen = [replace(result, axis=axis) for result in chosen]
    if len(swept := sorted({result.axis for result in chosen})) > 1:
        raise SapitError(
            f"The results sweep different settings ({', '.join(swept)}). Choose one as the axis "
            "(--axis), or draw them apart."
        )
    return chosen


def _finish(axes: "Axes", results: Sequence[Result], metric: str) -> None:
    axes.set_xlabel(results[0].axis_title)
    axes.set_ylabel(METRICS[metric])
    _fit_rates(axes)
    places = sorted({result.point for result in results if _is_number(result.point)})
    if places and all(place == int(place) for place in places):
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    labels = axes.get_legend_handles_labels()[1]
    if len(labels) > _LONG_LEGEND:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    elif labels:
        axes.legend()


def _fit_rates(axes: "Axes") -> None:
    """Show all rates, and their intervals up to a decade below the lowest."""
    heights: dict[bool, list[float]] = {True: [], False: []}
    for line in axes.get_lines():
        values: Any = line.get_ydata()
        heights[line.get_label() == "_interval"] += [value for value in values if value > 0]
    everything = heights[True] + heights[False]
    low, high = max(min(everything), min(heights[False]) / 10), max(everything)
    axes.set_ylim(min(low / 1.6, high / 15), min(high * 2, 1.3))


def _interval(result: Result, metric: str) -> Interval:
    return result.ber_interval if metric == "ber" else result.fer_interval


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _literal(text: str) -> str:
    """The text as Matplotlib must get it: with a formula between $ signs only if that is valid."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text or " ")
    except ValueError:
        text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text  # Legends hide labels that start with _.
