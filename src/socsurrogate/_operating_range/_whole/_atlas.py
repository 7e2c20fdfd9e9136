"""The whole-range model: its charts, where the plant fails, and the losses with their errors.

Good structures keep the plant near its optimum, and poor ones may leave it thousands of times
farther off. One kriging model cannot be precise on both scales, so each has a chart of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._law import ControlLaw
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._chart import Chart
from socsurrogate._operating_range._whole._optima import RangeOptima, optimize
from socsurrogate._operating_range._whole._runs import FAR, NEAR, FailingRegion
from socsurrogate._operating_range._whole._steady import SteadyStates, closest_approach, settle
from socsurrogate._operating_range._whole._surface import LocalSurface, Surface

_MOST_ERROR_SCENARIOS = 192  # the error of an average is taken over so many, at a quadratic cost
_EDGE = 0.25  # of the nearness to failed runs, on each side of 0.5: where either may be true
# A search that fails is doubted if it ends within this share of the inputs' scale from their
# bounds, and within this many of the model's standard errors from a steady state.
_NEAR_BOUNDS, _DOUBT = 0.5, 4.0
# So is a solution at this many times the average loss, unless the loss is known to this share.
_OUTLYING, _UNKNOWN = 20.0, 0.05
_SIGN_UNKNOWN = 0.01  # of a loss: with a larger error, the slope of what has levelled off is noise
COSTLY = 3.0  # times the average loss: a steady state that loses less is one among the others
_SLOPE_STEP = 0.3  # of a violation: short enough for a slope, and long enough for its rounding
_STAGES = (0.25, 0.5, 0.75, 1.0)  # of the way from the nominal point, for an optimum that is lost


@dataclass(frozen=True, eq=False)
class Losses:
    """One law's steady states in k scenarios with some draws of errors each, draw after draw."""

    tier: int
    states: SteadyStates
    optima: RangeOptima  # of the same rows
    values: FloatArray  # the loss of each row, NaN without a steady state or an optimum
    weights: FloatArray  # (rows, nv), of the values in that loss
    fails: np.ndarray | bool = False  # the model has a steady state there, but the simulator fails

    @property
    def average(self) -> float:
        """The mean over the rows that have a loss."""
        known = self.values[~np.isnan(self.values)]
        return float(known.mean()) if len(known) else np.nan

    @property
    def size(self) -> float:
        """What errors are set against: the average, unless that is tiny or unknown."""
        return float(np.fmax(self.average, self.states.chains.nominal.small_loss))

    @property
    def unchecked(self) -> FloatArray:
        """The loss wherever each row's search ended, solved or not."""
        return np.sum(self.weights * self.states.values, axis=1) - self.optima.values[:, 0]

    def take(self, rows: np.ndarray) -> Losses:
        """Return some of the rows."""
        solutions = self.states.take(rows), self.optima.take(rows)
        fails = np.broadcast_to(self.fails, self.values.shape)[rows]
        return Losses(self.tier, *solutions, self.values[rows], self.weights[rows], fails)


def losses_on(
    surface: Surface,
    law: ControlLaw,
    optima: RangeOptima,
    errors: FloatArray,
    tier: int = NEAR,
    persist: bool = True,
) -> Losses:
    """Close a law's loops in the scenarios of `optima`, with errors (k, draws, nv)."""
    rows = np.tile(np.arange(len(errors)), errors.shape[1])
    optima, flat = optima.take(rows), errors.swapaxes(0, 1).reshape(len(rows), -1)
    starts = [optima.values, np.tile(surface.nominal.values, (len(rows), 1))]
    first, second = map(surface.locate, starts[::-1] if tier == FAR else starts)
    states = settle(surface, law, optima.d, flat, first, persist=persist)
    # Near a fold, one start may lie on the branch from which the loops run away.
    lost = np.flatnonzero((~states.solved | states.ran_away(optima.values)) & optima.found)
    if persist and len(lost):
        again = settle(surface, law, optima.d[lost], flat[lost], second[lost], persist=False)
        better = again.solved & ~again.ran_away(optima.values[lost])
        states.put(lost[better], again.take(better))
        lost = lost[~better]
    found = priced(states, optima, tier)
    if not (persist and tier == NEAR):
        return found
    # A costly state on a bound may be a second one, which the loops would never reach.
    costly = states.chains.saturated(states.chosen).any(axis=1)
    costly &= found.values > COSTLY * found.average
    if not len(rows := np.r_[lost, np.flatnonzero(costly)]):
        return found
    nearest = closest_approach(states.take(rows), optima.values[rows])
    better = nearest.solved | ~costly[rows]
    states.put(rows[better], nearest.take(better))
    return priced(states, optima, tier)


