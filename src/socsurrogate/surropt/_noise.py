"""Measuring the simulator's noise from a few runs on a short line."""

from collections.abc import Generator

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.surropt._runs import Runs

# Uneven, so that outputs rounded to a few digits do not fall in step with the spacing.
_FIRST_POSITIONS = np.array([0.27, 0.62, 1.0])
_MORE_POSITIONS = np.array([0.11, 0.19, 0.41, 0.53, 0.76, 0.87])


def _scatter(positions: FloatArray, outputs: FloatArray, degree: int) -> FloatArray:
    """Return the standard deviation (q,) of `outputs` about a polynomial in `positions`."""
    basis = np.vander(positions, degree + 1)
    changes = outputs - outputs[0]
    residuals = changes - basis @ np.linalg.lstsq(basis, changes, rcond=None)[0]
    return np.sqrt((residuals**2).sum(axis=0) / (len(positions) - degree - 1))


def measure_noise(
    runs: Runs, centre: int, line: FloatArray, negligible: FloatArray
) -> Generator[FloatArray, None, FloatArray | None]:
    """Yield points from run `centre` along `line`; return each output's noise, or None.

    Three runs show that a smooth function has none above `negligible`; six more measure it.
    """
    origin, rows = runs.points[centre], [centre]
    noise = None
    for positions, degree in [(_FIRST_POSITIONS, 2), (_MORE_POSITIONS, 3)]:
        before = len(runs)
        yield origin + positions[:, None] * line
        rows += [
            row
            for row in range(before, len(runs))
            if not runs.failed[row] and runs.distances(origin)[row] <= 2 * np.abs(line).max()
        ]
        along = (runs.points[rows] - origin) @ line / (line @ line)
        if len(np.unique(along)) < degree + 2:
            continue
        outputs = runs.outputs[rows]
        noise = _scatter(along, outputs, degree)
        noise[noise <= 1e-14 * np.abs(outputs).max(axis=0)] = 0.0
        if (noise <= negligible).all():
            break
    return noise
