"""report.html: one page that needs no other file, and no network."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from .. import __version__
from ..formats.configs import format_config
from .previews import LONGEST_SIDE, Preview
from .summary import Summary
from .table import TEXT_COLUMNS, Row, columns, format_number, printable

TABLE_ROWS = 5000
"""A longer table would make the page slow to open and to sort."""


def render_report(summary: Summary, previews: Sequence[tuple[Row, Preview]], config: dict[str, Any]) -> bytes:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": format_number, "png": _png_address}
    rows = sorted(summary.rows, key=lambda row: row["status"] == "ok")[:TABLE_ROWS]
    page = templates.get_template("report.html").render(
        summary=summary,
        rows=rows,
        numeric_columns=[name for name in columns(rows) if name not in TEXT_COLUMNS],
        previews=previews,
        longest_side=LONGEST_SIDE,
        source=printable(config["data"]["input"]),
        parts=_parts(config["model"]),
        has_bands=bool(config["model"].get("mixing")),
        has_beam=bool(config["model"].get("beam")),
        config=format_config(config),
        version=__version__,
    )
    return page.encode()


def _parts(model: dict[str, Any]) -> list[str]:
    classes = [part["class_path"].rpartition(".")[2] for part in model.values() if isinstance(part, dict)]
    return classes + ([f"mixing {model['mixing']}"] if model.get("mixing") else [])


def _png_address(picture: np.ndarray | bytes) -> str:
    if isinstance(picture, np.ndarray):
        buffer = io.BytesIO()
        image = Image.fromarray(picture)
        is_grey = (picture == picture[..., :1]).all()
        (image.convert("L") if is_grey else image).save(buffer, "png", compress_level=3)
        picture = buffer.getvalue()
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"
