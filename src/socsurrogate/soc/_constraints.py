"""Which subsets a search may return, as linear inequalities on the 0/1 choice of sensors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, checked_count, finite_array
from socsurrogate._common.names import listing, suggestion
from socsurrogate.soc._linalg import IntArray, Mask

Measurements: TypeAlias = Iterable[str | int] | str | int
Prices: TypeAlias = Mapping[Any, float] | ArrayLike

# Lets prices such as 0.1 + 0.2 meet a budget of 0.3.
_SLACK = 1e-12


@dataclass(frozen=True)
class Group:
    """A limit on how many of some measurements a structure uses.

    Parameters
    ----------
    members : sequence of str or int
        Measurements, by name or position.
    at_least, at_most : int, optional
        The limits. Give one or both.
    """

    members: Sequence[str | int]
    at_least: int = 0
    at_most: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", _as_tuple(self.members))
        checked_count("at_least", self.at_least, 0)
        if self.at_most is not None and checked_count("at_most", self.at_most, 0) < self.at_least:
            raise ValueError(
                f"The group of {listing(self.members)} asks for at least {self.at_least} but at "
                f"most {self.at_most}; swap or change the limits."
            )


def _as_tuple(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def positions(option: str, given: Measurements, names: tuple[str, ...]) -> list[int]:
    """Turn measurements given by name or position into positions, in the order given."""
    found = []
    for item in _as_tuple(given):
        if isinstance(item, str):
            if item not in names:
                raise ValueError(
                    f"{option} names an unknown measurement {item!r}. {suggestion(item, names)}"
                )
            found.append(names.index(item))
        elif (
            isinstance(item, Integral) and not isinstance(item, bool) and item in range(len(names))
        ):
            found.append(int(item))
        else:
            raise ValueError(
                f"{option} holds {item!r}; give a measurement's name, or its position from 0 to "
                f"{len(names) - 1}."
            )
    return found


def _mask(option: str, given: Measurements, names: tuple[str, ...]) -> Mask:
    mask = np.zeros(len(names), dtype=bool)
    mask[positions(option, given, names)] = True
    return mask


def _price_vector(prices: Prices, names: tuple[str, ...], exclude: Mask) -> FloatArray:
    if isinstance(prices, Mapping):
        if (missing := ~(_mask("prices", list(prices), names) | exclude)).any():
            raise ValueError(
                f"prices lacks {listing(names[i] for i in np.flatnonzero(missing))}; give every "
                "measurement a price, 0 if it is free."
            )
        vector = np.zeros(len(names))
        given = finite_array("prices", list(prices.values()), ndim=1)
        vector[positions("prices", list(prices), names)] = given
    else:
        vector = finite_array("prices", prices)
        if vector.shape != (len(names),):
            raise ValueError(
                f"prices must hold {len(names)} numbers, one per measurement; got {vector.shape}."
            )
    if (vector < 0).any():
        negative = listing(names[i] for i in np.flatnonzero(vector < 0))
        raise ValueError(f"prices is negative for {negative}; a price must be zero or more.")
    return vector


@dataclass(frozen=True)
class Rules:
    """Sensors that must be in, sensors that must be out, and ``weights @ choice <= limits``."""

    include: Mask
    exclude: Mask
    weights: FloatArray
    limits: FloatArray
    labels: tuple[str, ...]
    prices: FloatArray | None

    def with_limit(self, label: str, weights: FloatArray, limit: float) -> "Rules":
        """Return these rules and one more inequality."""
        return replace(
            self,
            weights=np.vstack([self.weights, weights]),
            limits=np.append(self.limits, limit + _SLACK * abs(limit)),
            labels=(*self.labels, label),
        )

    def allows(self, subsets: IntArray) -> Mask:
        """Say which of (k, size) subsets meet the inequalities."""
        return (self.weights.T[subsets].sum(axis=1) <= self.limits).all(axis=1)

    def obstacle(self, size: int) -> str | None:
        """Name the rule that no subset of this size can meet, if a single one is to blame."""
        available, included = int((~self.exclude).sum()), int(self.include.sum())
        if size > available:
            left = " that are not excluded" if self.exclude.any() else ""
            return f"size is {size}, but there are only {available} measurements{left}; lower size."
        if size < included:
            return (
                f"size is {size}, but include holds {included} measurements; raise size or "
                "include fewer."
            )
        free = ~(self.include | self.exclude)
        for label, weights, limit in zip(self.labels, self.weights, self.limits, strict=True):
            cheapest = np.sort(weights[free])[: size - included]
            if weights[self.include].sum() + cheapest.sum() > limit:
                return (
                    f"No subset of size {size} meets {label}; relax it, or change size, include "
                    "or exclude."
                )
        return None

    def check_size(self, size: int) -> None:
        """Raise the `obstacle`, if there is one."""
        if message := self.obstacle(size):
            raise ValueError(message)


def rules(
    names: tuple[str, ...],
    include: Measurements = (),
    exclude: Measurements = (),
    groups: Any = (),
    prices: Prices | None = None,
    budget: float | None = None,
    constraints: Any = (),
) -> Rules:
    """Check the constraints that a caller gave to `select`, and collect them."""
    inside, outside = _mask("include", include, names), _mask("exclude", exclude, names)
    if (both := inside & outside).any():
        raise ValueError(
            f"include and exclude both hold {listing(names[i] for i in np.flatnonzero(both))}; "
            "remove each from one of them."
        )
    vector = None if prices is None else _price_vector(prices, names, outside)
    result = Rules(inside, outside, np.empty((0, len(names))), np.empty(0), (), vector)
    for given in (groups,) if isinstance(groups, Mapping) else _as_tuple(groups):
        group = Group(**given) if isinstance(given, Mapping) else given
        if not isinstance(group, Group):
            raise TypeError(f"groups must hold soc.Group(members, at_most=...); got {given!r}.")
        members = _mask("A group", group.members, names).astype(float)
        label = f"of the group {listing(group.members)}"
        if group.at_least:
            result = result.with_limit(
                f"at least {group.at_least} {label}", -members, -group.at_least
            )
        if group.at_most is not None:
            result = result.with_limit(f"at most {group.at_most} {label}", members, group.at_most)
    if budget is not None:
        if vector is None:
            raise ValueError("budget needs prices, one per measurement.")
        limit = float(finite_array("budget", budget, ndim=0))
        result = result.with_limit(f"the budget of {limit:g}", vector, limit)
    for number, constraint in enumerate(_as_tuple(constraints)):
        result = _with_linear(result, f"constraints[{number}]", constraint)
    return result


def _with_linear(result: Rules, label: str, constraint: Any) -> Rules:
    if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
        raise TypeError(f"{label} must be a scipy.optimize.LinearConstraint; got {constraint!r}.")
    dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
    matrix = finite_array(f"{label}.A", dense, ndim=2)
    if matrix.shape[1] != len(result.include):
        raise ValueError(
            f"{label}.A must have {len(result.include)} columns, one per measurement; got shape "
            f"{matrix.shape}."
        )
    for sign, limits in ((1, constraint.ub), (-1, constraint.lb)):
        for row, limit in enumerate(sign * np.broadcast_to(limits, len(matrix))):
            if not limit > -np.inf:
                raise ValueError(f"Row {row} of {label} has the limit {sign * limit}; correct it.")
            if limit < np.inf:
                slack = _SLACK * np.abs(matrix[row]).max()
                result = result.with_limit(
                    f"row {row} of {label}", sign * matrix[row], limit + slack
                )
    return result
