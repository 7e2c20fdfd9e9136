"""Choosing the directions and widths of the next samples from what the last ones showed.

Along each direction, noise puts a relative error of about e into a curvature, falling as the
square of the width. Truncation puts in about v², where v, the outputs' second-order change over
their first-order change, grows with the width. The width is scaled so that the two balance.
"""

from functools import cached_property
from typing import Literal

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._frame import Frame
from socsurrogate._local._reduction import Reduction
from socsurrogate._local._space import Space

# The largest v. Truncation then puts about 2 % into a curvature.
MOST_NONLINEAR = 0.15
# One round's estimates are not trusted to change a width by more than these factors.
_MOST_GROWTH = 10.0
_MOST_SHRINKING = 0.03
# No sample moves a variable by more than this share of its reach.
_WIDEST = 0.3
# The v of the first wide round on a rough plant, and the most of its reach that a variable moves.
_ROUGH_NONLINEARITY = 0.05
_WIDEST_ROUGH = 0.15
# The first widths, as shares of the scale: a factor on the fourth root of the relative noise,
# which balances noise and truncation in a second difference, and the limits of the result.
_FIRST_FACTOR = 0.3
_FIRST_LIMITS = (5e-4, 0.03)
# A relative error of a curvature below which narrower samples gain nothing that a user can see.
_ACCURATE_ENOUGH = 1e-8
_ROUNDING = 1e-13
# An output's curvature is read only if the output changes by this many times its noise.
_CLEAR_CHANGE = 10
# The upper quartile of the outputs' v stands for the plant's, so one odd output cannot set it.
_TYPICAL_OUTPUT = 0.75
# Every output is taken to have at least this v per relative move, even if it looks straight.
_LEAST_NONLINEARITY = 0.25
# Noise in a curvature, per unit of noise in the Lagrangian and in the slopes inside the cost.
_DIRECT_NOISE = 2
_SLOPE_NOISE = 1.5
# A curvature's error is truncation if it is this many times what noise explains, and it matters
# above this share of the curvature.
_BEYOND_NOISE = 8
_NOTICEABLE = 1e-3
# The width then retreats to a little more than where truncation would equal the noise, but by no
# more than would cut the truncation error to this share.
_RETREAT_MARGIN = 1.3
_MOST_RETREAT = 1e-4
# The v of the other axes when no input is free to set it.
_DEFAULT_TARGET = 1e-3
# Samples off the constraints only serve to correct the others, so they stay closer.
_NORMAL_SHARE = 0.6
# The most that an axis is shortened once all the axes are judged together.
_MOST_JOINT_SHRINKING = 0.3


def first_widths(space: Space, relative_noise: float) -> FloatArray:
    """Return a first width for each variable, before any curvature is known."""
    return space.scale * np.clip(_FIRST_FACTOR * relative_noise**0.25, *_FIRST_LIMITS)


def needed_share(relative_noise: float) -> float:
    """Return the share of the first widths that the noise alone calls for."""
    return min(_FIRST_FACTOR * relative_noise**0.25 / _FIRST_LIMITS[0], 1.0)