def priced(states: SteadyStates, optima: RangeOptima, tier: int = NEAR) -> Losses:
    """Return the losses of steady states, with a broken constraint charged at its multiplier."""
    nominal = states.chains.nominal
    states = replace(states, solved=states.solved & ~states.ran_away(optima.values))
    excess = states.values[:, nominal.g]
    broken = nominal.violation(states.values) > nominal.tolerances
    weights = np.zeros_like(states.values)
    weights[:, 0] = 1
    weights[:, nominal.g] = (
        broken * np.sign(excess) * np.abs(optima.multipliers[:, : len(excess.T)])
    )
    losses = np.sum(weights * states.values, axis=1) - optima.values[:, 0]
    losses = np.where(weights[:, nominal.g].any(axis=1), np.maximum(losses, 0.0), losses)
    return Losses(
        tier, states, optima, np.where(states.solved & optima.found, losses, np.nan), weights
    )


def local_optima(nominal: Nominal, d: FloatArray) -> RangeOptima:
    """Return the optima of the local quadratic program."""
    start = (d - nominal.d) @ nominal.optimal_moves.T / nominal.scale
    return optimize(LocalSurface(nominal), d, start)


@dataclass(frozen=True, eq=False)
class Tiers:
    """Tells the laws that stay near the optimum from the others, by the local model alone."""

    nominal: Nominal
    optima: RangeOptima  # of the local model, in scenarios that span the range
    errors: FloatArray  # (k, draws, nv)
    split: float = np.inf

    def local_loss(self, law: ControlLaw) -> float:
        """Return a law's average loss on the local model."""
        loss = losses_on(LocalSurface(self.nominal), law, self.optima, self.errors).average
        return max(np.nan_to_num(loss, nan=self.nominal.large_loss), self.nominal.small_loss)

    def of(self, law: ControlLaw) -> int:
        """Return NEAR or FAR."""
        return int(not law.near and self.split < np.inf and self.local_loss(law) > self.split)


