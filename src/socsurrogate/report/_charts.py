"""Small SVG charts for the page, which must not need Matplotlib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._results import Optima, SearchHistory
from socsurrogate.report import _series
from socsurrogate.report._markup import Markup, number, tag
from socsurrogate.soc import Ranking, Structure

_WIDTH, _HEIGHT = 420, 240
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 408, 10, 198
_MARGIN = 0.04
_MOST_DOTS = 2000


@dataclass(frozen=True)
class Scale:
    """Maps values to shares of an axis, from 0 to 1."""

    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, values: ArrayLike, *, losses: bool = False) -> "Scale":
        """Cover the finite values; losses start at zero or are logarithmic."""
        finite = np.asarray(values, dtype=float)
        finite = finite[np.abs(finite) < _series.UNBOUNDED]
        if not finite.size:
            return cls(0.0, 1.0)
        low, high = float(finite.min()), float(finite.max())
        if losses and _series.wants_log(finite):
            return cls(low, high, log=True)
        low = min(low, 0.0) if losses else low
        return cls(low, high if high - low > 1e-12 * abs(low) else low + (abs(low) or 1.0))

    def widened(self, values: ArrayLike) -> "Scale":
        """Also cover those of the values that this kind of scale can show."""
        more = np.asarray(values, dtype=float)
        more = more[(more > 0) & (more < _series.UNBOUNDED)]
        return Scale(
            float(more.min(initial=self.low)), float(more.max(initial=self.high)), self.log
        )

    @property
    def caption(self) -> str:
        """Head a column of bars."""
        return "log scale" if self.log else "linear scale"

    def share(self, value: float) -> float:
        """Place a value, pinning one beyond the scale to its end."""
        low, high, value = self.low, self.high, min(max(value, self.low), self.high)
        if self.log:
            low, high, value = math.log(low), math.log(high), math.log(value)
        return _MARGIN + (1 - 2 * _MARGIN) * (value - low) / (high - low)

    def ticks(self, whole: bool = False) -> list[float]:
        """Return a few round values within the scale."""
        if self.log:
            first, last = math.ceil(math.log10(self.low)), math.floor(math.log10(self.high))
            powers = [10.0**k for k in range(first, last + 1, (last - first) // 6 + 1)]
            if len(powers) > 2:
                return powers
            finer = (m * 10.0**k for k in range(first - 1, last + 1) for m in (1, 3))
            return [tick for tick in finer if self.low <= tick <= self.high]
        least = max((self.high - self.low) / 6, float(whole))
        power = 10.0 ** math.floor(math.log10(least))
        step = next(m * power for m in (1, 2, 5, 10) if m * power >= least)
        return [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def loss_bar(scale: Scale, loss: float, interval: tuple[float, float] | None) -> Markup:
    """Draw a loss and its interval to fit in a table cell."""

    def at(value: float) -> str:
        return f"{120 * scale.share(value):.1f}"

    marks = [tag("line", x1=0, x2=120, y1=7, y2=7, class_="grid")]
    if interval is not None and not np.isnan(interval).any():
        marks.append(tag("line", x1=at(interval[0]), x2=at(interval[1]), y1=7, y2=7, class_="span"))
    if not math.isnan(loss):
        marks.append(tag("circle", cx=at(loss), cy=7, r=3.5, class_="dot"))
    return tag("svg", marks, viewBox="0 0 120 14", class_="bar", aria_hidden="true")


@dataclass(frozen=True)
class Chart:
    """A pair of axes, which by default count something along the bottom."""

    across: Scale
    up: Scale
    counts: bool = True

    def x(self, value: float) -> str:
        """Place a value along the bottom."""
        return f"{_LEFT + (_RIGHT - _LEFT) * self.across.share(value):.1f}"

    def y(self, value: float) -> str:
        """Place a value up the side."""
        return f"{_BOTTOM + (_TOP - _BOTTOM) * self.up.share(value):.1f}"

    def line(self, xs: Sequence[float], ys: Sequence[float]) -> Markup:
        """Join the points that are known."""
        points = [(x, y) for x, y in zip(xs, ys, strict=True) if not math.isnan(y)]
        return tag("polyline", points=" ".join(f"{self.x(x)},{self.y(y)}" for x, y in points))

    def span(self, x: float, interval: tuple[float, float]) -> Markup:
        """Draw an upright interval."""
        y1, y2 = map(self.y, interval)
        return tag("line", x1=self.x(x), x2=self.x(x), y1=y1, y2=y2, class_="span")

    def level(self, y: float) -> Markup:
        """Draw a dashed line across, to compare with."""
        return tag("line", x1=_LEFT, x2=_RIGHT, y1=self.y(y), y2=self.y(y), class_="baseline")

    def dot(self, x: float, y: float, style: str, radius: float, hint: str) -> Markup:
        """Draw a point that shows a hint under the pointer."""
        return tag("circle", tag("title", hint), cx=self.x(x), cy=self.y(y), r=radius, class_=style)

    def figure(self, marks: object, x_label: str, y_label: str, caption: str) -> Markup:
        """Put the marks in a frame with ticks, labels and a caption."""
        frame, y_label = [], y_label + " (log scale)" * self.up.log
        for tick in self.up.ticks():
            y = self.y(tick)
            frame.append(tag("line", x1=_LEFT, x2=_RIGHT, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", number(tick, 6), x=_LEFT - 5, y=y, dy=4, text_anchor="end"))
        for tick in self.across.ticks(whole=self.counts):
            frame.append(tag("text", number(tick), x=self.x(tick), y=_BOTTOM + 16))
        frame.append(tag("text", x_label, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 5))
        frame.append(tag("text", y_label, transform=f"rotate(-90) translate({-_BOTTOM / 2} 11)"))
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        drawing = tag("svg", frame, marks, viewBox=box, role="img", aria_label=caption)
        return tag("figure", drawing, tag("figcaption", caption))


def loss_against_size(rankings: Mapping[int, Ranking], baseline: Structure | None) -> Markup:
    """Draw the first loss of each size, with its interval, beside that of constant inputs."""
    sizes = sorted(rankings)
    criterion = rankings[sizes[0]].criterion
    losses = [_series.loss(rankings[size][0], criterion) for size in sizes]
    spans = {size: _series.interval(rankings[size][0], criterion) for size in sizes}
    ends = [end for span in spans.values() for end in span or ()]
    levels = [] if baseline is None else [_series.loss(baseline, criterion)]
    levels = list(filter(math.isfinite, levels))
    chart = Chart(Scale.around(sizes), Scale.around([*losses, *ends, *levels], losses=True))
    marks = [chart.line(sizes, losses), *map(chart.level, levels)]
    for (size, span), loss in zip(spans.items(), losses, strict=True):
        if span is not None:
            marks.append(chart.span(size, span))
        hint = f"{', '.join(rankings[size][0].names)}: {number(loss)}"
        marks.append(chart.dot(size, loss, "dot", 4, hint))
    caption = "What more measurements buy: the loss of the first structure of each size"
    caption += ", with its 90 % interval." if ends else "."
    caption += " The dashed line is for constant inputs." * bool(levels)
    return chart.figure(marks, "measurements", _series.loss_name(criterion), caption)


def search_progress(search: SearchHistory, optimum: float) -> Markup | None:
    """Draw the cost of each of the optimizer's runs, and the best so far."""
    feasible, best = _series.progress(search.cost, search.violation, optimum)
    known = np.flatnonzero(np.isfinite(search.cost))
    if len(known) < 2:
        return None
    runs = range(1, len(best) + 1)
    low, high = _series.cost_range(search.cost, best)
    chart = Chart(Scale.around(runs), Scale.around([low, high]))
    marks = [
        chart.dot(i + 1, cost, "dot" if feasible[i] else "ring", 2.2, f"{i + 1}: {number(cost, 7)}")
        for i, cost in zip(known.tolist(), search.cost[known], strict=True)
    ]
    caption = "The search for the optimum. The line is the best feasible cost so far"
    caption += "." if feasible[known].all() else "; open circles broke a constraint."
    if ((search.cost < low) | (search.cost > high)).any():
        caption += " Costs beyond the scale are drawn at its edge."
    return chart.figure([marks, chart.line(runs, best.tolist())], "run", "cost", caption)


def active_set_map(optima: Optima) -> Markup:
    """Draw the scenarios in the two disturbances that best tell where the active set changes."""
    names = _series.telling_disturbances(optima)[:2]
    across, up = (optima.disturbances[name] for name in names)
    chart = Chart(Scale.around(across), Scale.around(up), counts=False)
    marks, changed = [], optima.changed
    for i in np.flatnonzero(optima.found)[:_MOST_DOTS]:
        active = [
            limit.text for limit, on in zip(optima.limits, optima.active[i], strict=True) if on
        ]
        style = "dot" if changed[i] else "ring"
        marks.append(chart.dot(across[i], up[i], style, 2.6, ", ".join(active) or "none active"))
    caption = "The scenarios. At the filled ones the active constraints are not the nominal ones."
    return chart.figure(marks, names[0], names[1], caption)
