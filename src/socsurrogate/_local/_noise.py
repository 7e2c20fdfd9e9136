"""A first look at a model: its noise along a short line, and its dependence on the last run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import point_text
from socsurrogate._expressions import Formulas
from socsurrogate._local._sampler import Approach, Sampler, TooFewSamples
from socsurrogate._local._space import Space
from socsurrogate.derivatives import estimate_noise

# Between runs, as a share of the scale: so close that a smooth output is a parabola to rounding.
_SPACING = 3e-5
# Four runs show whether there is any noise, and seven give it within a factor of about two.
_FIRST_RUNS = 4
_RUNS = 7
# A model is clean if its relative noise is below this, which no ranking can feel.
_CLEAN = 1e-9
# A further look asks for this share of that, so that noise seldom passes by luck.
_SECOND_CHANCE = 0.1
# Below this it is taken for a formula, or for equations solved to the last digit.
_EXACT = 1e-12
# Failed runs are replaced this often, each time shifted by a further share of the spacing.
_RETRIES = 4
_SHIFT = 0.2
# The shares of the scale at which a distant point is tried, until the model converges. The
# disturbances go less far, since a model is seldom built for a wide range of them.
_FAR = (0.2, 0.05, 0.01)
_DISTURBANCE_SHARE = 0.1
# A repeated run differs from the first by this share of the scale, so that nothing can skip it.
_NUDGE = 1e-15
# A repeat depends on history if it differs from the first run by this many times the noise, and by
# this many times its difference from a second repeat. Noise alone seldom does both, and hardly
# ever reaches the last number.
_BEYOND_NOISE = 6
_REPEATABLE = 20
_FAR_BEYOND_NOISE = 200
# Below this relative size, dependence on history is not worth doubling the runs to cancel.
_WORTH_CANCELLING = 1e-7
# The share of it that is left after equal approaches, since the solver stops at varying depths.
_LEFT_BY_APPROACH = 0.2
# The upper quartile of the outputs' noise stands for the model's, so one odd output cannot set it.
_TYPICAL_OUTPUT = 0.75


@dataclass(frozen=True, eq=False)
class History:
    """How much a run depends on the one before it."""

    size: FloatArray  # (m,) by how much each column changed after a distant run
    approach: Approach | None = None  # None if it is too small to be worth cancelling

    @property
    def left(self) -> FloatArray:
        """What the order of the runs does not cancel, and so counts as noise."""
        return self.size * (1.0 if self.approach is None else _LEFT_BY_APPROACH)


@dataclass(frozen=True, eq=False)
class NoiseProbe:
    """The runs along the line, and what they show."""

    point: FloatArray  # (nz,) where sampling should start
    rows: FloatArray  # (k, m) of raw values
    noise: FloatArray  # (m,) standard deviations
    stepped: tuple[int, ...]  # the columns that move in steps
    clean: bool  # whether every output is smooth to rounding
    history: History | None = None  # None if it was not looked for

    @property
    def exact(self) -> bool:
        """Whether the noise is no more than the rounding of a formula."""
        size = np.maximum(np.abs(self.rows).max(axis=0), np.ptp(self.rows, axis=0) / _SPACING)
        return bool((self.noise <= _EXACT * size).all())

    def relative(self, formulas: Formulas) -> float:
        """Return the relative noise that the first samples have to rise above."""
        outputs = slice(len(self.point), None)
        noise = self.noise if self.history is None else np.maximum(self.noise, self.history.left)
        size = np.abs(self.rows[:, outputs]).max(axis=0)
        ratios = noise[outputs] / np.where(size > 0, size, 1)
        typical = np.quantile(ratios[size > 0], _TYPICAL_OUTPUT) if size.any() else 0.0
        # The first samples decide the active set, so they must show every constraint's slope.
        limited = [name for one in formulas.constraints for name in formulas.sources(one.excess)]
        return float(ratios[np.isin(formulas.outputs, limited)].max(initial=typical))


def probe_noise(
    run: Sampler, space: Space, point: FloatArray, rng: np.random.Generator
) -> NoiseProbe:
    """Measure the noise of each output, its steps and, unless it is clean, its history.

    An output moves in steps if it is rounded, or if a solver that starts from its last solution
    sees no need to move. It then repeats along the line, yet changes farther on.
    """
    pinned, nz = space.pinned(point), len(point)
    point = space.onto_bounds(point, pinned)
    moved = [i for i in range(space.n_inputs) if i not in pinned] or [0]
    direction = np.zeros_like(point)
    direction[moved] = _inward(space, point)[moved] * rng.uniform(0.5, 1, len(moved))
    positions, rows, noise, clean = _line(run, space, point, _SPACING * direction)
    probe = NoiseProbe(point, rows, noise, (), clean)

    is_output = np.arange(rows.shape[1]) >= nz
    repeats = (np.diff(rows, axis=0) == 0).any(axis=0) & is_output
    if probe.clean and not repeats.any():
        return probe
    # An output that only a disturbance moves is constant along the line, and is not stepped.
    far = distant_run(run, space, point, direction) if repeats.any() else rows[:0]
    seen = np.vstack([rows, far])
    stepped = tuple(np.flatnonzero(repeats & (np.ptp(seen, axis=0) > 0)).tolist())
    if probe.clean and not stepped:
        return probe
    noise = np.maximum(noise, step_noise(seen, stepped))
    # The last runs of the line have had time to settle, so they show the noise without history.
    settled = probe.noise if probe.clean else _noise_of(positions[-5:], rows[-5:], nz)
    history = measure_history(run, space, rows[-1], settled)
    probe = replace(probe, rows=seen, noise=noise, stepped=stepped, clean=False, history=history)
    if history.approach is None or len(pinned) == space.n_inputs:
        return probe
    return replace(probe, point=nudged(space, point))


def _inward(space: Space, point: FloatArray) -> FloatArray:
    """Return each variable's scale, signed towards its farther bound."""
    return np.where(space.upper - point >= point - space.lower, space.scale, -space.scale)


