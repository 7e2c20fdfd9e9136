"""Reading a plant's arguments."""

import math
from collections.abc import Mapping

from socsurrogate._common.names import listing, suggestion


def read(
    plant: str, values: Mapping[str, float], inputs: tuple[str, ...], nominal: Mapping[str, float]
) -> list[float]:
    """Return the inputs and then the disturbances, which are nominal unless given."""
    given = {**nominal, **values}
    names = (*inputs, *nominal)
    if len(given) != len(names) or not all(name in given for name in inputs):
        for name in given:
            if name not in names:
                raise ValueError(f"{plant} has no variable {name!r}. {suggestion(name, names)}")
        raise ValueError(f"{plant} needs {listing(n for n in inputs if n not in given)}.")
    numbers = [float(given[name]) for name in names]
    if not math.isfinite(sum(numbers)):
        bad = [name for name, x in zip(names, numbers, strict=True) if not math.isfinite(x)]
        raise ValueError(f"{plant} needs a finite number for {listing(bad or names)}.")
    return numbers


def require_positive(plant: str, values: Mapping[str, float], *, or_zero: bool = False) -> None:
    """Refuse a value for which the plant has no physical steady state."""
    for name, value in values.items():
        if value < 0 or (value == 0 and not or_zero):
            need = "not be negative" if or_zero else "be positive"
            raise ValueError(f"{plant} has no steady state: {name} is {value:g} and must {need}.")
