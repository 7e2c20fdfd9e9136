"""Binding a study's expressions to the outputs that its model or table really has."""

from collections.abc import Collection

from socsurrogate._declaration._fields import Declaration
from socsurrogate._expressions import Constraint, Formulas, parse_constraint


def constraints_of(study: Declaration) -> list[Constraint]:
    """Return the study's constraints, with each chain split into its relations."""
    return [part for text in study.constraints for part in parse_constraint(text)]


def formulas_of(study: Declaration, available: Collection[str], origin: str) -> Formulas:
    """Return the study's formulas; `origin` tells an error message what `available` lists."""
    return Formulas(
        (*study.inputs, *study.disturbances),
        available,
        cost=study.cost or "",
        constraints=study.constraints,
        measurements={name: one.expression for name, one in study.measurements.items()},
        definitions=study.definitions,
        origin=origin,
    )
