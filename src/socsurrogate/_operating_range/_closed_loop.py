"""The steady state at which a control law holds the plant itself, in few runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._batches import Task, run_at
from socsurrogate._operating_range._law import ON_THE_WAY, Chains, ControlLaw, Moves, active_part
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._reoptimize import ScenarioOptimum
from socsurrogate._operating_range._slopes import measure_slopes, step_length

_PRECISION = 2e-3  # of the distance from the optimum, so 0.4 % of the loss
_CONSTRAINT_PRECISION = 0.01  # of the loss: what a held constraint's error may still be worth
_NOISE_BAND = 3  # standard deviations within which a residual or a change may be noise
_NEGLIGIBLE = 0.01  # of the precision: the noise band of a residual that has no noise
_LONGEST_STEP = 0.5  # of an input's natural size
_MOST_STEPS, _MOST_REFRESHES = 60, 8  # Broyden steps, and Jacobians measured anew among them
_SUFFICIENT_DECREASE = 0.1  # of the decrease of the residual that the slopes predict
_GROWTH, _BACKTRACK, _LEAST_SHARE = 3, 0.4, 2e-3  # of the Newton step, after success and failure
# Shares of the first step to try: all, a neighbour in case that one point fails, half and none.
_FIRST_SHARES = (1.0, 0.999, 0.5, 0.0)
_WEAKEST_GAIN = 1e-3  # of the nominal one: differences on a bound are wide enough to show it
_WIDEST_ON_BOUND = 0.03  # of the smallest loss: but their steps cost no more than about that loss
_SHORTEST_STAGE = 0.1  # of the way from the nominal disturbances, before giving a scenario up


class SteadyState(NamedTuple):
    """A steady state, and the slopes last known near it."""

    values: FloatArray
    slopes: FloatArray
    saturated: bool


class Step(NamedTuple):
    """The Newton step to the steady state."""

    move: FloatArray
    chosen: np.ndarray  # (1, n), the element of each chain that is in charge there
    noise_band: FloatArray  # of `Loops.rows`, from the noise in the loops that are in charge


class Loops:
    """A control law, with a measure of how far the plant is from its steady state.

    With `seeks_folds`, runs on the way to a distant bound show whether the loops get there.
    """

    def __init__(self, nominal: Nominal, law: ControlLaw, seeks_folds: bool = True) -> None:
        self.seeks_folds = seeks_folds
        self.nominal, self.law, self.chains = nominal, law, Chains(nominal, law)
        controlled = law.rows[law.regular]
        root = np.linalg.cholesky(nominal.basis.T @ nominal.hessian @ nominal.basis).T
        # In these units every residual is a distance in the metric of the cost.
        self.rows = root @ np.linalg.solve(controlled @ nominal.slopes @ nominal.basis, controlled)
        self.noise_band = _NOISE_BAND * np.linalg.norm(self.rows * nominal.noise, axis=1)
        # The noise of the cost that would call for difference steps as wide as these loops need.
        self.noise = float(self.noise_band @ self.noise_band)
        # On a bound, the sign of a gain that is all but lost tells if the loops have run away.
        widest = max(_WIDEST_ON_BOUND * nominal.small_loss, self.noise)
        self.noise_on_bound = min(self.noise / _WEAKEST_GAIN**2, widest)
        noise = np.r_[np.linalg.norm(law.rows * nominal.noise, axis=1), np.zeros(2 * nominal.n)]
        self._move_noise = noise[self.chains.elements] / np.abs(self.chains.units)
        # Most steps meet no selector and no bound, and need none of the chains' work.
        self._plain = law.reader is None and len(law.inputs) == nominal.n
        self._controlled, self._setpoints = controlled, law.setpoints[law.regular]
        self._regular = np.zeros((1, nominal.n), dtype=int)
        self._lowest, self._highest = self.chains.room()

    def _is_clear(self, u: FloatArray) -> bool:
        """Say whether only the regular loops can be in charge at these inputs."""
        return self._plain and bool(((u > self._lowest) & (u < self._highest)).all())

    def moves(self, values: FloatArray, slopes: FloatArray) -> Moves:
        """Return what the chains ask for at one point, if they read it exactly."""
        return self.chains.moves(values[None], slopes[None], np.zeros((1, len(values))))

    def stable(
        self, values: FloatArray, slopes: FloatArray, chosen: np.ndarray | None = None
    ) -> bool:
        """Say whether the loops in charge, by default those of inputs on no bound, can settle."""
        chains = self.chains
        if self._is_clear(values[-self.nominal.n :]) and (chosen is None or not chosen.any()):
            gains = self._controlled @ slopes / chains.units[:, :1]
            return bool(np.linalg.det(gains) * chains.orientation > 0)
        chosen = chains.resting(values[None]) if chosen is None else chosen
        return bool(chains.stable(self.moves(values, slopes), chosen)[0])

    def step(self, values: FloatArray, slopes: FloatArray, error: FloatArray) -> Step | None:
        """Return the Newton step with the selectors and bounds, for errors in the readings."""
        chains, n = self.chains, self.nominal.n
        if self._is_clear(values[-n:]):
            asked = self._setpoints - self._controlled @ (values + chains.felt(error))
            *_, move, singular = dgesv(self._controlled @ slopes, asked)
            if not singular and self._is_clear(values[-n:] + move):
                return Step(move, self._regular, self.noise_band)
        moves = chains.moves(values[None], slopes[None], error[None])
        steps, chosen, settled = chains.step(moves, chains.resting(values[None]))
        if not settled[0] or not np.isfinite(moves.asked).all():
            return None
        if not chosen.any():
            return Step(steps[0], chosen, self.noise_band)
        noise = self._move_noise[np.arange(n), chosen[0]]
        spread = np.linalg.inv(active_part(moves, chosen)[1][0]) * noise
        return Step(
            steps[0], chosen, _NOISE_BAND * np.linalg.norm(self.rows @ slopes @ spread, axis=1)
        )


def close_loops(
    loops: Loops, d: FloatArray, optimal: ScenarioOptimum, errors: FloatArray
) -> Task[list[SteadyState | None]]:
    """Return the steady state without noise, then one for each row of errors in the values."""
    nominal = loops.nominal
    # The optimum's slopes serve only if their steps were wide enough for these loops' noise.
    precise = (
        step_length(nominal, nominal.cost_noise(nominal.multipliers)) ** 2
        > _NOISE_BAND * loops.noise
    )
    start = SteadyState(optimal.values, optimal.slopes if precise else nominal.slopes, False)
    states: list[SteadyState | None] = []
    for error in (np.zeros_like(nominal.values), *errors):
        if states and not (loops.law.rows @ error).any():
            states.append(states[0])
            continue
        state = None
        if loops.stable(start.values, start.slopes):
            state = yield from settle(loops, d, optimal, error, start)
        if state is None:
            state = yield from _from_nominal(loops, d, optimal, error)
        states.append(state)
        if len(states) == 1 and state is not None:
            start = state if loops.stable(*state[:2]) else state._replace(slopes=nominal.slopes)
    return states


def _from_nominal(
    loops: Loops, d: FloatArray, optimal: ScenarioOptimum, error: FloatArray
) -> Task[SteadyState | None]:
    """Follow the steady state as the disturbances move from their nominal values."""
    nominal = loops.nominal
    state = SteadyState(nominal.values, nominal.slopes, False)
    drift = np.zeros_like(nominal.values)
    drift[nominal.g] = nominal.disturbance_gains @ (d - nominal.d)
    if nominal.model is not None:
        holding = nominal.slopes[nominal.y] @ nominal.holding_moves
        drift[nominal.y] = (nominal.model.Gyd - holding) @ (d - nominal.d)
    done, stage = 0.0, 0.5
    while done < 1 and stage >= _SHORTEST_STAGE:
        share = min(1.0, done + stage)
        guess = state._replace(values=state.values + (share - done) * drift)
        there = d if share == 1 else nominal.d + share * (d - nominal.d)
        reached = yield from settle(loops, there, optimal, share * error, guess)
        if reached is None:
            stage = (share - done) / 2
            continue
        drift, done, state = (reached.values - state.values) / (share - done), share, reached
    return state if done == 1 else None


def settle(
    loops: Loops, d: FloatArray, optimal: ScenarioOptimum, error: FloatArray, start: SteadyState
) -> Task[SteadyState | None]:
    """Solve the loops by Broyden's method, from values and slopes that are only expected."""
    nominal, n, slopes = loops.nominal, loops.nominal.n, start.slopes
    expected = start.values.copy()
    expected[-n:] = nominal.clip(expected[-n:])
    first = loops.step(expected, slopes, error)
    for share in _FIRST_SHARES if first else (0.0,):
        u = nominal.clip(expected[-n:] + share * (first.move if first else 0.0))
        if (values := (yield from run_at(u, d))) is not None:
            break
    else:
        return None

    multipliers = optimal.multipliers[: len(nominal.equality)]
    fresh, refreshes, share = False, _MOST_REFRESHES, 1.0
    for _ in range(_MOST_STEPS):
        u, found = values[-n:], loops.step(values, slopes, error)
        if found is not None:
            move, chosen, noise_band = found
            change = slopes @ move
            to_remove = loops.rows @ change
            # What is left of a held constraint's error is worth its multiplier.
            constraint_cost = multipliers @ change[nominal.g]
            loss = max(abs(values[0] - constraint_cost - optimal.values[0]), nominal.small_loss)
            tolerance = _PRECISION * np.sqrt(2 * loss)
            converged = (
                np.sqrt(max(move @ nominal.hessian @ move, to_remove @ to_remove)) <= tolerance
            )
            in_noise = (np.abs(to_remove) <= np.maximum(noise_band, _NEGLIGIBLE * tolerance)).all()
            if (converged and abs(constraint_cost) <= _CONSTRAINT_PRECISION * loss) or (
                in_noise and noise_band.max() > 0
            ):
                saturated, far = bool(loops.chains.saturated(chosen).any()), chosen < 0
                if saturated:
                    far = loops.chains.far_on_bound(chosen, values[None], optimal.values)
                # Broyden's slopes say little of an input that no longer moves.
                if (
                    fresh and not loops.chains.ran_away(far, loops.moves(values, slopes), chosen)[0]
                    if far.any()
                    else loops.stable(values, slopes, chosen)
                ):
                    distant = loops.chains.distant(far, values, optimal.values).any()
                    if (
                        distant
                        and loops.seeks_folds
                        and (
                            yield from _passes_fold(loops, d, optimal.values[-n:], u, chosen * ~far)
                        )
                    ):
                        return None
                    change[0] = -constraint_cost
                    return SteadyState(values + change, slopes, saturated)
            else:
                share = min(share, _LONGEST_STEP / np.abs(move / nominal.scale).max())
                trial = yield from run_at(nominal.clip(u + share * move), d)
                if trial is not None and _makes_progress(
                    loops, trial, slopes, error, to_remove, share
                ):
                    slopes = _broyden_update(loops, slopes, trial - values)
                    values, fresh, share = trial, False, min(1.0, _GROWTH * share)
                    continue
                if fresh or trial is None:
                    share *= _BACKTRACK
                    stuck = trial is not None and share * np.linalg.norm(to_remove) < tolerance
                    if stuck or share < _LEAST_SHARE:
                        return None
                    continue
        if fresh or not refreshes:
            return None
        stopped = found is not None and loops.chains.saturated(found.chosen).any()
        noise = loops.noise_on_bound if stopped else loops.noise
        measured, _ = yield from measure_slopes(
            nominal, u, d, values, nominal.hessian, None, slopes, noise
        )
        if measured is None:
            return None
        slopes, fresh, refreshes = measured, True, refreshes - 1
    return None


