"""The parts that every report is made of. All text is escaped, and nothing is fetched."""

from collections.abc import Mapping
from html import escape
from importlib import resources

import pandas as pd

from ddbp_spark.errors import redact

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")


def asset(name: str) -> str:
    """The text of a file in `assets/`."""
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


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

    def markup(self, html: str) -> None:
        """Add HTML as it is. The caller has escaped any text in it."""
        self._parts.append(html)

    def html(self, more_head: str = "") -> str:
        head = (
            f'<meta charset="utf-8"><meta name="viewport" content="width=device-width">{more_head}'
            f"<title>{self._title}</title><style>{asset('page.css')}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )
