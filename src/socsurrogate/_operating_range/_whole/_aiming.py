"""Bringing runs that missed their aims nearer to them.

A chart learns only where the runs land. If they keep missing a solution, it keeps aiming them
wrongly, so the inputs are corrected by the nominal gains and the chart has no say in that.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._whole._chart import Chart
from socsurrogate._operating_range._whole._forecast import Forecast
from socsurrogate._operating_range._whole._runs import NEAR, RunLog

_CORRECTIONS = 3  # further tries for one aim
_LONGEST_SECANT = 4.0  # times the step before
_REPEAT = 0.25  # of its miss: a run that lands so near an earlier one has shown nothing new
_NEAR_ENOUGH = 0.3  # of the first miss


def into_valley(
    log: RunLog,
    forecast: Forecast,
    chart: Chart,
    runs: tuple[FloatArray, FloatArray],
    aimed: FloatArray,
) -> None:
    """Replace the points and values that missed a narrow valley, which would ruin the fit in it."""
    coordinates = chart.layout.coordinates

    def moves(rows: np.ndarray, points: FloatArray, values: FloatArray) -> FloatArray:
        strays = forecast.strays(values, aimed[rows], coordinates)
        log.leave_out(points[strays])
        return np.where(strays[:, None], forecast.way_back(values, aimed[rows], coordinates), 0.0)

    _correct(log, NEAR, *runs, moves)


def onto_limits(
    log: RunLog, tier: int, chart: Chart, runs: tuple[FloatArray, FloatArray], aimed: FloatArray
) -> None:
    """Follow up the points and values that missed an active constraint just as others have."""
    nominal, coordinates, (points, values) = log.nominal, chart.layout.coordinates, runs
    held = coordinates[:, nominal.g].any(axis=1)
    landed = np.where(np.isnan(values), aimed, values)
    gaps = np.linalg.norm((chart.locate(landed) - chart.locate(aimed)) * held, axis=1)
    repeats = chart.distance_to_runs(landed, points[:, nominal.n :]) < _REPEAT * gaps
    inverse = np.linalg.pinv(coordinates @ nominal.slopes)

    def moves(rows: np.ndarray, points: FloatArray, values: FloatArray) -> FloatArray:
        left = np.linalg.norm((chart.locate(values) - chart.locate(aimed[rows])) * held, axis=1)
        wanted = ((aimed[rows] - values) @ coordinates.T * held) @ inverse.T
        return np.where((repeats[rows] & (left > _NEAR_ENOUGH * gaps[rows]))[:, None], wanted, 0.0)

    _correct(log, tier, points, values, moves)


def _correct(
    log: RunLog,
    tier: int,
    points: FloatArray,
    values: FloatArray,
    moves_of: Callable[[np.ndarray, FloatArray, FloatArray], FloatArray],
) -> None:
    """Run again while `moves_of` some rows, their points and their values asks for any move."""
    nominal, rows = log.nominal, np.arange(len(points))
    last, stretch = np.zeros((len(points), nominal.n)), np.ones(len(points))
    for tries_left in range(_CORRECTIONS, -1, -1):
        moves = moves_of(rows, points, values)
        # Far from their aims the coordinates level off, so a secant lengthens the steps.
        before, left = (np.sum(last * one / nominal.scale**2, axis=1) for one in (last, moves))
        gained = np.divide(before - left, before, out=np.ones(len(moves)), where=before > 0)
        stretch = stretch / np.maximum(gained, 1 / _LONGEST_SECANT)
        u = points[:, : nominal.n]
        further = (u + stretch[:, None] * moves).clip(nominal.lower, nominal.upper)
        going = (further != u).any(axis=1)
        if not (tries_left and going.any()):
            return
        rows, last, stretch = rows[going], moves[going], stretch[going]
        points, values = log.record(np.hstack([further, points[:, nominal.n :]])[going], tier)
