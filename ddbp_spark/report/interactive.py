"""A page with a script, and charts that Plotly draws in the browser. It needs no network."""

import base64
import json
import zlib
from functools import cache
from html import escape
from typing import Any

from ddbp_spark.report.page import Page, asset

# The browser itself then refuses any request, whatever a script or a user's text may ask for.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


class InteractivePage(Page):
    def chart(self, description: str, traces: list[dict[str, Any]], x: str, y: str) -> None:
        """`traces` are Plotly's. It reads tags in text, so none of a user's text may be in them."""
        spec = json.dumps({"traces": traces, "x": x, "y": y}, allow_nan=False)
        self.markup(
            f'<div class="chart" role="img" aria-label="{escape(description)}" '
            f'data-chart="{escape(spec)}"></div>'
        )

    def html_with(self, data: dict[str, Any]) -> str:
        """The whole page, with `data` for its script."""
        # With no "<" in it, no text can end the element that holds it.
        text = json.dumps(data | {"library": _library()}).replace("<", "\\u003c")
        self.markup(f'<script type="application/json" id="data">{text}</script>')
        self.markup(f"<script>{asset('charts.js')}{asset('report.js')}</script>")
        return self.html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">')


def as_text(packed: bytes) -> str:
    """Compressed data, as the script's `unpack` takes it."""
    return base64.b64encode(packed).decode()


@cache
def _library() -> str:
    from plotly.offline import get_plotlyjs

    return as_text(zlib.compress(get_plotlyjs().encode(), 4))
