"""A kriging model of the whole operating range, checked against the simulator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import doe, soc
from socsurrogate._common.arrays import FloatArray, checked_count
from socsurrogate.kriging import Kriging
from socsurrogate.study._scenarios._closed_loop import Loops, Settled, settle
from socsurrogate.study._scenarios._lockstep import Simulated, together
from socsurrogate.study._scenarios._nominal import Nominal
from socsurrogate.study._scenarios._outcome import Outcome, losses, solve
from socsurrogate.study._scenarios._reoptimize import predicted_optimum, reoptimize
from socsurrogate.study._scenarios._results import SurrogateCheck

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_GOOD_ENOUGH = 0.1
_CHECKED_SCENARIOS = 5
_CHECKED_STRUCTURES = 4
_ROUNDS = 3


def sample_limit(study: Study, surrogate: bool | int) -> int | None:
    """Return the most runs to fit a kriging model to, or None for no model."""
    if surrogate is False or surrogate is None:
        return None
    n = len(study.inputs) + len(study.disturbances)
    if surrogate is True:
        return min(max(120, 6 * (n + 1) * (n + 2)), 600)
    return checked_count("surrogate", surrogate, minimum=6 * (n + 2))


class Surrogate:
    """Kriging of the raw outputs, in coordinates that follow the optimum through the range."""

    def __init__(self, plant: Simulated, nominal: Nominal, rows: FloatArray) -> None:
        self.plant, self.nominal, nz = plant, nominal, len(nominal.point)
        x = self._coordinates(rows[:, :nz])
        self.varied = np.ptp(x, axis=0) > 1e-9 * np.ptp(x, axis=0).max()
        self.kriging = None
        if rows.shape[1] > nz:
            self.kriging = Kriging().fit(x[:, self.varied], rows[:, nz:])
        # An optimizer would exploit the model wherever it has seen nothing.
        margin = 0.5 * np.ptp(x, axis=0)[: nominal.n] + 1e-9
        self.low = x.min(axis=0)[: nominal.n] - margin
        self.high = x.max(axis=0)[: nominal.n] + margin

    def _coordinates(self, points: FloatArray) -> FloatArray:
        nominal = self.nominal
        change = points[:, nominal.n :] - nominal.d
        offset = points[:, : nominal.n] - nominal.u - change @ nominal.optimal_moves.T
        root = np.linalg.cholesky(nominal.hessian / nominal.large_loss)
        return np.hstack([offset @ root, change / nominal.spread])

    def __call__(self, points: FloatArray) -> FloatArray:
        x, rows = self._coordinates(points), points
        if self.kriging is not None:
            outputs = self.kriging.predict(x[:, self.varied])
            rows = np.hstack([points, outputs.reshape(len(points), -1)])
        values, offset = self.plant.values(rows), x[:, : self.nominal.n]
        values[((offset < self.low) | (offset > self.high)).any(axis=1)] = np.nan
        return values


def solve_on_kriging(
    plant: Simulated,
    nominal: Nominal,
    scenarios: FloatArray,
    loops: Sequence[Loops],
    errors: FloatArray,
    most_samples: int,
    seed: int,
) -> tuple[Outcome, SurrogateCheck]:
    """Solve on a kriging model, adding runs where the solutions lie until it passes its check."""
    rng = np.random.default_rng([seed, 7, 3])
    rows = np.zeros((0, len(plant.formulas.names)))
    centres = _expected_states(nominal, scenarios, bool(loops), rng)
    for turn in range(_ROUNDS):
        count = most_samples // _ROUNDS
        new = plant.rows(_design(nominal, centres, count, 1.0 if turn == 0 else 0.4, rng))
        rows = np.vstack([rows, new[np.isfinite(new).all(axis=1)]])
        if len(rows) < len(nominal.point) + 3:
            raise ValueError(
                f"Only {len(rows)} of {count} runs over the operating range can be used for a "
                f"kriging model.{plant.failure_reason()} Leave surrogate out."
            )
        outcome = solve(nominal, scenarios, loops, errors, Surrogate(plant, nominal, rows))
        n_checks, error = _compare(plant, outcome, scenarios, loops, errors, rng)
        if error <= _GOOD_ENOUGH:
            break
        centres = _states(outcome, scenarios, centres)
    return outcome, SurrogateCheck(len(rows), n_checks, error, error <= _GOOD_ENOUGH)


def _expected_states(
    nominal: Nominal, scenarios: FloatArray, closed: bool, rng: np.random.Generator
) -> FloatArray:
    """Return each scenario's predicted optimum, and a point on its way to constant inputs."""
    optimal = np.array([predicted_optimum(nominal, d) for d in scenarios])
    points = [np.hstack([optimal, scenarios])]
    if closed:
        constant = nominal.u + (scenarios - nominal.d) @ nominal.holding_moves.T
        share = rng.uniform(0.3, 1.1, (len(scenarios), 1))
        points.append(np.hstack([optimal + share * (constant - optimal), scenarios]))
    return np.vstack(points)


