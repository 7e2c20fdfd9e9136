"""Loops as text: writing a blueprint down, and reading anyone's loops back as a control law."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate import _synthesis
from socsurrogate._common.names import listing, suggestion
from socsurrogate._declaration import Declaration, constraints_of
from socsurrogate._expressions import Constraint, Expression, parse, variable
from socsurrogate._operating_range import MAX, MIN, REGULAR, ControlLaw, Nominal, Source
from socsurrogate._results import Loop
from socsurrogate._synthesis import Blueprint, Duty, Element

_SELECT: dict[Any, int] = {None: REGULAR, "min": MIN, "max": MAX}
_GAIN_DIGITS = 3


def _written(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"


def _controlled(constraint: Constraint) -> tuple[str, float]:
    """Return what a constraint's loop controls, and the limit on that."""
    if not constraint.limit.names:
        return constraint.limited.text, float(constraint.limit({}))
    limit = (
        constraint.limit.text
        if len(constraint.limit.program) == 1
        else f"({constraint.limit.text})"
    )
    return f"{constraint.limited.text} - {limit}", 0.0


def written(study: Declaration, blueprint: Blueprint) -> tuple[tuple[Loop, ...], dict[str, float]]:
    """Return a blueprint's loops, input by input, and its constant inputs."""
    inputs, elements = list(study.inputs), sorted(blueprint.elements, key=lambda one: one.input)
    loops = tuple(
        _loop(study, blueprint.nominal, e) for e in elements if e.duty is not Duty.CONSTANT
    )
    return loops, {inputs[e.input]: e.setpoint for e in elements if e.duty is Duty.CONSTANT}


def _loop(study: Declaration, nominal: Nominal, element: Element) -> Loop:
    setpoint, gain, row = element.setpoint, element.gain, element.row
    columns = dict(enumerate([*study.measurements, *study.inputs], start=nominal.y.start))
    constraint = constraints_of(study)[element.limit] if element.limit >= 0 else None
    if constraint and element.duty is not Duty.VALVE:
        text, limit = _controlled(constraint)
        setpoint, gain = (
            _synthesis.safe_setpoint(limit, constraint.sign, -setpoint),
            constraint.sign * gain,
        )
    elif constraint:
        text, side = _written(columns[element.terms[0]]), int(-element.select * np.sign(gain))
        setpoint = _synthesis.safe_setpoint(element.bound, side, abs(element.bound - setpoint))
    else:
        lead, *rest = sorted(element.terms, key=lambda j: (row[j] != 1, row[j] < 0))
        text = _written(columns[lead])
        if element.ratio:
            text, setpoint = f"{text}/{_written(columns[rest[0]])}", -row[rest[0]]
            gain, rest = gain / nominal.values[rest[0]], []
        for j in rest:
            factor = "" if abs(row[j]) == 1 else f"{abs(row[j]):.12g}*"
            text += f" {'-' if row[j] < 0 else '+'} {factor}{_written(columns[j])}"
    select = next(key for key, side in _SELECT.items() if side == element.select)
    name, gain = list(study.inputs)[element.input], _synthesis.significant(gain, _GAIN_DIGITS)
    return Loop(
        name,
        text,
        _synthesis.significant(setpoint, 12),
        gain,
        select,
        limit=constraint.text if constraint else "",
    )


def measured_sources(study: Declaration, nominal: Nominal) -> dict[str, Source]:
    """Return the declared measurements, also under the name of a variable that one simply is."""
    own = {name: Source(j) for j, name in enumerate(study.measurements, start=nominal.y.start)}
    plain = {
        name: parse(one.expression, name).program
        for name, one in study.measurements.items()
        if one.expression
    }
    return {str(p[0]): own[name] for name, p in plain.items() if len(p) == 1} | own


