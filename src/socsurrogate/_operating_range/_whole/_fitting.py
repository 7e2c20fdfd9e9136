"""Fitting the charts again as the runs come in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._batches import RunsFailed
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._chart import Chart, Layout
from socsurrogate._operating_range._whole._coordinates import (
    best_layout,
    candidate_coordinates,
    left_out_error,
    sharpest_sensors,
    stakes_of,
    with_sensor_poles,
    with_waste,
)
from socsurrogate._operating_range._whole._forecast import Forecast
from socsurrogate._operating_range._whole._runs import FAILED, FAR, NEAR, RunLog

_SPARE_RUNS = 3  # beyond those of a linear trend
_LEAST_USABLE = 0.4  # of the points; with fewer, the range is mostly one in which the plant fails
_RECHOICE_GROWTH = 2.0  # coordinates are chosen again when the runs have grown by this factor
_LAST_CHOICE = 20  # samples for each variable, past which the choice has settled
# A chart that still misses single losses by this share, with so many samples for each variable, may
# have the wrong coordinates. They are then chosen again sooner, and more thoroughly.
_POOR, _SETTLING, _POOR_GROWTH = 0.5, 10, 1.5
_MIXED_FROM = 4  # samples for each variable, from which the metric's directions are learned


class _Choice(NamedTuple):
    layout: Layout
    shared: bool  # whether the other chart's runs are used too
    runs: int  # when it was made
    spent: int  # those, and the runs that had been left out
    error: float = 0.0  # of its last fit, at runs that were left out of it


class Fitter:
    """Remembers each chart's coordinates and metrics from one fit to the next."""

    def __init__(self, nominal: Nominal, zeros: FloatArray) -> None:
        self._zeros, self._sensors = zeros, sharpest_sensors(nominal)
        self._choices: dict[int, _Choice] = {}

    def charts(self, log: RunLog, forecast: Forecast, iterations: int) -> dict[int, Chart]:
        """Return a chart for each tier that has runs."""
        runs = log.runs
        usable = runs.tiers != FAILED
        few = np.count_nonzero(runs.tiers == NEAR) < len(runs.points.T) + _SPARE_RUNS
        if few or usable.mean() < _LEAST_USABLE:
            raise RunsFailed(
                f"Only {usable.sum()} of {len(usable)} points over the operating range could be "
                "used, which is too few for a model of it.",
                "Make the simulator converge there, or narrow the disturbances' range.",
            )
        tiers = [
            tier for tier in (NEAR, FAR) if np.count_nonzero(runs.tiers == tier) >= _SPARE_RUNS
        ]
        return {tier: self._chart(log, forecast, tier, iterations) for tier in tiers}

    def _chart(self, log: RunLog, forecast: Forecast, tier: int, iterations: int) -> Chart:
        nominal, runs, dimension = forecast.nominal, log.runs, len(log.nominal.point)
        d, usable, own = runs.points[:, nominal.n :], runs.tiers != FAILED, runs.tiers == tier
        count = int(own.sum())
        stakes = stakes_of(
            nominal, self._zeros, forecast.served[tier], forecast.losses[tier], runs.values[own]
        )
        if count < dimension + _SPARE_RUNS:
            own = usable
        # Poor coordinates lose their runs as misses, so those count towards the next choice.
        last, spent = self._choices.get(tier), count + log.n_left_out * (tier == NEAR)
        waste = spent / count
        poor = last is not None and last.error > _POOR and count >= _SETTLING * dimension
        choices = [last] if last else []
        if last is None or (
            _POOR_GROWTH * last.spent <= spent
            if poor
            else _RECHOICE_GROWTH * last.spent <= spent and last.runs < _LAST_CHOICE * dimension
        ):
            guides = [*forecast.guide_rows, *self._sensors] if tier == NEAR else []
            options = [
                last.layout if last and not last.layout.differs(new) else new
                for rows in candidate_coordinates(nominal, guides)
                for new in [Layout(rows, np.full(dimension, np.nan))]
            ]
            best = best_layout(nominal, stakes, options, d, runs.values, own, usable, poor, waste)
            # New coordinates were tried briefly, on some runs. They must also beat the old on all.
            choices = [
                _Choice(*one, count, spent)
                for one in [best, *(old[:2] for old in choices if old.layout.differs(best[0]))]
            ]

        def fitted(choice: _Choice) -> tuple[_Choice, Chart]:
            rows = usable if choice.shared else own
            mixed = bool(rows.sum() >= _MIXED_FROM * dimension)
            layout = with_sensor_poles(nominal, stakes, choice.layout, d[rows], runs.values[rows])
            chart = Chart(nominal, stakes, layout, d[rows], runs.values[rows], iterations, mixed)
            error = left_out_error(chart, stakes, own[rows])
            return choice._replace(layout=chart.layout, error=error), chart

        self._choices[tier], chart = min(
            map(fitted, choices), key=lambda one: with_waste(one[0].error, one[1], waste)
        )
        return chart