def _states(outcome: Outcome, scenarios: FloatArray, expected: FloatArray) -> FloatArray:
    """Return the points that the solutions lie at, and the expected ones of unsolved scenarios."""
    n = outcome.nominal.n
    inputs = [np.array([one.values[-n:] for one in outcome.optima]), *outcome.values[:, :, -1, -n:]]
    points = np.vstack([np.hstack([u, scenarios]) for u in inputs])
    solved = ~np.isnan(points[:, 0])
    return points if solved.all() else np.vstack([points[solved], expected])


def _design(
    nominal: Nominal, centres: FloatArray, count: int, width: float, rng: np.random.Generator
) -> FloatArray:
    """Scatter points around centres that lie far apart, the outermost first."""
    x = (centres - centres.mean(axis=0)) / (centres.std(axis=0) + 1e-9 * nominal.space.scale)
    distance = np.linalg.norm(x, axis=1)
    chosen: list[int] = []
    while len(chosen) < min(count // 2, len(x)):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(x - x[chosen[-1]], axis=1))
    points = centres[[*chosen, *rng.choice(len(x), count - len(chosen))]]
    offsets = doe.latin_hypercube([(-1, 1)] * x.shape[1], count, method="plain", rng=rng)
    n, unit = nominal.n, np.linalg.inv(np.linalg.cholesky(nominal.hessian))
    radius = max(np.sqrt(nominal.large_loss * nominal.small_loss), 0.1 * nominal.large_loss)
    radius = width * np.sqrt(6 * max(radius, 300 * nominal.cost_noise(nominal.multipliers)) / n)
    unit /= np.maximum(1, np.abs(radius * unit / (0.15 * nominal.scale)).max(axis=1))[:, None]
    shift = 0.1 * offsets[:, n:] * nominal.spread
    points[:, :n] += radius * offsets[:, :n] @ unit + shift @ nominal.optimal_moves.T
    points[:, n:] += shift
    lower, upper = nominal.space.lower, nominal.space.upper
    # Mirrored, so that an input on its bound is varied as well.
    points = np.where(points < lower, 2 * lower - points, points)
    return np.where(points > upper, 2 * upper - points, points).clip(lower, upper)


def _compare(
    plant: Simulated,
    outcome: Outcome,
    scenarios: FloatArray,
    loops: Sequence[Loops],
    errors: FloatArray,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Solve a few scenarios on the simulator; return their number and the model's error."""
    nominal, n = outcome.nominal, outcome.nominal.n
    found = np.flatnonzero([one.found for one in outcome.optima])
    # What the model could not solve may be solvable, so it counts as wholly wrong.
    doubtful = 1 - np.mean([one.status in ("optimal", "infeasible") for one in outcome.optima])
    picked = rng.permutation(found)[:_CHECKED_SCENARIOS]
    guessed = [outcome.optima[i] for i in picked]
    tasks = [reoptimize(nominal, scenarios[i], [outcome.optima[i].values[-n:]], 0) for i in picked]
    real = together(tasks, plant)
    if not real or not all(one.found for one in real):
        return len(real), 1.0
    if not loops:
        misses = np.array([a.values - b.values for a, b in zip(real, guessed, strict=True)])
        return len(real), float(max(doubtful, _measurement_error(outcome, misses)))

    means = [np.nan_to_num(outcome.losses(k)[found, -1]).mean() for k in range(len(loops))]
    ranks = np.linspace(0, len(loops) - 1, _CHECKED_STRUCTURES) ** 2 / max(len(loops) - 1, 1)
    pairs, checks = [], []
    for k in np.argsort(means, kind="stable")[np.unique(ranks.round().astype(int))]:
        for i, optimal in zip(picked, real, strict=True):
            state = Settled(outcome.values[k, i, -1], optimal.slopes, False)
            if np.isnan(state.values[0]):
                state = state._replace(values=optimal.values)
            target = loops[k].target - loops[k].rows @ errors[i, -1:].sum(axis=0)
            pairs.append((k, i, optimal))
            checks.append(settle(loops[k], scenarios[i], optimal, target, state))
    shares = []
    for (k, i, optimal), reached in zip(pairs, together(checks, plant), strict=True):
        predicted = outcome.losses(k)[i, -1]
        if reached is None or np.isnan(predicted):
            shares.append(float((reached is None) != np.isnan(predicted)))
        else:
            loss = losses(nominal, reached.values[None, None], [optimal])[0, 0]
            shares.append(abs(loss - predicted) / max(means[k], loss, nominal.small_loss))
    return len(real) + len(shares), float(max(doubtful, np.mean(shares)))


def _measurement_error(outcome: Outcome, misses: FloatArray) -> float:
    """Return how far errors in the optimal measurements move the best combination's loss."""
    nominal, local = outcome.nominal, outcome.nominal.model
    if local is None:
        return float(np.abs(misses[:, 0]).mean() / nominal.large_loss)
    Y = np.array([one.values[nominal.y] for one in outcome.optima if one.found])
    best = soc.exact_local(soc.GlobalModel(Y, local.Gy, local.Juu, local.Wn))
    moves = np.linalg.solve(best.H @ local.Gy, best.H @ misses[:, nominal.y].T)
    added = np.sum(moves * (local.Juu @ moves), axis=0).mean() / 2
    return float(np.sqrt(added / max(best.average_loss, nominal.small_loss)))
