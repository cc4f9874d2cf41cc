"""The numbers at risk, under the ticks of a curve's time axis. The table is also the figure's key."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, BboxTransformTo, ScaledTranslation, Transform

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.reports.figures.style import SMALL_POINTS, shifted, wrapped
from survpipe.reports.numbers import observed, whole

_FIRST_LINE = 40
_LINE = 12
_DIGIT = 0.64 * SMALL_POINTS
_SWATCH = 16
_SHORT_NAME = 18


class RiskRow(NamedTuple):
    label: str
    style: dict[str, Any]
    counts: IntArray


def draw_at_risk(ax: Axes, times: FloatArray, rows: Sequence[RiskRow]) -> None:
    """Put the ticks at `times`, or at as many as there is room for. All distances are in points."""
    cells = [[whole(count) for count in row.counts] for row in rows]
    widest = max(len(text) for texts in [*cells, map(observed, times)] for text in texts) * _DIGIT
    shown = _with_room(ax, times, widest + _DIGIT)
    ax.set_xticks(times[shown])
    # Short names stand to the left of their numbers. A long one gets a line of its own above them.
    beside = all(len(row.label) <= _SHORT_NAME for row in rows)
    edge = -max(len(texts[0]) for texts in cells) * _DIGIT / 2
    room = int(ax.bbox.width * 72 / ax.figure.dpi / (0.6 * SMALL_POINTS))
    depth = float(_FIRST_LINE)
    _write(ax, 0, _below(ax, edge, depth), "Number at risk", fontweight="bold")
    for row, texts in zip(rows, cells, strict=True):
        depth += _LINE
        if row.label:
            swatch = edge - 8 - _SWATCH if beside else edge
            _draw_swatch(ax, swatch, depth - 3, row.style)
            place = _below(ax, swatch - 4 if beside else swatch + _SWATCH + 4, depth)
            _write(ax, 0, place, wrapped(row.label, room, lines=1), ha="right" if beside else "left")
            depth += 0 if beside else _LINE - 1
        line = shifted(ax, ax.get_xaxis_transform(), 0, -depth)
        for position in shown:
            _write(ax, times[position], line, texts[position], ha="center", gid="at-risk")
        depth += 0 if beside else 2


def _with_room(ax: Axes, times: FloatArray, needed: float) -> list[int]:
    low, high = ax.get_xlim()
    places = (times - low) / (high - low) * ax.bbox.width * 72 / ax.figure.dpi
    shown = [0]
    for position in range(1, len(times)):
        if places[position] - places[shown[-1]] >= needed:
            shown.append(position)
    return shown


def _below(ax: Axes, right: float, depth: float) -> Transform:
    return shifted(ax, ax.transAxes, right, -depth)


def _write(ax: Axes, x: float, transform: Transform, text: str, **style: Any) -> None:
    ax.text(x, 0, text, transform=transform, fontsize=SMALL_POINTS, parse_math=False, **style)


def _draw_swatch(ax: Axes, right: float, depth: float, style: dict[str, Any]) -> None:
    corner = ScaledTranslation(0, 0, BboxTransformTo(ax.bbox))
    points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + corner
    ax.add_artist(
        Line2D([right, right + _SWATCH], [-depth, -depth], transform=points, clip_on=False, **style)
    )
