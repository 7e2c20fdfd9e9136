"""Estimating the optimum from a table, on kriging models of the rows near the best one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import boxcox, inv_boxcox

from socsurrogate._common.arrays import FloatArray
from socsurrogate._expressions import Formulas
from socsurrogate._local._quadratics import misfit_of
from socsurrogate._local._sampler import Evaluate
from socsurrogate._local._search import search, search_budget
from socsurrogate.derivatives import SPARE_SAMPLES, taylor_terms
from socsurrogate.kriging import Kriging

# A design never quite reaches the bounds that it was drawn between, so the search goes this share
# of the rows' range beyond them.
_MARGIN = 0.25
# Rows in one model, for each term of a quadratic and at most. Distant rows, where a plant may do
# anything, would only spoil the length scales.
_ROWS_PER_TERM, _MOST_ROWS = 4, 400
# Each model is centred on the optimum of the last, until this share of its rows stays the same.
_MOST_MODELS, _SAME_ROWS = 4, 0.7
# Where a quadratic misses an output by this share of its change, a search would only find the
# model's errors. It then stays this near the best row, in distances to that row's neighbours.
_ROUGH, _TRUSTED = 0.02, 1.0
_DOUBT = 0.5  # the share of a correction for the disturbances that may be wrong
# The Box-Cox powers tried: none, the logarithm and the reciprocal. Over wide ranges a purity or a
# ratio spans decades, and is smooth only after one of them.
_POWERS = (1, 0, -1)
_MOST_EXTRAPOLATED = 10  # times beyond the rows' values; a reciprocal would go on to infinity


@dataclass(frozen=True, eq=False)
class TableOptimum:
    """The best inputs that a table points to."""

    inputs: FloatArray
    cost: float
    active: tuple[int, ...]  # constraints
    violations: FloatArray  # (constraints,) all zero, unless no feasible point was found
    beyond: np.ndarray  # (inputs,) mask of those along which the cost still falls past the table
    solver: str


def search_box(inputs: FloatArray, bounds: FloatArray) -> FloatArray:
    """Return the box (inputs, 2) within `bounds` that rows with these `inputs` can speak for."""
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    margin = _MARGIN * (high - low)
    return np.clip(np.column_stack([low - margin, high + margin]), bounds[:, :1], bounds[:, 1:])


def table_optimum(
    formulas: Formulas,
    rows: FloatArray,
    bounds: FloatArray,
    disturbances: FloatArray,
    seed: int,
    options: Mapping[str, Any],
) -> TableOptimum:
    """Minimize the cost at the nominal `disturbances`; `options` go to `surropt.Optimizer`."""
    n, nz = len(bounds), len(formulas.variables)
    equality = np.array([c.equality for c in formulas.constraints], dtype=bool)
    count = min(_ROWS_PER_TERM * (nz + 1) * (nz + 2) // 2, _MOST_ROWS)
    widths = np.ptp(rows[:, :nz], axis=0)
    widths[widths == 0] = np.inf
    whole = search_box(rows[:, :n], bounds)
    costs, excesses, as_run = _at_nominal(formulas, rows, disturbances, count, seed)
    best, feasible = _best(formulas, rows[:, :n], costs, excesses, bounds)
    centre, near = rows[best, :n].clip(*bounds.T), np.zeros(0, dtype=int)
    for _ in range(_MOST_MODELS):
        offsets = rows[:, :nz] - [*centre, *disturbances]
        before, near = (
            near,
            np.argsort(np.linalg.norm(offsets / widths, axis=1), kind="stable")[:count],
        )
        if np.isin(near, before).mean() >= _SAME_ROWS:
            break
        box, rough = search_box(rows[near, :n], bounds), _is_rough(formulas, rows[near])
        if rough and len(before):
            break
        if rough:
            radius = _TRUSTED * np.sqrt(np.mean(offsets[near[: count // 2], :n] ** 2, axis=0))
            box = (centre[:, None] + np.outer(radius, [-1, 1])).clip(whole[:, :1], whole[:, 1:])
        box = np.where(box[:, :1] < box[:, 1:], box, whole)
        settings = {"max_evals": search_budget(n, nz - n), "rng": seed, "x0": centre.clip(*box.T)}
        model = _kriged(formulas, rows[near], seed)
        found = search(model, lambda: formulas, box, disturbances, equality, settings | {**options})
        centre = found.x
        if rough:
            break
    cost, violations = float(found.fun), np.zeros(len(equality))
    active = [*np.flatnonzero(equality), *np.flatnonzero(~equality)[list(found.active)]]
    if not found.feasible:
        violations[~equality], violations[equality] = np.maximum(found.g, 0), np.abs(found.h)
    # A run is better evidence than a model. Correcting it for the disturbances needs a model too.
    if feasible and (not found.feasible or (as_run and costs[best] < cost)):
        centre, cost, active, violations = rows[best, :n], float(costs[best]), [], 0 * violations
    beyond = ((centre[:, None] == whole) & (whole != bounds)).any(axis=1)
    return TableOptimum(centre, cost, tuple(map(int, active)), violations, beyond, found.solver)


def _at_nominal(
    formulas: Formulas, rows: FloatArray, disturbances: FloatArray, count: int, seed: int
) -> tuple[FloatArray, FloatArray, bool]:
    """Return the rows' costs and excesses at the nominal disturbances, and if they were run there.

    If not, a model of `count` rows corrects them. Part of a correction counts against its row.
    """
    nz, costs, excesses = len(formulas.variables), formulas.costs(rows), formulas.excesses(rows)
    nominal = np.hstack([rows[:, : nz - len(disturbances)], np.tile(disturbances, (len(rows), 1))])
    if (rows[:, :nz] == nominal).all():
        return costs, excesses, True
    model = _kriged(
        formulas, rows[np.random.default_rng(seed).permutation(len(rows))[:count]], seed
    )
    rows = rows + model(nominal, "optimize")[0] - model(rows[:, :nz], "optimize")[0]
    cost, excess = formulas.costs(rows), formulas.excesses(rows)
    return cost + _DOUBT * abs(cost - costs), excess + _DOUBT * abs(excess - excesses), False


def _is_rough(formulas: Formulas, rows: FloatArray) -> bool:
    """Say whether the cost or a constraint is too far from quadratic to trust between the rows."""
    points = rows[:, : len(formulas.variables)]
    x = (points - points.mean(axis=0))[:, np.ptp(points, axis=0) > 0]
    found = misfit_of(
        x, rows[:, _searched_columns(formulas)], np.ones((x.shape[1],) * 2, dtype=bool)
    )
    return bool(found.relative.max(initial=0) > _ROUGH)


def best_row(formulas: Formulas, rows: FloatArray, bounds: FloatArray) -> tuple[int, bool]:
    """Return the cheapest row within every limit and True, or else the nearest one and False."""
    inputs = rows[:, : len(bounds)]
    return _best(formulas, inputs, formulas.costs(rows), formulas.excesses(rows), bounds)


def _best(
    formulas: Formulas, inputs: FloatArray, cost: FloatArray, excess: FloatArray, bounds: FloatArray
) -> tuple[int, bool]:
    excess = np.where([c.equality for c in formulas.constraints], np.abs(excess), excess)
    excess = np.hstack([excess, bounds[:, 0] - inputs, inputs - bounds[:, 1]])
    excess[~np.isfinite(excess) | ~np.isfinite(cost)[:, None]] = np.finfo(float).max ** 0.25
    typical = np.median(np.abs(excess), axis=0)
    missed = (np.maximum(excess, 0) / np.where(typical > 0, typical, 1)).sum(axis=1)
    best = int(np.lexsort([cost, missed])[0])
    return best, not missed[best]


def _searched_columns(formulas: Formulas) -> list[int]:
    """Return the positions in a row of the outputs that the cost and the constraints use."""
    expressions = [formulas.cost, *(c.excess for c in formulas.constraints)]
    used = {name for one in expressions for name in formulas.sources(one)}
    return [formulas.names.index(name) for name in formulas.outputs if name in used]


def _kriged(formulas: Formulas, rows: FloatArray, seed: int) -> Evaluate:
    """Return a model of those outputs, to be run in place of the plant."""
    nz, level, columns = (
        len(formulas.variables),
        np.median(rows, axis=0),
        _searched_columns(formulas),
    )
    models = [_WarpedKriging(rows[:, :nz], rows[:, j], seed) for j in columns]

    def evaluate(points: FloatArray, stage: str) -> tuple[FloatArray, np.ndarray]:
        predicted = np.tile(level, (len(points), 1))
        predicted[:, :nz] = points
        for j, model in zip(columns, models, strict=True):
            predicted[:, j] = model(points)
        return predicted, np.ones(len(points), dtype=bool)

    return evaluate


class _WarpedKriging:
    """Kriging of one output, raised to the power that a quadratic fits best (Box and Cox, 1964)."""

    def __init__(self, points: FloatArray, y: FloatArray, seed: int) -> None:
        self.varied = np.ptp(points, axis=0) > 0
        points = points[:, self.varied]
        self.power, widths = 1, np.ptp(points, axis=0)
        terms = taylor_terms((points - points.mean(axis=0)) / widths)
        if (y.min() > 0 or y.max() < 0) and len(y) >= terms.shape[1] + SPARE_SAMPLES:
            # In units of the geometric mean, the residuals of all powers can be compared.
            self.unit = np.sign(y[0]) * np.exp(np.log(np.abs(y)).mean())
            warped = boxcox(y[:, None] / self.unit, _POWERS)
            residuals = warped - terms @ np.linalg.lstsq(terms, warped, rcond=None)[0]
            self.power = _POWERS[np.linalg.norm(residuals, axis=0).argmin()]
        if self.power != 1:
            y = y / self.unit
            ends = [y.min() / _MOST_EXTRAPOLATED, y.max() * _MOST_EXTRAPOLATED]
            y, self.limits = boxcox(y, self.power), boxcox(ends, self.power)
        self.kriging = Kriging(rng=seed).fit(points, y)

    def __call__(self, points: FloatArray) -> FloatArray:
        y = self.kriging.predict(points[:, self.varied])
        return y if self.power == 1 else self.unit * inv_boxcox(y.clip(*self.limits), self.power)
