"""A study's variables as arrays."""

from collections.abc import Mapping

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._declaration import Declaration


def nominal_point(study: Declaration, inputs: Mapping[str, float | None]) -> FloatArray:
    """Return the given inputs followed by the nominal disturbances."""
    nominal = [disturbance.nominal for disturbance in study.disturbances.values()]
    return np.array([*(inputs[name] for name in study.inputs), *nominal], dtype=float)


def space_around(study: Declaration, point: FloatArray) -> _local.Space:
    """Describe the variables of a study whose nominal point is `point`."""
    declared = [*study.inputs.values(), *study.disturbances.values()]
    bounds = np.array([one.bounds or (-np.inf, np.inf) for one in declared])  # type: ignore[attr-defined]
    magnitudes = [one.magnitude for one in study.disturbances.values()]
    return _local.space_around((*study.inputs, *study.disturbances), point, bounds, magnitudes)
