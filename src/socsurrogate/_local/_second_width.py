"""Testing Juu and the inputs' gains at a second width, far outside the samples."""

from collections.abc import Iterable

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._looks import (
    AGREES,
    LEAST_RADII,
    TELLING_SHARE,
    Look,
    look_at,
    settled_by,
    witnesses,
)
from socsurrogate._local._prediction import CLOSER, LOOKS, Prediction
from socsurrogate._local._range_check import WITHIN_BOUNDS
from socsurrogate._local._sampler import Sampler

# The second width, as a v of `Sizing`: the higher terms are then about a hundredth.
_SECOND_WIDTH = 0.03
# Most of a small miss is the plant's higher terms, and this share of it is counted as error.
_COUNTED = 1 / 3
# The relative miss that may be left after a closer look, whatever the higher terms.
_LEFT = 0.005
# The share of a closer miss that may be left once the next Taylor term has been taken out.
_BEYOND_NEXT_TERM = 0.5
# Flat directions are stretched by at most this factor to give all directions the same loss.
_MOST_STRETCH = 1e3


def second_width(
    model: Prediction, run: Sampler, visited: Iterable[FloatArray] = ()
) -> tuple[bool, FloatArray]:
    """Move all free inputs together, both ways; return whether the fit holds, and how closely.

    On a clean model the optimizer's runs stand in for as much of this as they can, together with
    the `visited` moves of other checks that have borne the fit out.
    """
    r, sizing = model.reduction, model.sizing
    curvatures = np.abs(r.curvatures[0])
    least = curvatures.max() / _MOST_STRETCH**2 or 1.0
    axes = np.zeros((len(sizing.basis), len(curvatures)))
    axes[r.u] = r.principal_moves / np.sqrt(np.maximum(curvatures, least))
    axes /= sizing.length(axes.sum(axis=1, keepdims=True))
    axes *= _SECOND_WIDTH / sizing.nonlinearity(axes.sum(axis=1, keepdims=True))
    if model.fit.rounds and sizing.length(axes.sum(axis=1, keepdims=True)) < LEAST_RADII:
        return True, np.zeros(len(model.noise))
    seen = witnesses(model, axes)
    across = [one for one in seen if one.telling.all()]
    if (left := settled_by(seen)) is not None:
        shares = [one.shares for one in seen if one.telling.any() and one.look.is_small]
        shares += [np.linalg.solve(axes[r.u], move[r.u]).astype(float) for move in visited]
        if _holds_on_other_sides(model, run, axes, np.array(shares)):
            return True, _COUNTED * left
    elif across and (left := _by_opposite(model, run, across[0].look)) is not None:
        return True, left
    return _by_pairs(model, run, axes)


def _one_run(model: Prediction, run: Sampler, axes: FloatArray) -> FloatArray:
    """Return the row (1, m) at the sum of `axes`, or no row if it cannot be run."""
    point = model.points(axes.sum(axis=1)[None])
    return run(point, "confirm")[0] if model.fit.space.contains(point) else model.fit.rows[:0]


def _holds_on_other_sides(
    model: Prediction, run: Sampler, axes: FloatArray, shares: FloatArray
) -> bool:
    """Look for a kink on those sides of the axes that no run at `shares` (k, nu) has visited."""
    ahead, behind = ((side * shares >= TELLING_SHARE).any(axis=0) for side in (1, -1))
    if (ahead == behind).all():
        return True
    axes = axes * TELLING_SHARE * (behind.astype(float) - ahead)
    return bool(len(rows := _one_run(model, run, axes))) and look_at(model, axes, rows).is_small


def _by_opposite(model: Prediction, run: Sampler, first: Look) -> FloatArray | None:
    """Pair a run of the optimizer with one on the other side; return what is left, if it holds."""
    # Opposite runs cancel the Lagrangian's cubic terms, but a gain's only fade when closer.
    share = 1.0 if (first.excess[1:] <= AGREES).all() else 1 / CLOSER
    if not len(rows := _one_run(model, run, -share * first.axes)):
        return None
    look = look_at(model, -share * first.axes, rows)
    curvature = (look.miss[0] + share * first.miss[0]) / (1 + share)
    pair = look._replace(miss=np.append(curvature, (first.miss - look.miss)[1:] / 2))
    if share == 1:
        return _COUNTED * pair.excess if pair.is_small else None
    fades, left = _fades(first, look._replace(miss=-look.miss))
    holds = fades[1:].all() and pair.excess[0] <= AGREES
    return np.append(_COUNTED * pair.excess[0], left[1:]) if holds else None


def _by_pairs(model: Prediction, run: Sampler, axes: FloatArray) -> tuple[bool, FloatArray]:
    """Run opposite pairs, each closer than the last, until it is clear why they miss."""
    left = np.zeros(len(model.noise))
    first: Look | None = None
    for _ in range(LOOKS):
        if first and model.fit.clean and (look := _half_pair(model, run, first)):
            fades, left = _fades(first, look)
            if fades.all():
                return True, left
        if (look := _pair(model, run, axes)) is None:
            first, axes = None, axes / CLOSER
            continue
        if first is None and look.is_small:
            return True, _COUNTED * look.excess
        if first is not None:
            fades, left = _fades(first, look)
            if fades.all() or look.is_small:
                return bool(fades.all()), left
        first, axes = look, look.axes / CLOSER
    # A model that fails at every second width leaves nothing to hold against the fit.
    return first is None, left


def _pair(model: Prediction, run: Sampler, axes: FloatArray) -> Look | None:
    """Run the sum of `axes` both ways, or less if the bounds demand it.

    The Lagrangian's miss is the even part, which tests Juu, and a measurement's the odd part.
    """
    for share in WITHIN_BOUNDS:
        move = share * axes.sum(axis=1)
        if model.fit.space.contains(points := model.points(np.array([move, -move]))):
            break
    else:
        return None
    rows, usable = run(points, "confirm")
    if not usable.all():
        return None
    axes, misses = share * axes, model.misses(model.fit.without_knots(rows))
    # A closer look on one side must go where a kink would be: to the side that misses more.
    if np.argmax([np.abs(look_at(model, axes, rows, miss).miss).max() for miss in misses]):
        axes, misses = -axes, misses[::-1]
    ahead, behind = misses
    miss = np.append(ahead[0] + behind[0], (ahead - behind)[1:]) / 2
    if not np.isfinite(miss).all():
        return None
    return look_at(model, axes, rows, miss)._replace(cancelled=ahead - miss)


def _half_pair(model: Prediction, run: Sampler, first: Look) -> Look | None:
    """Run one side of the next closer pair, and take what the other cancels from `first`."""
    axes = first.axes / CLOSER
    if not len(rows := _one_run(model, run, axes)):
        return None
    # That is a cubic term of the Lagrangian, and a quartic one of each measurement.
    cancelled = first.cancelled / CLOSER ** np.append(3, np.full(len(model.gains), 4))
    return look_at(model, axes, rows, model.misses(rows)[0] - cancelled)


def _fades(first: Look, closer: Look) -> tuple[np.ndarray, FloatArray]:
    """Return which misses fade as a Taylor series does, and what is left of each."""
    # Richardson's extrapolation to zero width takes out the next Taylor term.
    left = np.abs(CLOSER**2 * closer.miss - first.miss) / (CLOSER**2 - 1)
    left = np.maximum(left - closer.noise, 0)
    allowed = _LEFT + _BEYOND_NEXT_TERM * np.minimum(np.abs(closer.miss), AGREES)
    return left <= allowed, left
