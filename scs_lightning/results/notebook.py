"""A result and its figure as a notebook shows them."""

import base64
import io
from html import escape

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """A notebook shows a plain `Figure` as text, until pyplot has loaded its back end."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=80)
        return file.getvalue()


def as_html(facts: dict[str, str], pictures: ShownFigure) -> str:
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in facts.items()
    )
    address = f"data:image/png;base64,{base64.b64encode(pictures._repr_png_()).decode()}"
    return (
        f'<img alt="The input and the results" style="max-width: 100%" src="{address}"><table>{rows}</table>'
    )
