"""Running rounds of samples around the optimum, and stepping towards it."""

from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._design import continued_frame, design
from socsurrogate._local._fit import LocalFit, fitted_at, fitted_with_active_set
from socsurrogate._local._frame import Frame, pair_within
from socsurrogate._local._sampler import Sampler
from socsurrogate._local._sizing import Sizing
from socsurrogate.derivatives import SPARE_SAMPLES, distinct, is_determined, kept_terms

# A failed point is tried again at these multiples: nearer the centre, and on the other side of it.
_SUBSTITUTES = (0.7, -0.45, 0.3, -0.2, 0.55, -0.8)
# The shares of a step that are tried where the model may fail.
_SHORTER = (1.0, 0.6, 0.35, 0.2)
# Radii for further pairs, between those that a design uses.
_SPARE_RADII = (0.75, 0.3)
# In a larger round, one run saved is not worth the time of a second fit.
_SMALL_ROUND = 50
# Enough halvings to find where a step meets a bound to the last digit.
_BISECTIONS = 50


def sample_round(
    fit: LocalFit, run: Sampler, *, complete: bool = False, postpone: bool = False
) -> LocalFit:
    """Add one round of runs, sized by the last fit, and move a movable optimum to the new fit's.

    With `complete` the disturbances are also moved in pairs. With `postpone`, a small round leaves
    one point that the fit can do without to `with_postponed`.
    """
    if fit.borrowed and not complete:
        return replace(fit, borrowed=False, rounds=1)
    fit = replace(fit, borrowed=False)
    turn = fit.rounds
    sizing = sizing_of(fit)
    frame = sizing.next_frame(fit.point, turn > 0, fit.least_widths, fit.most_widths)
    terms = frame.terms() | complete
    rng = np.random.default_rng([fit.problem.seed, 2, turn])
    if not turn and (continued := continued_frame(fit, frame)):
        frame = continued
        x = design(fit, frame, terms, turn, rng, inner=False, continued=True)
    else:
        x = design(fit, frame, terms, turn, rng)
    x = _with_mirror_images(x) if fit.rough else x
    if postpone and (k := _dispensable(fit, frame, terms, x)) is not None:
        fit, x = replace(fit, postponed=frame.points(x[k])), np.delete(x, k, axis=0)
    fit = with_runs(fit, run, frame, x, "sample")
    fit = topped_up(replace(fit, terms=terms, rounds=turn + 1, unprobed=None), run, "sample")
    return _settled(fit, run)


def _dispensable(fit: LocalFit, frame: Frame, terms: np.ndarray, x: FloatArray) -> int | None:
    """Return the position in a small round of the last point that mirrors the one before it."""
    mirrored = np.flatnonzero((x[1:] == -x[:-1]).all(axis=1)) + 1
    if len(x) > _SMALL_ROUND or not len(mirrored):
        return None
    others = np.vstack([fit.nearby(frame)[0], np.delete(x, mirrored[-1], axis=0)])
    return int(mirrored[-1]) if is_determined(others[distinct(others)], kept_terms(terms)) else None


def with_postponed(fit: LocalFit, run: Sampler) -> tuple[LocalFit, FloatArray]:
    """Complete a round; also return the row (1, m) of its postponed point, if that converged."""
    if fit.postponed is None or run.remaining() < 1:
        return replace(fit, postponed=None), fit.rows[:0]
    rows, _ = run(fit.postponed[None], "sample")
    fit = replace(fit, rows=np.vstack([fit.rows, rows]), postponed=None)
    return _settled(fit, run) if len(rows) else fit, rows


def _settled(fit: LocalFit, run: Sampler) -> LocalFit:
    """Fit the samples, and move a movable optimum to the fit's."""
    fit = fitted_with_active_set(fit)
    if not fit.problem.movable:
        return fit
    step = fit.reduction.step[0] / max(1.0, float(np.linalg.norm(fit.reduction.step[0])))
    point = converging(fit, run, step_from(fit, step)[0])
    return replace(fit if point is None else fitted_at(fit, point), stuck=point is None)


def _with_mirror_images(x: FloatArray) -> FloatArray:
    """Add the other two corners to each diagonal pair.

    Four corners cancel out of their cross term whatever roughness each variable has by itself.
    """
    mirrored = x[np.count_nonzero(x, axis=1) == 2]
    mirrored[np.arange(len(mirrored)), (mirrored != 0).argmax(axis=1)] *= -1
    return np.vstack([x, mirrored])


def sizing_of(fit: LocalFit) -> Sizing:
    """Return the judge of the next round's widths."""
    kinked = sum(one.half_jump != 0 for one in fit.knots or () if one.variable < fit.space.n_inputs)
    return Sizing(
        fit.reduction,
        fit.space,
        by_noisiest=fit.rounds > 0,
        unprobed=fit.unprobed,
        roughness=None if not fit.rough else "known" if fit.rounds else "found",
        kinked=kinked != 0,
    )


def topped_up(fit: LocalFit, run: Sampler, stage: str) -> LocalFit:
    """Add pairs on the axes if the samples are too few to leave residuals."""
    needed, unit = kept_terms(fit.terms).sum() + SPARE_SAMPLES, np.eye(fit.frame.n)
    for k, radius in enumerate(_SPARE_RADII):
        if len(fit.nearby()[0]) < needed:
            x = pair_within(fit.frame, fit.space, [radius * unit[k % len(unit)]])
            fit = with_runs(fit, run, fit.frame, x, stage)
    return fit


def with_runs(fit: LocalFit, run: Sampler, frame: Frame, x: FloatArray, stage: str) -> LocalFit:
    """Run the points at coordinates `x` of a frame, with a substitute for each that fails."""
    found, waiting = [fit.rows], x
    for factor in (1.0, *_SUBSTITUTES):
        points = frame.points(factor * waiting)
        allowed = np.array([fit.space.contains(point) for point in points], dtype=bool)
        rows, usable = run(points[allowed], stage)
        found.append(rows)
        allowed[allowed] = usable
        waiting = waiting[~allowed & waiting.any(axis=1)]
        if not len(waiting):
            break
    rows = np.vstack(found)
    return replace(fit, rows=rows[distinct(rows)], frame=frame, position=np.zeros(frame.n))


def step_from(fit: LocalFit, step: FloatArray) -> tuple[FloatArray, bool]:
    """Return where a step in the coordinates of the fit leads, and whether a bound cut it."""
    expansion, space, nz = fit.reduction.expansion, fit.space, len(fit.space.names)
    moves = (np.arange(nz) < space.n_inputs)[:, None]
    slopes, bends = expansion.gradients[0, :nz] * moves, expansion.hessians[:nz] * moves[..., None]
    path = Frame(fit.point, slopes, bends, len(step))
    if space.contains(path.points(step)):
        return path.points(step), False
    inside = 0 * step
    for _ in range(_BISECTIONS):
        middle = (inside + step) / 2
        inside, step = (middle, step) if space.contains(path.points(middle)) else (inside, middle)
    return path.points(inside), True


def converging(fit: LocalFit, run: Sampler, point: FloatArray) -> FloatArray | None:
    """Return `point`, or one part of the way to it, at which the model converges; else None.

    This takes runs only once some run near the optimum has failed.
    """
    if not run.has_failed or run.remaining() < len(_SHORTER):
        return point
    for share in _SHORTER:
        trial = point + (1 - share) * (fit.point - point)
        if run(trial[None], "locate")[1].all():
            return trial
    return None
