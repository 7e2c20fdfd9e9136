"""How runs that move the free inputs far miss a fit, the optimizer's own runs among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._prediction import Prediction

# The relative miss of a gain or of Juu at the second width that needs no closer look.
AGREES = 0.03
# A run tells nothing new within this many radii of the samples, whose residuals cover that.
LEAST_RADII = 2
# A run speaks for a direction if it moves along it by this share of the second width, and of its
# own longest move. Beyond the last number of widths, it could agree by chance.
TELLING_SHARE = 0.5
_FARTHEST_WITNESS = 4
# A gain that is small beside a measurement's other gains is judged against this share of them.
_OTHER_GAINS = 0.1


class Look(NamedTuple):
    """How runs at the sum of `axes` miss the Lagrangian, and then each measurement."""

    axes: FloatArray  # (n, nu)
    miss: FloatArray  # (1 + ny,) relative
    noise: FloatArray  # (1 + ny,) what errors explain of that
    cancelled: FloatArray | float = 0.0  # what an opposite run cancelled, in the columns' units

    @property
    def excess(self) -> FloatArray:
        """The part of each miss that errors do not explain."""
        return np.maximum(np.abs(self.miss) - self.noise, 0)

    @property
    def is_small(self) -> bool:
        """Whether the runs agree with the fit."""
        return bool((self.excess <= AGREES).all())


class Witness(NamedTuple):
    """A run of the optimizer that lies along the active constraints, outside the samples."""

    shares: FloatArray  # (nu,) its move along each axis, in second widths
    look: Look

    @property
    def widths(self) -> float:
        """Its longest move, or one second width if that is more."""
        return max(float(np.abs(self.shares).max()), 1.0)

    @property
    def telling(self) -> np.ndarray:
        """A mask of the axes for which it speaks."""
        near = self.widths <= _FARTHEST_WITNESS
        return near & (np.abs(self.shares) >= TELLING_SHARE * self.widths)


def look_at(
    model: Prediction, axes: FloatArray, rows: FloatArray, miss: FloatArray | None = None
) -> Look:
    """Relate a miss at the sum of `axes`, by default the first row's, to what that move changes."""
    r, move = model.reduction, axes.sum(axis=1)
    miss = model.misses(rows)[0] if miss is None else miss
    radii = model.sizing.length(move[:, None])
    other = np.linalg.norm(model.gains @ np.linalg.inv(model.sizing.basis), axis=1) * radii
    size = np.append(
        np.abs(np.sum(axes * (r.hessian[0] @ axes), axis=0)).sum() / 2,
        np.linalg.norm(model.gains @ axes, axis=1)
        + np.abs(model.nonlinear_part(rows).mean(axis=0))
        + _OTHER_GAINS * other,
    )
    allowance = model.allowance(move)
    size = np.maximum(size, np.abs(miss)) + allowance + 1e-300
    return Look(axes, miss / size, allowance / size)


def witnesses(model: Prediction, axes: FloatArray) -> list[Witness]:
    """Return the optimizer's runs that can test a clean model along `axes`, the nearest first."""
    fit, r, rows = model.fit, model.reduction, model.fit.searched
    if rows is None or not fit.clean:
        return []
    pinned = list(fit.active.pinned)
    rows = rows[(rows[:, pinned] == fit.point[pinned]).all(axis=1)]
    moves = model.moves(rows)
    shares = np.linalg.solve(axes[r.u], moves[:, r.u].T).T
    # Across the constraints the fit is known only roughly.
    along = np.sum(moves[:, r.u] @ r.Juu[0] * moves[:, r.u], axis=1)
    across = np.sum(np.abs(moves[:, r.g]) @ np.abs(r.hessian[0, r.g]) * np.abs(moves), axis=1)
    useful = np.flatnonzero((across <= along) & (model.sizing.length(moves.T) >= LEAST_RADII))
    nearest = useful[np.argsort(np.abs(shares[useful]).max(axis=1), kind="stable")]
    return [Witness(shares[k], look_at(model, axes * shares[k], rows[[k]])) for k in nearest]


def settled_by(seen: Sequence[Witness]) -> FloatArray | None:
    """Return the relative misses of the witnesses, if they settle the test; else None.

    They do if some speak for each axis and agree with the fit, and none misses it by more than
    higher terms explain. Theirs include the cubic ones, which pairs cancel.
    """
    if not seen:
        return None
    covered, left = np.zeros_like(seen[0].telling), np.zeros_like(seen[0].look.miss)
    # Relative to the change, the next Taylor term grows with these powers of the width.
    powers = np.append(1, np.full(len(left) - 1, 2))
    for one in seen:
        miss = one.look.excess / one.widths**powers
        if (miss > AGREES).any():
            return None
        if one.look.is_small and not covered.all():
            covered |= one.telling
            left = np.maximum(left, miss)
    return left if covered.all() else None
