"""Derivatives from Akima and bicubic splines through samples on lines and planes."""

import warnings
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import Akima1DInterpolator, CubicSpline

from socsurrogate._common.arrays import FloatArray, checked_count, finite_array
from socsurrogate._common.names import listing
from socsurrogate.derivatives._region import room_around, sizes, spacing
from socsurrogate.derivatives._result import Derivatives
from socsurrogate.derivatives._samples import from_samples

_SAME_LEVEL = 1e-6  # of a variable's range, which allows for the rounding in a table
_FEWEST_LEVELS = 3


def spline_design(
    point: ArrayLike, widths: ArrayLike, *, bounds: ArrayLike | None = None, levels: int = 5
) -> FloatArray:
    """Return the samples that `from_splines` needs: a grid on each plane through `point`.

    Parameters
    ----------
    point : array_like, shape (d,)
    widths : float or array_like, shape (d,)
        How far the grid reaches to each side of the point.
    bounds : array_like, shape (d, 2), optional
        Ends may be infinite. Near a bound the grid shifts inward, and shrinks if it must.
    levels : int
        Evenly spaced values of each variable, at least 4. A single variable gets at least 7,
        as there are no planes from which to tell its noise.

    Returns
    -------
    ndarray, shape (1 + d (levels - 1) + d (d - 1) (levels - 1)² / 2, d)
        The point first, then the lines, then the rest of the planes.
    """
    centre = finite_array("point", point, ndim=1)
    d, box = len(centre), room_around(centre, bounds)
    gaps = max(checked_count("levels", levels, 4), 7 if d == 1 else 0) - 1
    values = []
    for x, width, (lower, upper) in zip(centre, sizes("widths", widths, d), box, strict=True):
        below, step = spacing(2 * width / gaps, x - lower, upper - x, gaps)
        others = np.clip(x + step * np.delete(np.arange(gaps + 1) - below, below), lower, upper)
        if len({x, *others}) <= gaps:
            raise ValueError(f"A width of {width:g} is lost in the rounding of {x:g}; widen it.")
        values.append(others)
    rows = [centre]
    for moved in (*combinations(range(d), 1), *combinations(range(d), 2)):
        for setting in product(*(values[k] for k in moved)):
            rows.append(centre.copy())
            rows[-1][list(moved)] = setting
    return np.array(rows)


def from_splines(X: ArrayLike, Y: ArrayLike, point: ArrayLike) -> Derivatives:
    """Differentiate splines through samples on the lines and planes through `point`.

    The gradient comes from an Akima spline along each axis and the Hessian from a bicubic spline
    on each plane, as in *Development and application of an automatic tool for the selection of
    control variables based on the self-optimizing control methodology* (Braz. J. Chem. Eng.,
    2017). Splines have no errors of their own, so the covariance is their expected squared error
    under the posterior that `from_samples` forms from the same samples.

    Parameters
    ----------
    X : array_like, shape (n, d)
        As from `spline_design`, in any order and with any spacing. It must hold the point,
        and a grid of at least three by three on each plane.
    Y : array_like, shape (n,) or (n, q)
        The outputs. A row with NaN is a failed run: it is left out, with a warning.
    point : array_like, shape (d,)

    Returns
    -------
    Derivatives
    """
    X, centre = finite_array("X", X, ndim=2), finite_array("point", point, ndim=1)
    X, Y = _converged(X, np.array(Y, dtype=float), len(centre))
    grid, d = _Grid(X, Y, centre), len(centre)
    gradient, hessian = np.empty((Y.shape[1], d)), np.empty((Y.shape[1], d, d))
    for i in range(d):
        offsets, values = grid.line(i)
        # One at a time, as SciPy judges flatness against the largest output that it is given.
        gradient[:, i] = [Akima1DInterpolator(offsets, y)(0.0, 1) for y in values.T]
        hessian[:, i, i] = CubicSpline(offsets, values)(0.0, 2)
    for i, j in combinations(range(d), 2):
        first, second, values = grid.plane(i, j)
        slopes = CubicSpline(first, values)(0.0, 1)
        hessian[:, i, j] = hessian[:, j, i] = CubicSpline(second, slopes)(0.0, 1)

    posterior = from_samples(X, Y, centre)
    bias = np.column_stack(
        [
            grid.value - posterior.value,
            gradient - posterior.gradient,
            (hessian - posterior.hessian)[:, *np.triu_indices(d)],
        ]
    )
    return replace(
        posterior,
        value=grid.value,
        gradient=gradient,
        hessian=hessian,
        covariance=bias[:, :, None] * bias[:, None] + np.asarray(posterior.covariance),
        method="splines",
    )


