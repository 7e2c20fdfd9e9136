"""Which points a round of samples runs.

A loss needs the Hessian only along the active constraints. Each of those entries gets a pair of
opposite runs, which cancels the cubic terms out of it. An entry across a constraint only tells
whether the constraint stays active, and gets one run. What earlier runs have settled gets none.

Only a clean model is spared these runs. With noise they average it down, and without them the
noise of a constraint would pass for a move across it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._fit import FARTHEST_USED, LocalFit
from socsurrogate._local._frame import Frame, pair_within
from socsurrogate._local._space import Space
from socsurrogate.derivatives import distinct, kept_terms, taylor_terms

# Radii vary a little, so that rounded outputs do not err alike.
_LEAST_RADIUS = 0.85
_INNER_RADIUS = 0.5
# Off the constraints the cost curves far more than along them, and that would leak into the fit.
# So runs go only as far that way as the noise demands, down to this share of the other widths.
_NARROWEST = 0.15
# A point's leverage is the variance with which earlier runs predict it, over that of a new run.
# Entries across a constraint are wanted only roughly, so up to this leverage they count as known.
_ROUGHLY_KNOWN = 30.0
# A relative error of the curvatures that no further run can usefully reduce. Where the earlier
# runs reach it, the first round adds only what they lack, up to the leverage below.
AMPLE = 3e-4
_AS_GOOD_AS_NEW = 30.0
# Gives a direction that no run has tried a leverage far above the most.
_RIDGE = 1e-8
# A constraint that passes within this many radii is taken for active by the first design.
_TOUCHED = 1.0
_TRIED = 0.02  # of the inner radius: runs this far apart give a clean model's slope
_PARALLEL = 1e-3  # unit normals with a smaller singular value count as dependent


def with_search_runs(fit: LocalFit) -> LocalFit:
    """Add those of the optimizer's runs that lie within the frame, if the model is clean."""
    if (rows := fit.searched) is None or not (fit.clean and fit.frame.n and len(rows)):
        return fit
    x = fit.frame.coordinates(rows[:, : len(fit.space.names)])
    rows = np.vstack([fit.rows, rows[np.linalg.norm(x, axis=1) <= 1]])
    return replace(fit, rows=rows[distinct(rows)])


def inner_design(fit: LocalFit, needed: float, rng: np.random.Generator) -> FloatArray:
    """Return the first runs, close to the centre, which show where the constraints lie.

    A clean model gets one run in each direction that no earlier run has tried, and any other a
    pair on each axis. `needed` is the share of the frame's widths that the noise calls for.
    """
    frame, radius = fit.frame, np.clip(needed, _NARROWEST, _INNER_RADIUS)
    directions = np.eye(frame.n)
    if fit.clean and len(known := fit.nearby()[0]):
        known = known - known.mean(axis=0)
        spreads, axes = np.linalg.eigh(known.T @ known)
        directions = axes.T[spreads < (_TRIED * radius) ** 2]
    pairs = _pairs(frame, fit.space, [[radius * one] for one in directions], rng)
    return np.vstack([np.zeros((1, frame.n)), *(pair[: 1 if fit.clean else 2] for pair in pairs)])


def outer_design(
    fit: LocalFit, needed: float, rng: np.random.Generator
) -> tuple[Frame, FloatArray]:
    """Return a frame turned to lie along the nearby constraints, and the rest of the first round.

    A wrong guess at the active constraints costs accuracy or runs, but leaves no entry out.
    """
    frame, across = fit.frame, 0
    x, rows = fit.nearby()
    excess = fit.formulas.excesses(rows)
    if fit.clean and excess.size and np.isfinite(excess).all():
        plane = np.linalg.lstsq(
            np.column_stack([np.ones(len(x)), x]), excess - excess[0], rcond=None
        )[0]
        reach = np.linalg.norm(plane[1:], axis=0)
        if (touched := np.abs(plane[0] + excess[0]) < _TOUCHED * reach).any():
            axes, singular, _ = np.linalg.svd(plane[1:, touched] / reach[touched])
            across = int((singular > _PARALLEL).sum())
            axes[:, :across] *= np.clip(needed, _NARROWEST, 1.0)
            frame = replace(frame, axes=frame.axes @ axes)
    return frame, design(fit, frame, frame.terms(), 0, rng, across=across, inner=False)


