"""How a finished law fares over the range, and the regions of active limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range import ControlLaw, Interval, average, by_scenario, half_width
from socsurrogate._synthesis._territory import Territory


@dataclass(frozen=True, eq=False)
class Performance:
    """One law in all the scenarios and draws of a territory. Shares are of those."""

    loss: Interval
    model_error: float  # the 90 % half-width that the model adds
    broken: FloatArray  # (m,), the share that breaks each constraint
    breaking: float  # the share that breaks any
    needlessly: float  # the share that breaks one which some inputs would meet
    unsolved: float


def performance(territory: Territory, law: ControlLaw, modelled: bool) -> Performance:
    """Solve a law from scratch. A `modelled` atlas is kriging, with errors of its own."""
    nominal, atlas = territory.nominal, territory.atlas
    losses = territory.losses(law)
    states, optima = losses.states, losses.optima
    each = by_scenario(losses.values.reshape(territory.errors.shape[1], -1).T.clip(0))
    error = half_width(atlas, losses) if modelled else 0.0
    broken = (nominal.violation(states.values) > nominal.tolerances) & states.solved[:, None]
    # Where no inputs can meet the limits, no loops do.
    broken |= optima.broken & ~states.solved[:, None]
    broken[:, list(nominal.active.held)] = False
    return Performance(
        average(each, least=0.0).widened(error, least=0.0),
        error,
        broken.mean(axis=0),
        float(broken.any(axis=1).mean()),
        float((broken & ~optima.broken).any(axis=1).mean()),
        float(np.mean(~states.solved & optima.found)),
    )


@dataclass(frozen=True, eq=False)
class ActiveRegion:
    """The scenarios whose optima have the same active limits."""

    active: np.ndarray  # (m + 2 n,): the constraints, the lower and the upper bounds
    share: float
    centre: FloatArray  # (nd,), the scenario nearest to their mean


def active_regions(territory: Territory) -> list[ActiveRegion]:
    """Return the regions, the largest first."""
    sets, members, counts = np.unique(
        territory.active, axis=0, return_inverse=True, return_counts=True
    )
    found = []
    for k in np.argsort(-counts, kind="stable"):
        d = territory.feasible.d[members.ravel() == k]
        distance = np.linalg.norm((d - d.mean(axis=0)) / territory.nominal.magnitudes, axis=1)
        found.append(
            ActiveRegion(sets[k], float(counts[k] / len(territory.errors)), d[distance.argmin()])
        )
    return found
