"""Figures as files, and self-contained HTML pages that show them."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from tracker.files.atomic import write_bytes, write_text
from tracker.version import __version__

PAGE_WIDTH = 7.1  # inches: two columns of a journal
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8a8a8a"
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_DPI = 170
_LEFT, _RIGHT = 0.75, 0.15  # inches beside a row of panels


@dataclass(frozen=True)
class ShownFigure:
    title: str
    caption: str
    link: str  # from the page, without the suffix
    data_uri: str


@contextmanager
def figure_style(*, powers_of_ten: bool = True) -> Iterator[None]:
    """Typesetting `powers_of_ten` makes every tick label slow, so figures of counts do without."""
    with matplotlib.rc_context(_STYLE | {"axes.formatter.use_mathtext": powers_of_ten}):  # type: ignore[arg-type]
        yield


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    """Sizes in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def panel_rows(
    figure: Figure, shape: tuple[int, int], top: float, height: float, gaps: tuple[float, float], **sharing: Any
) -> Any:
    """Panels at fixed places, since laying out dozens of them takes matplotlib seconds.

    In inches: `top` is the room above them, `height` that of one, and `gaps` those between rows and between columns.
    """
    figure.set_layout_engine(None)
    (n_rows, n_columns), (page_width, page_height) = shape, figure.get_size_inches()
    width = (page_width - _LEFT - _RIGHT - (n_columns - 1) * gaps[1]) / n_columns
    places = {
        "left": _LEFT / page_width,
        "right": 1 - _RIGHT / page_width,
        "top": 1 - top / page_height,
        "bottom": 1 - (top + n_rows * height + (n_rows - 1) * gaps[0]) / page_height,
        "hspace": gaps[0] / height,
        "wspace": gaps[1] / width,
    }
    return figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=places, **sharing)


def data_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def publish(figure: Figure, path: Path, title: str, caption: str) -> ShownFigure:
    """Write a PNG and a PDF at `path`, which lies in a subfolder of the page's."""
    contents = {}
    for kind, dpi, undated in (("png", _DPI, {}), ("pdf", 300, {"CreationDate": None})):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
        figure.set_layout_engine(None)  # laid out once, for both; "none" would still draw each twice
        contents[kind] = buffer.getvalue()
        write_bytes(path.with_suffix(f".{kind}"), contents[kind])
    return ShownFigure(title, caption, f"{path.parent.name}/{path.name}", data_uri(contents["png"], "png"))


def write_page(path: Path, template: str, **content: Any) -> Path:
    """All values are escaped, so that text from users stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    environment.filters["percent"] = lambda share: f"{100 * share:.2f} %"
    environment.filters["value"] = lambda value: f"{value:.4g}" if isinstance(value, float) else value
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(version=__version__, **content)
    write_text(path, page.encode("utf-8", "replace").decode())  # a file's name may be no valid Unicode
    return path
