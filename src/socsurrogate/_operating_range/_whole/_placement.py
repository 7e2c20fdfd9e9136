"""Where to run next: at the model's own solutions, those whose losses are least certain first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._atlas import Atlas, Losses, points_of
from socsurrogate._operating_range._whole._chart import Chart
from socsurrogate._operating_range._whole._optima import RangeOptima
from socsurrogate._operating_range._whole._runs import NEAR
from socsurrogate._operating_range._whole._steady import SteadyStates

_MOST_CANDIDATES = 900
_URGENT_SHARE = 0.4  # of a batch, for solutions at the edge of the model or of a failing region
_DOUBTFUL_FAILURE = (0.3, 0.8)  # the nearness to failed runs at which only a run can tell
# The moves across an active limit, as shares of its natural size.
_NARROWEST_CROSSING, _WIDEST_CROSSING = 1e-3, 0.03
_PAST_BOUND = 1e-4  # of an input's scale: as good as on the bound
_DITHER_LOSS = 0.3  # of the usual loss, so that the runs stay among the solutions
_OFF_BOUND_SHARE = 0.3  # of the runs leave a bound, to show whether it still pays to stay on it


class Candidates(NamedTuple):
    """Solutions on one chart."""

    s: FloatArray
    d: FloatArray
    weights: FloatArray  # (k, nv), of the values' errors in a relative loss
    urgent: np.ndarray


def candidates_of(
    atlas: Atlas, tier: int, found: Sequence[Losses], rng: np.random.Generator
) -> Candidates:
    """Collect the steady states on a chart, and on the NEAR one the optima too."""
    nominal = atlas.nominal
    parts: list[tuple[SteadyStates | RangeOptima, FloatArray]] = []
    unsure = [atlas.unsure(one) for one in found if one.tier == tier]
    sizes = [one.size for one in found]
    for one, size in zip(found, sizes, strict=True):
        if one.tier == tier:
            weights = one.states.sensitivity(one.weights) / size
            parts.append((one.states, weights * (one.states.solved | one.fails)[:, None]))
    if tier == NEAR:
        parts.append((found[0].optima, found[0].optima.sensitivity(nominal) / min(sizes)))
        unsure.append(found[0].optima.outside)
    nearness = atlas.failing.nearness(np.vstack([points_of(one) for one, _ in parts]))
    low, high = _DOUBTFUL_FAILURE
    s, d = np.vstack([one.s for one, _ in parts]), np.vstack([one.d for one, _ in parts])
    weights = np.vstack([weights for _, weights in parts])
    urgent = np.concatenate(unsure) | ((nearness > low) & weights.any(axis=1))
    u = np.vstack([one.values[:, -nominal.n :] for one, _ in parts])
    runnable = (np.abs(u - u.clip(nominal.lower, nominal.upper)) < _PAST_BOUND * nominal.scale).all(
        axis=1
    )
    # Of many, keep the outermost, where a model is worst, and some of the rest.
    reach = np.linalg.norm(np.hstack([s, (d - nominal.d) / nominal.magnitudes]), axis=1)
    order = np.argsort(-(reach * rng.uniform(0.3, 1, len(s)) + 1e3 * urgent))
    rows = order[((nearness < high) & runnable)[order]][:_MOST_CANDIDATES]
    return Candidates(s[rows], d[rows], weights[rows], urgent[rows])


def least_certain(chart: Chart, candidates: Candidates, count: int) -> list[int]:
    """Pick candidates in turn, allowing for what earlier picks will show of their neighbours."""
    s, d, weights, urgent = candidates
    if not len(s):
        return []
    doubts = chart.doubts(s, d, weights)
    stakes = [np.sum(doubt.loadings**2, axis=1) for doubt in doubts]
    variances = [doubt.errors.variances for doubt in doubts]
    shown = np.zeros((len(doubts), count, len(s)))
    picks: list[int] = []
    for k in range(min(count, len(s))):
        score = sum(stake * left for stake, left in zip(stakes, variances, strict=True))
        score = np.zeros(len(s)) + score
        if k < _URGENT_SHARE * count and np.delete(urgent, picks).any():
            score = np.where(urgent, sum(variances), -1.0)
        score[picks] = -np.inf
        picks.append(pick := int(score.argmax()))
        for doubt, left, known in zip(doubts, variances, shown, strict=True):
            column = doubt.errors.between(np.array([pick]))[0] - known[:k, pick] @ known[:k]
            known[k] = column / np.sqrt(max(column[pick], 0) + doubt.nugget)
            left -= np.minimum(known[k] ** 2, left)
    return picks


def far_apart(x: FloatArray, count: int, gap: float = 0.0) -> list[int]:
    """Pick rows that lie far apart, from the outermost on, while they are more than `gap` apart."""
    distance = np.linalg.norm(x, axis=1) + 2 * gap
    picks: list[int] = []
    while len(picks) < min(count, len(x)) and (not gap or distance.max() > gap):
        picks.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(x - x[picks[-1]], axis=1))
    return picks


def crossing_widths(nominal: Nominal, loss: float) -> FloatArray:
    """Return the moves off each active constraint, then each bound, that cost about `loss`."""
    held, pinned = list(nominal.active.constraints), list(nominal.active.pinned)
    prices = np.r_[
        nominal.multipliers[held], nominal.slopes[0] @ nominal.basis[:, len(nominal.unpinned) :]
    ]
    sizes = np.r_[nominal.constraint_scale[held], nominal.scale[pinned]]
    widths = loss / (np.abs(prices) + 1e-300)
    return widths.clip(_NARROWEST_CROSSING * sizes, _WIDEST_CROSSING * sizes)


def dither(
    nominal: Nominal, loss: float, misses: FloatArray | float, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return random changes of the values (count, nv) that cost about `loss`.

    Runs exactly at the solutions would not show the slopes that place them. Worse, an input that a
    constraint replaces would always be run at the model's own prediction, and the model would learn
    that prediction back. So the moves across a constraint are as large as its recent `misses`.
    """
    held, free = len(nominal.active.constraints), len(nominal.active.free)
    widths, moves = crossing_widths(nominal, loss), rng.standard_normal((count, nominal.n))
    moves[:, :held] *= np.maximum(widths[:held], misses)
    if nominal.model is not None:
        root = np.linalg.inv(np.linalg.cholesky(nominal.model.Juu))
        moves[:, held : held + free] = (
            moves[:, held : held + free] @ root * np.sqrt(_DITHER_LOSS * loss / free)
        )
    inward = -np.array(list(nominal.active.pinned.values())) * widths[held:]
    leaves = rng.random((count, len(inward))) < _OFF_BOUND_SHARE
    moves[:, held + free :] = np.abs(moves[:, held + free :]) * inward * leaves / _OFF_BOUND_SHARE
    return moves @ (nominal.slopes @ nominal.basis).T


