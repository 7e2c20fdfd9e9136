"""Spending runs on the whole-range model until the losses of some laws are known well enough."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._law import ControlLaw
from socsurrogate._operating_range._whole._aiming import into_valley, onto_limits
from socsurrogate._operating_range._whole._atlas import Atlas, Losses, Tiers, local_optima
from socsurrogate._operating_range._whole._fitting import Fitter
from socsurrogate._operating_range._whole._forecast import Demand, Forecast
from socsurrogate._operating_range._whole._placement import (
    candidates_of,
    dither,
    dithered,
    least_certain,
)
from socsurrogate._operating_range._whole._runs import FAR, NEAR, FailingRegion, RangeRuns, RunLog

# The range opens in steps, so that each model aims the runs of the next one into the valley.
_FIRST_RADIUS, _FASTEST_GROWTH = 0.35, 1.6
_PILOT = 3  # runs that show how far out the local model can aim
_GOOD_MISS = 0.3  # of the solutions' reach: the range opens at the pace that keeps misses so small
_OPENING_RESERVE = 0.45  # of the budget, which is kept for the whole range
_SPLIT = 30.0  # a law that loses this many times the best one's loss gets the FAR chart
_GREATEST_NEED = 0.05  # an error beyond this is mostly doubt, and must not starve the other chart
_ROUNDS, _SMALLEST_BATCH = 14, 3  # that a whole budget is spent in
_WARM_ITERATIONS, _COLD_ITERATIONS = 20, 100  # for the metrics, from the last ones and from none


class Survey:
    """The runs of a whole-range model, and the `atlas` fitted to them.

    `zeros` holds each value at which its own quantity is zero, and `guides` are as for `Forecast`.
    """

    atlas: Atlas

    def __init__(
        self,
        log: RunLog,
        zeros: FloatArray,
        demand: Demand,
        guides: Sequence[ControlLaw],
        rng: np.random.Generator,
    ) -> None:
        self.log, self.nominal, self.rng = log, log.nominal, rng
        self.calibration: dict[int, float] = {}
        self._dimension, self._guides = len(self.nominal.point), guides
        self._fitter = Fitter(self.nominal, zeros)
        self._batch = max(log.remaining // _ROUNDS, self._dimension + 2)
        few = demand.thinned(self.nominal, rng)
        tiers = Tiers(self.nominal, local_optima(self.nominal, few.scenarios), few.errors)
        self._tiers = replace(
            tiers, split=_SPLIT * min(map(tiers.local_loss, [*guides, *demand.laws]))
        )
        self._forecast = Forecast(self._tiers, demand.laws, guides, rng)
        self._constraint_misses: FloatArray | float = 0.0

    def start(self, demand: Demand, earlier: tuple[FloatArray, FloatArray]) -> None:
        """Open the range as fast as the runs still land where they are aimed.

        The `earlier` points and values are used where they lie within it.
        """
        log, radius = self.log, _FIRST_RADIUS
        log.runs += self._forecast.useful(*earlier)
        size = max(min(2 * self._dimension + 2, log.remaining // 5), self._dimension + 2)
        reserve = _OPENING_RESERVE * log.remaining
        miss = self._open(demand, radius, NEAR, _PILOT)
        while miss > 2 * _GOOD_MISS and log.remaining - 2 * size > reserve:
            # The local model's error grows with the square of the distance.
            radius *= np.sqrt(_GOOD_MISS / miss)
            miss = self._open(demand, radius, NEAR, _PILOT)
        miss = self._open(demand, radius, NEAR, size)
        far = min(size, self._dimension + 4)
        if FAR in self._forecast.tier_of and log.remaining - far > reserve:
            self._open(demand, _FIRST_RADIUS, FAR, far)
        self.refit()
        while log.remaining - size > reserve:
            radius *= np.clip(np.cbrt(_GOOD_MISS / (miss + 1e-9)), 1, _FASTEST_GROWTH)
            if radius >= 1:
                break
            found = self.solve(demand.thinned(self.nominal, self.rng, radius))
            count = size if miss < _GOOD_MISS / 3 else size // 2 + 1
            miss = self._add(found, {NEAR: count, FAR: count // 4})

    def resume(self, runs: RangeRuns, calibration: Mapping[int, float]) -> None:
        """Fit the runs of an earlier survey, in place of `start`."""
        self.log.runs = runs
        self.calibration.update(calibration)
        self.refit(_COLD_ITERATIONS)

    def refine(self, demand: Demand, wanted: float, reserve: int, whole: bool = False) -> None:
        """Add runs until every average has the relative error `wanted`, or `reserve` are left.

        With `whole`, that must hold in all scenarios and draws, and not only in a part of them.
        """
        if demand.laws is not self._forecast.laws:
            self._forecast = Forecast(self._tiers, demand.laws, self._guides, self.rng)
        affordable = self.log.remaining - reserve > 2 * self._batch
        if FAR in self._forecast.tier_of and FAR not in self.atlas.charts and affordable:
            self._open(demand, _FIRST_RADIUS, FAR, self._batch)
            self.refit()
        while (size := min(self._batch, self.log.remaining - reserve)) >= _SMALLEST_BATCH:
            found = self.solve(demand.thinned(self.nominal, self.rng))
            errors = self.relative_errors(found)
            if whole and np.linalg.norm(errors, axis=1).max() <= wanted:
                errors = self.relative_errors(found := self.solve(demand))
            if np.linalg.norm(errors, axis=1).max() <= wanted:
                return
            need = np.sqrt((errors.max(axis=0) - wanted / 2).clip(0, _GREATEST_NEED))
            far, before = round(size * need[FAR] / need.sum()), self.log.remaining
            self._add(found, {NEAR: size - far, FAR: far})
            if self.log.remaining == before:
                return

    def refit(self, iterations: int = _WARM_ITERATIONS) -> None:
        """Fit the charts to the runs so far."""
        charts = self._fitter.charts(self.log, self._forecast, iterations)
        self.atlas = Atlas(
            self.nominal, charts, self._tiers, FailingRegion(self.log.runs), self.calibration
        )

    def solve(self, demand: Demand) -> list[Losses]:
        """Return the losses of a demand's laws on the model so far."""
        optima, known = self.atlas.optimize(demand.scenarios), demand.laws is self._forecast.laws
        tiers = self._forecast.tier_of if known else map(self._tiers.of, demand.laws)
        return [
            self.atlas.losses(
                law, optima, demand.errors, tier if tier in self.atlas.charts else NEAR
            )
            for law, tier in zip(demand.laws, tiers, strict=True)
        ]

    def relative_errors(self, found: Sequence[Losses]) -> FloatArray:
        """Return what each chart adds to each average's standard error, as shares: (laws, 2)."""
        sizes = np.array([one.size for one in found])
        return np.array([self.atlas.standard_errors(one) for one in found]) / sizes[:, None]

    def _open(self, demand: Demand, radius: float, tier: int, count: int) -> float:
        """Place runs of a chart by the local model; return their usual miss."""
        near = demand.thinned(self.nominal, self.rng, radius)
        points, values = self.log.record(
            self._forecast.first_points(near, tier, count, self.rng), tier
        )
        misses = self._forecast.own_misses(points, values) * (tier == NEAR)
        self.log.leave_out(points[misses > 1])
        return _usual(misses)

    def _add(self, found: Sequence[Losses], counts: Mapping[int, int]) -> float:
        """Run the least certain solutions of each chart and fit again; return the usual miss."""
        nominal, miss = self.nominal, 0.0
        for tier in sorted({NEAR, *(one.tier for one in found)}):
            chart, candidates = (
                self.atlas.charts[tier],
                candidates_of(self.atlas, tier, found, self.rng),
            )
            if not (picks := least_certain(chart, candidates, counts[tier])):
                continue
            d, loss = candidates.d[picks], self._forecast.dither_loss(tier)
            moves = dither(nominal, loss, self._constraint_misses, len(d), self.rng)
            aimed = dithered(chart, candidates.s[picks], d, moves)
            points, values = self.log.record(np.hstack([aimed[:, -nominal.n :], d]), tier)
            if tier == NEAR and (ran := ~np.isnan(values[:, 0])).any():
                held = [1 + j for j in nominal.active.constraints]
                self._constraint_misses = np.median(np.abs(values - aimed)[ran][:, held], axis=0)
                miss = _usual(self._forecast.misses(values, aimed, chart.layout.coordinates))
                into_valley(self.log, self._forecast, chart, (points, values), aimed)
            onto_limits(self.log, tier, chart, (points, values), aimed)
        self.refit()
        return miss


def _usual(misses: FloatArray) -> float:
    """Return the upper quartile."""
    known = misses[~np.isnan(misses)]
    return float(np.quantile(known, 0.75)) if len(known) else 0.0
