"""Grids and Sobol designs."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, Seed, checked_bounds, checked_count

_MOST_GRID_POINTS = 10_000_000


def grid(bounds: ArrayLike, levels: int | Sequence[int]) -> FloatArray:
    """Return a full factorial design with evenly spaced levels.

    Parameters
    ----------
    bounds : array_like, shape (d, 2)
        Lower and upper bound of each variable.
    levels : int or sequence of d ints
        Levels of each variable, both bounds included. A single level is the midpoint.

    Returns
    -------
    ndarray, shape (product of the levels, d)
        The last variable changes fastest.
    """
    box = checked_bounds(bounds)
    given = np.array(levels, dtype=object)
    if given.shape not in ((), (len(box),)):
        raise ValueError(
            f"levels must be one number, or one for each of the {len(box)} variables; "
            f"got shape {given.shape}."
        )
    counts = [checked_count("levels", count) for count in np.broadcast_to(given, len(box))]
    return factorial(
        [
            np.linspace(ends[0], ends[1], count) if count > 1 else ends.mean(keepdims=True)
            for ends, count in zip(box, counts, strict=True)
        ]
    )


def sobol(bounds: ArrayLike, n: int, *, rng: Seed = None) -> FloatArray:
    """Return the first points of a scrambled Sobol sequence.

    Parameters
    ----------
    bounds : array_like, shape (d, 2)
        Lower and upper bound of each variable.
    n : int
        Number of points. Powers of two are the most even.
    rng : int, Generator or None
        Seed of the scrambling. With one seed, a longer design begins with the shorter one.

    Returns
    -------
    ndarray, shape (n, d)
    """
    box = checked_bounds(bounds)
    return to_box(unit_sobol(checked_count("n", n), len(box), rng), box)


def factorial(axes: Sequence[FloatArray]) -> FloatArray:
    """Return every combination of one value from each axis."""
    size = math.prod(map(len, axes))
    if size > _MOST_GRID_POINTS:
        raise ValueError(
            f"This design has {size:,} points, more than {_MOST_GRID_POINTS:,}; "
            "use fewer levels or variables, or a random design."
        )
    points = np.empty((size, len(axes)))
    period = size
    for column, axis in zip(points.T, axes, strict=True):
        column[:] = np.tile(np.repeat(axis, period // len(axis)), size // period)
        period //= len(axis)
    return points


def unit_sobol(n: int, d: int, rng: Seed) -> FloatArray:
    """Return `n` scrambled Sobol points of the unit cube."""
    from scipy.stats import qmc  # slow to import, and most designs do without it

    # SciPy spawns from a generator without drawing, which would ignore the generator's state.
    seed = int(np.random.default_rng(rng).integers(2**63))
    return qmc.Sobol(d, rng=seed).random_base2((n - 1).bit_length())[:n]


def to_box(unit: FloatArray, box: FloatArray) -> FloatArray:
    """Map points of the unit cube into `box`, with no rounding past a bound."""
    lower, upper = box.T
    return np.clip(lower * (1 - unit) + upper * unit, lower, upper)
