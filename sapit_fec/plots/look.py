"""The options that every figure takes. This module imports no numerical library."""

import re
from dataclasses import dataclass
from typing import Any

from sapit_fec.base.errors import SapitError, check_float
from sapit_fec.base.ranges import parse_number

# The figure's width in inches, as in the IEEE's journals, and a panel's ratio of height to width.
_PRESETS = {"column": (3.5, 0.82), "page": (7.16, 0.7)}
_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4}
_PANEL_INCHES = (5.4, 4.0)


@dataclass(frozen=True, kw_only=True)
class Look:
    """The title, the limits of the axes, the size and the Matplotlib style of a figure."""

    title: str | None = None
    xlim: Any = None
    ylim: Any = None
    size: Any = None
    style: Any = None

    def __post_init__(self) -> None:
        for name in ("xlim", "ylim"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _limits(name, getattr(self, name)))
        if self.size is not None and not self.is_preset:
            object.__setattr__(self, "size", _inches(self.size))

    @property
    def is_preset(self) -> bool:
        """Whether the size is given by name, as "column" or "page"."""
        return isinstance(self.size, str) and self.size in _PRESETS

    @property
    def is_for_print(self) -> bool:
        """Whether to use small serif type: at a journal's sizes, or below 4 inches of width."""
        return self.is_preset or (self.size is not None and self.size[0] < 4)

    def grid(self, rows: int, columns: int) -> tuple[int, int, tuple[float, float]]:
        """The rows and columns of panels, and the figure's size. A narrow figure stacks them."""
        if self.size is None:
            return rows, columns, (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
        if not self.is_preset:
            return rows, columns, self.size
        if self.size == "column":
            rows, columns = rows * columns, 1
        width, aspect = _PRESETS[self.size]
        return rows, columns, (width, width / columns * aspect * rows)


def _limits(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, str):
        value = [parse_number(name, part) for part in re.split("[,:]", value)]
    if not isinstance(value, list | tuple) or len(value) != 2 or value[0] == value[1]:
        raise SapitError(f"{name} needs two different numbers, as in 1e-6,1; got {value!r}.")
    return check_float(name, value[0]), check_float(name, value[1])


def _inches(size: Any) -> tuple[float, float]:
    if isinstance(size, str):
        found = re.fullmatch(r"(\d+\.?\d*)[x,](\d+\.?\d*)(in|cm|mm|)", size.replace(" ", ""))
        if found:
            size = [float(length) / _PER_INCH[found[3]] for length in found.groups()[:2]]
    if not isinstance(size, list | tuple) or len(size) != 2:
        raise SapitError(f"size must be column, page, or like 4x3 (inches) or 9x7cm; got {size!r}.")
    width, height = (check_float("A figure's side in inches", length, 1, 50) for length in size)
    return width, height