class Sizing:
    """Judges moves, given as columns in the coordinates of a `Reduction`."""

    def __init__(
        self,
        reduction: Reduction,
        space: Space,
        *,
        by_noisiest: bool = False,
        unprobed: Reduction | None = None,
        roughness: Literal["found", "known"] | None = None,
        kinked: np.ndarray | bool = False,
    ) -> None:
        """With `by_noisiest` the noisiest measurement sets the widths, and not the typical one.

        Probes leave the constraints, which inflates a fit's truncation error. So after them that
        error is read from `unprobed`, the fit before.

        Once `roughness` is "found" the samples become wide at once, and when it is "known" they
        stay so. The `kinked` raw values have no curvature to go by.
        """
        self._roughness = roughness
        self._spread = (unprobed or reduction).curvature_spread
        self.reduction, self.space = reduction, space
        formulas, expansion = reduction.formulas, reduction.expansion
        self.basis, self.raw = reduction.basis[0], reduction.raw
        constraint_noise = np.linalg.norm(reduction.outer.gradient[1:] * expansion.noise, axis=1)
        self.noise = np.hypot(
            expansion.noise,
            np.linalg.norm(self.raw.gradient[:, reduction.g] * constraint_noise, axis=1),
        )
        self.change = np.linalg.norm(expansion.gradients[0], axis=1)
        # An output that only the cost uses may be stationary here, which would pass for curvature.
        watched = {name for one in formulas.measurements for name in formulas.sources(one)}
        watched = watched - set(formulas.variables)
        watched |= {formulas.names[i] for i in reduction.active.dependent}
        responds = np.isin(formulas.names, list(watched))
        responds &= self.change > _ROUNDING * np.abs(self.raw.value)
        self.watched = (
            responds & np.logical_not(kinked) & (self.change > _CLEAR_CHANGE * self.noise)
        )
        errors = np.minimum(self.noise[responds] / self.change[responds], 1 / _CLEAR_CHANGE)
        self.slope_error = np.quantile(errors, 1 if by_noisiest else 0.5) if len(errors) else 0.0

    def length(self, moves: FloatArray) -> FloatArray:
        """Return how long moves are in the coordinates of the last samples."""
        return np.linalg.norm(self.basis @ moves, axis=0)

    def nonlinearity(self, moves: FloatArray, change: FloatArray | None = None) -> FloatArray:
        """Return v for each move, relative to the outputs' `change` across the region."""
        least = _LEAST_NONLINEARITY * self._relative(moves)
        if not self.watched.any():
            return least
        second = np.abs(np.einsum("mij,ik,jk->mk", self.raw.hessian, moves, moves)) / 2
        second -= 2 * self.noise[:, None] * self.length(moves) ** 2
        change = self.change if change is None else change
        ratios = second[self.watched] / np.maximum(change[self.watched, None], 1e-300)
        return np.maximum(least, np.quantile(ratios, _TYPICAL_OUTPUT, axis=0))

    @property
    def sampled_nonlinearity(self) -> FloatArray:
        """The v along each axis of the last samples."""
        return self.nonlinearity(np.linalg.inv(self.basis))

    @cached_property
    def input_moves(self) -> tuple[FloatArray, FloatArray]:
        """The principal directions of Juu as sampled, and the factors to scale them by."""
        r = self.reduction
        moves = np.zeros((len(self.basis), len(r.active.free)))
        moves[r.u] = r.principal_moves
        v = self.nonlinearity(moves)
        # Noise enters a curvature directly, and through the slopes inside a nonlinear cost.
        outer = np.tensordot(np.append(1.0, r.multipliers[0]), r.outer.hessian, axes=1)
        through = np.linalg.norm(self.noise[:, None] * (outer @ self.raw.gradient @ moves), axis=0)
        noise = np.hypot(_DIRECT_NOISE * r.expansion.lagrangian_noise, _SLOPE_NOISE * through)
        error = np.clip(noise / np.maximum(np.abs(r.curvatures[0]), 1e-200), _ACCURATE_ENOUGH, 1)
        # A cost that is rounded shows neither curvature nor noise until the samples are wide.
        error[r.curvatures[0] == 0] = 1
        factors = np.maximum((error / v**2) ** 0.25, np.cbrt(self.slope_error / v**2))
        seen = self._spread / np.maximum(np.abs(r.curvatures[0]), 1e-200)
        truncated = (self._spread > _BEYOND_NOISE * noise) & (seen > _NOTICEABLE)
        wanted = np.maximum(noise, _MOST_RETREAT * self._spread)
        retreat = _RETREAT_MARGIN * (wanted / (self._spread + 1e-200)) ** 0.25
        if self._roughness == "found":
            return moves, self._limited(moves, _ROUGH_NONLINEARITY / v)
        if self._roughness == "known":
            # Roughness looks like truncation, and a retreat would lead back into it.
            factors = np.maximum(factors, 1)
        else:
            factors = np.where(truncated, np.minimum(factors, retreat), factors)
        return moves, self._limited(moves, np.minimum(factors, MOST_NONLINEAR / v))

    def _scaled(self, moves: FloatArray, share: float = 1.0) -> FloatArray:
        """Scale moves so that they add no more truncation error than the free inputs do."""
        r, moves = self.reduction, moves / self.length(moves)
        factors = self._target / self.nonlinearity(moves)
        allowed = max(np.abs(r.curvatures[0]) * self.input_moves[1] ** 2, default=np.inf)
        curvatures = np.abs(np.einsum("ij,ik,jk->k", r.hessian[0], moves, moves)) + 1e-200
        if r.resolved and self._roughness != "found":
            factors = np.minimum(factors, np.sqrt(factors) * (allowed / curvatures) ** 0.25)
        return moves * self._limited(moves, share * factors)

    def _limited(self, moves: FloatArray, factors: FloatArray) -> FloatArray:
        most = np.minimum(_WIDEST / self._relative(moves), _MOST_GROWTH)
        if self._roughness == "found":
            most = _WIDEST_ROUGH / self._relative(moves)
        return np.maximum(np.minimum(factors, most), _MOST_SHRINKING)

    def _relative(self, moves: FloatArray) -> FloatArray:
        """Return the largest change of a variable, as a share of its reach, for each move."""
        scale = self.space.reach(self.raw.value[: len(self.space.scale)])
        return np.abs(self.raw.gradient[: len(scale)] @ moves / scale[:, None]).max(axis=0)

    @cached_property
    def _target(self) -> float:
        """The v at which noise and truncation balance."""
        moves, factors = self.input_moves
        return float(max(self.nonlinearity(moves) * factors, default=_DEFAULT_TARGET))

    def axis_widths(self) -> FloatArray:
        """Return a width for moving each variable alone; all of them must have been sampled."""
        slopes = self.raw.gradient[: len(self.space.scale)]
        return np.abs(slopes @ self._scaled(np.linalg.inv(slopes))).diagonal()

    def along_constraints(self, coordinate: int) -> FloatArray:
        """Return an axis that moves one independent variable, with the active constraints held."""
        move = np.eye(len(self.basis))[:, [coordinate]]
        move /= self.length(move)
        move *= self._limited(move, MOST_NONLINEAR / 3 / self.nonlinearity(move))
        return self._axes(move)[:, 0]

    def _axes(self, moves: FloatArray) -> FloatArray:
        # Written out, so that no rounding error moves a variable that should stay put.
        r, dependent = self.reduction, list(self.reduction.active.dependent)
        axes = np.zeros((len(self.space.scale), moves.shape[1]))
        axes[r.independent] = moves[r.u.start :]
        axes[dependent] = self.raw.gradient[dependent] @ moves
        return axes

    def next_frame(
        self,
        centre: FloatArray,
        cross_terms_known: bool = True,
        least_widths: FloatArray | None = None,
        most_widths: FloatArray | None = None,
    ) -> Frame:
        """Return the next samples' frame about `centre`; both widths are by disturbance."""
        r, unit = self.reduction, np.eye(len(self.basis))
        moves, factors = self.input_moves

        nz, dependent = len(centre), list(r.active.dependent)
        normal = np.zeros_like(unit[:, r.g])
        normal[r.g] = np.linalg.inv(self.raw.gradient[dependent, r.g])
        normal = self._scaled(normal, _NORMAL_SHARE)

        disturbed = self._scaled(unit[:, r.d])
        if cross_terms_known and r.resolved:
            # Where the optimum follows a narrow valley, larger disturbances are safe along it.
            following = self._scaled(r.optimal_moves[0])
            better = following[r.d].diagonal() > disturbed[r.d].diagonal()
            disturbed = np.where(better, following, disturbed)

        moves = np.hstack([normal, moves * factors, disturbed])
        change = np.linalg.norm(self.raw.gradient @ moves, axis=1)
        joint = np.sqrt(2 * self._target / self.nonlinearity(moves, change))
        moves *= np.clip(joint, _MOST_JOINT_SHRINKING, 1)
        if least_widths is not None:
            factors = np.minimum(
                least_widths / moves[r.d, r.d].diagonal(), _WIDEST / self._relative(moves[:, r.d])
            )
            moves[:, r.d] *= np.maximum(factors, 1)
        if most_widths is not None:
            moves[:, r.d] *= np.minimum(most_widths / moves[r.d, r.d].diagonal(), 1)

        n = moves.shape[1]
        along = moves.copy()
        along[:, r.g] = 0
        if not cross_terms_known:
            along[:, r.d] = 0
        bend = np.zeros((nz, n, n))
        if self._roughness != "found":
            bend[dependent] = along.T @ self.raw.hessian[dependent] @ along
        return Frame(centre, self._axes(moves), bend, r.u.stop)
