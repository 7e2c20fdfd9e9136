"""Which limits are active in which scenarios, and how far to back off from them."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from socsurrogate._common.arrays import FloatArray, read_only
from socsurrogate._common.names import suggestion
from socsurrogate._declaration import Declaration, constraints_of
from socsurrogate._expressions import Constraint
from socsurrogate._operating_range import (
    Nominal,
    ScenarioOptimum,
    active_sets,
    best_threshold,
    propagated_error,
)
from socsurrogate._results import Limit, Optima, SurrogateCheck
from socsurrogate._translation._draws import likely_range
from socsurrogate._translation._space import space_around


def check_constraint_noise(study: Declaration, given: Mapping[str, float]) -> None:
    """Refuse noise of something that nothing limits, or that is no size."""
    known = [*(key for c in constraints_of(study) for key in (c.variable, c.text)), *study.inputs]
    for name, noise in given.items():
        if name not in known:
            raise ValueError(
                f"constraint_noise names {name!r}, which has no limit. {suggestion(name, known)}"
            )
        if not isinstance(noise, Real) or not 0 <= float(noise) < np.inf:
            raise ValueError(f"constraint_noise[{name!r}] is {noise!r}; give zero or more.")


def _noise(
    study: Declaration, readings: Mapping[str, float], errors: Mapping[str, float], c: Constraint
) -> float | None:
    """Return the error of a constraint's excess, from that of the measurements in it."""
    for key in (c.text, c.variable):
        if key in errors and (key == c.text or not c.limit.names):
            return errors[key]
    if not all(name in errors and name in readings for name in c.excess.names):
        return errors.get(c.variable)
    return propagated_error(c.excess, readings, errors, study.distribution == "normal")


def where_text(names: Sequence[str], scenarios: FloatArray, differs: np.ndarray) -> str:
    """Return the threshold on one disturbance that best tells the scenarios that differ."""
    if differs.all() or not differs.any():
        return "everywhere" if differs.any() else ""
    if (threshold := best_threshold(scenarios, differs)) is None:
        return "scattered"
    hedge, relation = "" if threshold.exact else "mostly ", "<" if threshold.below else ">"
    return f"{hedge}{names[threshold.disturbance]} {relation} {threshold.value:.4g}"


def optima_of(
    study: Declaration,
    nominal: Nominal,
    scenarios: FloatArray,
    found: Sequence[ScenarioOptimum],
    constraint_noise: Mapping[str, float],
    check: SurrogateCheck | None,
) -> Optima:
    """Tabulate the scenarios' optima and their active sets."""
    constraints, inputs, n = constraints_of(study), list(study.inputs), nominal.n
    values = np.array([one.values for one in found])
    solved = np.array([one.found for one in found])
    multipliers = np.abs([one.multipliers for one in found])
    active, space = active_sets(nominal, found), space_around(study, nominal.point)

    readings = dict(zip(study.measurements, nominal.values[nominal.y].tolist(), strict=True))
    errors = {name: one.noise or 0.0 for name, one in study.measurements.items()}
    for name, one in study.measurements.items():
        alias = (one.expression or name).strip()
        errors.setdefault(alias, errors[name])
        readings.setdefault(alias, readings[name])
    errors |= {name: float(noise) for name, noise in constraint_noise.items()}
    held = (*nominal.active.constraints, *nominal.active.held)
    rows = [
        (c.text, i in held, _noise(study, readings, errors, c)) for i, c in enumerate(constraints)
    ]
    rows += [
        (space.bound_text(i, side), nominal.active.pinned.get(i) == side, errors.get(name))
        for side in (-1, 1)
        for i, name in enumerate(inputs)
    ]
    kept = [
        k for k, row in enumerate(rows) if k < len(rows) - 2 * n or row[1] or active[:, k].any()
    ]
    limits = []
    for k in kept:
        text, usual, noise = rows[k]
        back_off = None if noise is None else noise * likely_range(study)
        if k < len(constraints) and constraints[k].equality:
            back_off = 0.0
        price = float(multipliers[solved, k].mean())
        where = where_text(list(study.disturbances), scenarios[solved], active[solved, k] != usual)
        cost = None if back_off is None or k in nominal.active.held else price * back_off
        limits.append(
            Limit(text, usual, float(active[solved, k].mean()), where, noise, back_off, cost)
        )
    return Optima(
        disturbances=_columns(list(study.disturbances), scenarios),
        inputs=_columns(inputs, values[:, -n:]),
        measurements=_columns(list(study.measurements), values[:, nominal.y]),
        cost=read_only(values[:, 0]),
        status=tuple(one.status for one in found),
        limits=tuple(limits),
        active=active[:, kept],
        surrogate=check,
    )


def _columns(names: Sequence[str], table: FloatArray) -> dict[str, FloatArray]:
    return {name: read_only(column) for name, column in zip(names, table.T, strict=True)}
