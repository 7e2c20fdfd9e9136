"""Ranking the structures of one size, and how much the errors of the matrices blur the order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._estimate import Estimate

NEAR_BEST = 1.10
GOOD_ENOUGH = 1.25
_LEAST_RIVALS = 30
_SAME_LOSS = 1.002


@dataclass(frozen=True)
class Assessed:
    """A ranking, and what the draws say of its first structure."""

    ranking: soc.Ranking
    ties: tuple[tuple[str, ...], ...]
    loss: float
    width: float  # upper end of the interval over the lower
    risk: float  # chance that the loss is not GOOD_ENOUGH
    blur: Mapping[str, float]  # spread of the log loss from each matrix alone

    @property
    def reliable(self) -> bool:
        """Whether the choice is safe and its loss known within a factor of two."""
        return self.risk <= 0.05 and self.width <= 2


def negligible_loss(model: soc.LocalModel) -> float:
    """Return a loss so far below that of leaving the inputs alone that it counts as zero."""
    coupling = model.Jud * model.Wd
    return float(1e-7 * np.sum(coupling * np.linalg.solve(model.Juu, coupling)) + 1e-200)


def assess(estimate: Estimate, size: int, top: int, options: Mapping[str, Any]) -> Assessed:
    """Rank the best `top` structures, and set each against its rivals in every draw."""
    model, draws = estimate.local_model, estimate._draws
    assert model is not None
    exact = len(draws["Gy"]) == 1
    rivals = soc.select(model, size, top if exact else max(top + 10, _LEAST_RIVALS), **options)
    subsets = np.array([structure.indices for structure in rivals])
    measure: dict[str, Any] = {
        key: options[key] for key in ("criterion", "hessian", "method") if key in options
    }
    losses = soc.ensemble_losses(model, subsets, **draws, **measure)
    floor = negligible_loss(model)
    losses = np.minimum(losses, 1e200)
    padded = losses + floor
    regret = padded / padded.min(axis=1, keepdims=True)

    structures = list(rivals[:top])
    tied = padded[0] <= _SAME_LOSS * padded[0, 0]
    width, risk, blur = 1.0, 0.0, {}
    if not exact:
        low, high = _interval(losses)
        chances = (regret[1:] <= NEAR_BEST).mean(axis=0)
        structures = [
            replace(
                s, loss_interval=(float(low[k]), float(high[k])), chance_near_best=float(chances[k])
            )
            for k, s in enumerate(structures)
        ]
        tied |= (padded[1:] < padded[1:, :1]).mean(axis=0) >= 0.05
        width = float((high[0] + floor) / (low[0] + floor))
        risk = float((regret[1:, 0] > GOOD_ENOUGH).mean())
        # The structures that win most draws are the ones whose errors matter.
        wins = np.bincount(padded.argmin(axis=1), minlength=len(subsets))
        lead = np.union1d([0], np.argsort(-wins, kind="stable")[:3])
        for name in draws:
            alone: dict[str, Any] = {
                n: d if n == name else np.broadcast_to(d[0], d.shape) for n, d in draws.items()
            }
            varied = soc.ensemble_losses(model, subsets[lead], **alone, **measure)
            ratios = (np.minimum(varied, 1e200) + floor) / padded[0, lead]
            blur[name] = float(np.quantile(np.abs(np.log(ratios)), 0.9))
    return Assessed(
        replace(rivals, structures=tuple(structures)),
        tuple(s.names for s, same in list(zip(structures, tied, strict=False))[1:] if same),
        float(padded[0, 0]),
        width,
        risk,
        blur,
    )


def _interval(losses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return 90 % limits from the draws.

    Errors tend to raise a loss, in the draws as they did in the estimate. So the limits also
    reach as far on each side as the draws reach on the other.
    """
    low, high = np.quantile(losses[1:], [0.05, 0.95], axis=0)
    estimate = losses[0]
    mirrored_low = estimate * (estimate / np.maximum(high, 1e-200)).clip(max=1)
    return np.minimum(low, mirrored_low), np.maximum(high, estimate)