def dithered(chart: Chart, s: FloatArray, d: FloatArray, changes: FloatArray) -> FloatArray:
    """Return the values of solutions moved by `changes`, as far as the bounds allow.

    An input that was cut back to its bound alone would throw the run out of a narrow valley.
    """
    nominal = chart.nominal
    steps = chart.locate(nominal.values + changes) - chart.locate(nominal.values[None])
    placed, open_ = s.copy(), np.arange(len(s))
    for share in (1.0, -1.0, 0.3, -0.3):
        trial = s[open_] + share * steps[open_]
        u = chart.predict(trial, d[open_], False)[0][:, -nominal.n :]
        past = np.abs(u - u.clip(nominal.lower, nominal.upper)) / nominal.scale
        # A coordinate can be cut back without moving the others.
        fits = (past[:, ~chart.layout.coordinates[:, -nominal.n :].any(axis=0)] < _PAST_BOUND).all(
            axis=1
        )
        placed[open_[fits]], open_ = trial[fits], open_[~fits]
        if not len(open_):
            break
    values = chart.predict(placed, d)[0]
    values[:, -nominal.n :] = values[:, -nominal.n :].clip(nominal.lower, nominal.upper)
    placed = np.where(
        chart.layout.coordinates[:, -nominal.n :].any(axis=1), chart.locate(values), placed
    )
    return chart.predict(placed, d)[0]
