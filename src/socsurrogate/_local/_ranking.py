"""Ranking the structures of one size, and how much the errors of the matrices unsettle it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._matrices import Matrices
from socsurrogate._local._subsets import SubsetSearch

# Ratios to the best loss: as good as the best, and close enough that the choice is not wrong.
NEAR_BEST = 1.10
GOOD_ENOUGH = 1.25
# The share of the draws that each end of a 90 % interval leaves out, and that a claim may fail in.
TAIL = 0.05
# A reliable interval spans at most this factor, so that its ends lie within 25 % of the loss.
_WIDEST_INTERVAL = 1.5
# The structures compared in every draw, since one from far down may win some.
_LEAST_RIVALS = 30
_SPARE_RIVALS = 10
_QUICK_RIVALS = 6
# Losses within this ratio are a tie even with exact derivatives.
_SAME_LOSS = 1.002
# A loss below this share of that of leaving the inputs alone counts as zero.
_NEGLIGIBLE = 1e-7
# If the first loss varies by less than this share over a few draws, more would tell nothing new.
_SETTLED = 2e-3
_FEW_DRAWS = 40
# How many of the structures that win most draws show which matrix's errors matter.
_LEADERS = 3


@dataclass(frozen=True)
class Assessed:
    """A ranking, and what the draws say of its first structure."""

    ranking: soc.Ranking
    ties: tuple[tuple[str, ...], ...]
    loss: float
    width: float  # upper end of the interval over the lower
    risk: float  # chance that its H, as printed, is not GOOD_ENOUGH
    # Gives the spread of the log loss from each matrix alone, which only a warning needs.
    error_from: Callable[[], Mapping[str, float]]
    rivals: np.ndarray  # (k, size) the subsets that were compared, the ranking's own first
    measure: Mapping[str, Any]  # the options of the search that define a loss

    @property
    def reliable(self) -> bool:
        """Whether the choice is safe and its loss well known."""
        return self.risk <= TAIL and self.width <= _WIDEST_INTERVAL


def negligible_loss(model: soc.LocalModel) -> float:
    """Return a loss so far below that of leaving the inputs alone that it counts as zero."""
    coupling = model.Jud * model.Wd
    return float(_NEGLIGIBLE * np.sum(coupling * np.linalg.solve(model.Juu, coupling)) + 1e-200)


def assess(matrices: Matrices, size: int, top: int, search: SubsetSearch) -> Assessed:
    """Rank the best `top` structures, and set each against its rivals in every draw."""
    model, draws = matrices.model, matrices.draws
    exact = len(draws["Gy"]) == 1
    rivals = search(model, size, top if exact else max(top + _SPARE_RIVALS, _LEAST_RIVALS))
    options = search.options
    if search.quick and not rivals.optimal:
        # The full search is still to come, so this one only has to judge the samples.
        top, rivals = 1, replace(rivals, structures=tuple(rivals[:_QUICK_RIVALS]))
    subsets = np.array([structure.indices for structure in rivals])
    measure: dict[str, Any] = {
        key: options[key] for key in ("criterion", "hessian", "method") if key in options
    }
    few = {name: stack[: 1 + _FEW_DRAWS] for name, stack in draws.items()}
    first = soc.ensemble_losses(model, subsets[:1], **few, **measure)
    if first.max() < (1 + _SETTLED) * first.min():
        draws, matrices = few, replace(matrices, draws=few)
    losses = soc.ensemble_losses(model, subsets, **draws, **measure)
    floor = negligible_loss(model)
    losses = np.minimum(losses, 1e200)
    padded = losses + floor

    structures = list(rivals[:top])
    tied = padded[0] <= _SAME_LOSS * padded[0, 0]
    width, risk = 1.0, 0.0
    if not exact:
        low, high = _interval(losses)
        regret = np.column_stack(
            [
                as_printed(model, s, draws, padded[:, k], measure, floor) / padded.min(axis=1)
                for k, s in enumerate(structures)
            ]
        )
        chances = (regret[1:] <= NEAR_BEST).mean(axis=0)
        structures = [
            replace(
                s, loss_interval=(float(low[k]), float(high[k])), chance_near_best=float(chances[k])
            )
            for k, s in enumerate(structures)
        ]
        tied |= (padded[1:] < padded[1:, :1]).mean(axis=0) >= TAIL
        width = float((high[0] + floor) / (low[0] + floor))
        risk = float((regret[1:, 0] > GOOD_ENOUGH).mean())
    if not (rivals.optimal or search.quick):
        # The search's gap is that of the last rival, and the structures shown are better.
        bound = (1 - rivals.gap) * padded[0, -1]
        gap = max(float(1 - bound / padded[0, len(structures) - 1]), 0.0)
        rivals = replace(rivals, gap=gap, optimal=gap == 0 and len(structures) < len(rivals))
    return Assessed(
        replace(rivals, structures=tuple(structures)),
        tuple(s.names for s, same in list(zip(structures, tied, strict=False))[1:] if same),
        float(padded[0, 0]),
        width,
        risk,
        partial(_error_from, matrices, subsets, padded, measure),
        subsets,
        measure,
    )


def _error_from(
    matrices: Matrices, subsets: np.ndarray, padded: FloatArray, measure: Mapping[str, Any]
) -> dict[str, float]:
    """Vary each matrix alone, for the `subsets` that win most draws by their `padded` losses."""
    model, draws, spreads = matrices.model, matrices.draws, {}
    wins = np.bincount(padded.argmin(axis=1), minlength=len(subsets))
    lead = np.union1d([0], np.argsort(-wins, kind="stable")[:_LEADERS])
    for name in draws:
        alone: dict[str, Any] = {
            n: d if n == name else np.broadcast_to(d[0], d.shape) for n, d in draws.items()
        }
        varied = soc.ensemble_losses(model, subsets[lead], **alone, **measure)
        ratios = (np.minimum(varied, 1e200) + negligible_loss(model)) / padded[0, lead]
        spreads[name] = float(np.quantile(np.abs(np.log(ratios)), 0.9))
    return spreads


def as_printed(
    model: soc.LocalModel,
    structure: soc.Structure,
    draws: Mapping[str, FloatArray],
    least: FloatArray,
    measure: Mapping[str, Any],
    floor: float,
) -> FloatArray:
    """Return the loss (N,) in each draw of the H that the first draw gave, plus `floor`.

    `least` (N,) is that loss with each draw's own H.
    """
    criterion, rows = measure.get("criterion", "worst_case"), list(structure.indices)
    if len(rows) == model.nu or criterion == "min_singular_value":
        return least
    H, Juu = structure.H, draws["Juu"]
    gain = H @ draws["Gy"][:, rows]
    drift = (H @ draws["Gyd"][:, rows] - gain @ np.linalg.solve(Juu, draws["Jud"])) * model.Wd
    noise = np.broadcast_to(H * model.Wn[rows], (len(Juu), *H.shape))
    offsets = np.linalg.solve(gain, np.concatenate([drift, noise], axis=2))
    squares = offsets.swapaxes(1, 2) @ Juu @ offsets
    if criterion == "average":
        share = structure.average_loss / max(float(np.trace(squares[0])), 1e-300)
        return share * np.trace(squares, axis1=1, axis2=2) + floor
    return np.linalg.eigvalsh(squares)[:, -1] / 2 + floor


def _interval(losses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return 90 % limits from the draws.

    Errors tend to raise a loss, in the draws as they did in the estimate. So the limits also
    reach as far on each side as the draws reach on the other.
    """
    low, high = np.quantile(losses[1:], [TAIL, 1 - TAIL], axis=0)
    estimate = losses[0]
    mirrored_low = estimate * (estimate / np.maximum(high, 1e-200)).clip(max=1)
    return np.minimum(low, mirrored_low), np.maximum(high, estimate)
