"""What the draws cannot know: the checks' discrepancies, kinks and the solver's bias."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._kinks import Kink
from socsurrogate._local._matrices import Matrices
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._ranking import GOOD_ENOUGH, Assessed, as_printed, negligible_loss

# No check of a simulator confirms a loss more closely than this share.
_LEAST_MARGIN = 1e-3
# A rough plant's slopes depend on the width over which they are taken, by about this share.
_ROUGH_MARGIN = 0.02
# The share by which a solver's lag is taken to vary smoothly across the samples.
_SMOOTH_LAG = 0.5
# The interval reaches this many times the measured bias, of which only the main part is measured.
_BIAS_MARGIN = 1.5
# A kink is harmless if it accounts for less than this share of Juu, and the loss on either side
# of it is within this factor of the loss with the mean slopes.
_HARMLESS_SHARE = 0.25
_HARMLESS_FACTOR = 2.0


@dataclass(frozen=True)
class KinkEffect:
    """What the two sides of a kink do to the first structures."""

    losses: tuple[float, float]  # the least and the most, for the smallest size
    harmless: bool


def _under(
    one: Assessed, model: soc.LocalModel, others: Sequence[Mapping[str, FloatArray]]
) -> tuple[FloatArray, FloatArray]:
    """Return the rivals' losses for the model and then `others`, and the first one's regret."""
    names, floor = ("Gy", "Gyd", "Juu", "Jud"), negligible_loss(model)
    draws: dict[str, Any] = {
        n: np.array([getattr(model, n), *(other[n] for other in others)]) for n in names
    }
    losses = (
        np.minimum(soc.ensemble_losses(model, one.rivals, **draws, **one.measure), 1e200) + floor
    )
    try:
        printed = as_printed(model, one.ranking[0], draws, losses[:, 0], one.measure, floor)
    except np.linalg.LinAlgError:
        return losses, np.full(len(losses), np.inf)
    return losses, printed / losses.min(axis=1)


def kink_effect(kink: Kink, matrices: Matrices, assessed: Mapping[int, Assessed]) -> KinkEffect:
    """Rank again with the slopes of each side."""
    model, harmless, spans = matrices.model, kink.share_of_Juu <= _HARMLESS_SHARE, []
    sides = [
        {name: stack[0] + sign * kink.sides.get(name, 0) for name, stack in matrices.draws.items()}
        for sign in (1, -1)
    ]
    for one in assessed.values():
        losses, regret = _under(one, model, sides)
        own = losses[:, 0]
        harmless &= bool(regret.max() <= GOOD_ENOUGH)
        harmless &= bool(np.abs(np.log(own / own[0])).max() <= np.log(_HARMLESS_FACTOR))
        spans.append((float(own[1:].min()), float(own[1:].max())))
    return KinkEffect(spans[0], harmless)


def with_margins(
    one: Assessed, fit: LocalFit, matrices: Matrices, kinks: Sequence[Kink]
) -> Assessed:
    """Widen the intervals by what the second width, the history and the kinks leave open."""
    if not fit.designed:
        return one
    left = _lag_errors(fit) + (0 if fit.confirmation is None else fit.confirmation.discrepancy)
    common = _ROUGH_MARGIN if fit.rough else _LEAST_MARGIN
    common += left[0] + min(max((k.share_of_Juu for k in kinks), default=0), 1)
    # A loss goes with the square of a gain.
    factors = np.array([1 + common + 2 * left[1:][list(s.indices)].max() for s in one.ranking])
    return _widened(one, 1 / factors, factors)


def _lag_errors(fit: LocalFit) -> FloatArray:
    """Return the relative errors (1 + ny,) of Juu and of each gain from dependence on history.

    How far a solver stops short changes smoothly across the samples, so no number of them averages
    that out.
    """
    if fit.history is None or not fit.history.size.any():
        return np.zeros(1 + len(fit.formulas.measurements))
    model = Prediction(fit)
    changes = np.linalg.norm(model.sensitivity[1:] * model.sizing.change, axis=1)
    signals = np.append(np.abs(fit.reduction.curvatures[0]).min(), changes)
    lags = np.linalg.norm(model.sensitivity * fit.history.size, axis=1)
    return _SMOOTH_LAG * np.minimum(lags / (signals + 1e-300), 1)


def with_bias(one: Assessed, matrices: Matrices, tight: Matrices) -> tuple[Assessed, float]:
    """Stretch the intervals past the tight model's losses; also return the first of those."""
    losses, regret = _under(one, matrices.model, [{n: d[0] for n, d in tight.draws.items()}])
    ratios = (losses[1] / losses[0])[: len(one.ranking)].clip(1e-100, 1e100) ** _BIAS_MARGIN
    one = _widened(one, np.minimum(ratios, 1), np.maximum(ratios, 1))
    return replace(one, risk=1.0) if regret[1] > GOOD_ENOUGH else one, float(losses[1, 0])


def _widened(one: Assessed, lower: FloatArray, upper: FloatArray) -> Assessed:
    structures = tuple(
        replace(s, loss_interval=(s.loss_interval[0] * float(a), s.loss_interval[1] * float(b)))
        if s.loss_interval
        else s
        for s, a, b in zip(one.ranking, lower, upper, strict=True)
    )
    ranking = replace(one.ranking, structures=structures)
    return replace(one, ranking=ranking, width=one.width * float(upper[0] / lower[0]))


def cost_error(fit: LocalFit) -> float:
    """Return how far the optimum's cost may be off, by the fit's error, noise and history.

    A solver's errors do not average out as noise would, so one run's error counts in full.
    """
    r = fit.reduction
    errors = (
        r.expansion.noise if fit.history is None else np.hypot(r.expansion.noise, fit.history.size)
    )
    own = np.linalg.norm(r.outer.gradient[0] * errors) if fit.designed else 0.0
    return float(np.hypot(np.std(r.cost), own))
