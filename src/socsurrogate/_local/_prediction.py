"""What a fit predicts for other runs, so that it can be checked against them."""

from functools import cached_property

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._expressions import Jet
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._sizing import Sizing

# Standard errors by which a run may miss its prediction. Many outputs are compared at once.
SIGNIFICANT = 4
# A run that misses is followed by one this many times closer, in at most so many looks in all.
CLOSER = 4
LOOKS = 3
# The share of a value that a simulator's arithmetic may lose.
_ROUNDING = 1e-12
# Steps span a direction if they move along it by this share of the longest, which is no rounding.
_SPANS = 1e-6


class Prediction:
    """The Lagrangian (column 0) and the measurements as functions of moves from the optimum.

    A move has the coordinates of the `Reduction`. A run's own constraint values are among them, so
    the comparison is as if the run had held the constraints.
    """

    def __init__(self, fit: LocalFit) -> None:
        self.fit, self.reduction = fit, fit.reduction
        self.sizing = Sizing(fit.reduction, fit.space)
        self.raw = fit.reduction.raw

    @cached_property
    def sensitivity(self) -> FloatArray:
        """The slope of each column in each raw value, shape (1 + ny, m)."""
        formulas, values = self.fit.formulas, self.raw.value[None]
        measured = formulas.jets(formulas.measurements, Jet(values, np.eye(values.size)[None]))
        return np.vstack([self.reduction.slopes, measured.gradient[0]])

    @cached_property
    def gains(self) -> FloatArray:
        """The slope of each measurement in each coordinate, shape (ny, n)."""
        return self.sensitivity[1:] @ self.raw.gradient

    @cached_property
    def noise(self) -> FloatArray:
        """The noise of each column in one run."""
        measured = np.linalg.norm(self.sensitivity[1:] * self.sizing.noise, axis=1)
        rounding = _ROUNDING * np.abs(self.sensitivity) @ np.abs(self.raw.value)
        return np.append(self.reduction.expansion.lagrangian_noise, measured) + rounding

    def allowance(self, move: FloatArray) -> FloatArray:
        """Return by how much noise and the fit's known errors can make the run at `move` miss."""
        r, step = self.reduction, self.sizing.basis @ move
        lagrangian = r.gradient[:, r.u.start :] @ move[r.u.start :] + r.hessian @ move @ move / 2
        measured = r.expansion.gradients @ step @ self.sensitivity[1:].T
        # The measurements' curvatures have no draws. Their errors are about those of one run.
        errors = np.append(spread(lagrangian), spread(measured) + self.noise[1:] * (step @ step))
        return SIGNIFICANT * (self.noise + errors)

    def rows(self, moves: FloatArray) -> FloatArray:
        """Return the raw values (k, m) at moves (k, n)."""
        bends = np.einsum("mik,ki->km", self.raw.hessian @ moves.T, moves)
        return self.raw.value + moves @ self.raw.gradient.T + bends / 2

    def points(self, moves: FloatArray) -> FloatArray:
        """Return the inputs and disturbances (k, nz) at moves (k, n)."""
        r, dependent = self.reduction, list(self.reduction.active.dependent)
        points = np.tile(self.fit.point, (len(moves), 1))
        points[:, r.independent] += moves[:, r.u.start :]
        points[:, dependent] = self.rows(moves)[:, dependent]
        return points

    def moves(self, rows: FloatArray) -> FloatArray:
        """Return the moves (k, n) at which runs were made."""
        r = self.reduction
        excess = self.fit.formulas.excesses(rows)[:, list(r.active.constraints)]
        return np.hstack([excess - r.residual[0], (rows - self.raw.value)[:, r.independent]])

    def misses(self, rows: FloatArray) -> FloatArray:
        """Return by how much runs differ from the quadratic model, shape (k, 1 + ny)."""
        r, measure = self.reduction, self.fit.formulas.measure
        moves = self.moves(rows)
        slopes = r.gradient[0].copy()
        slopes[r.g] = 0
        expected = moves @ slopes + np.sum(moves @ r.hessian[0] * moves, axis=1) / 2
        change = r.lagrangian(rows) - r.lagrangian(self.raw.value[None])
        return np.column_stack([change - expected, measure(rows) - measure(self.rows(moves))])

    def slope_misses(self, rows: FloatArray, steps: FloatArray) -> FloatArray | None:
        """Return by how much the cost's slopes at the first run differ from the model's.

        They are along `steps` (nu, k) of the free inputs. The other runs lie around the first,
        and if they do not span those steps, None is returned.
        """
        moves, misses = self.moves(rows)[:, self.reduction.u], self.misses(rows)[:, 0]
        if len(rows) < 2 or not np.isfinite(misses).all():
            return None
        units = np.linalg.norm(self.reduction.principal_moves, axis=1, keepdims=True)
        taken = np.linalg.lstsq(steps / units, (moves[1:] - moves[0]).T / units, rcond=None)[0]
        slopes, _, rank, _ = np.linalg.lstsq(taken.T, misses[1:] - misses[0], rcond=_SPANS)
        return slopes.astype(float) if rank == len(slopes) else None

    def change(self, moves: FloatArray) -> FloatArray:
        """Return what each measurement changes by over `moves` (n, k), were no terms to cancel."""
        return np.sqrt(self.gains**2 @ (moves**2).sum(axis=1))

    def largest_loss(self, moves: FloatArray) -> float:
        """Return the largest loss from leaving out the inputs' part of one of `moves` (n, k)."""
        free = moves[self.reduction.u]
        return float(np.sum(free * (self.reduction.Juu[0] @ free), axis=0).max(initial=0) / 2)

    def nonlinear_part(self, rows: FloatArray) -> FloatArray:
        """Return by how much runs' measurements differ from the linear model, shape (k, ny)."""
        measure = self.fit.formulas.measure
        return measure(rows) - measure(self.raw.value[None]) - self.moves(rows) @ self.gains.T
