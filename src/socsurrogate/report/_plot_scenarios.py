"""Plots of the nonlinear plant over many scenarios."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import check_choice
from socsurrogate._results import Design, Optima, Result, Validation
from socsurrogate.report import _plot_design, _series
from socsurrogate.report._axes import ALARM, MUTED, axes_or_new, brief, plain, with_unit, wrong_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "s^Dv<>P"


def _validation(source: Validation | Result) -> Validation:
    if isinstance(source, Validation):
        return source
    if not isinstance(source, Result):
        raise wrong_kind("source", source, "a Validation, or a Result that holds one")
    if source.validation is None:
        raise ValueError("This result was not validated; run the study with validate=100, say.")
    return source.validation


def plot_validation(source: Validation | Result, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Plot what each structure loses on the nonlinear plant, above constant inputs.

    Each row has the average loss with its 90 % limits, the worst loss and the predicted average.
    The scenarios that were unsolved, broke a constraint or saturated an input are counted below
    the structure's name.

    Parameters
    ----------
    source : study.Validation or Result
    top : int
        The most structures to show, best first.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    validation = _validation(source)
    structures = [*validation.ranking[: checked_count("top", top)], validation.baseline]
    rows = range(len(structures))
    average, low, high, worst, predicted = np.array(
        [
            (s.average.value, s.average.low, s.average.high, s.worst.value, s.predicted_loss)
            for s in structures
        ],
        dtype=float,
    ).T

    ax = axes_or_new(ax, 7.5, 1.6 + 0.4 * len(structures))
    (dots,) = ax.plot(average, rows, "o", zorder=3, label="average, with 90 % limits")
    ax.plot(worst, rows, "k|", markersize=10, label="worst")
    if np.isfinite(predicted).any():
        ax.plot(predicted, rows, "D", color=MUTED, fillstyle="none", label="predicted average")
    if _series.wants_log(np.concatenate([average, worst, predicted])):
        ax.set_xscale("log")
    # From few scenarios the limits may be negative or infinite, and must not set the scale.
    ax.update_datalim([(end, 0) for end in (*low, *high) if 0 < end < _series.UNBOUNDED])
    ax.autoscale_view()
    left, right = ax.get_xlim()
    ax.hlines(
        rows, low.clip(left, right), high.clip(left, right), dots.get_color(), lw=5, alpha=0.35
    )
    labels = [f"{brief(s.label.split(', '))}\n{_series.trouble(s)}".strip() for s in structures]
    ax.set_yticks(rows, labels, size="small")
    ax.set(xlabel="loss on the nonlinear plant", xlim=(left, right), ylim=(len(rows) - 0.4, -1.6))
    ax.grid(axis="y", alpha=0.3)
    ax.legend(loc="upper center", ncols=3, fontsize="small", frameon=False, columnspacing=1)
    return ax


def plot_sweep(
    source: Validation | Result, disturbance: str, *, top: int = 5, ax: Axes | None = None
) -> Axes:
    """Plot each structure's loss, without noise, as one disturbance moves alone.

    A curve has a gap where no steady state was found, and a cross where a constraint is violated.

    Parameters
    ----------
    source : study.Validation or Result
    disturbance : str
    top : int
        The most structures to show, best first, beside constant inputs and the one that a
        result recommends.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    validation = _validation(source)
    if not validation.sweeps:
        raise ValueError("This validation has no sweeps; ask for them when validating.")
    check_choice("disturbance", disturbance, validation.sweeps)
    structures, baseline = validation.ranking[: checked_count("top", top)], validation.baseline
    if isinstance(source, Result) and source.rankings:
        chosen = source.rankings[min(source.rankings)][0]
        structures += tuple(one for one in validation.ranking[top:] if one.names == chosen.names)
    values = validation.sweeps[disturbance]

    ax = axes_or_new(ax)
    for one in structures:
        ax.plot(values, one.sweeps[disturbance], ".-", label=brief(one.label.split(", ")))
    ax.plot(values, baseline.sweeps[disturbance], "--", color=MUTED, label=plain(baseline.label))
    crossed = [
        point
        for one in (*structures, baseline)
        for point in np.column_stack([values, one.sweeps[disturbance]])[
            one.sweeps_violated.get(disturbance, [])
        ]
    ]
    if crossed:
        ax.plot(*np.transpose(crossed), "x", color=ALARM, label="violates a constraint")
    ax.set(xlabel=with_unit(disturbance, getattr(source, "units", {})), ylabel="loss")
    ax.legend(fontsize="small")
    return ax


def plot_active_sets(
    source: Optima | Validation | Result | Design,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Map the scenarios in two disturbances, by the constraints that are active at their optima.

    Parameters
    ----------
    source : study.Optima, study.Validation, Result or Design
        A result of the global method, or a validated one. A design gives the map of its regions.
    x, y : str, optional
        Disturbances. By default those that best tell where the active set changes. With a single
        disturbance, the vertical axis is the optimal cost.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    optima = _series.optima_of(source) if isinstance(source, Result) else source
    optima = optima.optima if isinstance(optima, Validation | Design) else optima
    if optima is None and isinstance(source, Result):
        raise ValueError('This result has no scenarios; run with validate= or method="global".')
    if not isinstance(optima, Optima):
        raise wrong_kind("source", source, "an Optima, a Validation, a Result or a Design")
    for option, name in (("x", x), ("y", y)):
        if name is not None:
            check_choice(option, name, optima.disturbances)
    if isinstance(source, Design):
        return _plot_design.region_map(source, x, y, ax)
    spare = (name for name in _series.telling_disturbances(optima) if name not in (x, y))
    x, y = x or next(spare, y), y or next(spare, None)
    if x is None:
        raise ValueError("There is no disturbance to map.")
    across, up = optima.disturbances[x], optima.disturbances[y] if y else optima.cost

    regions = np.array([_difference(optima, active) for active in optima.active], dtype=object)
    regions[~optima.found] = "no optimum"
    counts = Counter(regions[optima.changed])
    for rare, _ in counts.most_common()[len(_MARKERS) :]:
        regions[regions == rare] = "other sets"
    styles: dict[str, dict[str, Any]] = {
        "as nominal": {"marker": "o", "color": MUTED, "fillstyle": "none"},
        **{
            name: {"marker": m}
            for (name, _), m in zip(counts.most_common(), _MARKERS, strict=False)
        },
        "other sets": {"marker": ".", "color": "black"},
        "no optimum": {"marker": "x", "color": ALARM},
    }
    up = np.where(np.isnan(up), max(up[~np.isnan(up)], default=0.0), up)

    ax = axes_or_new(ax, 7.5, 4.2)
    for name, style in styles.items():
        if (rows := regions == name).any():
            ax.plot(
                across[rows], up[rows], ls="", ms=4, label=plain(f"{name} ({rows.sum()})"), **style
            )
    units = getattr(source, "units", {})
    ax.set(xlabel=with_unit(x, units), ylabel=with_unit(y, units) if y else "optimal cost")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return ax


def _difference(optima: Optima, active: np.ndarray) -> str:
    changes = [
        f"{'with' if now else 'without'} {limit.text}"
        for limit, now in zip(optima.limits, active, strict=True)
        if now != limit.nominally_active
    ]
    return ",\n".join(changes) or "as nominal"
