"""Turning what is doubtful about an estimate into sentences with a remedy."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from socsurrogate import _local
from socsurrogate._common.names import listing
from socsurrogate._findings._evidence import Estimated, Finding, Fitted
from socsurrogate._findings._table_advice import coarse_table, table_advice, table_faults
from socsurrogate._local import Assessed

# A magnitude this many times its nominal value was probably given in per cent.
_SUSPECT_MAGNITUDE = 10


class RankDeficient(ValueError):
    """The measurements do not show some move of the inputs."""


def diagnose(
    estimate: Estimated, assessed: Mapping[int, Assessed], checked: Sequence[Finding]
) -> list[Finding]:
    """Return the findings of the checks and all others, the fatal ones first."""
    if estimate.near.coarse:
        return [Finding(coarse_table(estimate.near), fatal=True)]
    loss = assessed[min(assessed)].loss if assessed else 0.0
    findings = [
        *checked,
        *_history(estimate.near.fit),
        *(Finding(text, fatal=True) for text in table_faults(estimate.near, loss)),
        *_curvature(estimate),
        *_unresolved_rankings(estimate, assessed),
        *_stationarity(estimate, loss),
        *_weak_limits(estimate.near, loss),
        *_nearby_limits(estimate.near),
        *_constant_outputs(estimate.near),
    ]
    if any(finding.fatal for finding in findings):
        findings += _suspect_magnitudes(estimate.near)
    for size, one in assessed.items():
        if not one.ranking.optimal:
            text = (
                f"The search for size {size} stopped early, with a gap of "
                f"{100 * one.ranking.gap:.3g} %: it has not ruled out a structure that loses that "
                "much less than the last one listed. Raise time_limit, the seconds for each size, "
                "to be sure."
            )
            findings.append(Finding(text))
    return sorted(findings, key=lambda finding: not finding.fatal)


def check_gains(estimate: Estimated) -> None:
    """Refuse a Gy that has full rank only by grace of its errors."""
    assert estimate.matrices is not None
    fit = estimate.near.fit
    unseen = [fit.space.names[i] for i in _local.unseen_inputs(fit, estimate.matrices)]
    if not unseen or estimate.near.coarse:
        return
    for finding in _history(fit):
        raise RankDeficient(
            f"The samples do not show the gains of {listing(unseen)}. {finding.text}"
        )
    raise RankDeficient(
        "Gy is rank deficient: within its error, no measurement responds to "
        f"{'a joint move of ' * (len(unseen) > 1)}{listing(unseen)}. Add a measurement that "
        "does (an input may be its own measurement), or sample that move more widely."
        + _bounds_hint(estimate.near)
    )


def _bounds_hint(near: Fitted) -> str:
    """Name the inputs whose samples had to be sized by their value alone."""
    space = near.fit.space
    guessed = [
        space.names[i] for i in near.fit.active.free if space.upper[i] - space.lower[i] == np.inf
    ]
    if not near.simulated or not guessed:
        return ""
    return (
        f" Give finite bounds for {listing(guessed)}: without them the samples are sized by the "
        "optimum's value, which is too little if that is near zero."
    )


def _remedy(near: Fitted, excess: float) -> str:
    """Say what would shrink errors that are `excess` times too large."""
    if near.simulated:
        return _tighter(near, excess) + _bounds_hint(near)
    if not len(near.fit.rows):
        return "Supply derivatives with smaller errors."
    return table_advice(near)


def _history(fit: _local.LocalFit) -> Iterator[Finding]:
    if fit.history is None or fit.approach is None:
        return
    size, values = fit.history.size, np.abs(fit.reduction.raw.value)
    i = int((size / (values + size + 1e-300)).argmax())
    yield Finding(
        f"A run depends on the previous run: repeated after a distant one, {fit.formulas.names[i]} "
        f"changed by {size[i]:.2g} in {values[i]:.4g}. To cancel that, each sample was approached "
        "from the same side, which doubles the runs. Tighten the solver's tolerances, or start "
        "each run from the same state."
    )


def _tighter(near: Fitted, excess: float) -> str:
    """Give the noise that was found, and by how much it has to fall."""
    r, names = near.fit.reduction, near.fit.formulas.names
    noise, values = r.expansion.noise, np.abs(r.raw.value)
    i = int((noise / (values + noise + 1e-300)).argmax())
    if near.fit.rough and near.fit.probe is not None and near.fit.probe.clean:
        return (
            "The model has next to no noise, but its cost departs from a smooth function by about "
            f"{r.expansion.lagrangian_noise:.2g}, as at a table's knots or a solver's steps. "
            "Interpolate its tables smoothly, or make its convergence tolerances at least "
            f"{_local.tightening(excess):,.0f} times tighter."
        )
    return (
        f"One run has noise of {r.expansion.lagrangian_noise:.2g} in the cost, and of "
        f"{noise[i]:.2g} in {names[i]} = {values[i]:.4g}. Make the simulator's convergence "
        f"tolerances at least {_local.tightening(excess):,.0f} times tighter, or allow more runs "
        "with max_runs."
    )


def _repaired(estimate: Estimated) -> bool:
    return estimate.matrices is not None and estimate.matrices.repaired


def _curvature(estimate: Estimated) -> Iterator[Finding]:
    if not _repaired(estimate):
        return
    text = "Juu is not positive definite, and was repaired by a modified Cholesky factorization. "
    if _local.is_saddle(estimate.near.fit):
        text += (
            "The samples show clearly that the cost falls away from this point, so it is not a "
            "minimum. Check the sign of the cost, the optimum and the active constraints."
        )
    else:
        text += "Either the samples cannot resolve it, or the cost is flat in some direction."
    yield Finding(text, fatal=True)


def _unresolved_rankings(
    estimate: Estimated, assessed: Mapping[int, Assessed]
) -> Iterator[Finding]:
    if estimate.matrices is None:
        return
    found = _local.unresolved(estimate.near.fit, estimate.matrices, assessed)
    if found is None:
        return
    worst = assessed[found.worst]
    low, high = worst.ranking[0].loss_interval or (worst.loss, worst.loss)
    chance, comfort, margin = "", "", 100 * (_local.GOOD_ENOUGH - 1)
    if worst.risk > _local.TAIL:
        chance = f", and as printed is over {margin:.0f} % worse than the best"
        chance += f" with a chance of {worst.risk:.0%}"
    if found.safe:
        comfort = (
            f"The first structure of size {listing(found.safe)}, with its H as printed, is still "
            f"within {margin:.0f} % of the best with a chance of {1 - _local.TAIL:.0%} or more. "
        )
    yield Finding(
        f"The samples do not resolve {' and '.join(found.matrices)}, so the ranking of size "
        f"{listing(found.sizes)} cannot be trusted. The first structure of size {found.worst} "
        f"may lose anything from {low:.3g} to {high:.3g}{chance}. "
        f"{comfort}{_remedy(estimate.near, found.excess)}",
        fatal=True,
    )


def _stationarity(estimate: Estimated, loss: float) -> Iterator[Finding]:
    step, near = estimate.newton_step, estimate.near
    if step is None or not step.significant:
        return
    if step.cost < _local.NOTICEABLE_OFFSET * loss and not (near.fit.stuck and _repaired(estimate)):
        return
    if near.fit.stuck:
        yield Finding(
            "The cost keeps falling towards runs that fail, so this point is the edge of the "
            "region where the model converges and not an optimum. Make the model converge beyond "
            "it, or declare the limit behind it as a bound or a constraint.",
            fatal=True,
        )
        return
    if not near.fit.reduction.resolved:
        yield Finding(
            "The cost has a slope at the optimum, so the point is not stationary, and Juu is too "
            "uncertain to say how far off it is. Optimize more tightly and sample again."
        )
        return
    if crossed := _local.crossed_limits(near.fit):
        yield Finding(
            f"The {'' if near.origin.solver else 'stated '}optimum is not stationary: the cost "
            f"falls until it meets {listing(crossed)}, which the ranking does not hold. State a "
            "point on that limit, with more digits, or give bounds and let the study optimize.",
            fatal=True,
        )
        return
    moved = ", ".join(f"{n} = {x:.6g}" for n, x in step.optimum.items() if step.step[n])
    yield Finding(
        f"The {'' if near.origin.solver else 'stated '}optimum is not stationary: a Newton step "
        f"leads to {moved} and lowers the cost by {step.cost:.3g}, against a best loss of "
        f"{loss:.3g}. The setpoints carry that extra loss; move there and sample again.",
        fatal=step.cost > loss,
    )


def _suspect_magnitudes(near: Fitted) -> Iterator[Finding]:
    for name, one in near.study.disturbances.items():
        if one.nominal and one.magnitude and one.magnitude > _SUSPECT_MAGNITUDE * abs(one.nominal):
            yield Finding(
                f"The magnitude of {name}, {one.magnitude:g}, is far above its nominal value, "
                f"{one.nominal:g}. A magnitude is in the disturbance's own unit, not in per cent."
            )


def _weak_limits(near: Fitted, loss: float) -> Iterator[Finding]:
    for one in _local.weak_limits(near.fit, near.magnitudes, loss):
        multiplier = f"its multiplier is {one.multiplier:.3g} ± {one.error:.2g}"
        if one.kind == "wrong":
            yield Finding(
                f"The optimum lies on {one.label}, but the cost falls by {-one.multiplier:.3g} per "
                "unit on leaving it, so the point is not optimal. Correct the optimum.",
                fatal=True,
            )
        elif one.kind == "undecided":
            yield Finding(
                f"The samples cannot tell whether {one.label} is active: {multiplier}. "
                f"{_remedy(near, np.inf)}",
                fatal=True,
            )
        elif one.kind == "weak":
            yield Finding(
                f"{one.label} is only weakly active: {multiplier}. Holding it may not be optimal; "
                "compare with a study that leaves it out."
            )
        else:
            yield Finding(
                f"{one.label} is only weakly active: by the local model it stops being active "
                "within the range of the disturbances. Compare with a study that leaves it out."
            )


def _nearby_limits(near: Fitted) -> Iterator[Finding]:
    reached, disturbances = [], list(near.study.disturbances)
    for one in _local.near_limits(near.fit, near.magnitudes):
        if one.disturbance is None:
            yield Finding(
                f"{one.label} is only weakly active: the optimum lies on it, but the cost does not "
                "press against it, so it is not held. Compare with a study that holds it."
            )
        else:
            reached.append(f"{one.label} (mostly through {disturbances[one.disturbance]})")
    if reached:
        yield Finding(
            "By the local model, these become active within the range of the disturbances: "
            f"{listing(reached)}. The losses assume that they do not, so guard them with selectors."
        )


def _constant_outputs(near: Fitted) -> Iterator[Finding]:
    if constant := _local.constant_outputs(near.fit):
        yield Finding(
            f"No sample changes {listing(constant)}, so the ranking takes the gain to be zero. "
            "If that comes from rounding, give more digits."
        )
