"""The neighbourhood of the optimum from a table of samples, with no model to run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing, suggestion
from socsurrogate._declaration import Samples, constraints_of, formulas_of
from socsurrogate._expressions import Formulas
from socsurrogate._findings import NEXT_RUNS
from socsurrogate._results import Optimum
from socsurrogate._translation import nominal_point, space_around
from socsurrogate.derivatives import MAX_SAMPLES, SPARE_SAMPLES, distinct, kept_terms
from socsurrogate.study._neighbourhood import Neighbourhood

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_MOST_OUTLIERS_NAMED = 3


def usable_rows(study: Study, use_warnings: bool) -> tuple[Formulas, FloatArray, np.ndarray]:
    """Return the study's formulas, the raw values of the usable rows and their positions."""
    samples: Samples = study.samples
    available = [*samples.columns, *samples.problems]
    formulas = formulas_of(study, available, f"a column of {samples.source}")
    for name in formulas.names:
        if name in samples.problems:
            raise ValueError(samples.problems[name])
        if name not in samples.columns:
            raise ValueError(
                f"There is no column {name!r} in {samples.source}; every input and disturbance "
                f"needs one. {suggestion(name, available)}"
            )
    used = np.flatnonzero(samples.usable(use_warnings))
    rows = np.column_stack([samples.columns[name][used] for name in formulas.names])
    for i, j in np.argwhere(~np.isfinite(rows))[:1]:
        raise ValueError(
            f"Row {samples.row_number(used[i])} of {samples.source} has no number (NaN or empty) "
            f"for {formulas.names[j]!r}. Fill it in, remove the row, or mark its status as failed."
        )
    needed = 2 * len(formulas.variables) + SPARE_SAMPLES if len(rows) < 3 else 0
    _check_count(samples, len(rows), needed)
    return formulas, rows, used


def unit_notes(study: Study) -> list[str]:
    """Name the variables that are declared in another unit than their column's."""
    declared: dict[str, Any] = {**study.measurements, **study.disturbances, **study.inputs}
    own = {name: one.unit for name, one in declared.items() if not getattr(one, "expression", None)}
    return [
        f"{name} is declared in {unit}, but its column in {study.samples.source} is in {given}. "
        f"Nothing is converted: give its noise, magnitude, bounds and optimum in {given}."
        for name, unit in own.items()
        if unit and _bare(given := study.samples.units.get(name, unit)) != _bare(unit)
    ]


def _bare(unit: str) -> str:
    return re.sub(r"°|deg|\s", "", unit)


def _check_count(samples: Samples, count: int, needed: int) -> None:
    if count < needed:
        raise ValueError(
            f"Too few converged samples: {count} of the {len(samples)} rows of {samples.source} "
            f"can be used, and derivatives with error bars need at least {needed} that differ. "
            "Add runs around the optimum; twice that many is a good number."
        )


def estimated_optimum(
    study: Study, seed: int, options: Mapping[str, Any], use_warnings: bool
) -> _local.TableOptimum:
    """Search kriging models of the study's table, within the sampled range."""
    formulas, rows, _ = usable_rows(study, use_warnings)
    bounds = np.array([one.bounds for one in study.inputs.values()], dtype=float)
    box = _local.search_box(rows[:, : len(bounds)], bounds)
    if empty := [name for name, (low, high) in zip(study.inputs, box, strict=True) if low >= high]:
        raise ValueError(
            f"{study.samples.source} does not vary {listing(empty)} within the bounds. Check "
            "their unit, or state the optimum of each input."
        )
    nominal = np.array([one.nominal for one in study.disturbances.values()], dtype=float)
    return _local.table_optimum(formulas, rows, bounds, nominal, seed, options)


def optimize_table(
    study: Study, seed: int, options: Mapping[str, Any], use_warnings: bool
) -> Optimum:
    """Return the optimum that the study's table points to, if that lies among its rows."""
    found, source = estimated_optimum(study, seed, options, use_warnings), study.samples.source
    if found.violations.any():
        worst = constraints_of(study)[found.violations.argmax()]
        raise ValueError(
            f"No point within the range of {source} appears to meet every constraint: the nearest "
            f"misses {worst.text!r} by {found.violations.max():.4g}. Relax a constraint, or add "
            f"runs. {NEXT_RUNS}"
        )
    if found.beyond.any():
        raise ValueError(
            "The cost keeps falling beyond the range of "
            f"{listing(np.array(list(study.inputs))[found.beyond])} in {source}. State the "
            f"optimum, or add runs nearer to it. {NEXT_RUNS}"
        )
    return optimum_of(study, found)


def optimum_of(study: Study, found: _local.TableOptimum) -> Optimum:
    """Name the inputs and the active constraints of an estimate."""
    inputs = dict(zip(study.inputs, found.inputs.tolist(), strict=True))
    active = [constraints_of(study)[i] for i in found.active]
    return Optimum(
        inputs,
        found.cost,
        tuple(dict.fromkeys(c.variable for c in active)),
        dict.fromkeys(c.text for c in active),
        solver=found.solver,
        message="Estimated from the samples.",
    )


def from_table(
    study: Study, optimum: Optimum, seed: int, preferred: Sequence[int], use_warnings: bool
) -> Neighbourhood:
    """Fit a study's table at the optimum, and find the active set there."""
    samples: Samples = study.samples
    formulas, rows, used = usable_rows(study, use_warnings)
    once = distinct(rows)
    rows, used = rows[once], used[once]
    point = nominal_point(study, optimum.inputs)
    space = space_around(study, point)
    _check_ranges(rows[:, : len(point)], space, point, samples)
    problem = _local.Problem(formulas, seed, tuple(preferred), movable=bool(optimum.solver))
    table = _local.unfitted_table(problem, space, point, rows)
    active = [i for i, c in enumerate(formulas.constraints) if c.text in optimum.multipliers]
    if (found := _local.fitted_table(table, active)) is None:
        _check_count(samples, len(rows), int(kept_terms(table.terms).sum()) + SPARE_SAMPLES)
        raise ValueError(
            f"The rows of {samples.source} do not determine the second derivatives. Vary every "
            "input and disturbance independently, over three levels or more and in pairs, as "
            "doe.latin_hypercube does."
        )
    notes = [*unit_notes(study), *samples.notes]
    notes += [] if found.coarse else _outlier_notes(found.fit, used[found.window], samples)
    if len(found.window) == MAX_SAMPLES < len(rows):
        notes.append(
            f"Only the {MAX_SAMPLES} rows nearest the optimum were fitted, of the {len(rows)} "
            f"usable ones in {samples.source}."
        )
    if found.best is not None:
        found = replace(found, best=(int(used[found.best[0]]), found.best[1]))
    return Neighbourhood(study, None, optimum, found.fit, tuple(notes), table=found)


def _check_ranges(
    points: FloatArray, space: _local.Space, point: FloatArray, samples: Samples
) -> None:
    """Refuse a table that does not vary a variable, or does so far from the optimum."""
    low, high, pinned = points.min(axis=0), points.max(axis=0), space.pinned(point)
    varied, outside = _local.varied_in(points, space), _local.far_outside(points, space, point)
    for i, name in enumerate(space.names):
        if not varied[i] and i not in pinned:
            raise ValueError(
                f"{name} is {low[i]:.8g} in every usable row of {samples.source}, so its effect "
                "is unknown. Vary it, or leave it out of the study; for an input that is held at "
                "a limit, declare bounds with the optimum on one of them."
            )
        if outside[i]:
            raise ValueError(
                f"{name} = {point[i]:.8g} lies far outside {samples.source}, where it runs from "
                f"{low[i]:.8g} to {high[i]:.8g}. Check the value and its unit, or sample around it."
            )


def _outlier_notes(table: _local.LocalFit, used: np.ndarray, samples: Samples) -> list[str]:
    odd = _local.outliers(table)
    return [
        f"Row {samples.row_number(used[i])} of {samples.source} disagrees with the other rows in "
        f"{listing(np.array(table.formulas.outputs)[odd[i]])}. If that run did not converge or was "
        "mistyped, mark it as failed."
        for i in np.flatnonzero(odd.any(axis=1))[:_MOST_OUTLIERS_NAMED]
    ]
