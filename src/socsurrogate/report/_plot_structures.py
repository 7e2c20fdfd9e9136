"""Plots of control structures and their losses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import check_choice
from socsurrogate._results import Design, Result
from socsurrogate.report import _plot_design, _series
from socsurrogate.report._axes import MUTED, axes_or_new, brief, plain, whole_ticks, wrong_kind
from socsurrogate.report._markup import number
from socsurrogate.soc import Ranking, Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED_ROWS, _MOST_LABELLED_COLUMNS = 40, 8


def plot_loss_against_size(
    source: Result | Design | Iterable[Structure] | Iterable[Ranking],
    *,
    criterion: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the least loss that each number of measurements reaches, with its interval.

    Parameters
    ----------
    source : Result, Design, or iterable of Structure or of Ranking
        Such as the front of `soc.pareto_front`. Of each ranking the first structure is drawn.
        A front against price is drawn against price. A design gives the average losses of its
        alternatives, beside that of constant inputs.
    criterion : {"worst_case", "average"}, optional
        The loss to draw. By default the one that was ranked, or else the worst case.
    label : str, optional
        Names the curve in a legend, to compare several on the same axes.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(source, Design):
        if criterion is not None:
            check_choice("A design's criterion", criterion, ["average"])
        return _plot_design.loss_against_sensors(source, label, ax)
    entries = source.rankings if isinstance(source, Result) else source
    items = entries.values() if isinstance(entries, Mapping) else entries
    if not isinstance(items, Iterable):
        raise wrong_kind("source", source, "a Result, a front, or a list of structures")
    ranked = getattr(source, "criterion", "worst_case")
    structures: list[Structure] = []
    for item in items:
        if isinstance(item, Ranking):
            ranked = item.criterion
            structures += item[:1]
        elif isinstance(item, Structure):
            structures.append(item)
        else:
            raise wrong_kind("Each entry of source", item, "a Structure or a Ranking")
    if not structures:
        raise ValueError("There is no structure to plot.")
    if criterion is not None:
        check_choice("criterion", criterion, _series.LOSS_NAMES)
    drawn = criterion or ranked
    priced = getattr(source, "against", "size") == "price"
    best: dict[float, Structure] = {}
    for structure in sorted(structures, key=lambda one: _series.loss(one, drawn)):
        best.setdefault(structure.price or 0.0 if priced else len(structure.names), structure)
    sizes = sorted(best)
    losses = [_series.loss(best[size], drawn) for size in sizes]
    spans = {
        n: span for n in sizes if drawn == ranked and (span := _series.interval(best[n], drawn))
    }

    ax = axes_or_new(ax)
    style = "steps-post" if priced else "default"
    (line,) = ax.plot(sizes, losses, "o-", ms=4, drawstyle=style, label=label and plain(label))
    if spans:
        lows, highs = zip(*spans.values(), strict=True)
        ax.vlines(list(spans), lows, _capped(highs, losses), line.get_color(), lw=5, alpha=0.35)
    if _series.wants_log(np.array([*losses, *np.ravel(list(spans.values()))])):
        ax.set_yscale("log")
    ax.set(xlabel="price" if priced else "measurements", ylabel=_series.loss_name(drawn))
    if not priced:
        whole_ticks(ax.xaxis)
    if label:
        ax.legend()
    return ax


def _capped(highs: Iterable[float], losses: Iterable[float]) -> np.ndarray:
    """Let an interval without an upper limit run far past the others, rather than vanish."""
    ends = np.array(list(highs))
    finite = [value for value in (*ends, *losses) if value < _series.UNBOUNDED]
    return np.minimum(ends, 10 * max(finite, default=1.0))


def plot_ranking(ranking: Ranking, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Plot the loss of each structure in a ranking, with its 90 % interval.

    A dashed line marks the loss of constant inputs.

    Parameters
    ----------
    ranking : Ranking
        One by minimum singular value is drawn in its own order, with worst-case losses.
    top : int
        The most structures to show.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(ranking, Ranking):
        raise wrong_kind("ranking", ranking, "a Ranking, such as result.rankings[size]")
    structures, criterion = ranking[: checked_count("top", top)], ranking.criterion
    losses = [_series.loss(structure, criterion) for structure in structures]
    spans = {k: span for k, s in enumerate(structures) if (span := _series.interval(s, criterion))}

    ax = axes_or_new(ax, 7.0, 1.2 + 0.3 * len(structures))
    (dots,) = ax.plot(losses, range(len(losses)), "o", zorder=3)
    if spans:
        lows, highs = zip(*spans.values(), strict=True)
        ax.hlines(list(spans), lows, _capped(highs, losses), dots.get_color(), lw=5, alpha=0.35)
    levels = [] if ranking.baseline is None else [_series.loss(ranking.baseline, criterion)]
    for level in levels:
        ax.axvline(level, linestyle="--", color=MUTED, label="constant inputs")
        ax.legend()
    if _series.wants_log(np.array([*losses, *levels, *np.ravel(list(spans.values()))])):
        ax.set_xscale("log")
    labels = [f"{brief(s.names)}  ({rank})" for rank, s in enumerate(structures, 1)]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.set_xlabel(_series.loss_name(criterion) + (", with 90 % interval" if spans else ""))
    ax.grid(axis="y", alpha=0.3)
    return ax


def plot_combination(structure: Structure, *, ax: Axes | None = None) -> Axes:
    """Plot H: the weight of each measurement in each controlled variable.

    The numbers are H. The colours show each weight times the measurement's span, so that they do
    not depend on units, relative to the largest in its column: red is positive and blue negative.

    Parameters
    ----------
    structure : Structure
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(structure, Structure):
        raise wrong_kind("structure", structure, "a Structure, such as result.rankings[size][0]")
    weights = structure.H.T
    rows, columns = weights.shape
    scaled = weights if structure.spans is None else weights * structure.spans[:, None]
    largest = np.abs(scaled).max(axis=0)
    shades = scaled / np.where(largest > 0, largest, 1.0)

    width = min(3.2 + 0.9 * columns, 11.0)
    ax = axes_or_new(ax, width, 1.2 + 0.3 * min(rows, _MOST_LABELLED_ROWS))
    ax.imshow(shades, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    if rows <= _MOST_LABELLED_ROWS and columns <= _MOST_LABELLED_COLUMNS:
        for (i, j), weight in np.ndenumerate(weights):
            color = "white" if abs(shades[i, j]) > 0.6 else "black"
            ax.text(j, i, number(weight, 4), ha="center", va="center", color=color, size="small")
    labelled = range(0, rows, math.ceil(rows / _MOST_LABELLED_ROWS))
    ax.set_yticks(labelled, [plain(structure.names[i]) for i in labelled])
    ax.set_xticks(range(columns), [plain(name) for name in _series.controlled(structure)])
    ax.set(xlabel="controlled variable", ylabel="measurement")
    return ax
