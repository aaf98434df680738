"""Figures of two blocks that iterate, of single blocks, and of a protograph's edges."""

import math

from sapit_fec.plots.look import Look
from sapit_fec.plots.rows import Rows, Target, columns, groups, unit_square
from sapit_fec.plots.style import figure, line_style, literal

_EBN0, _ESN0 = "$E_b/N_0$", "$E_s/N_0$"
_MOST_NUMBERED_CELLS = 60


def loop_chart(rows: Rows, path: Target, look: Look) -> None:
    """The first block's curve, the second's with its axes swapped, and the run between them."""
    curves = groups([row for row in rows if row["curve"] == "transfer"], "block")
    ((first,), forth), ((second,), back) = curves.items()
    turns, facts = [row for row in rows if row["curve"] == "trajectory"], rows[0]
    with figure(path, look=look) as (axes,):
        plain = {"marker": ""}
        axes.plot(*columns(forth, "i_a", "i_e"), label=first, **line_style(0) | plain)
        dashed = line_style(1) | plain | {"linestyle": "--"}
        axes.plot(*columns(back, "i_e", "i_a"), label=second, **dashed)
        if turns:
            corners = [(0.0, 0.0)]
            for row in turns:
                corners.append((row["i_a"], row["i_e"])[:: 1 if row["block"] == first else -1])
            label = f"real run, {turns[-1]['iteration']} iteration{'s' * (len(turns) > 2)}"
            axes.plot(*zip(*corners, strict=True), color="black", linewidth=0.8, label=label)
        names = literal(f"{facts['code']}, {facts['mod']}, {facts['channel']}")
        title = f"{names}\n{_EBN0} = {facts['ebn0_db']:.2f} dB"
        if facts["threshold_db"] is not None and math.isfinite(facts["threshold_db"]):
            title += f", threshold {facts['threshold_db']:.2f} dB"
        axes.set_title(title)
        unit_square(axes, f"Information from the {second}", f"Information from the {first}")


def transfer_curves(rows: Rows, path: Target, look: Look) -> None:
    """A curve for each block and SNR. What all of them share stands in the title."""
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
        for index, (name, own) in enumerate(zip(names, curves.values(), strict=True)):
            label = ", ".join(part for part in name if part not in shared)
            points = columns(sorted(own, key=lambda row: row["i_a"]), "i_a", "i_e")
            axes.plot(
                *points, label=label or None, markevery=-(-len(own) // 11), **line_style(index)
            )
        axes.set_title(", ".join(shared))
        unit_square(axes, "$I_A$", "$I_E$")


def edge_map(rows: Rows, path: Target, look: Look) -> None:
    """The base matrix, coloured by what each edge tells its column."""
    height, width = (max(row[key] for row in rows) + 1 for key in ("check", "column"))
    cells = [[math.nan] * width for _ in range(height)]
    for row in rows:
        cells[row["check"]][row["column"]] = row["i_to_column"]
    with figure(path, look=look) as (axes,):
        image = axes.imshow(cells, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="Information from check to column")
        for row in rows if height * width <= _MOST_NUMBERED_CELLS else ():
            colour = "white" if row["i_to_column"] < 0.6 else "black"
            place = row["column"], row["check"]
            axes.text(*place, str(row["edges"]), color=colour, ha="center", va="center")
        axes.grid(visible=False, which="both")
        axes.locator_params(integer=True)
        title = f"{literal(str(rows[0]['code']))}, {_EBN0} = {rows[0]['ebn0_db']:.2f} dB"
        axes.set(xlabel="Column", ylabel="Check", title=title)