def nudged(space: Space, point: FloatArray, times: int = 1) -> FloatArray:
    """Return a point that is the same for every purpose but a cache's."""
    pinned, point = space.pinned(point), point.copy()
    i = next((i for i in range(space.n_inputs) if i not in pinned), 0)
    step = _inward(space, point)[i]
    point[i] += times * np.sign(step) * _NUDGE * max(abs(step), abs(point[i]))
    return point


def distant_run(run: Sampler, space: Space, point: FloatArray, direction: FloatArray) -> FloatArray:
    """Return the row (1, m) of a run far along `direction`, or no row if none converges."""
    for share in _FAR:
        rows, _ = run.in_order((point + share * direction)[None], "history")
        if len(rows):
            break
    return rows


def measure_history(run: Sampler, space: Space, row: FloatArray, noise: FloatArray) -> History:
    """Repeat the run of `row` after a distant one, and see by how much its outputs change."""
    nz = len(space.names)
    point, none = row[:nz], History(np.zeros(len(row)))
    # Unequal shares, so that the move does not cancel in a difference of two variables.
    direction = np.sign(_inward(space, point)) * space.reach(point) * np.linspace(1, 0.6, nz)
    direction[space.n_inputs :] *= _DISTURBANCE_SHARE
    if not len(far := distant_run(run, space, point, direction)):
        return none
    start = far[0, :nz]

    def change(times: int) -> FloatArray:
        points = np.array([nudged(space, start, times), nudged(space, point, times)])
        rows, usable = run.in_order(points, "history")
        return np.where(np.arange(len(row)) >= nz, rows[-1] - row, 0) if usable[-1] else 0 * row

    first = change(1)
    differs = np.abs(first) > _BEYOND_NOISE * noise
    if differs.any() and not (np.abs(first) > _FAR_BEYOND_NOISE * noise).any():
        differs &= np.abs(first) > _REPEATABLE * np.abs(change(2) - first)
    if not differs.any():
        return none
    size, magnitude = np.abs(first), np.maximum(np.abs(row), np.abs(far[0] - row))
    matters = (size > _WORTH_CANCELLING * magnitude)[differs].any()
    return History(size, Approach(start - point, space) if matters else None)


def _noise_of(positions: FloatArray, rows: FloatArray, nz: int) -> FloatArray:
    return np.append(np.zeros(nz), estimate_noise(positions, rows[:, nz:]))


def _line(
    run: Sampler, space: Space, point: FloatArray, step: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
    """Return where along the line the model converged, its rows, its noise and if it is clean."""
    positions, nz = np.arange(_RUNS, dtype=float), len(point)
    # The first run goes alone, so that a misspelt name costs one run and not a batch.
    run(point[None], "noise")
    # More runs tell a sharply curved output from a noisy one, whose higher differences do not fall.
    for count in range(_FIRST_RUNS, _RUNS + 1):
        rows, usable = run.in_order(point + np.outer(positions[:count], step), "noise")
        if not usable.all():
            break
        order = count - 1
        noise = np.abs(np.diff(rows, n=order, axis=0)[0]) / np.sqrt(math.comb(2 * order, order))
        size = np.maximum(np.abs(rows).max(axis=0), np.abs(rows[1] - rows[0]) / _SPACING)
        if (noise <= _CLEAN * size * (1 if count == _FIRST_RUNS else _SECOND_CHANCE)).all():
            noise = np.maximum(noise, np.finfo(float).eps * np.abs(rows).max(axis=0))
            return positions[:count], rows, noise * (np.arange(len(noise)) >= nz), True
    for retry in range(1, _RETRIES + 1):
        rows, usable = run.in_order(point + np.outer(positions, step), "noise")
        run.has_failed |= not usable.all()
        if len(rows) >= _RUNS - 1:
            return positions[usable], rows, _noise_of(positions[usable], rows, nz), False
        # The model may converge on one side of the point only, so try each side in turn.
        more = np.arange(_RUNS - len(rows)) + _SHIFT * retry
        behind = retry % 2 and space.contains(point - _RUNS * step)
        positions = np.append(positions, -more if behind else more)
    where = point_text(dict(zip(space.names, point.tolist(), strict=True)))
    raise TooFewSamples(
        f"Too few converged samples at the optimum, {where}. If that is not where you expect it, "
        "check the sign of the cost, which is minimized."
    )


def step_noise(rows: FloatArray, stepped: Sequence[int]) -> FloatArray:
    """Return each column's rounding error, taking the least step seen in it for its resolution."""
    noise = np.zeros(rows.shape[1])
    for j in stepped:
        if len(levels := np.unique(rows[:, j])) > 1:
            noise[j] = np.diff(levels).min() / np.sqrt(12)
    return noise
