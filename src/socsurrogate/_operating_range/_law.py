"""Loops with selectors, and the steady state that they reach on a linearized plant.

Each loop asks its input for the move (setpoint - controlled) / gain. An input starts from the
move of its regular loop, or from the move to its constant value. Its overrides then apply in
order, each taking the smaller or the larger move, and last its bounds. At steady state every move
is zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._nominal import Nominal

MIN, REGULAR, MAX = -1, 0, 1
# From readings (k, nv) to the controlled variables (k, L) and their slopes (k, L, nv).
Reader: TypeAlias = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

_TIE = 1e-9  # moves that differ by less than this share of an input's scale are equal
_TOUCHING, _FAR = 1e-6, 0.15  # of an input's scale, from a bound and from its optimum
_DISTANT = 0.5  # of that scale: room for a gain to reverse and return
ON_THE_WAY = (0.2, 0.4, 0.6, 0.8)  # from the optimum to a distant bound: where that would show
_SWITCHES_PER_INPUT = 6
# Shares of a loop's nominal gain: below the first it has wound up far more than it has controlled,
# and below the second even the sign is in doubt.
_LOST_GAIN, _NO_GAIN = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """L loops on the nv values of a plant. A constant input is a loop that holds that input."""

    inputs: np.ndarray  # (L,), the input that each moves; every input has one REGULAR loop
    select: np.ndarray  # (L,): MIN, REGULAR or MAX
    rows: FloatArray  # (L, nv), the controlled variables, or their nominal slopes
    setpoints: FloatArray  # (L,)
    gains: FloatArray  # (L,)
    reader: Reader | None = None  # for controlled variables that are not linear in the values
    exact_limits: bool = True  # whether the constraints' excesses are read without their errors
    near: bool = False  # known to keep the plant near its optimum, whatever the local model says

    def read(self, readings: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the controlled variables, and their slopes in the readings."""
        return (readings @ self.rows.T, self.rows) if self.reader is None else self.reader(readings)

    def independent(self, nominal: Nominal) -> bool:
        """Say whether the inputs can move the regular loops' variables apart from each other."""
        rows, slopes = self.rows[self.regular], nominal.slopes * nominal.scale
        # Against the terms' own sizes, so that what is left when they cancel is no gain.
        sizes = np.linalg.norm(np.abs(rows) @ np.abs(slopes), axis=1, keepdims=True)
        gains = rows @ slopes / (sizes + 1e-300)
        return bool(np.isfinite(gains).all() and np.linalg.matrix_rank(gains, 1e-8) == nominal.n)

    @cached_property
    def regular(self) -> np.ndarray:
        """The regular loop of each input."""
        loops = np.flatnonzero(self.select == REGULAR)
        return loops[np.argsort(self.inputs[loops])]


class Moves(NamedTuple):
    """What every element of every chain asks for at k points, in units of its input's scale."""

    asked: FloatArray  # (k, n, depth)
    slopes: FloatArray  # (k, n, depth, n), by how much a step of the coordinates lowers that

    def take(self, rows: np.ndarray) -> Moves:
        """Return those at some of the points."""
        return Moves(self.asked[rows], self.slopes[rows])


