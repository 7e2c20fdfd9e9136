"""Latin hypercube designs."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import (
    FloatArray,
    Seed,
    checked_bounds,
    checked_count,
    finite_array,
)
from socsurrogate._common.names import check_choice
from socsurrogate.doe._regular import factorial, to_box

_PARTNERS = 48  # exchanges compared in one step
_MOST_PAIRS = 30_000_000  # distances computed in the steps of one search


def latin_hypercube(
    bounds: ArrayLike,
    n: int,
    *,
    method: str = "maximin",
    vertices: bool = False,
    existing: ArrayLike | None = None,
    rng: Seed = None,
) -> FloatArray:
    """Return a design with one point in each of `n` equal strata of every variable.

    Parameters
    ----------
    bounds : array_like, shape (d, 2)
        Lower and upper bound of each variable.
    n : int
        Number of points returned.
    method : {"maximin", "plain", "centred"}
        ``"plain"`` puts each point anywhere in its cell and ``"centred"`` in the middle.
        ``"maximin"`` exchanges the coordinates of a plain design to push its points apart.
    vertices : bool
        Begin with those of the box's 2**d vertices that are not in `existing`. They count
        towards `n`, and the other points form the hypercube.
    existing : array_like, shape (m, d), optional
        A design to extend. Each variable is cut into one stratum per old or new point, and the
        new points go to empty strata. Old points outside the box take no stratum.
    rng : int, Generator or None
        Source of randomness.

    Returns
    -------
    ndarray, shape (n, d)
        The new points only.

    Notes
    -----
    The maximin search lowers the sum of distance**-16 over all pairs of points in the unit
    cube, a smooth stand-in for the smallest distance. It is a descent of bounded length, so the
    design is good but not proven best.
    """
    box = checked_bounds(bounds)
    n, d = checked_count("n", n), len(box)
    check_choice("method", method, ["maximin", "plain", "centred"])
    generator = np.random.default_rng(rng)
    old = _unit_points_inside(existing, box)
    corners = _missing_vertices(old, n) if vertices else np.empty((0, d))
    count = n - len(corners)
    new = np.empty((count, d))
    if count:
        for k in range(d):
            offset = 0.5 if method == "centred" else generator.random(count)
            new[:, k] = (_empty_strata(old[:, k], count, generator) + offset) / (len(old) + count)
    if method == "maximin" and count > 1 and d > 1:
        new = _spread(new, np.vstack([old, corners]), generator)
    return to_box(np.vstack([corners, new]), box)


def _unit_points_inside(existing: ArrayLike | None, box: FloatArray) -> FloatArray:
    points = finite_array("existing", [] if existing is None else existing)
    if not points.size:
        return np.empty((0, len(box)))
    if points.ndim != 2 or points.shape[1] != len(box):
        raise ValueError(
            f"existing must have shape (m, {len(box)}), one column per row of bounds; "
            f"got {points.shape}."
        )
    unit = (points - box[:, 0]) / (box[:, 1] - box[:, 0])
    return unit[((unit >= 0) & (unit <= 1)).all(axis=1)]


def _missing_vertices(old: FloatArray, n: int) -> FloatArray:
    d = old.shape[1]
    present = {tuple(point) for point in old[np.isin(old, (0, 1)).all(axis=1)]}
    if (needed := 2**d - len(present)) > n:
        raise ValueError(
            f"n is {n}, but the vertices count towards it and take {needed} points; "
            "raise n or set vertices=False."
        )
    corners = factorial([np.array([0.0, 1.0])] * d)
    return corners[[tuple(corner) not in present for corner in corners]]


def _empty_strata(old: FloatArray, count: int, generator: np.random.Generator) -> FloatArray:
    """Choose `count` strata that hold no old value, evenly among them and in random order."""
    total = len(old) + count
    empty = np.ones(total, dtype=bool)
    empty[np.minimum(old * total, total - 1).astype(int)] = False
    free = np.flatnonzero(empty)
    chosen = (np.arange(count) * len(free) + generator.integers(len(free))) // count
    return generator.permutation(free[chosen]).astype(float)


def _repulsion(squared_distance: FloatArray) -> FloatArray:
    energy = 1 / np.maximum(squared_distance, 1e-18)
    for _ in range(3):
        energy *= energy
    return energy


def _spread(new: FloatArray, fixed: FloatArray, generator: np.random.Generator) -> FloatArray:
    """Give crowded points, one at a time, their best exchange of a coordinate with another."""
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    n, d = new.shape
    points = np.vstack([new, fixed])
    size = min(n, _PARTNERS + 1)
    steps = min(60 + 3 * n, _MOST_PAIRS // (size * len(points)))
    each = np.arange(size)
    crowded: list[int] = []
    for column in generator.integers(d, size=steps):
        if not crowded:
            gaps = KDTree(points).query(points[:n], k=2)[0][:, 1]
            crowded = np.argsort(gaps, kind="stable")[: max(2, n // 6)].tolist()
        # The crowded point comes first in its group, and the rest are its possible partners.
        order = generator.permutation(n)
        point = crowded.pop(0)
        group = np.append(point, order[order != point][: size - 1])
        squared = cdist(points[group], points, "sqeuclidean")
        along = (points[group, column, None] - points[:, column]) ** 2
        shift = along - along[0]
        squared[each, group] = squared[:, point] = np.inf
        own = np.tile(squared[0], (size, 1))
        own[each, group] = np.inf  # an exchange leaves the pair's own distance as it is
        change = (
            _repulsion(own + shift)
            - _repulsion(own)
            + (_repulsion(squared - shift) - _repulsion(squared))
        ).sum(axis=1)
        if change.min() < 0:
            pair = [point, group[change.argmin()]]
            points[pair, column] = points[pair[::-1], column]
    return points[:n]
