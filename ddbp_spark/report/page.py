"""The parts that every report is made of. All text is escaped, and all images are inline."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ddbp_spark.errors import redact

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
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
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 1080px; margin: 2rem auto;
       padding: 0 1rem; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.7rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d9dee4 }
img { max-width: 100%; margin-top: 1rem } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e8ebef; text-align: left }
.number { text-align: right }
.tiles { display: flex; flex-wrap: wrap; gap: .7rem }
.tiles div { background: #f1f5f9; border-radius: 6px; padding: .6rem 1rem; color: #4a5866 }
.tiles b { display: block; font-size: 1.35rem; color: #1c2530 }
.note { background: #fff7e6; border-left: 4px solid #e69f00; padding: .5rem .8rem }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, lead: str = "") -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")
        if lead:
            self.text(lead)

    def text(self, text: str, note: bool = False) -> None:
        self._parts.append(f"<p{' class=note' * note}>{escape(redact(text))}</p>")

    def tiles(self, figures: Mapping[str, str]) -> None:
        tiles = "".join(f"<div><b>{escape(v)}</b>{escape(k)}</div>" for k, v in figures.items())
        self._parts.append(f'<div class="tiles">{tiles}</div>')

    def table(self, frame: pd.DataFrame, formats: Mapping[str, str] | None = None) -> None:
        specs = [
            (formats or {}).get(str(name), {"f": ",.2f", "i": ",d"}.get(dtype.kind, ""))
            for name, dtype in frame.dtypes.items()
        ]

        def row(tag: str, texts: list[str]) -> str:
            cells = (
                f"<{tag}{' class=number' * bool(spec)}>{escape(text)}</{tag}>"
                for text, spec in zip(texts, specs, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        rows = [row("th", [str(name).replace("_", " ") for name in frame.columns])]
        for values in frame.itertuples(index=False):
            pairs = zip(values, specs, strict=True)
            rows.append(row("td", ["-" if pd.isna(v) else format(v, spec) for v, spec in pairs]))
        self._parts.append(f'<div class="scroll"><table>{"".join(rows)}</table></div>')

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
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')

    def html(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_CSS}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )
