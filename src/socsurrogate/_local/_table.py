"""The fit at the optimum from a given table of runs, with no model to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._active_set import Constraints
from socsurrogate._local._cluster import fitted_cluster
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit, Problem, fitted, fitted_with_active_set
from socsurrogate._local._frame import straight_frame
from socsurrogate._local._quadratics import Misfit, best_window, misfit_of, outlying
from socsurrogate._local._reduction import RESOLVED_CURVATURE, ActiveSet
from socsurrogate._local._sampling import step_from
from socsurrogate._local._space import Space
from socsurrogate._local._table_search import best_row
from socsurrogate.derivatives import MAX_SAMPLES, is_determined, kept_terms

# Shares of the scale: a column that changes by less is constant, and a point that lies beyond the
# rows by less is among them.
_CONSTANT = 1e-12
_AMONG_ROWS = 1e-6
# A row moves a variable if it does so by more than this share of the table's width.
_MOVED = 1e-9
# A table is fitted whole if that takes only seconds and gives Juu to this share. So is a small
# grid, which splines need complete.
_QUICK_ROWS, _GOOD_CURVATURE, _GRID_LEVELS = 1000, 0.02, 5
# An estimated optimum is refined by at most this many Newton steps, each at most this many radii
# of the rows, until one is shorter than the last number.
_MOST_STEPS, _LONGEST_STEP, _ARRIVED = 6, 0.7, 0.01
# Standard errors by which a bound's multiplier is negative before the input is released.
_RELEASE = 2
# A stated optimum lies on a constraint that this relative move of the inputs reaches.
_ON_CONSTRAINT = 2e-3
# What a flowsheet holds at a limit changes by less than this share of its value.
_HELD = 0.01
# Rows that reach farther than this share of a variable's scale cannot be too close together.
BROAD = 0.15
# Error bars stop holding once a quadratic leaves the first share of most outputs' change. An output
# that is stationary, as the cost may be, changes less, and is allowed the second.
_COARSE, _COARSE_STATIONARY = 0.01, 0.1
_HARMLESS = 1e-5  # if Juu is unresolved with so small a share, the cost is flat


@dataclass(frozen=True, eq=False)
class TableFit:
    """The fit to some rows of a table."""

    fit: LocalFit
    window: np.ndarray  # the positions of those rows
    coarse: bool  # whether they lie too far apart for derivatives
    # The position and cost of the best feasible row at the nominal disturbances, if there is one.
    best: tuple[int, float] | None = None


def varied_in(points: FloatArray, space: Space) -> np.ndarray:
    """Return a mask (nz,) of the variables that change among the points (k, nz)."""
    return np.ptp(points, axis=0) > _CONSTANT * space.scale


def far_outside(points: FloatArray, space: Space, point: FloatArray) -> np.ndarray:
    """Return a mask (nz,) of where `point` lies beyond the points by over half their range."""
    low, high = points.min(axis=0), points.max(axis=0)
    beyond = np.maximum(low - point, point - high)
    return beyond > np.maximum((high - low) / 2, _AMONG_ROWS * space.scale)


def unfitted_table(problem: Problem, space: Space, point: FloatArray, rows: FloatArray) -> LocalFit:
    """Place the rows in a frame about `point`, and choose the Hessian entries to fit.

    Those are all but the entries of two disturbances that no row moves together.
    """
    points, nz = rows[:, : len(point)], len(point)
    varied = varied_in(points, space)
    widths = np.maximum(points.max(axis=0) - point, point - points.min(axis=0))
    frame = straight_frame(point, np.flatnonzero(varied).tolist(), widths, space.n_inputs)
    rows = np.hstack([np.where(varied, points, point), rows[:, nz:]])
    moved = (np.abs(frame.coordinates(rows[:, :nz])) > _MOVED).astype(float)
    terms = frame.terms() | (moved.T @ moved > 0)
    active = ActiveSet(space.n_inputs, space.pinned(point))
    return LocalFit(problem, space, rows, frame, terms, np.zeros(frame.n), active)


def _determines_terms(table: LocalFit) -> bool:
    """Say whether the rows tell all the chosen derivatives apart."""
    return is_determined(_coordinates(table), kept_terms(table.terms))


def fitted_table(table: LocalFit, active: Sequence[int] = ()) -> TableFit | None:
    """Fit the rows nearest the optimum, and refine an estimated one if they are close enough.

    If they are not, it stays where it is, with the constraints that were `active` in its search.
    None is returned if the rows do not tell the derivatives apart.
    """
    found = _fitted_window(table, active) if _determines_terms(table) else None
    if _doubt(found) > _GOOD_CURVATURE and (cluster := fitted_cluster(table)):
        found = min(found, TableFit(*cluster, False), key=_doubt)
    return found and replace(found, best=_best_nominal_row(table))


def _doubt(found: TableFit | None) -> float:
    if found is None or found.coarse:
        return np.inf
    return float(found.fit.reduction.curvature_errors.max(initial=0))


def _fitted_window(table: LocalFit, active: Sequence[int]) -> TableFit:
    window, positions, fit = _fitted_near(table, table.frame.centre, table.active.pinned)
    if fit is None:
        return TableFit(_coarse_fit(window, active), positions, True)
    found = TableFit(fit, positions, False)
    return _refined(table, found) if table.problem.movable else found


def _fitted_near(
    table: LocalFit, point: FloatArray, pinned: Mapping[int, int]
) -> tuple[LocalFit, np.ndarray, LocalFit | None]:
    """Return the rows to use at `point` as a table, their positions, and their fine fit if any."""
    nz, varied = len(point), table.frame.axes.any(axis=1)
    points = table.rows[:, :nz][:, varied]
    x = (points - point[varied]) / np.ptp(points, axis=0)
    every = np.sort(np.argsort(np.linalg.norm(x, axis=1), kind="stable")[:MAX_SAMPLES])
    is_grid = all(len(np.unique(column)) <= _GRID_LEVELS for column in points.T)
    near = every if is_grid else best_window(x, table.rows[:, nz:], table.terms)
    # The fit models higher terms too, and so may do well with more rows than a quadratic would.
    for positions in [every, near] if len(near) < len(every) <= _QUICK_ROWS else [near]:
        window = unfitted_table(table.problem, table.space, point, table.rows[positions])
        window = replace(window, active=ActiveSet(table.space.n_inputs, pinned))
        fit = _fine_fit(window)
        if fit is not None and fit.reduction.curvature_errors.max(initial=0) < _GOOD_CURVATURE:
            break
    return window, positions, fit


def _fine_fit(window: LocalFit) -> LocalFit | None:
    """Fit a window and find its active set, unless its rows lie too far apart."""
    found, formulas, wide = misfit(window), window.formulas, is_too_wide(window)
    in_cost = np.isin(formulas.outputs, formulas.sources(formulas.cost)) & found.truncated
    too_large = found.relative > _COARSE + _COARSE_STATIONARY * found.curved_share
    if wide and (
        2 * too_large.sum() > len(too_large)
        or (in_cost & (found.relative > _COARSE_STATIONARY)).any()
    ):
        return None
    fit = fitted_with_active_set(window)
    # Along active constraints Juu is a small difference of large terms, so far less can hide it.
    hidden = fit.reduction.curvature_errors.max(initial=0) > RESOLVED_CURVATURE
    if wide and hidden and found.typical > _HARMLESS:
        return None
    return replace(fit, bound_multipliers=fit.reduction.bound_multipliers)


def _coarse_fit(window: LocalFit, active: Sequence[int]) -> LocalFit:
    """Fit a window without trusting the fit to move the point, or to refuse it."""
    formulas, problem = window.formulas, window.problem
    fit = fitted(replace(window, problem=replace(problem, movable=False)))
    limits = Constraints(formulas, fit.reduction.expansion, fit.space, fit.active.pinned)
    if not problem.movable:
        active = np.flatnonzero(limits.excess >= -limits.tolerance(_ON_CONSTRAINT)).tolist()
    # Slopes that such rows hide do not show that the flowsheet holds a constraint by itself.
    limited = formulas.columns([c.limited for c in formulas.constraints], fit.rows)
    steady = np.ptp(limited, axis=0) <= _HELD * np.abs(limited).max(axis=0)
    held = [i for i in active if steady[i] and not limits.movable[i]]
    chosen = limits.active_set([i for i in active if limits.movable[i]], problem.preferred, held)
    fit = fit if chosen == fit.active else fitted(replace(fit, active=chosen))
    return replace(fit, bound_multipliers=fit.reduction.bound_multipliers)


def _refined(table: LocalFit, found: TableFit) -> TableFit:
    """Take Newton steps, each on the window about the last point."""
    point, pinned, space, released = (
        table.frame.centre,
        table.active.pinned,
        table.space,
        set[int](),
    )
    for _ in range(_MOST_STEPS):
        fit, step = found.fit, found.fit.reduction.step[0]
        length, multipliers = float(np.linalg.norm(step)), fit.bound_multipliers.items()
        wrong = [i for i, m in multipliers if m[0] < -_RELEASE * spread(m) and i not in released]
        if wrong:
            released.add(wrong[0])
            pinned = {i: side for i, side in pinned.items() if i != wrong[0]}
        elif not length:
            break
        else:
            point, blocked = step_from(fit, step * min(1.0, _LONGEST_STEP / length))
            pinned = {**pinned, **(space.pinned(point) if blocked else {})}
            point = space.onto_bounds(point, pinned)
            point[space.n_inputs :] = table.frame.centre[space.n_inputs :]
        _, positions, moved = _fitted_near(table, point, pinned)
        if moved is None:
            break
        found = TableFit(moved, positions, False)
        if not wrong and length < _ARRIVED and found.fit.active == fit.active:
            break
    return found


def _best_nominal_row(table: LocalFit) -> tuple[int, float] | None:
    space, n = table.space, table.space.n_inputs
    offsets = np.abs(table.rows[:, n : len(space.names)] - table.frame.centre[n:])
    nominal = np.flatnonzero((offsets <= _CONSTANT * space.scale[n:]).all(axis=1))
    if not len(nominal):
        return None
    bounds = np.column_stack([space.lower, space.upper])[:n]
    best, feasible = best_row(table.formulas, table.rows[nominal], bounds)
    cost = float(table.formulas.costs(table.rows[nominal[[best]]])[0])
    return (int(nominal[best]), cost) if feasible else None


def _coordinates(table: LocalFit) -> FloatArray:
    return table.frame.coordinates(table.rows[:, : len(table.space.names)])


def outliers(table: LocalFit) -> np.ndarray:
    """Return a mask (rows, outputs) of cells that disagree with the other rows."""
    return outlying(_coordinates(table), table.rows[:, len(table.space.names) :], table.terms)


def misfit(table: LocalFit) -> Misfit:
    """Return what quadratics leave of the outputs."""
    return misfit_of(_coordinates(table), table.rows[:, len(table.space.names) :], table.terms)


def is_too_wide(table: LocalFit) -> bool:
    """Say whether the plant's higher terms, and not its noise, are what a quadratic misses."""
    found, widths = misfit(table), np.abs(table.frame.axes).sum(axis=1) / table.space.scale
    # A plant can be so far from any polynomial that its terms do not fall off at all.
    wild = found.typical > _COARSE_STATIONARY and widths[: table.space.n_inputs].max() > BROAD
    return found.from_higher_terms or bool(wild)
