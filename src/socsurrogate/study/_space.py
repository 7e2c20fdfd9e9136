"""The bounds, nominal values and natural sizes of a study's inputs and disturbances."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_ON_BOUND = 1e-7


@dataclass(frozen=True)
class Space:
    """Arrays over the inputs, followed by the disturbances."""

    names: tuple[str, ...]
    n_inputs: int
    lower: FloatArray
    upper: FloatArray
    scale: FloatArray

    @property
    def disturbances(self) -> list[int]:
        """The positions of the disturbances."""
        return list(range(self.n_inputs, len(self.names)))

    def reach(self, point: FloatArray) -> FloatArray:
        """Return the scale, or more for an input near zero whose bounds are far on both sides."""
        room = np.minimum(point - self.lower, self.upper - point)
        room[self.n_inputs :] = 0
        return np.where(room <= 5 * self.scale, np.maximum(room, self.scale), self.scale)

    def contains(self, point: FloatArray) -> bool:
        """Say whether a point lies within the bounds."""
        return bool(((self.lower <= point) & (point <= self.upper)).all())

    def pinned(self, point: FloatArray) -> dict[int, int]:
        """Return the inputs that lie on a bound: -1 for the lower one and +1 for the upper."""
        near = _ON_BOUND * self.scale
        sides = (self.upper - point <= near).astype(int) - (point - self.lower <= near)
        return {i: int(sides[i]) for i in range(self.n_inputs) if sides[i]}

    def bound_text(self, index: int, side: int) -> str:
        """Write a bound as a constraint."""
        relation, limit = ("<=", self.upper) if side > 0 else (">=", self.lower)
        return f"{self.names[index]} {relation} {limit[index]:.10g}"


def nominal_point(study: Study, inputs: Mapping[str, float | None]) -> FloatArray:
    """Return the given inputs followed by the nominal disturbances."""
    nominal = [disturbance.nominal for disturbance in study.disturbances.values()]
    return np.array([*(inputs[name] for name in study.inputs), *nominal], dtype=float)


def space_around(study: Study, point: FloatArray) -> Space:
    """Describe the variables of a study whose nominal point is `point`."""
    declared = [*study.inputs.values(), *study.disturbances.values()]
    lower, upper = np.array([one.bounds or (-np.inf, np.inf) for one in declared]).T  # type: ignore[attr-defined]
    span, n = upper - lower, len(study.inputs)
    scale = np.minimum(np.maximum(np.abs(point), np.where(span < np.inf, 0.1 * span, 0)), span)
    # A bound such as 1e9 beside an optimum of 1 stands for none, and says nothing of the scale.
    room, size = np.minimum(point - lower, upper - point), np.maximum(np.abs(point), 1)
    vast = (1e4 * np.maximum(room, size) < span) | (1e8 * size < span)
    scale = np.where(vast & (span < np.inf) & (room > _ON_BOUND * size), size, scale)
    scale[n:] = np.where(span < np.inf, span, scale)[n:]
    for i, disturbance in enumerate(study.disturbances.values(), start=n):
        # Only a decade of the magnitude is used, and only where it belies the scale,
        # so that a journal still serves after magnitudes have been changed.
        magnitude = disturbance.magnitude
        if magnitude and not magnitude / 2 < scale[i] < 1e4 * magnitude:
            scale[i] = min(10 ** np.ceil(np.log10(2 * magnitude)), span[i])
    names = (*study.inputs, *study.disturbances)
    return Space(names, n, lower, upper, np.where(scale > 0, scale, 1.0))


def check_complete(study: Study, needs_runs: bool = True) -> None:
    """Name all that a study lacks before it can be run."""
    lacking = {
        "a model or a table of samples": needs_runs
        and study.model is None
        and study.samples is None,
        "a cost": study.cost is None,
        "inputs": not study.inputs,
        "measurements": not study.measurements,
    }
    missing = [what for what, lacks in lacking.items() if lacks]
    for what, field, declared in (
        ("the nominal value", "nominal", study.disturbances),
        ("the magnitude", "magnitude", study.disturbances),
        ("the noise", "noise", study.measurements),
    ):
        if names := [name for name, one in declared.items() if getattr(one, field) is None]:
            missing.append(f"{what} of {listing(names)}")
    unknown = [name for name, one in study.inputs.items() if one.optimum is None]
    unbounded = [n for n in unknown if not np.isfinite(study.inputs[n].bounds or np.inf).all()]
    if 0 < len(unknown) < len(study.inputs):
        missing.append(
            f"the optimum of {listing(unknown)} (state it for every input or for none; a first "
            "guess goes in start)"
        )
    elif unbounded:
        missing.append(f"finite bounds or the optimum of {listing(unbounded)}")
    if missing:
        raise ValueError(
            f"The study cannot run, as it lacks {'; '.join(missing)}. Add what is missing to the "
            "declaration or the study file, or use Study.supply."
        )
