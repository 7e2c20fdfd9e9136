"""Turning what is doubtful about an estimate into sentences with a remedy."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate.derivatives._samples import kept_terms, taylor_terms
from socsurrogate.study._active_set import Constraints
from socsurrogate.study._estimate import Estimate
from socsurrogate.study._expansion import spread
from socsurrogate.study._kinks import kinked
from socsurrogate.study._neighbourhood import Neighbourhood, nearby
from socsurrogate.study._ranking import GOOD_ENOUGH, Assessed
from socsurrogate.study._sizing import MOST_NONLINEAR, Sizing


class RankDeficient(ValueError):
    """The measurements do not show some move of the inputs."""


class Finding(NamedTuple):
    """A sentence for the user, and whether it makes the result unreliable."""

    text: str
    fatal: bool = False


def diagnose(estimate: Estimate, assessed: Mapping[int, Assessed]) -> list[Finding]:
    """Return all findings, the fatal ones first."""
    loss = assessed[min(assessed)].loss if assessed else 0.0
    findings = [
        *_creases(estimate._near, assessed),
        *_curvature(estimate),
        *_blurred_rankings(estimate, assessed),
        *_stationarity(estimate, loss),
        *_weak_limits(estimate._near, loss),
        *_nearby_limits(estimate._near),
        *_constant_outputs(estimate._near),
    ]
    if any(finding.fatal for finding in findings):
        findings += _suspect_magnitudes(estimate._near)
    for size, one in assessed.items():
        if not one.ranking.optimal:
            text = (
                f"The search for size {size} stopped early, and a structure up to "
                f"{100 * one.ranking.gap:.3g} % better may exist. Raise time_limit to be sure."
            )
            findings.append(Finding(text))
    return sorted(findings, key=lambda finding: not finding.fatal)


def check_gains(estimate: Estimate) -> None:
    """Refuse a Gy that has full rank only by grace of its errors."""
    model, r = estimate.local_model, estimate._near._reduction
    assert model is not None
    gains = estimate._draws["Gy"] @ r.principal_moves
    errors = np.hypot(spread(gains).max(axis=1), 1e-9 * np.abs(gains[0]).max(axis=1))
    _, singular, directions = np.linalg.svd(gains[0] / np.where(errors > 0, errors, 1)[:, None])
    if len(singular) == model.nu and singular[-1] > 2.5:
        return
    move = np.abs(r.principal_moves @ directions[-1] / estimate._near._space.scale[r.active.free])
    unseen = [
        name for name, share in zip(model.inputs, move, strict=True) if share > 0.01 * max(move)
    ]
    raise RankDeficient(
        "Gy is rank deficient: within its error, no measurement responds to "
        f"{'a joint move of ' * (len(unseen) > 1)}{listing(unseen)}. Add a measurement that "
        "does (an input may be its own measurement), or sample that move more widely."
        + _bounds_hint(estimate._near)
    )


def _bounds_hint(near: Neighbourhood) -> str:
    """Name the inputs whose samples had to be sized by their value alone."""
    space = near._space
    guessed = [
        space.names[i] for i in near._active.free if space.upper[i] - space.lower[i] == np.inf
    ]
    if near._plant is None or not guessed:
        return ""
    return (
        f" Give finite bounds for {listing(guessed)}: without them the samples are sized by the "
        "optimum's value, which is too little if that is near zero."
    )


def _remedy(near: Neighbourhood, excess: float) -> str:
    """Say what would shrink errors that are `excess` times too large."""
    if near._plant is not None:
        return (
            "Tighten the simulator's convergence tolerances, or allow more runs with max_runs; "
            "if the model has a kink at the optimum, no local ranking applies." + _bounds_hint(near)
        )
    if not len(near._rows):
        return "Supply derivatives with smaller errors."
    x, rows = nearby(near)
    r = near._reduction
    summed = (rows - rows[0]) @ r.slopes
    terms = taylor_terms(x)[:, kept_terms(near._terms)]
    misfit = np.linalg.norm(summed - terms @ np.linalg.lstsq(terms, summed)[0])
    sizing = Sizing(r, near._space)
    curved = sizing.nonlinearity(np.linalg.inv(sizing.basis)).max() > MOST_NONLINEAR / 10
    if curved and misfit / np.sqrt(len(x) - terms.shape[1]) > 10 * r.expansion.lagrangian_noise > 0:
        return "The plant is far from quadratic across the samples: add samples in a narrower box."
    return (
        "The samples lie too close together for the simulator's noise: sample a wider box, at "
        f"least {np.clip(np.sqrt(excess), 2, 10):.0f} times as wide, or tighten the simulator's "
        "convergence tolerances."
    )


def _creases(near: Neighbourhood, assessed: Mapping[int, Assessed]) -> Iterator[Finding]:
    chosen = {name for one in assessed.values() for name in one.ranking[0].names}
    if names := kinked(near):
        yield Finding(
            f"There is a kink or a jump in {listing(names)} among the samples, so the derivatives "
            "hold on neither side of it. If it marks a limit, such as a saturated valve, declare "
            "the limit as a constraint and let the model run smoothly past it. If it is the "
            "solver's, tighten its tolerances.",
            fatal=any(name in chosen or name not in near._study.measurements for name in names),
        )


def _curvature(estimate: Estimate) -> Iterator[Finding]:
    if not estimate._repaired:
        return
    r = estimate._near._reduction
    sizable = np.abs(r.curvatures[0]) > 1e-10 * np.abs(r.curvatures[0]).max()
    text = "Juu is not positive definite, and was repaired by a modified Cholesky factorization. "
    if ((r.curvatures[0] < 0) & (r.curvature_errors < 0.25) & sizable).any():
        text += (
            "The samples show clearly that the cost falls away from this point, so it is not a "
            "minimum. Check the sign of the cost, the optimum and the active constraints."
        )
    else:
        text += "Either the samples cannot resolve it, or the cost is flat in some direction."
    yield Finding(text, fatal=True)


def _blurred_rankings(estimate: Estimate, assessed: Mapping[int, Assessed]) -> Iterator[Finding]:
    doubtful = {size: one for size, one in assessed.items() if not one.reliable}
    r = estimate._near._reduction
    unresolved = bool(assessed) and r.curvature_errors.max() > 0.4
    if not doubtful and not (estimate._repaired and unresolved):
        return
    size, worst = max((doubtful or assessed).items(), key=lambda item: item[1].width)
    largest = max(worst.blur.values())
    blamed = [
        name
        for name in ("Juu", "Jud", "Gy", "Gyd")
        if worst.blur[name] >= 0.4 * largest or (name == "Juu" and unresolved)
    ]
    low, high = worst.ranking[0].loss_interval or (worst.loss, worst.loss)
    chance = ""
    if worst.risk > 0.05:
        margin = 100 * (GOOD_ENOUGH - 1)
        chance = f", and is {margin:.0f} % worse than the best with a chance of {worst.risk:.0%}"
    safe = [size for size, one in doubtful.items() if one.risk <= 0.05 and not unresolved]
    comfort = f"The choice of size {listing(safe)} is probably right all the same. " * bool(safe)
    excess = np.inf if unresolved else largest / 0.05
    yield Finding(
        f"The samples do not resolve {' and '.join(blamed)}, so the ranking of size "
        f"{listing(doubtful or assessed)} cannot be trusted. The first structure of size {size} "
        f"may lose anything from {low:.3g} to {high:.3g}{chance}. "
        f"{comfort}{_remedy(estimate._near, excess)}",
        fatal=True,
    )


def _stationarity(estimate: Estimate, loss: float) -> Iterator[Finding]:
    step, near = estimate.newton_step, estimate._near
    if step is None or not step.significant:
        return
    if step.cost < 0.01 * loss and not (near._stuck and estimate._repaired):
        return
    if near._stuck:
        yield Finding(
            "The cost keeps falling towards runs that fail, so this point is the edge of the "
            "region where the model converges and not an optimum. Make the model converge beyond "
            "it, or declare the limit behind it as a bound or a constraint.",
            fatal=True,
        )
        return
    if not near._reduction.resolved:
        yield Finding(
            "The cost has a slope at the optimum, so the point is not stationary, and Juu is too "
            "uncertain to say how far off it is. Optimize more tightly and sample again."
        )
        return
    if crossed := _crossed_limits(near):
        yield Finding(
            f"The {'' if near._origin.solver else 'stated '}optimum is not stationary: the cost "
            f"falls until it meets {listing(crossed)}, which the ranking does not hold. State a "
            "point on that limit, with more digits, or give bounds and let the study optimize.",
            fatal=True,
        )
        return
    moved = ", ".join(f"{n} = {x:.6g}" for n, x in step.optimum.items() if step.step[n])
    yield Finding(
        f"The {'' if near._origin.solver else 'stated '}optimum is not stationary: a Newton step "
        f"leads to {moved} and lowers the cost by {step.cost:.3g}, against a best loss of "
        f"{loss:.3g}. The setpoints carry that extra loss; move there and sample again.",
        fatal=step.cost > loss,
    )


def _suspect_magnitudes(near: Neighbourhood) -> Iterator[Finding]:
    for name, one in near._study.disturbances.items():
        if one.nominal and one.magnitude and one.magnitude > 10 * abs(one.nominal):
            yield Finding(
                f"The magnitude of {name}, {one.magnitude:g}, is far above its nominal value, "
                f"{one.nominal:g}. A magnitude is in the disturbance's own unit, not in per cent."
            )


def _magnitudes(near: Neighbourhood) -> FloatArray:
    return np.array([one.magnitude for one in near._study.disturbances.values()], dtype=float)


def _weak_limits(near: Neighbourhood, loss: float) -> Iterator[Finding]:
    """Find active limits that the cost hardly presses against, or pulls away from."""
    r, space = near._reduction, near._space
    reach = Constraints(near._formulas, r.expansion, space, r.active.pinned).reach
    swings = np.zeros_like(r.multipliers)
    if r.active.free and r.resolved:
        swings = np.abs(r.hessian[:, r.g] @ r.optimal_moves) @ _magnitudes(near)
    limits = [
        (near._formulas.constraints[i].text, r.final_multipliers[:, k], reach[i], swings[:, k])
        for k, i in enumerate(r.active.constraints)
        if not near._formulas.constraints[i].equality
    ]
    limits += [
        (space.bound_text(i, r.active.pinned[i]), draws, space.scale[i], np.zeros(1))
        for i, draws in near._bound_multipliers.items()
    ]
    for text, draws, scale, swing in limits:
        multiplier, error = draws[0], spread(draws)
        negligible = 0.1 * loss / scale + 1e-12 * abs(r.cost[0]) / scale
        if multiplier < -3 * error - negligible:
            yield Finding(
                f"The optimum lies on {text}, but the cost falls by {-multiplier:.3g} per unit on "
                "leaving it, so the point is not optimal. Correct the optimum.",
                fatal=True,
            )
        elif multiplier <= 2 * error and error > 10 * negligible and loss:
            yield Finding(
                f"The samples cannot tell whether {text} is active: its multiplier is "
                f"{multiplier:.3g} ± {error:.2g}. {_remedy(near, np.inf)}",
                fatal=True,
            )
        elif multiplier <= 2 * error + negligible:
            yield Finding(
                f"{text} is only weakly active: its multiplier is {multiplier:.3g} ± {error:.2g}. "
                "Holding it may not be optimal; compare with a study that leaves it out."
            )
        elif np.quantile(swing, 0.1) > multiplier:
            yield Finding(
                f"{text} is only weakly active: by the local model it stops being active within "
                "the range of the disturbances. Compare with a study that leaves it out."
            )


def _inactive_limits(near: Neighbourhood) -> list[tuple[str, float, FloatArray, float]]:
    """Return each one's text, slack, gradient, and the slack within which it is touched."""
    r, space, formulas = near._reduction, near._space, near._formulas
    constraints = Constraints(formulas, r.expansion, space, r.active.pinned)
    touching = constraints.tolerance(1e-4)
    limits = [
        (c.text, -constraints.excess[i], constraints.jets.gradient[0, i], touching[i])
        for i, c in enumerate(formulas.constraints)
        if i not in r.active.constraints + r.active.held
    ]
    for i in r.active.unpinned:
        for side, bound in ((-1, space.lower[i]), (1, space.upper[i])):
            slack, slope = side * (bound - near._point[i]), side * r.expansion.gradients[0, i]
            limits.append((space.bound_text(i, side), slack, slope, 1e-4 * space.scale[i]))
    return limits


