"""Checks shared by the methods that place their own samples around a point."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array


def room_around(point: FloatArray, bounds: ArrayLike | None) -> FloatArray:
    """Return (d, 2) bounds that hold `point`; their ends may be infinite."""
    if not len(point):
        raise ValueError("point is empty; give at least one variable.")
    if bounds is None:
        return np.tile([-np.inf, np.inf], (len(point), 1))
    box = np.array(bounds, dtype=float)
    if box.shape != (len(point), 2):
        raise ValueError(f"bounds must have shape ({len(point)}, 2); got {box.shape}.")
    for k, (lower, upper) in enumerate(box):
        if not (lower < upper and lower <= point[k] <= upper):
            raise ValueError(
                f"bounds[{k}] is ({lower:g}, {upper:g}), but it must rise and hold "
                f"point[{k}] = {point[k]:g}; use infinity where there is no bound."
            )
    return box


def sizes(name: str, value: ArrayLike, count: int, *, zero_allowed: bool = False) -> FloatArray:
    """Return `count` positive numbers from one number or that many."""
    array = finite_array(name, value)
    if array.shape not in ((), (count,)) or ((array < 0) if zero_allowed else (array <= 0)).any():
        kind = "not negative" if zero_allowed else "positive"
        raise ValueError(f"{name} must be one number or {count}, {kind}; got {array.tolist()}.")
    return np.full(count, array)


def spacing(step: float, below: float, above: float, gaps: int) -> tuple[int, float]:
    """Lay `gaps` even steps through a point that has room `below` and `above` it.

    Return how many lie below it, and their length. A central layout is much the most accurate,
    so it is kept until it would halve the step.
    """
    layouts = []
    for count in sorted(range(gaps + 1), key=lambda count: abs(2 * count - gaps)):
        sides = ((below, count), (above, gaps - count))
        layouts.append((count, min(step, *(room / used for room, used in sides if used))))
    longest = max(length for _, length in layouts)
    return next(layout for layout in layouts if layout[1] >= 0.6 * longest)