@dataclass(frozen=True, eq=False)
class Atlas:
    """A fitted model of the whole operating range."""

    nominal: Nominal
    charts: Mapping[int, Chart]  # by tier; there is always a NEAR one
    tiers: Tiers
    failing: FailingRegion
    calibration: Mapping[int, float]  # what each chart's own standard errors are multiplied by

    def optimize(self, d: FloatArray) -> RangeOptima:
        """Return the optimum of each scenario (k, nd)."""
        nominal, chart = self.nominal, self.charts[NEAR]
        centre = chart.locate(nominal.values[None])
        found = optimize(chart, d, chart.locate(local_optima(nominal, d).values))
        if len(lost := np.flatnonzero(~(found.found & found.converged))):
            s = np.tile(centre, (len(lost), 1))
            for share in _STAGES:
                stage = optimize(chart, nominal.d + share * (d[lost] - nominal.d), s)
                s = stage.s
            better = stage.found & (stage.converged | ~found.found[lost])
            for name, part in vars(stage).items():
                if name != "d":
                    getattr(found, name)[lost[better]] = part[better]
        return replace(found, fails=self.fails(found))

    def fails(self, solutions: RangeOptima | SteadyStates) -> np.ndarray:
        """Say which solutions lie where the simulator fails."""
        return self.failing.holds(points_of(solutions))

    def tier_of(self, law: ControlLaw) -> int:
        """Return the chart that a law is solved on."""
        return self.tiers.of(law) if FAR in self.charts else NEAR

    def losses(
        self,
        law: ControlLaw,
        optima: RangeOptima,
        errors: FloatArray,
        tier: int | None = None,
        persist: bool = True,
    ) -> Losses:
        """Close a law's loops in the scenarios of `optima`, with errors (k, draws, nv)."""
        tier = self.tier_of(law) if tier is None else tier
        return self._where_it_runs(losses_on(self.charts[tier], law, optima, errors, tier, persist))

    def moved(self, near: Losses, law: ControlLaw) -> Losses:
        """Close the loops of a law that differs from that of `near` in its numbers alone."""
        states, chart = near.states, self.charts[near.tier]
        start = np.where(states.solved[:, None], states.s, chart.locate(near.optima.values))
        states = settle(
            chart,
            law,
            states.d,
            states.errors,
            start,
            states.chosen * states.solved[:, None],
            persist=False,
        )
        return self._where_it_runs(priced(states, near.optima, near.tier))

    def _where_it_runs(self, found: Losses) -> Losses:
        fails = self.fails(found.states)
        states = found.states
        states = replace(states, solved=states.solved & ~fails, outside=states.outside & ~fails)
        values = np.where(fails, np.nan, found.values)
        return replace(found, states=states, values=values, fails=fails & found.states.solved)

    def variances(self, losses: Losses) -> FloatArray:
        """Return what each chart adds to the variance of an average loss, uncalibrated: (2,)."""
        rows = np.flatnonzero(~np.isnan(losses.values))
        # The largest losses have the largest errors, so the rows are taken evenly by size.
        rows = rows[np.argsort(-losses.values[rows], kind="stable")]
        rows = rows[:: -(-len(rows) // (2 * _MOST_ERROR_SCENARIOS)) or 1]
        parts = np.zeros(2)
        if not len(rows):
            return parts
        states, optima = losses.states, losses.optima.take(rows)
        prices, g = optima.sensitivity(self.nominal), self.nominal.g
        # A broken constraint is charged at its multiplier, which is the optimal cost's slope.
        excess = (states.values[:, g] * (losses.weights[:, g] != 0))[rows]
        charged, step = excess.any(axis=1), optima.eased(self.nominal, _SLOPE_STEP * excess)
        terms = [
            (losses.tier, states.s[rows], optima.d, states.sensitivity(losses.weights)[rows]),
            (NEAR, optima.s, optima.d, prices * (charged / _SLOPE_STEP - 1)[:, None]),
            (NEAR, (optima.s + step)[charged], optima.d[charged], -prices[charged] / _SLOPE_STEP),
        ]
        for tier, chart in self.charts.items():
            own = [term[1:] for term in terms if term[0] == tier]
            if own:
                s, d, weights = (np.vstack(part) for part in zip(*own, strict=True))
                doubts = chart.doubts(s, d, weights / len(rows))
                parts[tier] = sum(doubt.errors.of_sum(doubt.loadings) for doubt in doubts)
        return parts

    def standard_errors(self, losses: Losses) -> FloatArray:
        """Return what each chart adds to the standard error of an average loss, (2,)."""
        errors = np.sqrt(self.variances(losses))
        errors *= [self.calibration.get(tier, 1.0) for tier in (NEAR, FAR)]
        # A solution past the model's edge is in no average, and may have been the worst.
        worst = np.nanmax(losses.values, initial=self.nominal.small_loss)
        unsure, past = self.unsure(losses), losses.states.outside & losses.optima.found
        missed = np.where(past, worst, losses.unchecked - np.nan_to_num(losses.average))[unsure]
        # Each is as likely as not to exist. Many at once show that the law is off the chart.
        errors[losses.tier] += np.linalg.norm(missed) / 2 / len(unsure)
        errors[losses.tier] += losses.size * np.mean(past)
        errors[NEAR] += worst * np.mean(losses.optima.outside & ~losses.optima.fails)
        errors[losses.tier] = np.hypot(errors[losses.tier], self._edge_error(losses))
        # No steady state beats the optimum, so a model that says so is wrong by at least that.
        gains = np.nan_to_num(-losses.values).clip(0)
        errors[losses.tier] = max(errors[losses.tier], gains.mean())
        return errors

    def unsure(self, losses: Losses) -> np.ndarray:
        """Say for which rows the model has too few runs to tell if there is a steady state."""
        nominal, states, optima = self.nominal, losses.states, losses.optima
        u = states.values[:, -nominal.n :]
        possible = (np.abs(u - nominal.clip(u)) < _NEAR_BOUNDS * nominal.scale).all(axis=1)
        lost = optima.found & ~(states.solved | losses.fails) & possible
        each, chart = losses.unchecked, self.charts[losses.tier]
        doubtful = losses.values > _OUTLYING * losses.size
        # Where the model knows the loss, it has runs enough to be believed.
        if len(rows := np.flatnonzero(doubtful)):
            errors = chart.standard_errors(states.s[rows], states.d[rows], losses.weights[rows])
            doubtful[rows] = errors > _UNKNOWN * each[rows]
        if len(rows := np.flatnonzero(lost & ~states.outside & (each > COSTLY * losses.average))):
            # The loops may yet settle there if what they still ask for is within the model's error.
            ends = states.take(rows)
            asked, weights = ends.residuals()
            by_loop = [chart.standard_errors(ends.s, ends.d, one) for one in weights.swapaxes(0, 1)]
            bands = _DOUBT * self.calibration.get(losses.tier, 1.0) * np.transpose(by_loop)
            doubtful[rows] = np.linalg.norm(asked, axis=1) < np.linalg.norm(bands, axis=1)
        # Whether loops have run away rests on a gain's sign, and that takes runs at their bound.
        if len(rows := np.flatnonzero(lost & states.ran_away(optima.values))):
            errors = chart.standard_errors(states.s[rows], states.d[rows], losses.weights[rows])
            doubtful[rows] = errors > _SIGN_UNKNOWN * np.abs(each[rows])
        return np.asarray(doubtful | (lost & states.outside))

    def edge_chances(self, losses: Losses) -> FloatArray:
        """Return how likely each row is to lie on the other side of a failing region's edge."""
        states, optima, counted = losses.states, losses.optima, ~np.isnan(losses.values)
        nearness = np.maximum(*(self.failing.nearness(points_of(one)) for one in (states, optima)))
        chances = (0.5 - np.abs(nearness - 0.5) * 0.5 / _EDGE).clip(0)
        return np.asarray(chances * (counted | losses.fails | (states.solved & optima.fails)))

    def _edge_error(self, losses: Losses) -> float:
        """Return the error of an average from solutions on the wrong side of a failing region."""
        chances, counted = self.edge_chances(losses), ~np.isnan(losses.values)
        if not (chances.any() and counted.any()):
            return 0.0
        shifts = np.where(counted, -1, 1) * (losses.unchecked - losses.average) / counted.sum()
        return float(np.sqrt(chances @ shifts**2 + (chances @ shifts) ** 2))


def points_of(solutions: RangeOptima | SteadyStates) -> FloatArray:
    """Return the inputs and disturbances of some solutions."""
    return np.hstack([solutions.values[:, -solutions.s.shape[1] :], solutions.d])
