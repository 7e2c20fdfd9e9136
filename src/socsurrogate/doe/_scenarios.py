"""Disturbance scenarios around a nominal point."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, Seed, checked_count, finite_array
from socsurrogate._common.names import check_choice
from socsurrogate.doe._regular import factorial, unit_sobol

_DEFAULT_COUNT = 128


def scenarios(
    nominal: ArrayLike,
    magnitude: ArrayLike,
    n: int | None = None,
    *,
    kind: str = "normal",
    bounds: ArrayLike | None = None,
    quasi_random: bool = True,
    rng: Seed = None,
) -> FloatArray:
    """Return values of the disturbances at which to optimize or test a plant.

    Parameters
    ----------
    nominal : array_like, shape (nd,)
        Nominal value of each disturbance.
    magnitude : array_like, shape (nd,)
        Standard deviation for ``"normal"``, and otherwise the largest deviation.
    n : int, optional
        Number of scenarios. By default 128 for the random kinds, all 2**nd corners, or the
        2 nd ends of the ranges for ``"one_at_a_time"``.
    kind : {"normal", "uniform", "corners", "one_at_a_time"}
        With fewer than 2**nd, the corners are a random choice without repeats. One at a time,
        `n` must be a multiple of 2 nd: each disturbance in turn rises through evenly spaced
        values on both sides of its nominal one, which is left out.
    bounds : array_like, shape (nd, 2), optional
        Physical limits, which may be infinite. The random kinds are truncated to them, so that
        no probability piles up on a limit; for the others the ranges end there.
    quasi_random : bool
        Draw from a scrambled Sobol sequence, whose averages converge faster than those of
        independent draws.
    rng : int, Generator or None
        Source of randomness.

    Returns
    -------
    ndarray, shape (n, nd)
    """
    check_choice("kind", kind, ["normal", "uniform", "corners", "one_at_a_time"])
    centre, width = finite_array("nominal", nominal, 1), finite_array("magnitude", magnitude, 1)
    if not len(centre) or width.shape != centre.shape:
        raise ValueError(
            "nominal and magnitude must each hold one value per disturbance, and at least one; "
            f"got {len(centre)} and {len(width)}."
        )
    if (width < 0).any():
        raise ValueError(f"magnitude[{width.argmin()}] is {width.min():g}; make it zero or more.")
    n = None if n is None else checked_count("n", n)
    lower, upper = _limits(bounds, centre)
    low, high = np.maximum(centre - width, lower), np.minimum(centre + width, upper)
    generator = np.random.default_rng(rng)
    if kind == "corners":
        return _corners(low, high, n, generator)
    if kind == "one_at_a_time":
        return _sweeps(centre, low, high, n)

    shape = (n or _DEFAULT_COUNT, len(centre))
    unit = unit_sobol(*shape, generator) if quasi_random else generator.random(shape)
    if kind == "uniform":
        return np.clip(low + unit * (high - low), low, high)
    from scipy.special import ndtr, ndtri

    scale = np.where(width > 0, width, 1)
    first, last = ndtr((lower - centre) / scale), ndtr((upper - centre) / scale)
    share = np.clip(first + unit * (last - first), 1e-12, 1 - 1e-12)
    return np.clip(centre + width * ndtri(share), lower, upper)


def _limits(bounds: ArrayLike | None, centre: FloatArray) -> FloatArray:
    box = np.array([(-np.inf, np.inf)] * len(centre) if bounds is None else bounds, dtype=float)
    if box.shape != (len(centre), 2):
        raise ValueError(f"bounds must have shape ({len(centre)}, 2); got {box.shape}.")
    for row, ((lower, upper), value) in enumerate(zip(box, centre, strict=True)):
        if not lower <= value <= upper:
            raise ValueError(
                f"nominal[{row}] is {value:g}, outside bounds[{row}] = ({lower:g}, {upper:g}); "
                "give (lower, upper) around it, with inf for no limit."
            )
    return box.T


def _corners(
    low: FloatArray, high: FloatArray, n: int | None, generator: np.random.Generator
) -> FloatArray:
    total = 2 ** len(low)
    if n is None or n == total:
        return factorial(list(np.column_stack([low, high])))
    if n > total:
        raise ValueError(f"n is {n}, but there are only {total} corners; leave n out to get all.")
    chosen: dict[bytes, np.ndarray] = {}
    while len(chosen) < n:
        chosen.update((sides.tobytes(), sides) for sides in generator.random((n, len(low))) < 0.5)
    return np.where(list(chosen.values())[:n], high, low)


def _sweeps(centre: FloatArray, low: FloatArray, high: FloatArray, n: int | None) -> FloatArray:
    ends = 2 * len(centre)
    per_side, rest = divmod(n or ends, ends)
    if rest:
        raise ValueError(
            f"n is {n}, but one at a time needs as many values below as above each of the "
            f"{len(centre)} nominal ones; make it a multiple of {ends}."
        )
    points = np.tile(centre, (len(centre), 2 * per_side, 1))
    for k, value in enumerate(centre):
        points[k, :per_side, k] = np.linspace(low[k], value, per_side + 1)[:-1]
        points[k, per_side:, k] = np.linspace(value, high[k], per_side + 1)[1:]
    return points.reshape(-1, len(centre))
