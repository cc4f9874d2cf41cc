"""From a chart to a figure that fits its labels, and from a figure to bytes that never vary."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from survpipe.core.arrays import FloatArray
from survpipe.reports.blocks import Chart, Draw
from survpipe.reports.figures.style import STYLE, legend, wrapped

_PANEL_INCHES = {1: (5.3, 2.8), 2: (2.55, 1.9), 3: (1.65, 1.45)}
_MARGIN_INCHES = 0.05
_GAP_INCHES = 0.16
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
}


class ChartFigure(Figure):
    """A figure that a notebook can show although pyplot does not know it."""

    def _repr_svg_(self) -> str:
        with house_style():
            return figure_bytes(self, "svg").decode()


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, so that a matplotlibrc cannot change a report."""
    defaults: Any = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with mpl.rc_context(defaults | STYLE), warnings.catch_warnings():
        # SVG keeps text as text, so the browser finds a font for scripts that matplotlib's own lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        yield


def draw_panel(ax: Axes, title: str, draw: Draw) -> None:
    draw(ax)
    if title:
        inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        ax.set_title(wrapped(title, int(14 * inches)), loc="left", parse_math=False)


def draw_chart(chart: Chart) -> Figure:
    """A new figure. Call it under `house_style`."""
    columns = 1 if len(chart.panels) == 1 else 2 if len(chart.panels) in (2, 4) else 3
    width, height = _PANEL_INCHES[columns]
    figure = ChartFigure(figsize=(chart.width or width, chart.height or height))
    FigureCanvasAgg(figure)
    for title, draw in chart.panels.items():
        draw_panel(figure.add_axes((0, 0, 1, 1)), title, draw)
    if columns > 1:
        _drop_repeats(figure.axes, columns)
        _merge_keys(figure.axes, columns)
    _arrange(figure, columns)
    return figure


def _drop_repeats(axes: list[Axes], columns: int) -> None:
    """A label that all panels share is kept only at the left or the bottom."""
    same_x, same_y = (len({getattr(ax, get)() for ax in axes}) == 1 for get in ("get_xlabel", "get_ylabel"))
    for position, ax in enumerate(axes):
        if same_y and position % columns:
            ax.set_ylabel("")
        if same_x and position + columns < len(axes):
            ax.set_xlabel("")


def _merge_keys(axes: list[Axes], columns: int) -> None:
    """One key for all the panels, which give a label the same style."""
    entries: dict[str, Artist] = {}
    for key in filter(None, map(Axes.get_legend, axes)):
        entries |= {
            text.get_text(): handle
            for text, handle in zip(key.get_texts(), key.legend_handles, strict=True)
            if handle
        }
        key.remove()
    corner = axes[(len(axes) - 1) // columns * columns]
    legend(
        corner,
        [(handle, label) for label, handle in entries.items()],
        36 if corner.get_xlabel() else 22,
        columns,
    )


def _overhang(ax: Axes) -> FloatArray:
    """Inches by which labels stand out to the left, bottom, right and top. A key counts only downwards."""
    key = ax.get_legend()
    if key:
        key.set_in_layout(False)
    box = ax.get_tightbbox()
    assert box is not None
    extents = np.array(box.extents)
    if key:
        key.set_in_layout(True)
        extents[1] = min(extents[1], key.get_window_extent().y0)
    return np.maximum((extents - ax.bbox.extents) * (-1, -1, 1, 1) / ax.figure.dpi, 0)


def _arrange(figure: Figure, columns: int) -> None:
    """Grow the figure around panels of a fixed size.

    Matplotlib's layout engines shrink the panels instead, which long labels can do to nothing, and they
    draw everything several times.
    """
    panel = figure.get_size_inches().copy()
    rows = -(-len(figure.axes) // columns)
    overhang = np.zeros((rows * columns, 4))
    overhang[: len(figure.axes)] = [_overhang(ax) for ax in figure.axes]
    grid = overhang.reshape(rows, columns, 4)
    left, right = grid[..., 0].max(axis=0), grid[..., 2].max(axis=0)
    below, above = grid[..., 1].max(axis=1), grid[..., 3].max(axis=1)
    x_ends = np.cumsum(left + panel[0] + right + _GAP_INCHES) - _GAP_INCHES + _MARGIN_INCHES
    y_ends = np.cumsum(above + panel[1] + below + _GAP_INCHES) - _GAP_INCHES + _MARGIN_INCHES
    keys = [
        left[0] + key.get_window_extent().width / figure.dpi
        for key in map(Axes.get_legend, figure.axes)
        if key
    ]
    size = np.array([max([x_ends[-1], *keys]), y_ends[-1]]) + _MARGIN_INCHES
    figure.set_size_inches(*size)
    for position, ax in enumerate(figure.axes):
        row, column = divmod(position, columns)
        corner = np.array([x_ends[column] - right[column] - panel[0], size[1] - y_ends[row] + below[row]])
        ax.set_position((*(corner / size), *(panel / size)))


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    """Call it under `house_style`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, metadata=_UNDATED[file_format])
    return buffer.getvalue()


def inline_svg(svg: bytes, prefix: str) -> str:
    """The SVG as an element of a page: no prolog, no style sheet, and ids that no other figure has."""
    text = svg.decode()
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)

    def rewrite(tag: re.Match[str]) -> str:
        plain = re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag[0]).replace("xlink:href", "href")
        # A hundredth of a point is finer than any screen or printer.
        plain = re.sub(r' (?:d|x|y)="[^"]*"', lambda place: re.sub(r"(\.\d\d)\d+", r"\1", place[0]), plain)
        return re.sub(r"\s+", " ", re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", plain))

    # Only tags are rewritten. A label cannot pass for one, since its "<" is escaped.
    return re.sub(r"<[^>]*>", rewrite, text)
