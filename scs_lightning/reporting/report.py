"""A run's report and the comparison of runs: pages that need no other file, and no network."""

import base64
import io
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from PIL import Image

from .. import __version__
from ..formats.configs import command_of, format_config
from .comparison import Comparison
from .previews import Preview
from .summary import Summary
from .table import LAST_COLUMNS, TEXT_COLUMNS, Row, columns, format_number, format_score, printable

_TITLES = {"fit": "Separation of", "predict": "Denoising of", "statistics": "Statistics of"}
TABLE_ROWS = 5000
"""A longer table would make the page slow to open and to sort."""


def _template(name: str) -> Template:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": format_number, "png": _png_address}
    return templates.get_template(name, globals={"version": __version__, "format_score": format_score})


def render_comparison(comparison: Comparison) -> bytes:
    files = comparison.files[:TABLE_ROWS]
    return (
        _template("comparison.html").render(comparison=comparison, runs=comparison.runs, files=files).encode()
    )


def render_report(summary: Summary, previews: Sequence[tuple[Row, Preview]], config: dict[str, Any]) -> bytes:
    rows = sorted(summary.rows, key=lambda row: row["status"] == "ok")[:TABLE_ROWS]
    page = _template("report.html").render(
        summary=summary,
        rows=rows,
        numeric_columns=[
            name for name in columns(rows) if name not in TEXT_COLUMNS and any(name in row for row in rows)
        ],
        previews=previews,
        last_columns=[name for name in LAST_COLUMNS if any(row.get(name) for row in rows)],
        source=printable(PurePath(config["data"]["input"]).name),
        settings=[f"the denoiser {printable(config['denoiser'])}"]
        if config.get("denoiser")
        else _parts(config["model"]),
        has_bands=bool(config["model"].get("mixing")),
        has_beam=bool(config["model"].get("beam")),
        config=format_config(config),
        command=command_of(config),
        title=_TITLES[command_of(config)],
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
