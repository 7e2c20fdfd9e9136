"""Checks of scalars and names that the modules of this subpackage share."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from numbers import Real

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import suggestion


def number(name: str, value: object, *, infinite: bool = False) -> float:
    """Return `value` as a float that is finite, unless it may be `infinite`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or math.isnan(value) or (math.isinf(value) and not infinite):
        raise ValueError(f"{name} must be a {'' if infinite else 'finite '}number; got {value!r}.")
    return float(value)


def positive(name: str, value: object, *, or_zero: bool = False, infinite: bool = False) -> float:
    """Return `value` as a float above zero, or at zero if that is allowed."""
    found = number(name, value, infinite=infinite)
    if found < 0 or (found == 0 and not or_zero):
        raise ValueError(f"{name} must {'not be negative' if or_zero else 'be positive'}: {found}.")
    return found


def position(name: str, known: Sequence[str], kind: str) -> int:
    """Return where `name` stands in `known`, which holds the names of one `kind`."""
    if name not in known:
        raise ValueError(f"There is no {kind} named {name!r}. {suggestion(name, known)}")
    return known.index(name)


def distinct(what: str, names: Iterable[str]) -> tuple[str, ...]:
    """Return names as a tuple, taking a lone string as one name and refusing repeats."""
    found = (names,) if isinstance(names, str) else tuple(names)
    for at, name in enumerate(found):
        if name in found[:at]:
            raise ValueError(f"{name!r} appears twice among {what}; give each its own name.")
    return found


def ranges(
    limits: Mapping[str, tuple[float | None, float | None]], known: Sequence[str], kind: str
) -> FloatArray:
    """Return a (lower, upper) row for each known name, infinite where no limit is given."""
    table = np.tile([-np.inf, np.inf], (len(known), 1))
    for name, ends in limits.items():
        row = table[position(name, known, kind)]
        if not isinstance(ends, Sized) or len(ends) != 2:
            raise ValueError(f"The limits of {name} must be (lower, upper); got {ends!r}.")
        for side, end in enumerate(ends):
            if end is not None:
                row[side] = number(f"A limit of {name}", end, infinite=True)
        if row[0] > row[1]:
            raise ValueError(f"The limits of {name} are {ends}; put the lower one first.")
    return table
