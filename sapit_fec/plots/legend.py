"""Placing a legend where it covers no data."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, ScaledTranslation

_LOCATIONS: Any = (
    "lower left",
    "upper right",
    "lower right",
    "upper left",
    "center left",
    "center right",
    "lower center",
    "upper center",
)


def place_legend(axes: Axes) -> float:
    """Put the legend in a free part of the axes, or else below them.

    Returns the height in inches that it takes below the axes, or 0 if it is inside them.
    """
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return 0
    figure: Any = axes.figure
    if old := axes.get_legend():
        old.remove()
    figure.figure.draw_without_rendering()  # The root figure, should `figure` be a subfigure.
    axes_box = axes.get_window_extent()
    for location in _LOCATIONS:
        box = axes.legend(handles, labels, loc=location).get_window_extent()
        fits = box.width < axes_box.width and box.height < axes_box.height
        if fits and not _covers_data(axes, box):
            return 0
    drop = (axes_box.y0 - axes.xaxis.label.get_window_extent().y0) / figure.dpi
    anchor = axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
    for columns in (4, 3, 2, 1):
        legend = axes.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=anchor,
            ncols=columns,
            frameon=False,
        )
        if legend.get_window_extent().width <= axes_box.width:
            break
    return float(legend.get_window_extent().height / figure.dpi)


def _covers_data(axes: Axes, box: Bbox) -> bool:
    """Whether a line or a marker reaches into a box, which is in pixels."""
    for line in axes.get_lines():
        path: Any = line.get_transform().transform_path(line.get_path())
        near = box.padded((line.get_markersize() / 2 + 1) * axes.figure.dpi / 72)
        if any(near.contains(*vertex) for vertex in path.vertices):
            return True
        is_drawn = line.get_linestyle() != "None" and len(path.vertices) > 1
        if is_drawn and path.intersects_bbox(box, filled=False):
            return True
    return False
