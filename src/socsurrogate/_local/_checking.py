"""Rounds of samples with their checks, and what is done when a check fails."""

from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._confirm import confirmation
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
_CUBIC = (1e-4, 0.02)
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
        fit = _with_history(fit, run)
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
    fresh = replace(fit, least_widths=widths, rows=fit.rows[:0], rounds=0, confirmation=None)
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
    """
    model = Prediction(fit)
    fit, rows = with_postponed(fit, run)
    if len(rows):
        miss = np.abs(rows - model.rows(model.moves(rows)))[0]
        bend = np.linalg.norm(model.reduction.expansion.hessians, axis=(1, 2))
        cubic = _CUBIC[0] * model.sizing.change + _CUBIC[1] * bend
        if (miss <= _BEYOND_NOISE * model.sizing.noise + cubic).all():
            return replace(fit, history=History(np.zeros(len(miss))))
    return replace(fit, history=_history(fit, run))


def _history(fit: LocalFit, run: Sampler) -> History:
    """Repeat the sample nearest the centre, and look further if it differs."""
    nz, expansion = len(fit.space.names), fit.reduction.expansion
    row = fit.rows[np.nanargmin(np.linalg.norm(fit.frame.coordinates(fit.rows[:, :nz]), axis=1))]
    repeat, _ = run(nudged(fit.space, row[:nz])[None], "confirm")
    change = np.linalg.norm(expansion.gradients[0], axis=1)
    noise = expansion.noise if fit.probe is None else np.minimum(expansion.noise, fit.probe.noise)
    noise = np.maximum(noise, np.finfo(float).eps * np.abs(row))
    if (np.abs(repeat - row) <= _BEYOND_NOISE * noise + _HARMLESS * change)[:, nz:].all():
        return History(np.zeros(len(row)))
    return measure_history(run, fit.space, row, noise)