def _converged(X: FloatArray, Y: FloatArray, d: int) -> tuple[FloatArray, FloatArray]:
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.ndim != 2 or len(Y) != len(X) or X.shape[1] != d or not Y.size:
        raise ValueError(
            f"For X of shape {X.shape}, Y needs {len(X)} rows and point {X.shape[1]} entries; "
            f"got {Y.shape} and {d}."
        )
    good = np.isfinite(Y).all(axis=1)
    if not good.any():
        raise ValueError("Every row of Y holds NaN; the splines need converged runs.")
    if not good.all():
        rows = listing(np.flatnonzero(~good))
        warnings.warn(f"The splines leave out the failed rows {rows} of Y.", stacklevel=3)
    return X[good], Y[good]


class _Grid:
    """Samples by their level of each variable, where the point's own level is 0."""

    def __init__(self, X: FloatArray, Y: FloatArray, centre: FloatArray) -> None:
        self.levels = np.empty(X.shape, dtype=int)
        self.offsets: list[dict[int, float]] = []
        for k, column in enumerate((X - centre).T):
            ordered = np.unique(np.append(column, 0.0))
            starts = ordered[np.r_[True, np.diff(ordered) > _SAME_LEVEL * np.ptp(ordered)]]
            own = int(np.searchsorted(starts, 0.0, side="right"))
            self.levels[:, k] = np.searchsorted(starts, column, side="right") - own
            self.offsets.append(dict(enumerate(starts, start=1 - own)) | {0: 0.0})
        at_point = ~self.levels.any(axis=1)
        if not at_point.any():
            raise ValueError(
                "No converged sample lies at the point itself. Splines need the samples of "
                "spline_design; for scattered samples use from_samples."
            )
        self.value = Y[at_point].mean(axis=0)
        self.changes = Y - self.value

    def _table(self, *moved: int) -> tuple[list[FloatArray], FloatArray]:
        """Return the offsets, and the mean change at each, where only `moved` leave the point."""
        rows = ~np.delete(self.levels, moved, axis=1).any(axis=1)
        axes = [np.unique(self.levels[rows, k], return_inverse=True) for k in moved]
        cells = tuple(cell for _, cell in axes)
        sums = np.zeros((*(len(used) for used, _ in axes), self.changes.shape[1]))
        counts = np.zeros(sums.shape)
        np.add.at(sums, cells, self.changes[rows])
        np.add.at(counts, cells, 1)
        offsets = [
            np.array([self.offsets[k][level] for level in used])
            for k, (used, _) in zip(moved, axes, strict=True)
        ]
        return offsets, sums / np.where(counts > 0, counts, np.nan)

    def line(self, i: int) -> tuple[FloatArray, FloatArray]:
        (offsets,), values = self._table(i)
        if len(offsets) < _FEWEST_LEVELS:
            raise ValueError(
                f"Only {len(offsets) - 1} converged sample(s) move variable {i} alone, and a "
                "spline needs 2. Add those of spline_design, or use from_samples."
            )
        return offsets, values

    def plane(self, i: int, j: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return a full grid, dropping the levels with the most gaps until none is left."""
        offsets, values = self._table(i, j)
        while (gaps := np.isnan(values[..., 0])).any():
            shares = [
                gaps.mean(axis=1 - k) * (offsets[k] != 0) * (len(offsets[k]) > _FEWEST_LEVELS)
                for k in (0, 1)
            ]
            axis = int(shares[1].max() > shares[0].max())
            if not shares[axis].any():
                raise ValueError(
                    f"The converged samples that move variables {i} and {j} together do not fill "
                    "a grid of three by three through the point. Add those of spline_design, or "
                    "use from_samples."
                )
            level = shares[axis].argmax()
            offsets[axis], values = np.delete(offsets[axis], level), np.delete(values, level, axis)
        return offsets[0], offsets[1], values
