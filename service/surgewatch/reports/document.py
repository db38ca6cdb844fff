"""What all documents share: templates that escape their text, figures within the file, and PDF."""

import base64
import io
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from surgewatch.core.files import write_atomically
from surgewatch.core.plain_names import PlainNames
from surgewatch.errors import InputError, SurgewatchError

PAGE_WIDTH = 7.1
"""In inches, between the margins."""
INK, SHADE, ALARM = "#1f4e79", "#a9c4de", "#b3261e"


def render(template: str, context: Mapping[str, object], names: PlainNames) -> str:
    """The template lies in `templates`, extends "document.html" and is given a `title`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or __name__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: names.say(value) if type(value) is str and " " in value else value,
    )
    return environment.get_template(template).render(context)


def new_figure(height: float, widths: tuple[float, ...] = (1.0,)) -> tuple[Figure, list[Axes]]:
    """As wide as the page, with a row of axes in the documents' style."""
    figure = Figure((PAGE_WIDTH, height), layout="constrained")
    row: list[Axes] = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    for axes in row:
        axes.grid(color="#e3e3e3", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(8)
            axis.get_offset_text().set_fontsize(8)
    return figure, row


def embed(figure: Figure) -> str:
    """An address for `<img src>` that holds the figure. Dollar signs in its text stay as they are."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def require_pdf() -> Any:
    """The PDF library. Call it early, so that its absence shows before the work is done."""
    try:
        return import_module("weasyprint")
    except ImportError:
        raise SurgewatchError('writing PDF needs the pdf extra: pip install "surgewatch[pdf]"') from None
    except OSError as error:
        raise SurgewatchError(f"writing PDF needs the system's Pango library, which did not load: {error}") from None


def to_pdf(html: str) -> bytes:
    """Nothing is fetched, from the network or the disk."""
    weasyprint = require_pdf()
    pdf: bytes = weasyprint.HTML(string=html, url_fetcher=weasyprint.URLFetcher(allowed_protocols={"data"})).write_pdf()
    return pdf


def write_document(html: str, path: Path) -> None:
    """As PDF if the name ends in .pdf."""
    content = to_pdf(html) if path.suffix.lower() == ".pdf" else html.encode(errors="replace")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