def design(
    fit: LocalFit,
    frame: Frame,
    terms: np.ndarray,
    turn: int,
    rng: np.random.Generator,
    *,
    across: int | None = None,
    inner: bool = True,
    continued: bool = False,
) -> FloatArray:
    """Return the coordinates of the runs that settle the Hessian entries in `terms`.

    The frame's first `across` axes leave the constraints, by default one for each active one.
    Successive turns take the other diagonal of each plane, and an `inner` pair on each free
    input's axis shows the quartic terms. In a `continued_frame`, only what is missing is run.
    """
    unit = np.eye(frame.n)
    across = len(fit.active.constraints) * fit.clean if across is None else across
    along = [[axis] for axis in unit]
    along += [[_INNER_RADIUS * axis] for axis in unit[across : frame.n_inputs] if inner]
    crossing: list[list[FloatArray]] = []
    for i, j in combinations(range(frame.n), 2):
        if terms[i, j]:
            other = unit[j] * (-1) ** turn
            diagonals = [(unit[i] + other) / np.sqrt(2), (unit[i] - other) / np.sqrt(2)]
            if continued and j >= frame.n_inputs > i:
                # With the disturbance just where it was probed, even a kink in it cancels out.
                diagonals = [unit[i] / np.sqrt(2) + other, unit[i] / np.sqrt(2) - other]
            (crossing if i < across else along).append(diagonals)

    kept, known = kept_terms(terms), fit.nearby(frame)[0]
    pairs = [np.zeros((1, frame.n)), *_pairs(frame, fit.space, along, None if continued else rng)]
    x = np.vstack(_unknown(pairs, known, kept, _AS_GOOD_AS_NEW) if continued else pairs)
    singles = [pair[:1] for pair in _pairs(frame, fit.space, crossing, rng)]
    if not singles:
        return x
    return np.vstack([x, *_unknown(singles, np.vstack([known, x]), kept, _ROUGHLY_KNOWN)])


def continued_frame(fit: LocalFit, sized: Frame) -> Frame | None:
    """Return a frame in which the runs that located the optimum serve again, if they are ample.

    It keeps their axes. Those of the disturbances come from `sized`, and keep the width of their
    probes unless that is much too wide.
    """
    before, k = replace(fit, solution=fit.unprobed or fit.solution), sized.n_inputs
    if not is_ample(before) or before.reduction.active != fit.active:
        return None
    old = fit.frame.recentred(fit.position)
    disturbances = fit.space.disturbances
    widths = [np.abs(frame.axes[disturbances]).sum(axis=1) for frame in (old, sized)]
    inputs = Frame(sized.centre, old.axes[:, :k], old.bend[:, :k, :k], k)
    ratios = widths[0] / widths[1]
    return inputs.extended(sized.axes[:, k:] * np.where(ratios <= FARTHEST_USED, ratios, 1.0))


def probe_share(fit: LocalFit) -> float:
    """Return the share of their first widths at which to probe the disturbances.

    Where the noise leaves room, narrow probes are sure to serve again in the first round.
    """
    if not is_ample(fit):
        return 1.0
    r = fit.reduction
    noise = r.expansion.lagrangian_noise / r.curvatures[0].min()
    return float(np.clip(np.sqrt(noise / AMPLE), _NARROWEST, 1.0))


def is_ample(fit: LocalFit) -> bool:
    """Say whether the model is clean, and Juu known so well that it needs no more runs."""
    r = fit.solution
    if r is None or not (fit.clean and r.active.free and r.resolved):
        return False
    return bool(r.curvature_errors.max() <= AMPLE)


def _pairs(
    frame: Frame,
    space: Space,
    choices: Sequence[Sequence[FloatArray]],
    rng: np.random.Generator | None,
) -> list[FloatArray]:
    radii = np.ones(len(choices)) if rng is None else rng.uniform(_LEAST_RADIUS, 1.0, len(choices))
    return [
        pair_within(frame, space, [radius * direction for direction in directions])
        for radius, directions in zip(radii, choices, strict=True)
    ]


def _unknown(
    groups: list[FloatArray], known: FloatArray, kept: np.ndarray, most_leverage: float
) -> list[FloatArray]:
    """Empty each group of points that the runs at `known` predict within `most_leverage`."""
    terms = taylor_terms(known)[:, kept]
    factor = linalg.cholesky(terms.T @ terms + _RIDGE * np.eye(kept.sum()), lower=True)
    whitened = linalg.solve_triangular(
        factor, taylor_terms(np.vstack(groups))[:, kept].T, lower=True
    )
    leverages = np.split((whitened**2).sum(axis=0), np.cumsum([len(one) for one in groups])[:-1])
    return [
        group if leverage.max(initial=0) > most_leverage else group[:0]
        for group, leverage in zip(groups, leverages, strict=True)
    ]
