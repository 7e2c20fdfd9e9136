"""The steady states of a control law on a model, in all scenarios at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._law import (
    ON_THE_WAY,
    Chains,
    ControlLaw,
    active_part,
    solve_each,
)
from socsurrogate._operating_range._whole._surface import Stride, Surface

# The last step is taken on the tangent, so the error left is about the square of this.
_LAST_STEP = 1e-3
_MOST_STEPS, _FEW_STEPS = 25, 10  # the second for a search among laws, most of which are dropped
_STAGES = (0.25, 0.5, 0.75, 1.0)  # of the way from the nominal point, where a direct search fails
_APPROACHES = 7  # steps towards the setpoints, which find a fold to a few hundredths of the way
_AT_THE_EDGE = 0.3  # of the samples' spread
_BY_ROW = ("d", "errors", "s", "values", "slopes", "chosen", "solved", "outside")


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Where a law settles in k scenarios. Rows that are not `solved` hold the last iterate."""

    surface: Surface
    chains: Chains
    d: FloatArray  # (k, nd)
    errors: FloatArray  # (k, nv), of the readings
    s: FloatArray  # (k, n)
    values: FloatArray  # (k, nv)
    slopes: FloatArray  # (k, nv, n)
    chosen: np.ndarray  # (k, n), the element of each chain that is in charge
    solved: np.ndarray  # (k,)
    outside: np.ndarray  # (k,), the search ended where the model can no longer be trusted

    def take(self, rows: np.ndarray) -> SteadyStates:
        """Return some of the rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_ROW})

    def put(self, rows: np.ndarray, others: SteadyStates) -> None:
        """Overwrite some of the rows with other states in the same scenarios."""
        for name in _BY_ROW[2:]:
            getattr(self, name)[rows] = getattr(others, name)

    def loop_slopes(self) -> FloatArray:
        """Return the slopes (k, n, n) of the equations in force, in the coordinates."""
        return active_part(self.chains.moves(self.values, self.slopes, self.errors), self.chosen)[1]

    def residuals(self) -> tuple[FloatArray, FloatArray]:
        """Return the moves (k, n) that the loops in charge ask for, and their slopes (k, n, nv)."""
        chains, (count, n) = self.chains, self.s.shape
        acting = ~chains.saturated(self.chosen)
        chosen = self.chosen * acting
        asked = active_part(chains.moves(self.values, self.slopes, self.errors), chosen)[0]
        rows = chains.law.read(self.values + self.errors)[1]
        rows = np.broadcast_to(rows, (count, *rows.shape[-2:]))
        rows = np.take_along_axis(rows, chains.loops(chosen)[..., None], axis=1)
        return asked * acting, rows * (acting / chains.units[np.arange(n), chosen])[..., None]

    def ran_away(self, optimal: FloatArray) -> np.ndarray:
        """Say where an input has passed a fold on its way to a bound far from `optimal` values."""
        chains, far = self.chains, self.chains.far_on_bound(self.chosen, self.values, optimal)
        if not far.any():
            return np.zeros(len(far), dtype=bool)
        moves = chains.moves(self.values, self.slopes, self.errors)
        found = chains.ran_away(far, moves, self.chosen, self.surface.handedness)
        rows = np.flatnonzero(chains.distant(far, self.values, optimal) & self.solved & ~found)
        start, released = self.surface.locate(optimal[rows]), (self.chosen * ~far)[rows]
        for share in ON_THE_WAY if len(rows) else ():
            there = self.surface.predict(start + share * (self.s[rows] - start), self.d[rows])
            found[rows] |= chains.reversed(chains.moves(*there, self.errors[rows]), released)
        return found

    def sensitivity(self, weights: FloatArray) -> FloatArray:
        """Return how errors of the model's values change ``weights · values``, both (k, nv).

        The loops move the plant to cancel an error in what they control, and that counts too.
        """
        chains, n = self.chains, self.s.shape[1]
        pull = np.einsum("kv,kvn->kn", weights, self.slopes)
        prices = np.nan_to_num(solve_each(self.loop_slopes().swapaxes(1, 2), pull))
        prices /= chains.units[np.arange(n), self.chosen]
        by_loop = np.zeros((len(prices), len(chains.setpoints)))
        np.put_along_axis(by_loop, chains.loops(self.chosen), prices, axis=1)
        rows = chains.law.read(self.values + self.errors)[1]
        found = weights - (by_loop[:, None, : -2 * n] @ rows)[:, 0]
        found[:, -n:] -= by_loop[:, -2 * n : -n] + by_loop[:, -n:]
        return found


def settle(
    surface: Surface,
    law: ControlLaw,
    d: FloatArray,
    errors: FloatArray,
    start: FloatArray,
    chosen: np.ndarray | None = None,
    *,
    persist: bool = True,
) -> SteadyStates:
    """Solve the loops from coordinates `start`, or else along the way from the nominal point."""
    nominal = surface.nominal
    chains = Chains(nominal, law)
    found = _newton(
        surface, chains, d, errors, start, chosen, _MOST_STEPS if persist else _FEW_STEPS
    )
    lost = np.flatnonzero(~found.solved)
    if not (persist and len(lost)):
        return found
    s = np.tile(surface.locate(nominal.values[None]), (len(lost), 1))
    chosen = np.zeros(s.shape, dtype=int)
    for share in _STAGES:
        there = nominal.d + share * (d[lost] - nominal.d)
        stage = _newton(surface, chains, there, share * errors[lost], s, chosen)
        s, chosen = stage.s, stage.chosen
    found.put(lost, stage)
    return found


def closest_approach(lost: SteadyStates, optimal: FloatArray) -> SteadyStates:
    """Lead the loops from `optimal` values (k, nv) towards their setpoints, while they settle.

    A search that fails ends anywhere. This one ends where the steady states do, at a fold or at
    the model's edge, and what is still asked for there tells how nearly the loops could settle.
    """
    surface, chains, count = lost.surface, lost.chains, len(optimal)
    at_start = surface.nominal.values - optimal
    at_start[:, surface.nominal.g] = 0
    last = _newton(surface, chains, lost.d, at_start, surface.locate(optimal), None, _FEW_STEPS)
    done, stage, open_ = np.zeros(count), np.full(count, 0.5), np.flatnonzero(last.solved)
    for _ in range(_APPROACHES):
        if not len(open_):
            break
        share = np.minimum(done + stage, 1)[open_]
        errors = at_start[open_] + share[:, None] * (lost.errors - at_start)[open_]
        start = last.take(open_)
        tried = _newton(surface, chains, start.d, errors, start.s, start.chosen, _FEW_STEPS)
        good = tried.solved & ~tried.ran_away(optimal[open_])
        last.put(open_[good], tried.take(good))
        stage[open_[~good]] = (share - done[open_])[~good] / 2
        done[open_[good]] = share[good]
        open_ = open_[done[open_] < 1]
    # Newton's steps overshoot at a fold too, so only a state at the edge is held back by it.
    edge = np.minimum(last.s - surface.lower, surface.upper - last.s).min(axis=1) < _AT_THE_EDGE
    last.outside[:] = edge & (done < 1)
    last.put(never := np.flatnonzero(~last.solved), lost.take(never))
    return replace(last, errors=lost.errors, solved=done == 1)


def _newton(
    surface: Surface,
    chains: Chains,
    d: FloatArray,
    errors: FloatArray,
    start: FloatArray,
    chosen: np.ndarray | None,
    most_steps: int = _MOST_STEPS,
) -> SteadyStates:
    count, n = start.shape
    s = start.clip(surface.lower, surface.upper)
    chosen = None if chosen is None else chosen.copy()
    values, slopes = np.zeros(errors.shape), np.zeros((*errors.shape, n))
    solved, outside = np.zeros((2, count), dtype=bool)
    open_, stride = np.arange(count), Stride(count, n)
    for _ in range(most_steps):
        values[open_], slopes[open_] = here = surface.predict(s[open_], d[open_])
        chosen = chains.resting(values) if chosen is None else chosen
        moves = chains.moves(*here, errors[open_])
        steps, chosen[open_], consistent = chains.step(moves, chosen[open_])
        done = consistent & (np.abs(steps).max(axis=1) < _LAST_STEP)
        ended = open_[done]
        values[ended] += np.einsum("kvn,kn->kv", slopes[ended], steps[done])
        solved[ended] = chains.stable(moves.take(done), chosen[ended], surface.handedness)
        aimed = s[open_] + np.where(done[:, None], steps, stride.shortened(open_, steps))
        reached = aimed.clip(surface.lower, surface.upper)
        outside[open_] = ~done & (reached != aimed).any(axis=1)
        stuck = np.abs(reached - s[open_]).max(axis=1) < _LAST_STEP / 10
        s[open_] = reached
        open_ = open_[~(done | stuck)]
        if not len(open_):
            break
    assert chosen is not None
    return SteadyStates(surface, chains, d, errors, s, values, slopes, chosen, solved, outside)
