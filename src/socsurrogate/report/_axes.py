"""What every plot needs: axes to draw on, and users' names as plain text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from socsurrogate._common.optional import require
from socsurrogate.report._markup import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MUTED, ALARM = "0.55", "#c62828"
_LONGEST_LABEL = 44


def new_axes(rows: int = 1, width: float = 6.4, height: float = 4.2) -> list[Axes]:
    """Open a pyplot figure with a column of axes that share the horizontal one."""
    pyplot = require("matplotlib.pyplot", "Plotting")
    _, grid = pyplot.subplots(
        rows, sharex=True, squeeze=False, figsize=(width, height), layout="constrained"
    )
    return list(grid[:, 0])


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """Return the caller's axes, so that pyplot is touched only if there are none."""
    if ax is None:
        return new_axes(1, width, height)[0]
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
    return ax


def plain(text: object) -> str:
    """Keep Matplotlib from reading a name or unit, such as $/kg, as a formula."""
    return visible(str(text)).replace("$", r"\$")


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """Label an axis."""
    return plain(f"{name} ({units[name]})" if units.get(name) else name)


def brief(names: Sequence[str]) -> str:
    """Label a structure, leaving out the names that do not fit."""
    count = len(names)
    while count > 1 and len(", ".join(names[:count])) > _LONGEST_LABEL:
        count -= 1
    more = f" and {len(names) - count} more" if count < len(names) else ""
    return plain(", ".join(names[:count]) + more)


def whole_ticks(axis: Any) -> None:
    """Tick an axis that counts things at whole numbers only."""
    axis.set_major_locator(
        require("matplotlib.ticker", "Plotting").MaxNLocator("auto", integer=True, min_n_ticks=1)
    )


def wrong_kind(name: str, value: object, wanted: str) -> TypeError:
    """Return the error for an argument of the wrong type."""
    return TypeError(f"{name} must be {wanted}; got {type(value).__name__}.")
