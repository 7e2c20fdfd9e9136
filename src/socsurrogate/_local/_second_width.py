"""Testing Juu and the inputs' gains at a second width, far outside the samples."""

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._prediction import CLOSER, LOOKS, Prediction
from socsurrogate._local._range_check import WITHIN_BOUNDS
from socsurrogate._local._sampler import Sampler

# The second width, as a v of `Sizing`: the higher terms are then about a hundredth.
_SECOND_WIDTH = 0.03
# It is left out unless it is this many radii of the samples, whose residuals cover the rest.
_LEAST_RADII = 2
# The relative miss of a gain or of Juu at the second width that needs no closer look. Most of such
# a miss is the plant's higher terms, and the second number is the share that is counted as error.
_AGREES = 0.03
_COUNTED = 1 / 3
# The relative miss that may be left after a closer look, whatever the higher terms.
_LEFT = 0.005
# The share of a closer miss that may be left once the next Taylor term has been taken out.
_BEYOND_NEXT_TERM = 0.5
# A gain that is small beside a measurement's other gains is judged against this share of them.
_OTHER_GAINS = 0.1
# Flat directions are stretched by at most this factor to give all directions the same loss.
_MOST_STRETCH = 1e3
# A run of the optimizer speaks for a direction if it moves along it by this share of the second
# width, and of its own longest move. Beyond the last number of widths, it could agree by chance.
_TELLING_SHARE = 0.5
_FARTHEST_WITNESS = 4


class _Look(NamedTuple):
    """How runs at the sum of `axes` miss the Lagrangian, and then each measurement."""

    axes: FloatArray  # (n, nu)
    miss: FloatArray  # (1 + ny,) relative
    noise: FloatArray  # (1 + ny,) what errors explain of that
    cancelled: FloatArray  # (1 + ny,) the part that the opposite run cancels, in the columns' units


def second_width(model: Prediction, run: Sampler) -> tuple[bool, FloatArray]:
    """Move all free inputs together, both ways; return whether the fit holds, and how closely."""
    r, sizing = model.reduction, model.sizing
    curvatures = np.abs(r.curvatures[0])
    least = curvatures.max() / _MOST_STRETCH**2 or 1.0
    axes = np.zeros((len(sizing.basis), len(curvatures)))
    axes[r.u] = r.principal_moves / np.sqrt(np.maximum(curvatures, least))
    axes /= sizing.length(axes.sum(axis=1, keepdims=True))
    axes *= _SECOND_WIDTH / sizing.nonlinearity(axes.sum(axis=1, keepdims=True))
    left = np.zeros(len(model.noise))
    if model.fit.rounds and sizing.length(axes.sum(axis=1, keepdims=True)) < _LEAST_RADII:
        return True, left
    if (witnessed := _by_search_runs(model, axes)) is not None:
        return True, _COUNTED * witnessed
    first: _Look | None = None
    for _ in range(LOOKS):
        if first and model.fit.clean and (look := _half_pair(model, run, first)):
            fades, left = _fades(first, look)
            if fades:
                return True, left
        if (look := _pair(model, run, axes)) is None:
            first, axes = None, axes / CLOSER
            continue
        small = (np.abs(look.miss) <= _AGREES + look.noise).all()
        if first is None and small:
            return True, _COUNTED * np.maximum(np.abs(look.miss) - look.noise, 0)
        if first is not None:
            fades, left = _fades(first, look)
            if fades or small:
                return fades, left
        first, axes = look, look.axes / CLOSER
    # A model that fails at every second width leaves nothing to hold against the fit.
    return first is None, left


def _fades(first: _Look, closer: _Look) -> tuple[bool, FloatArray]:
    """Return whether a miss fades as a Taylor series does, and what is left of it."""
    # Richardson's extrapolation to zero width takes out the next Taylor term.
    left = np.abs(CLOSER**2 * closer.miss - first.miss) / (CLOSER**2 - 1)
    left = np.maximum(left - closer.noise, 0)
    allowed = _LEFT + _BEYOND_NEXT_TERM * np.minimum(np.abs(closer.miss), _AGREES)
    return bool((left <= allowed).all()), left


def _by_search_runs(model: Prediction, axes: FloatArray) -> FloatArray | None:
    """Return the relative misses of the optimizer's runs, if they settle the test; else None.

    They do if some reach the second width along each of `axes` and agree with the fit, and none
    misses it by more than higher terms explain. Theirs include the cubic ones, which pairs cancel.
    """
    fit, r, rows = model.fit, model.reduction, model.fit.searched
    if rows is None or not fit.clean:
        return None
    pinned = list(fit.active.pinned)
    rows = rows[(rows[:, pinned] == fit.point[pinned]).all(axis=1)]
    moves = model.moves(rows)
    shares = np.linalg.solve(axes[r.u], moves[:, r.u].T).T
    reaches = np.abs(shares).max(axis=1)
    # Across the constraints the fit is known only roughly.
    along = np.sum(moves[:, r.u] @ r.Juu[0] * moves[:, r.u], axis=1)
    across = np.sum(np.abs(moves[:, r.g]) @ np.abs(r.hessian[0, r.g]) * np.abs(moves), axis=1)
    useful = (across <= along) & (model.sizing.length(moves.T) >= _LEAST_RADII)
    telling = np.abs(shares) >= _TELLING_SHARE * np.maximum(reaches, 1)[:, None]
    telling &= (useful & (reaches <= _FARTHEST_WITNESS))[:, None]
    if not telling.any(axis=0).all():
        return None

    covered, left = np.zeros(axes.shape[1], dtype=bool), np.zeros(len(model.noise))
    # Relative to the change, the next Taylor term grows with these powers of the width.
    powers = np.append(1, np.full(len(model.gains), 2))
    for k in sorted(np.flatnonzero(useful), key=lambda k: reaches[k]):
        miss, noise = _relative(model, axes * shares[k], rows[[k]], model.misses(rows[[k]])[0])
        miss, widths = np.maximum(np.abs(miss) - noise, 0), max(reaches[k], 1)
        if (miss > _AGREES * widths**powers).any():
            return None
        if (miss <= _AGREES).all() and not covered.all():
            covered |= telling[k]
            left = np.maximum(left, miss / widths**powers)
    return left if covered.all() else None


def _pair(model: Prediction, run: Sampler, axes: FloatArray) -> _Look | None:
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
    ahead, behind = model.misses(model.fit.without_knots(rows))
    miss = np.append(ahead[0] + behind[0], (ahead - behind)[1:]) / 2
    if not np.isfinite(miss).all():
        return None
    return _Look(share * axes, *_relative(model, share * axes, rows, miss), ahead - miss)


def _half_pair(model: Prediction, run: Sampler, first: _Look) -> _Look | None:
    """Run one side of the next closer pair, and take what the other would cancel from `first`."""
    axes = first.axes / CLOSER
    point = model.points(axes.sum(axis=1)[None])
    if not model.fit.space.contains(point) or not len(rows := run(point, "confirm")[0]):
        return None
    # That is a cubic term of the Lagrangian, and a quartic one of each measurement.
    cancelled = first.cancelled / CLOSER ** np.append(3, np.full(len(model.gains), 4))
    miss = model.misses(rows)[0] - cancelled
    return _Look(axes, *_relative(model, axes, rows, miss), cancelled)


def _relative(
    model: Prediction, axes: FloatArray, rows: FloatArray, miss: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return a miss at the sum of `axes` and its noise, as shares of what that move changes."""
    r, move = model.reduction, axes.sum(axis=1)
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
    return miss / size, allowance / size
