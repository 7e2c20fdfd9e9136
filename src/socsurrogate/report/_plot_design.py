"""A design's three pictures in Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.digits import percent
from socsurrogate._results import Design
from socsurrogate.report import _design_series, _diagram, _series
from socsurrogate.report._axes import ALARM, MUTED, axes_or_new, plain, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _GREY, _PIXELS_PER_INCH = "#1c2430", "#586374", 80
_FILLS = {
    "block": ("#f4f6f9", _GREY),
    "regular": ("#e6f0fa", "#1460aa"),
    "override": ("#fff7e3", "#b57700"),
    "valve": ("white", _INK),
    "arrow": (_INK, _INK),
}
_MARKERS = "os^Dv<>+x"
_COLOURS = ("#8a94a3", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "k", ALARM)


def block_diagram(design: Design, ax: Axes | None) -> Axes:
    """Draw the loops, selectors, bounds and valves."""
    drawing = _diagram.block_diagram(design)
    ax = axes_or_new(ax, drawing.width / _PIXELS_PER_INCH, drawing.height / _PIXELS_PER_INCH)
    for points, style in drawing.shapes:
        x, y = np.transpose(points)
        if style in _FILLS:
            ax.fill(x, y, facecolor=_FILLS[style][0], edgecolor=_FILLS[style][1], lw=0.9, zorder=2)
        else:
            ax.plot(x, y, color=_INK if style == "signal" else "0.88", lw=0.9, zorder=1)
    ax.set(xlim=(0, drawing.width), ylim=(drawing.height, 0), aspect="equal")
    ax.set_axis_off()
    for label in drawing.labels:
        _write(ax, label)
    return ax


def _write(ax: Axes, label: _diagram.Label) -> None:
    """Draw text as outlines, which scale with the axes and so stay within their box."""
    from matplotlib import font_manager, patches, textpath, transforms

    weight: Any = "bold" if label.style == "strong" else "normal"
    font = font_manager.FontProperties(family="monospace", weight=weight, size=_diagram.FONT_SIZE)
    outline = textpath.TextPath((0, 0), plain(label.text), prop=font)
    half = np.asarray(outline.vertices)[:, 0].max(initial=0) / 2
    place = transforms.Affine2D().scale(1, -1).translate(label.x - half, label.y + _diagram.DROP)
    colour = _GREY if label.style == "minor" else _INK
    path = place.transform_path(outline)
    ax.add_artist(patches.PathPatch(path, fc=colour, lw=0, zorder=3, label=label.text, snap=False))


def region_map(design: Design, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    """Draw the scenarios by their regions."""
    found = _design_series.region_map(design, x, y)
    if found is None:
        raise ValueError("There is no disturbance to map.")
    ax = axes_or_new(ax, 7.5, 4.2)
    for kind, name in found.groups.items():
        if kind < _design_series.OTHER:
            name += f" ({percent(design.regions[kind].share)})"
        rows, label = found.kinds == kind, plain(name).replace(", ", ",\n")
        style: dict[str, Any] = {"marker": _MARKERS[kind], "color": _COLOURS[kind]}
        ax.plot(found.across[rows], found.up[rows], ls="", ms=4, label=label, **style)
    ax.set(xlabel=plain(found.x_label), ylabel=plain(found.y_label))
    title = "also active" if _design_series.always_active(design) else "active"
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return ax


def loss_against_sensors(design: Design, label: str | None, ax: Axes | None) -> Axes:
    """Draw each alternative's loss with its interval, beside that of constant inputs."""
    shown, level = _design_series.solved(design), design.baseline.average_loss
    if not shown:
        raise ValueError("No alternative has a steady state, so there is no loss to plot.")
    sizes, losses = [len(one.sensors) for one in shown], [one.average_loss for one in shown]
    lows, highs = np.transpose([one.loss_interval for one in shown])
    ax = axes_or_new(ax)
    (line,) = ax.plot(sizes, losses, "o-", ms=4, label=plain(label or "alternatives"))
    ax.vlines(sizes, lows, highs, line.get_color(), lw=5, alpha=0.35)
    if np.isfinite(design.average_loss):
        chosen = len(design.sensors), design.average_loss
        ax.plot(*chosen, "ko", ms=12, fillstyle="none", label="the design")
    if np.isfinite(level):
        name, share = _design_series.BASELINE, design.baseline.violation_share
        name += f" (a limit broken in {percent(share)})" * bool(share)
        ax.axhline(level, color=MUTED, linestyle="--", linewidth=1, label=name)
    if _series.wants_log(np.array([*losses, *lows, *highs, level])):
        ax.set_yscale("log")
    else:
        ax.update_datalim([(0, 0)])
        ax.autoscale_view()
    ax.set(xlabel="sensors", ylabel="average loss")
    whole_ticks(ax.xaxis)
    handles, names = ax.get_legend_handles_labels()
    once = dict(zip(names, handles, strict=True))
    ax.legend(once.values(), once.keys())
    return ax
