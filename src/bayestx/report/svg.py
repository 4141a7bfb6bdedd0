"""Inline SVG. Unlike a rendered image, its names stay searchable text and show on hover."""

import math
from collections.abc import Iterable

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Float64s, Int64s
from bayestx.evaluation.plots import COLOURS

WIDTH, HEIGHT = 520, 320
LEFT, RIGHT, TOP, BOTTOM = 62, 18, 12, 46
PADDING = 0.04  # of an axis, so that no mark sits on its end
LONGEST_NAME = 20  # characters that fit beside a picture; the whole name shows on hover
CLOUD_GRID = 2  # pixels; points are wider than this


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def element(tag: str, *content: str, hover: str = "", **attributes: object) -> Markup:
    """Content and attributes are escaped, unless they are `Markup` already."""
    pairs = Markup().join(
        Markup(' {}="{}"').format(
            name.strip("_").replace("_", "-"), f"{value:.1f}" if isinstance(value, float) else value
        )
        for name, value in attributes.items()
    )
    title = Markup("<title>{}</title>").format(hover) if hover else ""
    return Markup("<{0}{1}>{2}{3}</{0}>").format(tag, pairs, title, Markup().join(content))


def picture(width: int, height: int, label: str, parts: Iterable[Markup]) -> Markup:
    return element("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=label)


def short_number(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{value + 0.0:.3g}"


def shortened(name: str) -> str:
    """The end of a long name, which is where isoforms' names differ."""
    return name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"


class Axis:
    """Maps values to pixels from `start` to `end`. A `log` axis is of 1 + value, so it holds 0."""

    def __init__(self, values: Float64s, start: float, end: float, log: bool = False) -> None:
        self._log = log
        self._start, self._end = start, end
        low, high = float(np.min(values)), float(np.max(values))
        if log:
            low, high = math.log10(1 + low), math.log10(1 + high)
        margin = PADDING * (high - low) if high - low > 1e-9 else 1.0
        self._low, self._high = low - margin, high + margin

    def __call__(self, values: Float64s | Int64s | float) -> Float64s:
        scaled = np.log10(1 + np.asarray(values)) if self._log else np.asarray(values)
        share = (scaled - self._low) / (self._high - self._low)
        return self._start + share * (self._end - self._start)

    def ticks(self) -> list[tuple[float, str]]:
        """Each tick's pixel and label."""
        if self._log:
            marks = [0.0, *(10.0**power for power in range(1, 13))]
            values = [v for v in marks if self._low <= math.log10(1 + v) <= self._high]
        else:
            rough = (self._high - self._low) / 7
            unit = 10 ** math.floor(math.log10(rough))
            step = next(unit * m for m in (1, 2, 5, 10) if unit * m >= rough)
            multiples = range(math.ceil(self._low / step), math.floor(self._high / step) + 1)
            values = [multiple * step for multiple in multiples]
        return [(float(self(value)), short_number(value)) for value in values]


class Chart:
    """Two axes that span the values `x` and `y`, and the marks drawn on them."""

    def __init__(
        self, x_label: str, x: Float64s, y_label: str, y: Float64s, log_x: bool = False
    ) -> None:
        right, bottom = WIDTH - RIGHT, HEIGHT - BOTTOM
        self.x, self.y = Axis(x, LEFT, right, log_x), Axis(y, bottom, TOP)
        self._label = f"{y_label} against {x_label}"
        self._parts = [
            element("text", x_label, x=(LEFT + right) / 2, y=HEIGHT - 8, class_="middle"),
            element(
                "text",
                y_label,
                x=-(TOP + bottom) / 2,
                y=16,
                class_="middle",
                transform="rotate(-90)",
            ),
        ]
        for at, text in self.x.ticks():
            self._parts.append(element("line", x1=at, x2=at, y1=TOP, y2=bottom, class_="grid"))
            self._parts.append(element("text", text, x=at, y=bottom + 16, class_="middle tick"))
        for at, text in self.y.ticks():
            self._parts.append(element("line", x1=LEFT, x2=right, y1=at, y2=at, class_="grid"))
            self._parts.append(element("text", text, x=LEFT - 6, y=at + 4, class_="end tick"))

    def cloud(self, x: Float64s, y: Float64s, colour: str) -> None:
        """Many points as one path. Those in one cell are drawn once, which bounds its size."""
        cells = (np.column_stack([self.x(x), self.y(y)]) / CLOUD_GRID).round().astype(int)
        pixels = CLOUD_GRID * np.unique(cells, axis=0)
        steps = "".join(f"M{a} {b}h0" for a, b in pixels.tolist())
        self._parts.append(element("path", d=steps, stroke=colour, class_="cloud"))

    def point(self, x: float, y: float, colour: str, radius: float, hover: str) -> None:
        place = {"cx": float(self.x(x)), "cy": float(self.y(y))}
        self._parts.append(element("circle", hover=hover, r=radius, fill=colour, **place))

    def label(self, x: float, y: float, text: str) -> None:
        """Beside a point, on the side with more space."""
        at = float(self.x(x))
        shift, side = (-9, "end") if at > WIDTH / 2 else (9, "")
        self._parts.append(element("text", text, x=at + shift, y=self.y(y) + 4.0, class_=side))

    def line(self, x: Float64s, y: Float64s, colour: str, hover: str) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(self.x(x), self.y(y), strict=True))
        self._parts.append(element("polyline", hover=hover, points=points, stroke=colour))

    def bars(self, edges: Float64s, heights: Int64s, colour: str) -> None:
        left = self.x(edges)
        top = self.y(heights)
        base = float(self.y(0))
        for at, height in enumerate(heights):
            hover = f"{edges[at]:.2f} to {edges[at + 1]:.2f}: {height:,}"
            size = {"width": left[at + 1] - left[at] - 1, "height": base - top[at]}
            self._parts.append(
                element("rect", hover=hover, x=left[at], y=top[at], fill=colour, **size)
            )

    def render(self) -> Markup:
        return picture(WIDTH, HEIGHT, self._label, self._parts)