class Chains:
    """A law as one chain for each input: its regular loop, its overrides, then its two bounds."""

    def __init__(self, nominal: Nominal, law: ControlLaw) -> None:
        self.nominal, self.law = nominal, law
        n, count = nominal.n, len(law.inputs)
        overrides = [np.flatnonzero((law.inputs == i) & (law.select != REGULAR)) for i in range(n)]
        self._in_error = np.ones(len(nominal.values))
        self._in_error[nominal.g] = not law.exact_limits
        self.depth = 3 + max(map(len, overrides))
        # Short chains are filled with their regular loop, which no selector ever takes again.
        self.elements = np.repeat(law.regular[:, None], self.depth, axis=1)
        for i, loops in enumerate(overrides):
            self.elements[i, 1 : 1 + len(loops)] = loops
        self.elements[:, -2:] = count + np.arange(2 * n).reshape(2, n).T
        bounds = np.r_[nominal.lower, nominal.upper]
        sides = np.repeat([MAX, MIN], n) * np.isfinite(bounds)
        self.select = np.r_[law.select, sides][self.elements]
        self.setpoints = np.r_[law.setpoints, np.nan_to_num(bounds, posinf=0, neginf=0)]
        self.units = np.r_[law.gains, np.ones(2 * n)][self.elements] * nominal.scale[:, None]
        # An input that is held constant on its bound is not saturated.
        own = law.rows[law.regular]
        self._travels = own[:, :-n].any(axis=1) | (np.count_nonzero(own, axis=1) > 1)
        nominal_gain = law.rows[law.regular] @ nominal.slopes / law.gains[law.regular, None]
        self.orientation = np.sign(np.linalg.det(nominal_gain))

    def moves(self, values: FloatArray, slopes: FloatArray, errors: FloatArray) -> Moves:
        """Linearize the chains at values (k, nv) with slopes (k, nv, n) and errors (k, nv)."""
        n = self.nominal.n
        controlled, rows = self.law.read(values + errors * self._in_error)
        u, by_u = values[:, -n:], slopes[:, -n:]
        asked = self.setpoints - np.hstack([controlled, u, u])
        gains = np.concatenate([rows @ slopes, by_u, by_u], axis=1)
        return Moves(
            asked[:, self.elements] / self.units, gains[:, self.elements] / self.units[..., None]
        )

    def step(self, moves: Moves, chosen: np.ndarray) -> tuple[FloatArray, np.ndarray, np.ndarray]:
        """Return the step (k, n) to the linear steady state, what is chosen there, and success.

        Newton's method cycles between the branches of a selector. So the selectors are frozen for
        each solve, and then only the first wrong one is switched (Murty, 1974).
        """
        chosen, steps = chosen.copy(), np.zeros(chosen.shape)
        open_, cycling = np.arange(len(chosen)), np.zeros(len(chosen), dtype=bool)
        tried = np.zeros((_SWITCHES_PER_INPUT * self.nominal.n, *chosen.shape), dtype=int)
        for turn in range(len(tried)):
            tried[turn] = chosen
            part = moves.take(open_)
            steps[open_] = solve_each(*reversed(active_part(part, chosen[open_])))
            left = part.asked - np.einsum("kidn,kn->kid", part.slopes, steps[open_])
            wanted = self._wanted(left, chosen[open_])
            wrong = wanted != chosen[open_]
            switching = np.flatnonzero(wrong.any(axis=1))
            first, open_ = wrong[switching].argmax(axis=1), open_[switching]
            chosen[open_, first] = wanted[switching, first]
            cycling[open_] = (tried[: turn + 1, open_] == chosen[open_]).all(axis=2).any(axis=0)
            open_ = open_[~cycling[open_]]
            if not len(open_):
                break
        settled = np.asarray(np.isfinite(steps).all(axis=1)) & ~cycling
        settled[open_] = False
        return np.nan_to_num(steps), chosen, settled

    def _wanted(self, asked: FloatArray, chosen: np.ndarray) -> np.ndarray:
        """Return a later element that takes over, or else an earlier one that takes back."""
        earlier, move = np.zeros_like(chosen), asked[..., 0]
        for j in range(1, self.depth - 1):
            takes = (j < chosen) & (self.select[:, j] * (asked[..., j] - move) > 0)
            earlier, move = np.where(takes, j, earlier), np.where(takes, asked[..., j], move)
        side = self.select[np.arange(self.nominal.n), chosen]
        wanted = np.where(side * move > _TIE, earlier, chosen)
        later = (self.select * asked > _TIE) & (np.arange(self.depth) > chosen[..., None])
        return np.where(later.any(axis=-1), later.argmax(axis=-1), wanted)

    def felt(self, errors: FloatArray) -> FloatArray:
        """Return the errors of the values that the loops' readings have."""
        return errors * self._in_error

    def room(self) -> tuple[FloatArray, FloatArray]:
        """Return the lowest and highest inputs (n,) between which no bound takes over."""
        nominal = self.nominal
        margin = np.where(self._travels, _TOUCHING, -_TIE) * nominal.scale
        return nominal.lower + margin, nominal.upper - margin

    def resting(self, values: FloatArray) -> np.ndarray:
        """Return a first guess of what is in charge: a bound that the input is on, or its loop."""
        nominal = self.nominal
        u, touch = values[:, -nominal.n :], _TOUCHING * nominal.scale
        on_bound = [u <= nominal.lower + touch, u >= nominal.upper - touch]
        return (on_bound[0] * (self.depth - 2) + on_bound[1] * (self.depth - 1)) * self._travels

    def stable(self, moves: Moves, chosen: np.ndarray, handedness: float = 1.0) -> np.ndarray:
        """Say where the loops in charge keep their determinant's sign, as integral action needs.

        `handedness` is the sign of the determinant of the coordinates' slopes in the inputs.
        """
        sign = np.linalg.det(active_part(moves, chosen)[1]) * handedness
        return (sign * self.orientation > 0) | ((self.orientation < 0) & chosen.any(axis=1))

    def far_on_bound(
        self, chosen: np.ndarray, values: FloatArray, optimal: FloatArray
    ) -> np.ndarray:
        """Say which inputs (k, n) have stopped on a bound far from their `optimal` values.

        Where several have stopped and no loop is left in control, any distance is far.
        """
        distance = np.abs(values - optimal)[:, -self.nominal.n :] / self.nominal.scale
        stopped = self.saturated(chosen)
        adrift = (stopped.sum(axis=1) > 1) & (stopped | ~self._travels).all(axis=1)
        return stopped & (distance > np.where(adrift, _TOUCHING, _FAR)[:, None])

    def distant(self, far: np.ndarray, values: FloatArray, optimal: FloatArray) -> np.ndarray:
        """Say where a search may have jumped a fold on its way to the bounds that are `far`."""
        distance = np.abs(values - optimal)[..., -self.nominal.n :] / self.nominal.scale
        return np.asarray((far & (distance > _DISTANT)).any(axis=-1))

    def cornered(self, optimal: FloatArray) -> np.ndarray:
        """Say where a bound is so near `optimal` values (k, nv) that a stop on it always counts."""
        nominal, u = self.nominal, optimal[:, -self.nominal.n :]
        room = np.minimum(u - nominal.lower, nominal.upper - u) / nominal.scale
        return np.asarray(((room <= _FAR) & self._travels).any(axis=1))

    def ran_away(
        self, far: np.ndarray, moves: Moves, chosen: np.ndarray, handedness: float = 1.0
    ) -> np.ndarray:
        """Say where an input that is `far` on its bound has got there past a fold.

        Its loop has then reversed its gain, or another loop has wound up after it: until that has
        lost its own gain, or to a bound where the two have lost theirs. Loops without a steady
        state always end like that, and a solver finds the end only by luck, so none counts as
        settled. A gain that has merely levelled off has no sign to go by.
        """
        found, rows = np.zeros(len(far), dtype=bool), np.flatnonzero(far.any(axis=1))
        here, chosen = moves.take(rows), chosen[rows]
        before, stopped = self._at_rest(len(rows)), self.saturated(chosen)
        found[rows] = _weakest_gain(here, before, chosen) < _LOST_GAIN
        if (several := stopped.sum(axis=1) > 1).any():
            there, unbounded = here.take(several), (chosen * ~stopped)[several]
            weak = _weakest_gain(there, before.take(several), unbounded) < _LOST_GAIN
            found[rows[several]] |= weak | self.reversed(there, unbounded)
        for i in np.flatnonzero(far.any(axis=0)):
            released = chosen.copy()
            released[:, i] = 0
            now, then = (np.abs(_gain(one, released, chosen)) for one in (here, before))
            signed = far[rows, i] & (now > _NO_GAIN * then)
            found[rows] |= signed & ~self.stable(here, released, handedness)
        return found

    def reversed(self, moves: Moves, chosen: np.ndarray) -> np.ndarray:
        """Say where the determinant of the loops `chosen` clearly has the wrong sign."""
        bounds = np.full_like(chosen, self.depth - 1)
        now, then = (_gain(one, chosen, bounds) for one in (moves, self._at_rest(len(chosen))))
        return np.asarray(now * np.sign(then) < -_NO_GAIN * np.abs(then))

    def _at_rest(self, count: int) -> Moves:
        """Return the moves at the nominal point, `count` times."""
        values, slopes = self.nominal.values[None], self.nominal.slopes[None]
        return Moves(*(one.repeat(count, axis=0) for one in self.moves(values, slopes, 0 * values)))

    def loops(self, chosen: np.ndarray) -> np.ndarray:
        """Return the loop in charge of each input, (k, n); L or more stands for a bound."""
        return self.elements[np.arange(self.nominal.n), chosen]

    def saturated(self, chosen: np.ndarray) -> np.ndarray:
        """Return where an input is stopped by a bound, shape (k, n)."""
        return chosen >= self.depth - 2


