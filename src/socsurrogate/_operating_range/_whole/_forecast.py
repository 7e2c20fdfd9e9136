"""Where the local model expects the plant to operate, before the range has been run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._law import ControlLaw
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._atlas import Tiers, local_optima, losses_on, points_of
from socsurrogate._operating_range._whole._coordinates import candidate_coordinates
from socsurrogate._operating_range._whole._placement import crossing_widths, dither, far_apart
from socsurrogate._operating_range._whole._runs import FAR, NEAR, RangeRuns
from socsurrogate._operating_range._whole._surface import LocalSurface

_MOST_SCENARIOS = 160  # that runs are placed in, in one round
_FAR_DITHER = 0.01  # of the loss: enough to give the FAR chart slopes in every coordinate
_DITHER_DRAWS = 64  # to find how far the dither reaches
_EARLIER_GAP = 0.05  # of the reach: earlier runs nearer to each other than this add nothing
_MOST_EARLIER = 4  # for each variable, so that a cluster of them cannot rule the likelihood
_WIDEST_EARLIER_MISS = 10.0  # of an active constraint, in its crossing widths
_JITTER = 1e-3  # of a magnitude, since a user's few scenarios may leave a disturbance unmoved
_VALLEY_WIDTH = 1.2  # reaches on either side, since the local model's are only a guess
_ALONG_VALLEY = 0.1  # of the largest gain: weaker directions run along a valley, not across it


@dataclass(frozen=True, eq=False)
class Demand:
    """The losses that a model is to give."""

    scenarios: FloatArray  # (k, nd)
    errors: FloatArray  # (k, draws, nv), with at least one draw
    laws: Sequence[ControlLaw]

    def thinned(self, nominal: Nominal, rng: np.random.Generator, radius: float = 1.0) -> Demand:
        """Return the outer scenarios and some others, with one draw each, scaled by `radius`."""
        count, draws = self.errors.shape[:2]
        rows = np.arange(count)
        if count > _MOST_SCENARIOS:
            outer = far_apart(
                (self.scenarios - nominal.d) / nominal.magnitudes, _MOST_SCENARIOS // 4
            )
            rest = rng.choice(np.delete(rows, outer), _MOST_SCENARIOS - len(outer), replace=False)
            rows = np.r_[outer, rest]
        errors = self.errors[rows, rng.integers(draws, size=len(rows)), None]
        d = self.scenarios[rows]
        return Demand(d if radius == 1 else nominal.d + radius * (d - nominal.d), errors, self.laws)


class Forecast:
    """The local model's solutions for some laws.

    `guides` are laws that keep the plant near its optimum, whose controlled variables may serve as
    coordinates. They stand in for the laws if none of those is NEAR.
    """

    def __init__(
        self,
        tiers: Tiers,
        laws: Sequence[ControlLaw],
        guides: Sequence[ControlLaw],
        rng: np.random.Generator,
    ) -> None:
        self.nominal = nominal = tiers.nominal
        self._local, self.laws = LocalSurface(nominal), laws
        self.tier_of = [tiers.of(law) for law in laws]
        own = {
            tier: [law for law, t in zip(laws, self.tier_of, strict=True) if t == tier]
            for tier in (NEAR, FAR)
        }
        self.served = {NEAR: own[NEAR] or list(guides or laws), FAR: own[FAR] or list(laws)}
        self.losses = {
            tier: list(map(tiers.local_loss, some)) for tier, some in self.served.items()
        }
        rows = [law.rows[law.regular] for law in guides]
        rows = [one[one[:, nominal.y].any(axis=1)] for one in rows]
        self.guide_rows = [one for one in rows if len(one) == len(nominal.active.free) > 0]
        states = [
            losses_on(self._local, law, tiers.optima, tiers.errors).states
            for law in self.served[NEAR]
        ]
        moved = dither(nominal, self.dither_loss(NEAR), 0.0, _DITHER_DRAWS, rng)
        expected = np.vstack([tiers.optima.values, *(one.values for one in states)])
        self._changes = np.vstack([expected - nominal.values, moved])

    def dither_loss(self, tier: int) -> float:
        """Return the loss that sizes the random moves of a chart's runs."""
        return float(np.median(self.losses[tier])) * (_FAR_DITHER if tier == FAR else 1)

    def _reach(self, rows: FloatArray) -> FloatArray:
        """Return how far the NEAR solutions move the combinations `rows` (r, nv)."""
        return np.abs(self._changes @ rows.T).max(axis=0) + 1e-300

    def _valley(self, coordinates: FloatArray) -> FloatArray:
        """Return the rows that tell if a run is in the valley that `coordinates` follow, if any."""
        measured = coordinates[coordinates[:, self.nominal.y].any(axis=1)]
        return self.guide_rows[0] if len(measured) and self.guide_rows else measured

    def misses(self, landed: FloatArray, aimed: FloatArray, coordinates: FloatArray) -> FloatArray:
        """Return how far runs missed their aims in the measured coordinates, in reaches."""
        rows = self._valley(coordinates)
        return np.abs((landed - aimed) @ rows.T / self._reach(rows)).max(axis=1, initial=0)

    def strays(self, landed: FloatArray, aimed: FloatArray, coordinates: FloatArray) -> np.ndarray:
        """Say which runs missed their aims by a whole reach, and lie among no other solutions."""
        off_centre = self.misses(landed, self.nominal.values, coordinates)
        return (self.misses(landed, aimed, coordinates) > 1) & (off_centre > _VALLEY_WIDTH)

    def way_back(
        self, landed: FloatArray, aimed: FloatArray, coordinates: FloatArray
    ) -> FloatArray:
        """Return the moves of the inputs (k, n) straight across the valley that runs missed.

        Anywhere along the valley will do, and a long move that way would miss it again.
        """
        nominal, rows = self.nominal, self._valley(coordinates)
        moves = nominal.tangent * nominal.scale[nominal.active.free]
        inverse = np.linalg.pinv(rows @ nominal.slopes @ moves, _ALONG_VALLEY)
        return (aimed - landed) @ (moves @ inverse @ rows).T

    def own_misses(self, points: FloatArray, values: FloatArray) -> FloatArray:
        """Return the `misses` of runs that the local model aimed."""
        nominal, n = self.nominal, self.nominal.n
        if not self.guide_rows:
            return np.zeros(len(points))
        aimed = self._local.predict((points[:, :n] - nominal.u) / nominal.scale, points[:, n:])[0]
        # A miss of an active constraint does no harm, since that will be a coordinate.
        held = [1 + j for j in nominal.active.constraints]
        aimed += (values - aimed)[:, held] @ (nominal.slopes @ nominal.basis)[:, : len(held)].T
        return self.misses(values, aimed, self.guide_rows[0])

    def useful(self, points: FloatArray, values: FloatArray) -> RangeRuns:
        """Return those of a study's earlier runs that lie among the solutions."""
        nominal, held = self.nominal, [1 + j for j in self.nominal.active.constraints]
        rows = np.vstack(candidate_coordinates(nominal, self.guide_rows))
        rows = np.unique(rows[~rows[:, held].any(axis=1)], axis=0)
        widths = crossing_widths(nominal, self.dither_loss(NEAR))[: len(held)]
        x = np.hstack(
            [
                (values - nominal.values) @ rows.T / self._reach(rows),
                values[:, held] / (_WIDEST_EARLIER_MISS * widths),
                (points[:, nominal.n :] - nominal.d) / (2 * nominal.magnitudes),
            ]
        )
        inside = np.flatnonzero(
            (np.abs(x) < 1).all(axis=1) & (np.linalg.norm(x, axis=1) > _EARLIER_GAP)
        )
        kept = inside[far_apart(x[inside], _MOST_EARLIER * len(nominal.point), _EARLIER_GAP)]
        return RangeRuns(points[kept], values[kept], np.full(len(kept), NEAR))

    def first_points(
        self, demand: Demand, tier: int, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return solutions that lie far apart, for a chart that has no runs yet."""
        nominal, n = self.nominal, self.nominal.n
        optima = local_optima(nominal, demand.scenarios)
        states = [
            losses_on(self._local, law, optima, demand.errors).states for law in self.served[tier]
        ]
        points = np.vstack([*map(points_of, states), *[points_of(optima)] * (tier == NEAR)])
        x = (points - nominal.point) / (points.std(axis=0) + 1e-9 * nominal.space.scale)
        points = points[np.resize(far_apart(x, count), count)]
        points[:, :n] += dither(nominal, self.dither_loss(tier), 0.0, count, rng)[:, -n:]
        points[:, n:] += _JITTER * nominal.magnitudes * rng.standard_normal((count, len(nominal.d)))
        return points
