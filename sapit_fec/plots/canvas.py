"""A figure that needs no pyplot, keeps its style, and shows itself in a notebook."""

import io
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


class StyledFigure(Figure):
    """It is saved under the Matplotlib settings that it was made under."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        FigureCanvasAgg(self)
        self._settings: Any = {
            key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"
        }

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self._settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()
