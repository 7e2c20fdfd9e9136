"""Plots of a closed-loop simulation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate.control import Trajectory
from socsurrogate.report._axes import MUTED, axes_or_new, new_axes, plain, wrong_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _curves(trajectory: Trajectory, names: str | Sequence[str] | None) -> dict[str, FloatArray]:
    totals = {"loss": trajectory.loss, "cost": trajectory.cost}
    known = {name: values for name, values in totals.items() if values is not None}
    if names is None:
        return {**trajectory.controlled, **trajectory.inputs, **dict(list(known.items())[:1])}
    return {
        name: known[name] if name in known.keys() - trajectory.variables else trajectory[name]
        for name in ([names] if isinstance(names, str) else names)
    }


def plot_trajectory(
    trajectory: Trajectory,
    names: str | Sequence[str] | None = None,
    *,
    label: str | None = None,
    axes: Axes | Iterable[Axes] | None = None,
) -> list[Axes]:
    """Plot variables against time, each on its own axes, with their setpoints dashed.

    Parameters
    ----------
    trajectory : control.Trajectory
        From `control.simulate`. Dotted lines mark its scheduled changes.
    names : str or sequence of str, optional
        Variables, "cost" or "loss". By default the controlled variables, the inputs, and the
        loss or else the cost.
    label : str, optional
        Names this simulation in a legend, to compare several on the same axes.
    axes : matplotlib.axes.Axes or iterable of them, optional
        One for each name. By default those of a new pyplot figure.

    Returns
    -------
    list of matplotlib.axes.Axes
    """
    if not isinstance(trajectory, Trajectory):
        raise wrong_kind("trajectory", trajectory, "what control.simulate returns")
    curves = _curves(trajectory, names)
    if not curves:
        raise ValueError("There is nothing to plot; name at least one variable.")
    if axes is None:
        panels = new_axes(len(curves), 7.0, 0.9 + 1.3 * len(curves))
    else:
        given = getattr(axes, "flat", axes) if isinstance(axes, Iterable) else [axes]
        panels = [axes_or_new(ax) for ax in given]
    if len(panels) != len(curves):
        raise ValueError(
            f"Give one of the axes for each of {listing(curves)}: {len(curves)}, not {len(panels)}."
        )
    for ax, (name, values) in zip(panels, curves.items(), strict=True):
        (line,) = ax.plot(trajectory.time, values, linewidth=1.2, label=label and plain(label))
        if name in trajectory.setpoints:
            setpoint = trajectory.setpoints[name]
            ax.plot(trajectory.time, setpoint, "--", color=line.get_color(), linewidth=0.8)
        for period in trajectory.periods[1:]:
            ax.axvline(period.start, color=MUTED, linestyle=":", linewidth=0.8)
        ax.set_ylabel(plain(name))
    panels[-1].set_xlabel("time")
    if label:
        panels[0].legend()
    return panels
