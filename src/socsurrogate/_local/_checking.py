"""Rounds of samples with their checks, and what is done when a check fails."""

from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._confirm import confirmation
from socsurrogate._local._expansion import Expansion
from socsurrogate._local._fit import LocalFit, fitted
from socsurrogate._local._kinks import is_rough
from socsurrogate._local._knots import find_knots, runs_of_knots, with_knots_refitted
from socsurrogate._local._noise import History, measure_history, nudged
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._sampler import Sampler
from socsurrogate._local._sampling import sample_round, with_postponed

# A repeat is looked into if it differs by this many times the noise, and by this share of the
# output's change across the samples, below which it cannot matter.
_BEYOND_NOISE = 6
_HARMLESS = 1e-8
# The shares of the first and second-order change that a clean model's cubic terms may reach.
_CUBIC = np.array([1e-4, 0.02])
# A fit stays confirmed if a further sample changes the optimum's moves by less than this share.
_SAME_MOVE = 0.03
# A disturbance in which the plant is rough is sampled at this share of its magnitude at least.
_SHARE_OF_MAGNITUDE = 0.25


def checked_round(
    fit: LocalFit,
    run: Sampler,
    magnitudes: FloatArray,
    earlier: FloatArray | None = None,
    *,
    complete: bool = False,
) -> LocalFit:
    """Add a round of samples and, until that has succeeded once, confirm the fit.

    If it is not confirmed, the plant is rough at the scale of the samples. Knots at the optimum are
    then looked for, and wide samples take the place of the narrow ones.
    `earlier` is for `confirmation`, and `complete` for `sample_round`.
    """
    postpone = fit.clean and fit.history is None
    fit = with_knots_refitted(sample_round(fit, run, complete=complete, postpone=postpone), run)
    if not _needs_checks(fit) or run.remaining() < _runs_of_checks(fit):
        return with_postponed(fit, run)[0]
    fit = replace(fit, confirmation=confirmation(fit, run, magnitudes, earlier))
    fails = fit.confirmation is not None and not fit.confirmation.agrees
    if fit.history is None:
        tested, fit = fit, _with_history(fit, run)
        if not (fails or _moves_alike(tested, fit, magnitudes)):
            fit = replace(fit, confirmation=None)
        fails, run.approach = fails or fit.approach is not None, fit.approach
    if fit.rough or run.remaining() < len(fit.nearby()[0]) + runs_of_knots(fit):
        return fit
    # A clean model that a quadratic misses may have a knot, whatever the checks say.
    if fit.knots is None and (fails or (fit.clean and is_rough(fit))):
        fit = replace(fit, knots=find_knots(fit, run))
    if not (fails or fit.knots):
        return fit
    fit = fitted(fit) if fit.disturbance_knots else fit
    rough = [one.variable - fit.space.n_inputs for one in fit.disturbance_knots]
    rough += fit.confirmation.missed if fit.confirmation else ()
    widths = _SHARE_OF_MAGNITUDE * magnitudes * np.isin(range(len(magnitudes)), rough)
    # Knots beyond the range would only mislead. A smooth disturbance may go there, to lift Jud
    # above the roughness of the other variables, and any may to rise above noise.
    most = np.where((widths > 0) & fit.clean, magnitudes, np.inf)
    fit = replace(fit, least_widths=widths, most_widths=most)
    fresh = replace(fit, rows=fit.rows[:0], rounds=0, confirmation=None)
    return checked_round(fresh, run, magnitudes, earlier, complete=complete)


def checked(
    fit: LocalFit, run: Sampler, magnitudes: FloatArray, earlier: FloatArray | None = None
) -> LocalFit:
    """Confirm a fit whose method chose its own runs, and so cannot be widened."""
    if not _needs_checks(fit) or run.remaining() < _runs_of_checks(fit):
        return fit
    return replace(fit, confirmation=confirmation(fit, run, magnitudes, earlier))


def _needs_checks(fit: LocalFit) -> bool:
    confirmed = fit.confirmation is not None and fit.confirmation.agrees
    return bool(fit.active.free) and not confirmed and not fit.stuck


def _runs_of_checks(fit: LocalFit) -> int:
    """Return what the checks take on both sides, with room for one closer look."""
    return 2 * len(fit.space.disturbances) + 4 * len(fit.active.free) + 5


def _with_history(fit: LocalFit, run: Sampler) -> LocalFit:
    """See whether runs depend on those before them, now that the checks have been far away.

    The fit predicts a postponed sample so closely that it serves as a repeat, and costs no run.
    Without one, the sample nearest the centre is repeated.
    """
    model, expansion, nz = Prediction(fit), fit.reduction.expansion, len(fit.space.names)
    row = fit.rows[np.nanargmin(np.linalg.norm(fit.frame.coordinates(fit.rows[:, :nz]), axis=1))]
    noise = expansion.noise if fit.probe is None else np.minimum(expansion.noise, fit.probe.noise)
    noise = np.maximum(noise, np.finfo(float).eps * np.abs(row))
    fit, rows = with_postponed(fit, run)
    if len(rows):
        miss = rows - model.rows(model.moves(rows))
        allowed = _BEYOND_NOISE * model.sizing.noise + _CUBIC @ _changes(expansion)
    else:
        miss = (run(nudged(fit.space, row[:nz])[None], "confirm")[0] - row)[:, nz:]
        allowed = (_BEYOND_NOISE * noise + _HARMLESS * _changes(expansion).sum(axis=0))[nz:]
    if (np.abs(miss) <= allowed).all():
        return replace(fit, history=History(np.zeros(len(row))))
    return replace(fit, history=measure_history(run, fit.space, row, noise))


def _moves_alike(tested: LocalFit, fit: LocalFit, magnitudes: FloatArray) -> bool:
    """Say whether a postponed sample has left the fit as it was when it was tested."""
    if fit.active != tested.active:
        return False
    model = Prediction(tested)
    before, after = (one.reduction.optimal_moves[0] * magnitudes for one in (tested, fit))
    loss = max(model.largest_loss(before), np.abs(tested.reduction.curvatures[0]).min())
    return bool(model.largest_loss(after - before) <= _SAME_MOVE**2 * loss)


def _changes(expansion: Expansion) -> FloatArray:
    """Return the first and second-order change of each raw value across the samples, (2, m)."""
    slopes, bends = expansion.gradients[0], expansion.hessians
    return np.array([np.linalg.norm(slopes, axis=1), np.linalg.norm(bends, axis=(1, 2))])