def checked_loops(
    study: Declaration, loops: Any, constant: Any
) -> tuple[tuple[Loop, ...], dict[str, float]]:
    """Return a user's loops and constant inputs, once it is clear that they make a control law."""
    fields = ("input", "controlled", "setpoint", "gain", "select")
    found = []
    for k, one in enumerate(loops, start=1):
        given = (
            one
            if isinstance(one, Mapping)
            else {f: getattr(one, f) for f in fields if hasattr(one, f)}
        )
        if wrong := [key for key in given if key not in (*fields, "limit")]:
            raise ValueError(f"loop {k} has the field {wrong[0]!r}. {suggestion(wrong[0], fields)}")
        if missing := [key for key in fields[:-1] if key not in given]:
            raise ValueError(f"loop {k} lacks its {listing(missing)}.")
        found.append(Loop(**given))
        _expression(study, found[-1].controlled)
    regular = [*(loop.input for loop in found if loop.select is None), *constant]
    for name in (*regular, *(loop.input for loop in found)):
        if name not in study.inputs:
            raise ValueError(f"{name!r} is no input. {suggestion(name, study.inputs)}")
    for name in study.inputs:
        if regular.count(name) != 1:
            raise ValueError(
                f"{name} needs one regular loop or one value in 'constant', but has "
                f"{regular.count(name)}."
            )
        if name in constant and not (
            isinstance(constant[name], Real) and np.isfinite(constant[name])
        ):
            raise ValueError(f"constant[{name!r}] is {constant[name]!r}; give a finite number.")
    return tuple(found), {name: float(value) for name, value in constant.items()}


def _expression(study: Declaration, text: str) -> Expression:
    """Parse a controlled variable. A whole limited quantity becomes one name."""
    expression, known = parse(text, "the controlled variable"), [*study.measurements, *study.inputs]
    for constraint in constraints_of(study):
        limited = _controlled(constraint)[0]
        if parse(limited, "the constraint").program == expression.program:
            return variable(limited.strip("`"))
        known += (
            constraint.limited.names
            if len(constraint.limited.program) == 1 and not constraint.limit.names
            else ()
        )
    for name in expression.names:
        if name not in known:
            raise ValueError(
                f"the loop of {text!r} reads {name!r}, which is no declared measurement, limited "
                f"variable or input. {suggestion(name, known)}"
            )
    if not expression.names:
        raise ValueError(f"the loop of {text!r} reads no variable.")
    return expression


def sensors_of(study: Declaration, loops: Sequence[Loop]) -> tuple[str, ...]:
    """Return the measurements that regular loops use, unless to hold a limit."""
    limited = [parse(_controlled(c)[0], "the constraint").program for c in constraints_of(study)]
    regular = [
        parse(loop.controlled, "the controlled variable") for loop in loops if loop.select is None
    ]
    used = {name for one in regular if one.program not in limited for name in one.names}
    return tuple(name for name in study.measurements if name in used)


def law_of_loops(
    study: Declaration, nominal: Nominal, loops: Sequence[Loop], constant: Mapping[str, float]
) -> ControlLaw:
    """Return the law that loops spell out, from their text alone."""
    inputs, constraints = list(study.inputs), constraints_of(study)
    # A constant input is exact, so it has a name that no measurement of it can hide.
    exact = {f" {name}": Source(j) for j, name in enumerate(inputs, start=nominal.y.stop)}
    sources = {name[1:]: source for name, source in exact.items()} | exact
    for j, constraint in reversed(list(enumerate(constraints, start=1))):
        text, limit = _controlled(constraint)
        sources[text.strip("`")] = Source(j, constraint.sign, limit)
    limited = {_controlled(c)[0].strip("`") for c in constraints}
    sources |= {
        name: one for name, one in measured_sources(study, nominal).items() if name not in limited
    }
    expressions = [_expression(study, loop.controlled) for loop in loops]
    expressions += [variable(f" {name}") for name in constant]
    rows, offsets, reader = operating_range.as_rows(nominal, expressions, sources)
    for loop, row in zip(loops, rows, strict=False):
        if not np.isfinite(row).all():
            raise ValueError(
                f"{loop.controlled!r} has no finite value at the nominal optimum; rewrite it."
            )
    law = ControlLaw(
        np.array([inputs.index(name) for name in (*(loop.input for loop in loops), *constant)]),
        np.array([_SELECT[loop.select] for loop in loops] + [REGULAR] * len(constant)),
        rows,
        np.array([*(loop.setpoint for loop in loops), *constant.values()]) - offsets,
        np.array([loop.gain for loop in loops] + [1.0] * len(constant)),
        reader,
        exact_limits=False,
    )
    if not law.independent(nominal):
        held = listing(loop.controlled for loop in loops if loop.select is None)
        raise ValueError(f"The inputs cannot move {held} independently; control another variable.")
    return law