def active_part(moves: Moves, chosen: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Return the moves (k, n) and slopes (k, n, n) of the chosen elements."""
    k, i = np.ogrid[: len(chosen), : chosen.shape[1]]
    return moves.asked[k, i, chosen], moves.slopes[k, i, chosen]


def _gain(moves: Moves, released: np.ndarray, chosen: np.ndarray) -> FloatArray:
    """Return the gain (k,) of the loop `released` from its bound, with the others closed."""
    free, bound = (np.linalg.det(active_part(moves, one)[1]) for one in (released, chosen))
    return np.divide(free, bound, out=np.full(len(free), np.inf), where=bound != 0)


def _weakest_gain(moves: Moves, nominal: Moves, chosen: np.ndarray) -> FloatArray:
    """Return the least share (k,) of their `nominal` gain that the loops in charge have left."""
    # The last element of each chain is a bound, whose slopes turn coordinates into inputs.
    now, then = (
        np.nan_to_num(active_part(one, chosen)[1], posinf=0, neginf=0)
        @ np.linalg.pinv(one.slopes[:, :, -1])
        for one in (moves, nominal)
    )
    return 1 / np.abs(np.linalg.eigvals(np.linalg.pinv(now) @ then)).max(axis=1)


def solve_each(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Solve systems (k, n, n) for vectors (k, n), with NaN for a singular one."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0].astype(float, copy=False)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.det(matrices)) > 0)
        regular = np.where(singular[:, None, None], np.eye(vectors.shape[1]), matrices)
        found = np.linalg.solve(regular, vectors[..., None])[..., 0]
        return np.where(singular[:, None], np.nan, found)


def regular_loops(
    nominal: Nominal, rows: FloatArray, setpoints: FloatArray, inputs: Sequence[int]
) -> ControlLaw:
    """Hold ``rows @ values`` and then the active constraints, each by one of `inputs`.

    The other inputs stay at their nominal values. The constraints' loops are the fast ones, so
    their gains are those with the rest open, and the other gains those with all else closed.
    """
    unit, held = np.eye(len(nominal.values)), [1 + j for j in nominal.active.constraints]
    still = [i for i in range(nominal.n) if i not in inputs]
    moved = np.array([*inputs, *still], dtype=int)
    rows = np.vstack([rows, unit[held], unit[-nominal.n :][still]])
    setpoints = np.r_[setpoints, np.zeros(len(held)), nominal.u[still]]
    paired = (rows @ nominal.slopes)[:, moved]
    gains = 1 / np.linalg.inv(paired).diagonal()
    fast = slice(len(inputs) - len(held), len(inputs))
    alone = np.linalg.pinv(paired[fast, fast]).diagonal()
    gains[fast] = np.divide(1, alone, out=gains[fast].copy(), where=alone != 0)
    return ControlLaw(moved, np.full(nominal.n, REGULAR), rows, setpoints, gains)


def constant_inputs(nominal: Nominal) -> ControlLaw:
    """Return the law that holds the active constraints and leaves the free inputs alone."""
    dependent = [i for i in nominal.unpinned if i not in nominal.active.free]
    gains = nominal.slopes[nominal.g][np.ix_(nominal.active.constraints, dependent)]
    relative = np.abs(gains * np.linalg.inv(gains).T)
    order = linear_sum_assignment(-np.log(relative + 1e-300))[1]
    nothing = np.zeros((0, len(nominal.values)))
    return regular_loops(nominal, nothing, np.zeros(0), [dependent[k] for k in order])
