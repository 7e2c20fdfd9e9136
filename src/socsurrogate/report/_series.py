"""The numbers behind the pictures that both the page and the plots draw."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._results import Optima, Result, ValidatedStructure
from socsurrogate.soc import Structure

LOSS_NAMES = {"worst_case": "worst-case loss", "average": "average loss"}
UNBOUNDED = 1e150
_ROUNDING, _MOST_NOISE = 1e-7, 1e-2


def loss_name(criterion: str) -> str:
    """Name the loss that is drawn for a ranking by `criterion`."""
    return LOSS_NAMES.get(criterion, LOSS_NAMES["worst_case"])


def loss(structure: Structure, criterion: str) -> float:
    """Return that loss."""
    return structure.average_loss if criterion == "average" else structure.worst_case_loss


def interval(structure: Structure, criterion: str) -> tuple[float, float] | None:
    """Return its interval. That of a ranking by singular value is of another quantity."""
    return structure.loss_interval if criterion in LOSS_NAMES else None


def wants_log(values: FloatArray) -> bool:
    """Whether the values are all positive and too far apart for a linear axis."""
    finite = values[values < UNBOUNDED]
    return bool(finite.size and finite.min() > 0 and finite.max() > 30 * finite.min())


def progress(
    cost: FloatArray, violation: FloatArray, optimum: float
) -> tuple[np.ndarray, FloatArray]:
    """Return which runs were feasible, and the best feasible cost so far (NaN before any)."""
    known = np.isfinite(cost) & np.isfinite(violation)
    margin = 0.0
    if known.any():
        # Rounding and noise carry runs just past an active constraint, the accepted one too.
        accepted = violation[known][np.abs(cost[known] - optimum).argmin()]
        worst = violation[known].max()
        margin = max(_ROUNDING * worst, min(accepted, _MOST_NOISE * worst))
    feasible = known & (violation <= margin)
    return feasible, np.fmin.accumulate(np.where(feasible, cost, np.nan))


def cost_range(cost: FloatArray, best: FloatArray) -> tuple[float, float]:
    """Return limits that show the best costs so far and the usual runs, but not the wildest."""
    known = cost[np.isfinite(cost)]
    if not known.size:
        return 0.0, 1.0
    kept = np.concatenate([best[np.isfinite(best)], np.quantile(known, [0.3, 0.8])])
    reach = np.ptp(kept) or np.inf
    return max(known.min(), kept.min() - reach), min(known.max(), kept.max() + reach)


def controlled(structure: Structure) -> list[str]:
    """Name the variables to hold constant."""
    if np.array_equal(structure.H, np.eye(len(structure.names))):
        return list(structure.names)
    return [f"c{j + 1}" for j in range(len(structure.H))]


def trouble(structure: ValidatedStructure) -> str:
    """Count the scenarios in which the loops did not simply hold their setpoints."""
    kinds = ("unsolved", "violated", "saturated")
    return ", ".join(f"{n} {kind}" for kind in kinds if (n := getattr(structure, kind).sum()))


def optima_of(result: Result) -> Optima | None:
    """Return the larger of a result's sets of re-optimized scenarios."""
    sets = [result.optima, result.validation.optima if result.validation else None]
    return max(filter(None, sets), key=lambda optima: len(optima.cost), default=None)


def telling_disturbances(optima: Optima) -> list[str]:
    """Order the disturbances by how much of their variance the limits' activity explains."""
    masks = [mask for mask in (*optima.active.T, optima.found) if mask.any() and not mask.all()]

    def explained(name: str) -> float:
        values = optima.disturbances[name]
        if not np.ptp(values):
            return -1.0
        return float(sum(np.corrcoef(values, mask)[0, 1] ** 2 for mask in masks))

    return sorted(optima.disturbances, key=explained, reverse=True)
