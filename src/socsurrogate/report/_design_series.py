"""The numbers behind a design's map of regions and its losses, for the page and the plots."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._results import Alternative, Design
from socsurrogate.report import _series

MOST_REGIONS = 7  # more colours cannot be told apart
OTHER, NO_OPTIMUM = MOST_REGIONS, MOST_REGIONS + 1
BASELINE = "nominal inputs, no overrides"
_CANDIDATES, _NEIGHBOURS = 8, 5


def solved(design: Design) -> list[Alternative]:
    """Return the alternatives that have a loss."""
    return [one for one in design.alternatives if np.isfinite(one.average_loss)]


def always_active(design: Design) -> list[str]:
    """Return the limits that are active in every region."""
    sets = [region.active for region in design.regions]
    return [text for text in (sets[0] if sets else ()) if all(text in one for one in sets)]


def region_names(design: Design) -> list[str]:
    """Name each region by the limits that set it apart."""
    always = always_active(design)
    return [
        ", ".join(text for text in region.active if text not in always)
        or ("no other limit" if always else "no limit")
        for region in design.regions
    ]


def kinds(design: Design) -> np.ndarray:
    """Return each scenario's place in the regions, or else `OTHER` or `NO_OPTIMUM`."""
    optima, known = design.optima, {text for region in design.regions for text in region.active}
    texts = np.array([limit.text for limit in optima.limits], dtype=object)
    place = {frozenset(r.active): k for k, r in enumerate(design.regions[:MOST_REGIONS])}
    found = [place.get(frozenset(known.intersection(texts[row])), OTHER) for row in optima.active]
    return np.where(optima.found, found, NO_OPTIMUM)


def telling_pair(design: Design) -> list[str]:
    """Return the two disturbances in which near scenarios most often share a region.

    Unlike a correlation, this also finds a region that lies at both ends of a range.
    """
    values, kind = design.optima.disturbances, kinds(design)
    names = [name for name in _series.telling_disturbances(design.optima) if np.ptp(values[name])]
    if len(names) <= 2:
        return names
    same = kind[:, None] == kind

    def distances(name: str) -> FloatArray:
        return np.subtract.outer(values[name], values[name]) ** 2 / values[name].var()

    def agreement(*axes: str) -> float:
        nearest = np.argsort(sum(map(distances, axes)), axis=1, kind="stable")
        return float(np.take_along_axis(same, nearest[:, 1 : _NEIGHBOURS + 1], axis=1).mean())

    if len(names) > _CANDIDATES:
        names = sorted(names, key=agreement, reverse=True)[:_CANDIDATES]
    return list(max(combinations(names, 2), key=lambda pair: agreement(*pair)))


class RegionMap(NamedTuple):
    """Scenarios in a plane. The groups are those of `kinds` that occur, with their names."""

    across: FloatArray
    up: FloatArray
    x_label: str
    y_label: str
    kinds: np.ndarray
    groups: dict[int, str]


def region_map(design: Design, x: str | None = None, y: str | None = None) -> RegionMap | None:
    """Place the scenarios in two disturbances, or in one and the cost. None if none varies."""
    optima, units, kind = design.optima, design.result.units, kinds(design)
    spare = (name for name in telling_pair(design) if name not in (x, y))
    x, y = x or next(spare, None), y or next(spare, None)
    if x is None:
        x, y = y, None
    if x is None:
        return None
    # A scenario with no optimum has no cost, and goes to the top.
    cost = np.where(optima.found, optima.cost, max(optima.cost[optima.found], default=0.0))
    names = dict(enumerate(region_names(design)[:MOST_REGIONS]))
    names |= {OTHER: "other regions", NO_OPTIMUM: "no optimum found"}
    labels = {n: f"{n} ({units[n]})" if units.get(n) else n for n in optima.disturbances}
    return RegionMap(
        optima.disturbances[x],
        optima.disturbances[y] if y else cost,
        labels[x],
        labels[y] if y else "optimal cost",
        kind,
        {k: name for k, name in names.items() if k in kind},
    )
