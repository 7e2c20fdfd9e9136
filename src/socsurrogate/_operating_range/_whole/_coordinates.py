"""Choosing a chart's coordinates and samples by how well each choice predicts left-out runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._law import ControlLaw
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._chart import (
    Chart,
    Layout,
    Stakes,
    one_signed,
    straightened,
)

_MOST_SWAPS, _MOST_SWAPS_SEEN = 4, 500  # ways to replace inputs by constraints: tried, and screened
_WEAKEST_SWAP = 0.01  # of the best one's determinant
_TRIAL_ITERATIONS, _THOROUGH_ITERATIONS = 15, 40
_MOST_TRIED_SAMPLES = 250
_COUNTED_WHOLE = 0.9  # of the errors, so that one run in a far corner does not make the choice
_CLEARLY_BETTER = 0.93  # a logarithm must cut the error to this share
_EXACT_READING = 0.02  # of a sensor's error: little, but enough to rule out one that has no gain
# How far past the last sample a pole may lie, as shares of its distance from the median.
_POLE_GAPS = np.geomspace(0.02, 5.0, 7)
_SAMPLES_PER_TERM = 3  # of a polynomial, for its misfit to tell anything
# What an error as large as a value's whole spread counts for, where no loss depends on it: enough
# to tell where limits are met and runs land, and for sensors that a later structure may use.
_LIMIT_STAKE, _INPUT_STAKE, _SENSOR_STAKE = 1.0, 0.3, 0.1


def stakes_of(
    nominal: Nominal,
    zeros: FloatArray,
    laws: Sequence[ControlLaw],
    losses: Sequence[float],
    values: FloatArray,
) -> Stakes:
    """Weigh errors of the values by what they do to the losses of some laws."""
    count, free = len(nominal.values), nominal.active.free
    lagrangian = np.zeros(count)
    lagrangian[0], lagrangian[nominal.g] = 1, nominal.multipliers
    shares = np.full(count, _SENSOR_STAKE / np.sqrt(count))
    shares[nominal.g], shares[-nominal.n :], shares[0] = _LIMIT_STAKE, _INPUT_STAKE, 0
    shares[[1 + j for j in nominal.active.constraints]] = 0
    spread = values.std(axis=0)
    rows = [lagrangian / min(losses), np.diag(shares / np.where(spread > 0, spread, np.inf))]
    root = np.zeros((0, 0)) if nominal.model is None else np.linalg.cholesky(nominal.model.Juu).T
    for law, loss in zip(laws, losses, strict=True):
        controlled = law.rows[law.regular]
        moves = np.linalg.lstsq(controlled @ nominal.slopes, controlled, rcond=None)[0][free]
        rows.append(root @ moves * np.sqrt(2 / loss / len(laws)))
    return Stakes(zeros, np.asarray(np.linalg.qr(np.vstack(rows), mode="r")))


def candidate_coordinates(nominal: Nominal, guides: Sequence[FloatArray]) -> list[FloatArray]:
    """Return sets of coordinates (n, nv). A guide is a row over the values for each free input."""
    unit, active = np.eye(len(nominal.values)), nominal.active
    inputs, held = unit[-nominal.n :], unit[[1 + j for j in active.constraints]]
    gains = held @ nominal.slopes * nominal.scale
    swaps = list(islice(combinations(nominal.unpinned, len(held)), _MOST_SWAPS_SEEN))
    strengths = np.array([abs(np.linalg.det(gains[:, list(swap)])) for swap in swaps])
    strong = [
        swaps[k]
        for k in np.argsort(-strengths, kind="stable")[:_MOST_SWAPS]
        if strengths[k] >= _WEAKEST_SWAP * strengths.max()
    ]
    found = [np.vstack([held, np.delete(inputs, list(swap), axis=0)]) for swap in strong]
    found += [np.vstack([held, guide, inputs[list(active.pinned)]]) for guide in guides]
    # A constraint that folds back within the range is no coordinate.
    return [*found, inputs] if len(held) else found


def sharpest_sensors(nominal: Nominal) -> list[FloatArray]:
    """Return the measurements that would be best to hold if they were read exactly, as a guide.

    A model reads them so. They lie nearest to what the cost depends on, such as the temperatures
    at a column's ends, and still tell the states apart where a good structure's have folded over.
    """
    model = nominal.model
    if model is None:
        return []
    errors = np.hypot(_EXACT_READING * model.Wn, nominal.noise[nominal.y])
    try:
        exact = soc.LocalModel(model.Gy, model.Gyd, model.Juu, model.Jud, model.Wd, errors)
        # With no time, the search returns its first answer, which is the same on any machine.
        ranking = soc.select(exact, len(model.inputs), 1, time_limit=0, progress=False)
    except ValueError:  # the measurements do not see every input
        return []
    return [np.eye(len(nominal.values))[nominal.y][list(one.indices)] for one in ranking]


def with_sensor_poles(
    nominal: Nominal, stakes: Stakes, layout: Layout, d: FloatArray, values: FloatArray
) -> Layout:
    """Give each coordinate that is one measurement the pole that straightens the values most.

    Such a value often levels off, as a temperature does at a pure product's boiling point. As in
    Box and Tidwell (1962), a polynomial in the transformed coordinates is the judge.
    """
    single = np.flatnonzero(np.count_nonzero(layout.coordinates[:, nominal.y], axis=1) == 1)
    table, poles = np.hstack([values @ layout.coordinates.T, d]), layout.poles.copy()
    # The cost is curved in any coordinates.
    targets = values[:, 1:] @ stakes.rows[:, 1:].T

    def misfit(j: int, pole: float) -> float:
        x = straightened(table, np.where(np.arange(len(poles)) == j, pole, poles))
        terms = np.c_[np.ones(len(x)), x]
        if len(x) > _SAMPLES_PER_TERM * (1 + 2 * len(poles)):
            terms = np.c_[terms, x * x[:, [j]]]
        basis = np.linalg.qr(terms)[0]
        return float(np.linalg.norm(targets - basis @ (basis.T @ targets), axis=1).mean())

    for j in [*single, *single[:-1]]:
        ends = np.array([[table[:, j].min()], [table[:, j].max()]])
        tried = (ends + _POLE_GAPS * (ends - np.median(table[:, j]))).ravel()
        errors = [misfit(j, pole) for pole in tried]
        clear = min(errors) < _CLEARLY_BETTER * misfit(j, np.nan)
        poles[j] = tried[np.argmin(errors)] if clear else np.nan
    return replace(layout, poles=poles)


def left_out_error(chart: Chart, stakes: Stakes, own: np.ndarray) -> float:
    """Return the usual error of a loss, as a share, at the `own` samples when each is left out."""
    sizes = np.linalg.norm(chart.left_out_errors()[own] @ stakes.rows.T, axis=1)
    return float(np.minimum(sizes, np.quantile(sizes, _COUNTED_WHOLE)).mean())


def with_waste(error: float, chart: Chart, waste: float) -> float:
    """Return the error to expect of a chart, if following a valley takes `waste` runs a sample.

    Runs that miss the valley are left out, and an error falls about with the samples squared.
    """
    return error * waste**2 if chart.follows_valley else error


def best_layout(
    nominal: Nominal,
    stakes: Stakes,
    candidates: Sequence[Layout],
    d: FloatArray,
    values: FloatArray,
    own: np.ndarray,
    usable: np.ndarray,
    thorough: bool,
    waste: float,
) -> tuple[Layout, bool]:
    """Return the layout that best predicts the `own` samples, and if all `usable` ones help.

    A `thorough` choice searches longer for each one's metrics, and learns their directions too.
    """
    effort = _THOROUGH_ITERATIONS if thorough else _TRIAL_ITERATIONS

    def trial(layout: Layout, used: np.ndarray, iterations: int) -> tuple[float, Layout]:
        # Of many samples the latest are tried, but the other chart's may all be older.
        latest = (np.flatnonzero(used & side)[-_MOST_TRIED_SAMPLES:] for side in (own, ~own))
        rows = np.sort(np.concatenate(list(latest)))
        if iterations:
            layout = with_sensor_poles(nominal, stakes, layout, d[rows], values[rows])
        chart = Chart(nominal, stakes, layout, d[rows], values[rows], iterations, thorough)
        return with_waste(left_out_error(chart, stakes, own[rows]), chart, waste), chart.layout

    trials = [trial(layout, own, effort) for layout in candidates]
    error, best = min(trials, key=lambda one: one[0])
    shared = False
    if (usable & ~own).any():
        pooled = trial(best, usable, effort)
        if shared := pooled[0] < error:
            error, best = pooled
    used = usable if shared else own
    zeros = np.r_[best.coordinates @ stakes.zeros, np.zeros(len(d.T))]
    for j in np.flatnonzero(one_signed(np.hstack([values @ best.coordinates.T, d])[used] - zeros)):
        poles = best.poles.copy()
        poles[j] = zeros[j] if np.isnan(poles[j]) else np.nan
        other = trial(replace(best, poles=poles), used, 0)
        if other[0] < _CLEARLY_BETTER * error:
            error, best = other
    return best, shared
