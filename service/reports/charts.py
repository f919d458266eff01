"""Charts as SVG geometry. They need no script, so a report shows wherever HTML does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from engine.basics import Dates, Floats
from service.reports.axes import Axis, Scale

# After Okabe and Ito (2008): readers with any colour vision tell these apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
INK, GREY, PALE = "#1d2733", "#9aa4af", "#cdd4dc"

_FULL_WIDTH, _HALF_WIDTH = 800, 390
_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 14, 8, 22


@dataclass(frozen=True)
class Trace:
    """Points by rising x. Those that an axis cannot hold, such as NaN, are left out."""

    label: str | None
    x: Floats | Dates
    y: Floats
    colour: str
    style: Literal["line", "hairline", "dashes", "dots", "area"] = "line"


@dataclass(frozen=True)
class Band:
    """A shaded span of the x axis."""

    label: str
    first: float
    last: float


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    title: str
    x_title: str
    y_title: str
    wide: bool
    width: int
    height: int
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    paths: list[tuple[Trace, str]]  # in the order of drawing
    bands: list[tuple[str, float, float]]  # label, left pixel, width


def chart(
    title: str,
    traces: Sequence[Trace],
    *,
    y_title: str,
    x_title: str = "",
    y_scale: Scale = "linear",
    y_span: Floats | None = None,
    bands: Sequence[Band] = (),
    wide: bool = False,
) -> Chart:
    """`y_span` holds the values that the y axis must show, if not the traces' own."""
    width, height = (_FULL_WIDTH, 230) if wide else (_HALF_WIDTH, 200)
    x_scale: Scale = "date" if traces[0].x.dtype.kind == "M" else "linear"
    xs = [trace.x.astype(np.float64) for trace in traces]
    x = Axis.around(np.concatenate(xs), x_scale, _LEFT, width - _RIGHT)
    heights = np.concatenate([trace.y for trace in traces]) if y_span is None else y_span
    y = Axis.around(heights, y_scale, height - _BOTTOM, _TOP)
    paths = [
        (trace, _path(trace, x.pixels(values), y.pixels(trace.y), y.start))
        for trace, values in zip(traces, xs, strict=True)
    ]
    # The fewest dots are drawn last, or the others would hide them.
    paths.sort(key=lambda path: 1 / (1 + len(path[0].y)) if path[0].style == "dots" else 0)
    shaded = []
    for band in bands:
        left, right = x.pixels(np.array([band.first, band.last])).clip(x.start, x.stop).tolist()
        shaded.append((band.label, round(left, 1), round(max(right - left, 1), 1)))
    return Chart(title, x_title, y_title, wide, width, height, x, y, traces, paths, shaded)


def _path(trace: Trace, x: Floats, y: Floats, floor: float) -> str:
    """SVG path data, whose size is bounded by the chart's pixels and not by the data."""
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    if not len(points):
        return ""
    if trace.style == "dots" or len(points) == 1:
        return "".join(f"M{a:g} {b:g}h0" for a, b in np.unique((2 * points).round() / 2, axis=0))
    points = _outline(points)
    if trace.style == "area":
        points = np.vstack([(points[0, 0], floor), points, (points[-1, 0], floor)])
    return "M" + " ".join(f"{a:g} {b:g}" for a, b in points.round(1).tolist())


def _outline(points: Floats) -> Floats:
    """The ends, and the lowest and the highest point in each column of pixels: no peak is lost."""
    columns = points[:, 0].astype(np.int64)
    order = np.lexsort((points[:, 1], columns))
    edges = np.flatnonzero(np.diff(columns[order]))
    kept = [0, len(points) - 1, order[0], order[-1], *order[edges], *order[edges + 1]]
    return points[np.unique(kept)]
