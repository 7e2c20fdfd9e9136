"""Records of what the checks of a fit have found, which the fit carries with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from socsurrogate._common.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Knot:
    """A change of slope exactly at the optimum, in one variable."""

    variable: int
    half_jump: FloatArray  # (m,) each column holds half_jump * |variable - value|
    value: float


@dataclass(frozen=True, eq=False)
class Confirmation:
    """How the fit compares with runs at a second width and at the disturbances' magnitudes."""

    agrees: bool
    # The relative errors that the second width leaves open: Juu's, then each measurement's gain's.
    discrepancy: FloatArray  # (1 + ny,)
    # The run at the disturbances' magnitudes that a linear model misses most, followed by runs
    # around it that give the cost's gradient there. No rows if there is no such run.
    far_rows: FloatArray
    missed: tuple[int, ...] = ()  # the disturbances, counted from 0, whose runs the fit misses
    # For a rough plant: by disturbance, the rows like `far_rows` at each end of its range.
    ends: Mapping[int, Sequence[FloatArray]] = field(default_factory=dict)