def _passes_fold(
    loops: Loops, d: FloatArray, start: FloatArray, end: FloatArray, chosen: np.ndarray
) -> Task[bool]:
    """Say whether the gain of the loops `chosen` is reversed between two sets of inputs."""
    nominal = loops.nominal
    for u in (start + share * (end - start) for share in ON_THE_WAY):
        if (values := (yield from run_at(u, d))) is None:
            continue
        slopes, _ = yield from measure_slopes(
            nominal, u, d, values, nominal.hessian, least_noise=loops.noise_on_bound
        )
        if slopes is not None and loops.chains.reversed(loops.moves(values, slopes), chosen)[0]:
            return True
    return False


def _makes_progress(
    loops: Loops,
    trial: FloatArray,
    slopes: FloatArray,
    error: FloatArray,
    to_remove: FloatArray,
    share: float,
) -> bool:
    """Say whether less of the residual that the inputs can remove is left at the trial."""
    found = loops.step(trial, slopes, error)
    if found is None:
        return False
    left = np.maximum(np.abs(loops.rows @ (slopes @ found.move)) - found.noise_band, 0)
    return bool(
        np.linalg.norm(left) <= (1 - _SUFFICIENT_DECREASE * share) * np.linalg.norm(to_remove)
    )


def _broyden_update(loops: Loops, slopes: FloatArray, change: FloatArray) -> FloatArray:
    """Return Broyden's update, unless the change is too small to tell from the noise."""
    move = change[-loops.nominal.n :]
    image = loops.nominal.hessian @ move
    if (
        np.linalg.norm(loops.rows @ change) <= _NOISE_BAND * np.linalg.norm(loops.noise_band)
        or not move.any()
    ):
        return slopes
    return slopes + np.outer(change - slopes @ move, image / (move @ image))
