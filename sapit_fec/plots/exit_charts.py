"""EXIT charts of a turbo loop, transfer curves, and the information on a protograph's edges.

They are drawn from the rows of the tables of docs/exit-charts.md. In a row, `i_a` and `i_e` are the
a priori and the extrinsic mutual information, and `block` names a component of the loop, such as a
decoder or a demapper.

A `Look` holds a figure's title, limits, size and style. A `Target` is the path of the figure's
file. `literal` escapes text for Matplotlib.
"""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from sapit_fec.plots.look import Look
from sapit_fec.plots.rows import Rows, Target, columns, groups, unit_square
from sapit_fec.plots.style import figure, line_style, literal

_EBN0, _ESN0 = "$E_b/N_0$", "$E_s/N_0$"
_AXIS_NAMES = {"ebn0": _EBN0, "esn0": _ESN0, "snr_db": "SNR"}
_MOST_NUMBERED_CELLS = 60


def loop_chart(rows: Rows, path: Target, look: Look) -> None:
    """The first component's EXIT curve, the second's with swapped axes, and the trajectory."""
    curves = groups([row for row in rows if row["curve"] == "transfer"], "block")
    (first,), (second,) = curves  # The components' names. The keys are tuples of one value.
    first_curve, second_curve = curves.values()
    trajectory, settings = [row for row in rows if row["curve"] == "trajectory"], rows[0]
    with figure(path, look=look) as (axes,):
        no_marker = {"marker": ""}
        axes.plot(*columns(first_curve, "i_a", "i_e"), label=first, **line_style(0) | no_marker)
        dashed = line_style(1) | no_marker | {"linestyle": "--"}
        axes.plot(*columns(second_curve, "i_e", "i_a"), label=second, **dashed)
        if trajectory:
            corners = [(0.0, 0.0)]
            for row in trajectory:
                i_a, i_e = row["i_a"], row["i_e"]
                corners.append((i_a, i_e) if row["block"] == first else (i_e, i_a))
            plural = "s" if len(trajectory) > 2 else ""  # An iteration has two rows.
            label = f"real run, {trajectory[-1]['iteration']} iteration{plural}"
            axes.plot(*zip(*corners, strict=True), color="black", linewidth=0.8, label=label)
        names = ", ".join(str(settings[key]) for key in ("code", "mod", "channel") if settings[key])
        lines = [names, *textwrap.wrap(settings.get("settings") or "", 60)]
        axes.set_title("\n".join([*map(literal, lines), _level_text(settings)]))
        unit_square(axes, f"Information from the {second}", f"Information from the {first}")


def _level_text(row: Mapping[str, Any]) -> str:
    """The SNR of a chart and its threshold, on the channel's own axis or else as Eb/N0."""
    axis, limit_db = row.get("axis", "ebn0"), row["limit_db"]
    point, threshold = row.get("point", row["ebn0_db"]), row.get("threshold", row["threshold_db"])
    shown = "{:.2f} dB" if limit_db is not None and not math.isnan(limit_db) else "{:.4g}"
    text = f"{_AXIS_NAMES.get(axis, literal(axis))} = {shown.format(point)}"
    has_threshold = threshold is not None and math.isfinite(threshold)
    return f"{text}, threshold {shown.format(threshold)}" if has_threshold else text


def named_curves(rows: Rows, path: Target | None, look: Look) -> Any:
    """Any EXIT curves, of which some have their axes swapped. Returns the figure."""
    with figure(path, look=look) as (axes,):
        for index, ((name, swapped), group) in enumerate(groups(rows, "name", "swapped").items()):
            points = columns(group, *(("i_e", "i_a") if swapped else ("i_a", "i_e")))
            style = line_style(index) | {"linestyle": "--" if swapped else "-"}
            spacing = math.ceil(len(group) / 11)  # At most 11 markers on a curve.
            axes.plot(*points, label=literal(str(name)), markevery=spacing, **style)
        others = " (dashed curves: $I_{}$)" if any(row["swapped"] for row in rows) else ""
        unit_square(axes, "$I_A$" + others.format("E"), "$I_E$" + others.format("A"))
    return axes.figure


def transfer_curves(rows: Rows, path: Target, look: Look) -> None:
    """An EXIT curve for each component and SNR. The title has what they have in common."""
    # "parallel" says that a decoder was measured as part of a parallel concatenation.
    curves = groups(rows, "code", "mod", "channel", "ebn0_db", "esn0_db", "rate", "parallel")
    names = [
        [
            *(literal(str(name)) for name in (code, mod, channel) if name),
            f"{_ESN0} = {esn0:g} dB" if ebn0 is None else f"{_EBN0} = {ebn0:g} dB",
        ]
        for code, mod, channel, ebn0, esn0, *_ in curves
    ]
    shared = [part for part in names[0] if all(part in name for name in names)]
    with figure(path, look=look) as (axes,):
        for index, (name, group) in enumerate(zip(names, curves.values(), strict=True)):
            label = ", ".join(part for part in name if part not in shared)
            points = columns(sorted(group, key=lambda row: row["i_a"]), "i_a", "i_e")
            spacing = math.ceil(len(group) / 11)  # At most 11 markers on a curve.
            axes.plot(*points, label=label or None, markevery=spacing, **line_style(index))
        axes.set_title(", ".join(shared))
        unit_square(axes, "$I_A$", "$I_E$")


def edge_map(rows: Rows, path: Target, look: Look) -> None:
    """The base matrix, coloured by the mutual information from each check to each variable."""
    height, width = (max(row[key] for row in rows) + 1 for key in ("check", "column"))
    cells = [[math.nan] * width for _ in range(height)]
    for row in rows:
        cells[row["check"]][row["column"]] = row["i_to_column"]
    with figure(path, look=look) as (axes,):
        image = axes.imshow(cells, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="Information from check to column")
        for row in rows if height * width <= _MOST_NUMBERED_CELLS else ():
            colour = "white" if row["i_to_column"] < 0.6 else "black"
            cell = row["column"], row["check"]
            axes.text(*cell, str(row["edges"]), color=colour, ha="center", va="center")
        axes.grid(visible=False, which="both")
        axes.locator_params(integer=True)
        title = f"{literal(str(rows[0]['code']))}, {_EBN0} = {rows[0]['ebn0_db']:.2f} dB"
        axes.set(xlabel="Column", ylabel="Check", title=title)
