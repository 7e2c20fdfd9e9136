"""Measuring the simulator's noise from a few runs on a short line, after Moré and Wild."""

import numpy as np
from numpy.typing import NDArray

from socsurrogate._common.arrays import FloatArray
from socsurrogate.surropt._runs import Runs, Stage

_LENGTH = 3e-5
# Uneven, so that outputs rounded to a few digits do not fall in step with the spacing.
_FIRST_POSITIONS = np.array([0.27, 0.62, 1.0])
_MORE_POSITIONS = np.array([0.14, 0.2, 0.41, 0.53, 0.76, 0.87])
_NEGLIGIBLE = 1e-10


def _scatter(positions: FloatArray, outputs: FloatArray, degree: int) -> FloatArray:
    """Return the standard deviation (q,) of `outputs` about a polynomial in `positions`."""
    basis = np.vander(2 * positions - 1, degree + 1)
    changes = outputs - outputs[0]
    residuals = changes - basis @ np.linalg.lstsq(basis, changes, rcond=None)[0]
    scatter = np.sqrt((residuals**2).sum(axis=0) / (len(positions) - degree - 1))
    return np.where(scatter > 1e-14 * np.abs(outputs).max(axis=0), scatter, 0.0)


def _has_jump(positions: FloatArray, outputs: FloatArray) -> NDArray[np.bool_]:
    """Mark the outputs whose scatter all comes from one discontinuity."""
    gaps, changes = np.diff(positions)[:, None], np.diff(outputs, axis=0)
    slope = np.median(changes / np.maximum(gaps, 1e-9), axis=0)
    surprises = np.sort(np.abs(changes - slope * gaps), axis=0)
    return surprises[-1] > 30 * surprises[-2]


def _run_line(
    runs: Runs, origin: FloatArray, line: FloatArray, positions: FloatArray
) -> Stage[tuple[FloatArray, FloatArray]]:
    """Run points on a line; return the positions and outputs of all converged runs on it."""
    yield origin + positions[:, None] * line
    offsets = runs.points - origin
    along = offsets @ line / (line @ line)
    aside = np.abs(offsets - along[:, None] * line).max(axis=1) / np.abs(line).max()
    on_segment = (along == 0) | ((along > 0.99 * _MORE_POSITIONS[0]) & (along < 1.01))
    rows = np.flatnonzero(~runs.failed & (aside < 1e-6) & on_segment)
    rows = rows[np.argsort(along[rows], kind="stable")]
    return along[rows], runs.outputs[rows]


def measure_noise(
    runs: Runs, origin: FloatArray, slopes: FloatArray, spans: FloatArray, rng: np.random.Generator
) -> Stage[FloatArray | None]:
    """Return the noise (q,) of each output near the run at `origin`, or None if too many fail.

    `slopes` (q, d) are the model's gradients, and `spans` (q,) say how much the outputs vary.
    Three runs show that a smooth function has no noise; six more measure any there is.
    """
    line = rng.uniform(0.3, 1.0, len(origin)) * np.where(origin < 0.5, _LENGTH, -_LENGTH)
    if runs.failed.any():
        nearest = runs.points[runs.failed][runs.distances(origin)[runs.failed].argmin()]
        away = (nearest - origin) * line > 0
        line[away & (origin > 0.04) & (origin < 0.96)] *= -1
    for stretch in (12, 12, 8, 1):
        along, outputs = yield from _run_line(runs, origin, line, _FIRST_POSITIONS)
        # An output that should have moved and did not is rounded to a few digits.
        stuck = (np.diff(outputs, axis=0) == 0).any(axis=0) & (np.abs(slopes @ line) > 1e-7 * spans)
        if len(along) < 3 or not stuck.any():
            break
        line = line * stretch
    if len(along) > 3 and (_scatter(along, outputs, 2) <= _NEGLIGIBLE * spans).all():
        return np.zeros(len(spans))

    along, outputs = yield from _run_line(runs, origin, line, _MORE_POSITIONS)
    # The first run was chosen for being the best, and may sit on the brink of a jump.
    along, outputs = along[1:], outputs[1:]
    if len(along) < 5:
        return None
    noise = _scatter(along, outputs, min(3, len(along) - 4))
    real = (noise > 0.1 * _NEGLIGIBLE * spans) & ~_has_jump(along, outputs)
    if len(along) > 8:
        # Scatter that a higher degree removes is a sharp feature of a smooth function.
        real &= _scatter(along, outputs, 5) > 0.1 * noise
    return np.where(real, noise, 0.0)
