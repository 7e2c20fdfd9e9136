"""A design's three pictures as SVG."""

import math

import numpy as np

from socsurrogate._common.digits import percent
from socsurrogate._results import Design, is_chosen
from socsurrogate.report import _design_series, _diagram
from socsurrogate.report._charts import Chart, Scale
from socsurrogate.report._markup import Markup, number, tag

# Each kind of scenario has a shape as well as a colour, for print and for the colour-blind.
_MARKS = (
    "m-2.6 0a2.6 2.6 0 1 0 5.2 0a2.6 2.6 0 1 0-5.2 0",
    "m-2.5-2.5h5v5h-5z",
    "m0-3.6l3.4 6h-6.8z",
    "m0-3.6l3.6 3.6l-3.6 3.6l-3.6-3.6z",
    "m0 3.6l3.4-6h-6.8z",
    "m-3.6 0l6 3.4v-6.8z",
    "m3.6 0l-6 3.4v-6.8z",
    "m-3 0h6m-3-3v6",
    "m-2.6-2.6l5.2 5.2m0-5.2l-5.2 5.2",
)


def block_diagram(design: Design) -> Markup:
    """Draw the loops, selectors, bounds and valves."""
    drawing = _diagram.block_diagram(design)
    shapes = (
        tag(
            "polyline" if style in ("signal", "grid") else "polygon",
            points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points),
            class_=style,
        )
        for points, style in drawing.shapes
    )
    labels = (
        tag("text", text, x=f"{x:.1f}", y=f"{y + _diagram.DROP:.1f}", class_=style)
        for x, y, text, style in drawing.labels
    )
    width, height = math.ceil(drawing.width), math.ceil(drawing.height)
    size = {"viewBox": f"0 0 {width} {height}", "width": width, "height": height}
    picture = tag("svg", shapes, labels, role="img", aria_label="Block diagram", **size)
    caption = "Each input's signal runs from left to right. "
    if design.loops:
        caption += "SP is the setpoint. A reverse-acting controller lowers its input when the "
        caption += "controlled variable rises. "
    if any(loop.select for loop in design.loops):
        caption += "MIN passes the smaller of its two signals and MAX the larger, so a later "
        caption += "selector overrules an earlier one. Controllers that meet at a selector need "
        caption += "anti-windup."
    return tag(
        "figure", tag("div", picture, tabindex=0), tag("figcaption", caption), class_="loops"
    )


def _mark(kind: int, x: object, y: object, hint: str = "") -> Markup:
    title = tag("title", hint) if hint else None
    return tag("path", title, d=f"M{x} {y}{_MARKS[kind]}", class_=f"region{kind}")


def region_key(kind: int) -> Markup:
    """Draw the mark of a kind of scenario, to fit in a line of text."""
    return tag("svg", _mark(kind, 5, 5), viewBox="0 0 10 10", class_="key", aria_hidden="true")


def region_map(found: _design_series.RegionMap) -> Markup:
    """Draw the scenarios by their regions, the rare ones on top."""
    chart = Chart(Scale.around(found.across), Scale.around(found.up), counts=False)
    marks = [
        _mark(kind, chart.x(found.across[i]), chart.y(found.up[i]), name)
        for kind, name in found.groups.items()
        for i in np.flatnonzero(found.kinds == kind)
    ]
    caption = f"{len(marks)} of the scenarios, marked by region."
    if _design_series.NO_OPTIMUM in found.groups:
        caption += " At a red cross no optimum was found."
    return chart.figure(marks, found.x_label, found.y_label, caption)


def loss_against_sensors(design: Design) -> Markup | None:
    """Draw each alternative's loss with its interval, beside that of constant inputs."""
    shown, level = _design_series.solved(design), design.baseline.average_loss
    if not any(one.sensors for one in shown):
        return None
    sizes, losses = [len(one.sensors) for one in shown], [one.average_loss for one in shown]
    ends = [end for one in shown for end in one.loss_interval]
    chart = Chart(Scale.around([0, 1, *sizes]), Scale.around([*losses, *ends, level], losses=True))
    marks = [chart.line(sizes, losses)]
    caption = "The loss of each alternative, with its 90 % interval. The design is circled."
    if math.isfinite(level):
        marks.append(chart.level(level))
        caption += f" The dashed line is for {_design_series.BASELINE}"
        share = design.baseline.violation_share
        broken = f", which break a limit in {percent(share)} of the scenarios."
        caption += broken if share else "."
    for one, size, loss in zip(shown, sizes, losses, strict=True):
        hint = f"{', '.join(one.sensors) or 'no sensors'}: {number(loss, 3)}"
        if not np.isnan(one.loss_interval).any():
            marks.append(chart.span(size, one.loss_interval))
        if is_chosen(one, design):
            marks.append(chart.dot(size, loss, "ring", 8, hint))
        marks.append(chart.dot(size, loss, "dot", 4, hint))
    return chart.figure(marks, "sensors", "average loss", caption)
