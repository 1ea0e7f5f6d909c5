"""Still pictures, for the reports of a backtest and of a study."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from ddbp_spark.report.page import COLOURS, Page

_PLOT_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a resource may have a $ in its name
}


class PageWithFigures(Page):
    @contextmanager
    def figure(
        self, description: str, rows: int = 1, columns: int = 1, height: float = 3.2
    ) -> Iterator[Any]:
        """Yields the `(row, column)` axes to draw on."""
        with mpl.rc_context(_PLOT_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure = Figure((10.8, height * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False)
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=110)
        data = base64.b64encode(image.getvalue()).decode()
        self.markup(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')
