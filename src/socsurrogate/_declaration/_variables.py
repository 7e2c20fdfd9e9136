"""The variables that a study declares."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Input:
    """A manipulated variable: one degree of freedom of the plant.

    Parameters
    ----------
    bounds : (float, float), optional
        Lower and upper limit. The optimizer needs them, and no run leaves them.
    optimum : float, optional
        The optimal value. When every input has one, the study does not optimize.
    start : float, optional
        A value at which the model is known to converge, where the optimizer starts.
    unit : str, optional
        Shown in results; nothing is converted.
    """

    bounds: tuple[float, float] | None = None
    optimum: float | None = None
    _: KW_ONLY
    start: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class Disturbance:
    """A variable that changes and cannot be set.

    Parameters
    ----------
    nominal : float
        Its value at the nominal optimum.
    magnitude : float
        Its expected change: the entry of Wd.
    bounds : (float, float), optional
        Physical limits that no run may leave. The nominal value may lie on one, and either may
        be infinite.
    unit : str, optional
        Shown in results; nothing is converted.
    """

    nominal: float | None = None
    magnitude: float | None = None
    _: KW_ONLY
    bounds: tuple[float, float] | None = None
    unit: str = ""


@dataclass(frozen=True)
class Measurement:
    """A candidate for being held constant.

    Parameters
    ----------
    noise : float
        The size of its measurement and control error: the entry of Wn. Zero is allowed.
    expression : str, optional
        How it follows from other variables. By default it is the output, input or disturbance
        of the same name.
    price : float, optional
        What its sensor costs, for a search with a `budget`.
    unit : str, optional
        Shown in results; nothing is converted.
    """

    noise: float | None = None
    expression: str | None = None
    _: KW_ONLY
    price: float | None = None
    unit: str = ""


def checked(kind: Any, name: object, declared: Any) -> Any:
    """Return a declared variable with plain floats in it, or say what is wrong with it."""
    owner = f"{kind.__name__} {name!r}"
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"{owner} needs a name that is text and not empty.")
    if not isinstance(declared, kind):
        raise TypeError(f"{owner} must be declared as {kind.__name__}(...); got {declared!r}.")
    clean: dict[str, Any] = {}
    lower, upper = -math.inf, math.inf
    if getattr(declared, "bounds", None) is not None:
        lower, upper = clean["bounds"] = _bounds(owner, declared.bounds)
    for field in ("optimum", "start", "nominal", "magnitude", "noise", "price"):
        value = getattr(declared, field, None)
        if value is None:
            continue
        if not _is_number(value) or math.isinf(value):
            raise ValueError(f"{owner} has {field} = {value!r}; give a finite number.")
        if field in ("magnitude", "noise", "price"):
            if value < 0:
                raise ValueError(f"{owner} has {field} = {value:g}; give zero or more.")
        elif not lower <= value <= upper:
            raise ValueError(
                f"{owner} has {field} = {value:.10g}, outside its bounds ({lower:g}, {upper:g}); "
                "correct the value or widen the bounds."
            )
        clean[field] = float(value)
    return replace(declared, **clean)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _bounds(owner: str, bounds: Any) -> tuple[float, float]:
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        lower = upper = None
    if not (_is_number(lower) and _is_number(upper)):
        raise ValueError(f"{owner} has bounds = {bounds!r}; give two numbers, (lower, upper).")
    if lower > upper:
        raise ValueError(f"{owner} has reversed bounds ({lower:g}, {upper:g}); swap them.")
    if lower == upper:
        raise ValueError(
            f"{owner} has equal bounds ({lower:g}, {upper:g}); widen them, or fix the value "
            "in the model and leave the variable out."
        )
    return float(lower), float(upper)
