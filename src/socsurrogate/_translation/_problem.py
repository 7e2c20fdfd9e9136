"""Handing a study and its result to `_operating_range` as arrays."""

from dataclasses import replace

import numpy as np

from socsurrogate import soc
from socsurrogate._common.names import listing
from socsurrogate._declaration import Declaration, constraints_of
from socsurrogate._operating_range import ActiveLimits, Box, Problem
from socsurrogate._results import Result
from socsurrogate._translation._space import nominal_point, space_around


def local_model(study: Declaration, result: Result) -> soc.LocalModel | None:
    """Return the result's local model with the study's magnitudes and noise, which may be new."""
    model, optimum = result.local_model, result.optimum
    found = {"inputs": optimum.inputs, "disturbances": optimum.disturbances}
    for group, names in (found | ({"measurements": model.measurements} if model else {})).items():
        if list(names) != list(getattr(study, group)):
            raise ValueError(
                f"The result has the {group} {listing(names)}, but the study has "
                f"{listing(getattr(study, group))}. Pass a result of this study."
            )
    for name, one in study.disturbances.items():
        assert one.nominal is not None
        if abs(one.nominal - optimum.disturbances[name]) > 1e-9 * abs(one.nominal) + 1e-12:
            raise ValueError(
                f"The result is for {name} = {optimum.disturbances[name]:.10g}, but the study's "
                f"nominal value is {one.nominal:.10g}. Run the study again."
            )
    if model is None:
        return None
    return soc.LocalModel(
        *(model.Gy, model.Gyd, model.Juu, model.Jud),
        np.array([one.magnitude for one in study.disturbances.values()]),
        np.array([one.noise for one in study.measurements.values()]),
        *(model.measurements, model.inputs, model.disturbances, model.nominal),
        distribution=study.distribution,
    )


def problem_of(study: Declaration, result: Result) -> Problem:
    """Describe a result's optimum, with the study's magnitudes and noise."""
    model, optimum, constraints = local_model(study, result), result.optimum, constraints_of(study)
    point = nominal_point(study, optimum.inputs)
    space = space_around(study, point)
    # A flat input is held as if it stood on a bound.
    flat = np.isin(space.names, optimum.flat) & (point < space.upper)
    space = replace(space, lower=np.where(flat, point, space.lower))
    return Problem(
        Box(space.n_inputs, space.lower, space.upper, space.scale),
        point,
        np.array([one.magnitude for one in study.disturbances.values()], dtype=float),
        _active_limits(study, result, space.pinned(point)),
        model,
        np.array([c.equality for c in constraints], dtype=bool),
        np.array([optimum.multipliers.get(c.text) or 0.0 for c in constraints], dtype=float),
    )


def _active_limits(study: Declaration, result: Result, on_bounds: dict[int, int]) -> ActiveLimits:
    """Find by position what a result holds at its limit. A constraint's text is its key there."""
    optimum, names = result.optimum, list(study.inputs)
    free = result.local_model.inputs if result.local_model else ()
    moving = {*free, *optimum.held_by.values()}
    pinned = {
        i: side
        for i, side in on_bounds.items()
        if names[i] in optimum.active + optimum.flat and names[i] not in moving
    }
    listed = {i: c for i, c in enumerate(constraints_of(study)) if c.text in optimum.multipliers}
    controlled = tuple(
        i
        for i, c in listed.items()
        if c.variable in optimum.held_by and optimum.multipliers[c.text] is not None
    )
    if len(free) + len(pinned) + len(controlled) != len(names):
        raise ValueError(
            f"The result holds {listing(optimum.multipliers)} at the limit, which are not all "
            "bounds and constraints of this study. Run the study again."
        )
    held = tuple(i for i in listed if i not in controlled)
    return ActiveLimits(pinned, controlled, held, [i for i, n in enumerate(names) if n in free])