def _crossed_limits(near: Neighbourhood) -> list[str]:
    """Return the inactive limits that a Newton step would pass."""
    step = near._reduction.step[0]
    return [
        text for text, slack, slope, touch in _inactive_limits(near) if slope @ step > slack + touch
    ]


def _nearby_limits(near: Neighbourhood) -> Iterator[Finding]:
    """Find inactive limits that the optimum touches, or reaches as the disturbances change."""
    r = near._reduction
    if not r.active.free or not r.resolved:
        return
    moves = r.basis[0] @ r.optimal_moves[0] * _magnitudes(near)
    reached, disturbances = [], list(near._study.disturbances)
    for text, slack, slope, touch in _inactive_limits(near):
        shifts = np.abs(slope @ moves)
        if slack <= touch:
            yield Finding(
                f"{text} is only weakly active: the optimum lies on it, but the cost does not "
                "press against it, so it is not held. Compare with a study that holds it."
            )
        elif shifts.sum() > slack:
            reached.append(f"{text} (mostly through {disturbances[shifts.argmax()]})")
    if reached:
        yield Finding(
            "By the local model, these become active within the range of the disturbances: "
            f"{listing(reached)}. The losses assume that they do not, so guard them with selectors."
        )


def _constant_outputs(near: Neighbourhood) -> Iterator[Finding]:
    """Find measured outputs that never change, which rounding may be the cause of."""
    if not len(near._rows) or not near._active.free:
        return
    formulas = near._formulas
    measured = {name for one in formulas.measurements for name in formulas.sources(one)}
    ranges = dict(zip(formulas.names, np.ptp(near._rows, axis=0), strict=True))
    if constant := [name for name in formulas.outputs if name in measured and not ranges[name]]:
        yield Finding(
            f"No sample changes {listing(constant)}, so the ranking takes the gain to be zero. "
            "If that comes from rounding, give more digits."
        )
