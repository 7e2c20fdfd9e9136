"""Checks that turn a caller's values into arrays of our own."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def finite_array(name: str, value: ArrayLike, ndim: int | None = None) -> FloatArray:
    """Copy `value` to a float array, naming the first entry that is not a finite real number."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s); got shape {array.shape}.")
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        entry = f"{name}{list(where)}" if where else name
        shown = "NaN" if np.isnan(array[where]) else array[where]
        raise ValueError(f"{entry} is {shown}; replace it with a finite number.")
    return array


def checked_bounds(bounds: ArrayLike) -> FloatArray:
    """Return `bounds` as a (d, 2) array whose lower ends lie below its upper ends."""
    box = finite_array("bounds", bounds)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(
            f"bounds must have shape (d, 2), one (lower, upper) row per variable; got {box.shape}."
        )
    for row, (lower, upper) in enumerate(box):
        if lower >= upper:
            remedy = "swap them" if lower > upper else "widen them or leave the variable out"
            raise ValueError(
                f"bounds[{row}] is ({lower:g}, {upper:g}), but the lower bound must be below "
                f"the upper one; {remedy}."
            )
    return box


def checked_count(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, refusing fractions, booleans and anything below `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def read_only(value: ArrayLike) -> FloatArray:
    """Return a float copy that cannot be written to, for a field of a frozen result."""
    array = np.array(value, dtype=float)
    array.flags.writeable = False
    return array
