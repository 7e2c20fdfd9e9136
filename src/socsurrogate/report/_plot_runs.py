"""Plots of the runs: where they lie, how well they are fitted and how the search went."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate import kriging, surropt
from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate._common.names import suggestion
from socsurrogate._declaration import Samples
from socsurrogate._results import Design, Result
from socsurrogate.report import _plot_design, _series
from socsurrogate.report._axes import (
    ALARM,
    MUTED,
    axes_or_new,
    plain,
    whole_ticks,
    with_unit,
    wrong_kind,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORMAL_90 = 1.6449


def _samples(source: Result | Samples | ArrayLike) -> Samples:
    if isinstance(source, Result):
        if source.samples is None:
            raise ValueError("This result holds no runs: its derivatives were given.")
        return source.samples
    if isinstance(source, Samples):
        return source
    points = finite_array("The design", source, ndim=2)
    return Samples({f"x{j}": column for j, column in enumerate(points.T)})


def _column(choice: str | int, names: list[str]) -> str:
    if isinstance(choice, str):
        if choice not in names:
            raise ValueError(f"There is no column {choice!r}. {suggestion(choice, names)}")
        return choice
    if not 0 <= choice < len(names):
        raise ValueError(f"There is no column {choice}; choose from 0 to {len(names) - 1}.")
    return names[choice]


def plot_design(
    source: Design | Result | Samples | ArrayLike,
    x: str | int = 0,
    y: str | int = 1,
    *,
    stage: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a control design's block diagram, or where a design of experiments has its runs.

    Parameters
    ----------
    source : Design, Result, Samples or array_like, shape (n, d)
        A `Design` gives each input's controllers, selectors, bounds and valve, and takes only `ax`.
        The others give the runs in two variables, with the failed ones and a result's optimum.
    x, y : str or int
        The columns, by name or position. A result's inputs and disturbances come first.
    stage : str, optional
        Show only the runs of this step of the study, such as "sample".
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(source, Design):
        if (x, y, stage) != (0, 1, None):
            raise ValueError("A block diagram has no x, y or stage; for runs, pass design.result.")
        return _plot_design.block_diagram(source, ax)
    samples = _samples(source)
    point, units = {}, dict(samples.units)
    if isinstance(source, Result):
        point = source.optimum.inputs | source.optimum.disturbances | source.optimum.outputs
        units |= source.units
    names = [name for name in {**point, **samples.columns} if name in samples.columns]
    x, y = _column(x, names), _column(y, names)
    stages = np.array(samples.stages or ["converged"] * len(samples))
    steps = list(dict.fromkeys(stages.tolist()))
    if stage is not None and stage not in steps:
        raise ValueError(f"No run has the stage {stage!r}. {suggestion(stage, steps)}")
    shown = np.full(len(samples), True) if stage is None else stages == stage

    ax = axes_or_new(ax)
    across, up, usable = samples.columns[x], samples.columns[y], samples.usable()
    for step in steps:
        if (rows := shown & usable & (stages == step)).any():
            ax.plot(across[rows], up[rows], "o", markersize=4, alpha=0.8, label=plain(step))
    if (rows := shown & ~usable).any():
        ax.plot(across[rows], up[rows], "x", color=ALARM, label=f"failed ({rows.sum()})")
    if x in point and y in point:
        ax.plot(point[x], point[y], "k*", markersize=14, fillstyle="none", label="optimum")
    ax.set(xlabel=with_unit(x, units), ylabel=with_unit(y, units))
    ax.locator_params(axis="x", nbins=4)  # samples lie close together, so their labels are long
    if len(ax.lines) > 1:
        ax.legend()
    return ax


def plot_parity(validation: kriging.Validation, output: int = 0, *, ax: Axes | None = None) -> Axes:
    """Plot a surrogate's predictions of held-out samples, with 90 % bars, against the samples.

    Parameters
    ----------
    validation : kriging.Validation
        From `Kriging.leave_one_out`, `Kriging.cross_validate` or `Kriging.validate`.
    output : int
        Which output of a model with several.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(validation, kriging.Validation):
        raise wrong_kind("validation", validation, "what a Kriging's leave_one_out returns")
    observed, predicted, std = (
        values.reshape(len(values), -1)
        for values in (validation.observed, validation.predicted, validation.std)
    )
    if not 0 <= output < observed.shape[1]:
        raise ValueError(f"There is no output {output}; choose from 0 to {observed.shape[1] - 1}.")
    ax = axes_or_new(ax, 4.8, 4.6)
    observed, predicted, half = observed[:, output], predicted[:, output], std[:, output]
    ax.errorbar(observed, predicted, _NORMAL_90 * half, fmt="o", markersize=4, elinewidth=0.8)
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color=MUTED, linewidth=1, zorder=1)
    r2, rmse = (np.atleast_1d(score)[output] for score in (validation.r2, validation.rmse))
    scores = f"R² = {r2:.6g}\nRMSE = {rmse:.3g}"
    ax.text(0.04, 0.96, scores, transform=ax.transAxes, verticalalignment="top")
    ax.set(xlabel="observed", ylabel=f"predicted ({plain(validation.method)})")
    return ax


def _history(result: Result | surropt.Result) -> tuple[FloatArray, FloatArray, float]:
    if isinstance(result, surropt.Result):
        runs = result.history
        excess = np.hstack([runs.g, np.abs(runs.h)])
        return runs.fun, excess.max(axis=1, initial=0.0), result.fun
    if not isinstance(result, Result):
        raise wrong_kind("result", result, "the result of Study.run or of surropt.minimize")
    if result.search is None:
        raise ValueError("This study ran no search: its optimum was stated or came from a table.")
    return result.search.cost, result.search.violation, result.optimum.cost


def plot_progress(result: Result | surropt.Result, *, ax: Axes | None = None) -> Axes:
    """Plot the cost of each of the optimizer's runs, and the best feasible cost so far.

    Costs so extreme that they would flatten the rest are drawn as triangles at the edge.

    Parameters
    ----------
    result : Result or surropt.Result
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    cost, violation, optimum = _history(result)
    feasible, best = _series.progress(cost, violation, optimum)
    low, high = _series.cost_range(cost, best)
    runs, known = np.arange(1, len(cost) + 1), np.isfinite(cost)
    inside = (cost >= low) & (cost <= high)

    ax = axes_or_new(ax)
    (line,) = ax.step(runs, best, where="post", label="best feasible so far", zorder=3)
    kinds = [
        (inside & feasible, "o", line.get_color(), "full", "feasible"),
        (inside & ~feasible, "o", MUTED, "none", "infeasible"),
        (known & (cost > high), "^", MUTED, "full", "above the scale"),
        (known & (cost < low), "v", MUTED, "full", "below the scale, infeasible"),
        (~known, "x", ALARM, "full", "failed"),
    ]
    heights = np.where(known, cost, high).clip(low, high)
    for rows, marker, color, fill, label in kinds:
        if rows.any():
            ax.plot(runs[rows], heights[rows], marker, c=color, ms=4, fillstyle=fill, label=label)
    ax.set(xlabel="run", ylabel="cost")
    whole_ticks(ax.xaxis)
    ax.legend()
    return ax
