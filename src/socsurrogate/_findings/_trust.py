"""Turning the checks of a local model into its record and its warnings."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate._findings._evidence import Estimated, Finding
from socsurrogate._local import Assessed
from socsurrogate._results import Checks

# A flat input's hidden effect on the cost is harmless below this share of the best loss.
_HARMLESS_EFFECT = 0.1
# A solver's bias is mentioned if it changes a loss by this share.
_NOTICEABLE_BIAS = 0.01
# Samples are mentioned if they move a disturbance by more than this many magnitudes.
_WITHIN_RANGE = 1.01


class Judged(NamedTuple):
    """Rankings whose intervals include what the checks found, with the record and the findings."""

    assessed: dict[int, Assessed]
    checks: Checks | None
    findings: list[Finding]


def judged(
    estimate: Estimated, assessed: Mapping[int, Assessed], tight: Estimated | None = None
) -> Judged:
    """Bring the checks to bear on the rankings. `tight` is the estimate by a tight model."""
    fit, matrices = estimate.near.fit, estimate.matrices
    loss = assessed[min(assessed)].loss if assessed else math.inf
    findings = list(_flat(fit, loss))
    if matrices is None:
        return Judged({}, None, findings)
    kinks = _local.find_kinks(fit)
    findings = [*_kinks(fit, kinks, matrices, assessed), *findings]
    if not fit.designed:
        return Judged(dict(assessed), None, findings)

    widened = {n: _local.with_margins(one, fit, matrices, kinks) for n, one in assessed.items()}
    tight_losses = None
    if tight is not None and tight.matrices is not None:
        tight_losses = {}
        for size, one in widened.items():
            widened[size], tight_losses[size] = _local.with_bias(one, matrices, tight.matrices)
    names, outputs = fit.formulas.names, range(len(fit.space.names), len(fit.formulas.names))
    history = np.zeros(len(names)) if fit.history is None else fit.history.size
    scenario, far_losses = {}, {}
    if (far := _local.far_scenario(fit)) is not None:
        moved = zip(fit.space.disturbances, far.changes, strict=True)
        scenario = {names[i]: float(fit.point[i] + change) for i, change in moved if change}
        losses = {n: far.loss(matrices.model, one.ranking[0]) for n, one in assessed.items()}
        far_losses = {n: loss for n, loss in losses.items() if loss is not None}
    checks = Checks(
        confirmed=fit.confirmation is not None and fit.confirmation.agrees,
        widened=fit.rough,
        noise={names[i]: float(fit.reduction.expansion.noise[i]) for i in outputs},
        history={names[i]: float(history[i]) for i in outputs if history[i]},
        kinks=tuple(names[i] for i in sorted({i for one in kinks for i in one.variables})),
        far_scenario=scenario,
        far_losses={n: loss.real for n, loss in far_losses.items()},
        tight_losses=tight_losses,
    )
    findings += [*_confirmation(fit, widened), *_secants(fit, matrices), *_bias(checks, widened)]
    findings += _beyond_range(fit, estimate.near.magnitudes)
    if all(one.reliable for one in widened.values()):
        findings += _poor_guide(scenario, far_losses, _local.negligible_loss(matrices.model))
    return Judged(widened, checks, findings)


def _flat(fit: _local.LocalFit, loss: float) -> Iterator[Finding]:
    for i, effect in sorted(fit.flat.items()):
        name, value = fit.space.names[i], fit.point[i]
        if effect <= _HARMLESS_EFFECT * loss or fit.clean:
            yield Finding(
                f"{name} changes neither the cost nor an active constraint, so it is held at "
                f"{value:.6g} and the other inputs are ranked. Any other value costs the same, but "
                "may change the measurements' gains."
            )
        else:
            yield Finding(
                f"The simulator's noise hides what {name} does to the cost, which may be up to "
                f"{effect:.2g} against a best loss of {loss:.3g}. It is held at {value:.6g}. "
                f"Tighten the convergence tolerances, or fix {name} in the model.",
                fatal=True,
            )


def _kinks(
    fit: _local.LocalFit,
    kinks: tuple[_local.Kink, ...],
    matrices: _local.Matrices,
    assessed: Mapping[int, Assessed],
) -> Iterator[Finding]:
    labels = ["the cost" + " or an active constraint" * bool(fit.active.constraints)]
    labels += fit.formulas.measurement_names
    effects = [_local.kink_effect(kink, matrices, assessed) for kink in kinks]
    for harmless in (False, True):
        pairs = [pair for pair in zip(kinks, effects, strict=True) if pair[1].harmless == harmless]
        if not pairs:
            continue
        columns = listing(labels[k] for k in sorted({k for one, _ in pairs for k in one.columns}))
        variables = sorted({i for one, _ in pairs for i in one.variables})
        across = listing(fit.space.names[i] for i in variables)
        losses = [loss for _, effect in pairs for loss in effect.losses]
        text = f"There is a kink or a jump in {columns} among the samples, across {across}"
        if harmless:
            yield Finding(
                f"{text}. The losses are for the mean of its two slopes. The same structures are "
                f"right on either side, where the first loses {min(losses):.3g} to "
                f"{max(losses):.3g}."
            )
        else:
            yield Finding(
                f"{text}, so the derivatives hold on neither side of it. If it marks a limit, such "
                "as a saturated valve, declare the limit as a constraint and let the model run "
                "smoothly past it. If it is a table's knot, interpolate the table smoothly. If it "
                "is the solver's, tighten its tolerances.",
                fatal=True,
            )


def _confirmation(fit: _local.LocalFit, assessed: Mapping[int, Assessed]) -> Iterator[Finding]:
    if fit.confirmation is None:
        if all(one.reliable for one in assessed.values()) and not fit.stuck:
            yield Finding(
                "The local model was not confirmed at the disturbances' magnitudes, for lack of "
                "runs or of a clear Juu. Raise max_runs, or tighten the convergence tolerances.",
                fatal=True,
            )
    elif not fit.confirmation.agrees:
        remedy = (
            "Tighten the convergence tolerances, smooth the tables, or raise max_runs."
            if fit.rounds
            else "Leave derivatives at its default, which then samples more widely."
        )
        yield Finding(
            "The local model does not predict runs just outside its samples, so the plant is "
            f"rough there and its slopes do not hold over the disturbances' range. {remedy}",
            fatal=True,
        )
    elif fit.rough:
        names = [fit.space.names[i] for i in fit.rough_disturbances]
        yield Finding(
            f"The plant is rough at small scale in {listing(names) or 'the inputs'}: close samples "
            "gave slopes that runs farther out did not bear out. The losses are for the slopes of "
            "wider samples. Tighter tolerances or smooth tables would save runs."
        )


def _secants(fit: _local.LocalFit, matrices: _local.Matrices) -> Iterator[Finding]:
    if names := [fit.space.names[fit.space.n_inputs + j] for j in matrices.secants]:
        yield Finding(
            f"The slopes change within the range of {listing(names)}, as across a table's knots. "
            "The losses are for the slopes from end to end, and their intervals allow for the "
            "change, which more runs cannot remove. Use validate=True for the real losses."
        )


def _beyond_range(fit: _local.LocalFit, magnitudes: FloatArray) -> Iterator[Finding]:
    space, n = fit.space, fit.space.n_inputs
    moves = np.abs(fit.rows[:, space.disturbances] - fit.point[n:]).max(axis=0, initial=0)
    # Bounds are the user's own word on where the model may be run.
    unbounded = np.isinf(space.lower[n:]) & np.isinf(space.upper[n:])
    beyond = np.flatnonzero(unbounded & (magnitudes > 0) & (moves > _WITHIN_RANGE * magnitudes))
    texts = [f"{space.names[n + j]} by {moves[j] / magnitudes[j]:.3g} magnitudes" for j in beyond]
    if texts:
        yield Finding(
            f"To show the slopes clearly, the samples moved {listing(texts)}. That is beyond the "
            "declared range; give a disturbance bounds if the model does not hold so far out."
        )


def _bias(checks: Checks, assessed: Mapping[int, Assessed]) -> Iterator[Finding]:
    if not (tight := checks.tight_losses):
        return
    size = max(tight, key=lambda n: abs(math.log(tight[n] / assessed[n].loss)))
    if abs(tight[size] / assessed[size].loss - 1) > _NOTICEABLE_BIAS:
        yield Finding(
            f"The solver's tolerances bias the losses: the first structure of size {size} loses "
            f"{tight[size]:.4g} by the tight model, against {assessed[size].loss:.4g}. To remove "
            "the bias, run the study on the tight model."
        )


def _poor_guide(
    scenario: Mapping[str, float], losses: Mapping[int, _local.FarLoss], floor: float
) -> Iterator[Finding]:
    if poor := [n for n, x in losses.items() if x.real > _local.POOR_GUIDE * (x.local + floor)]:
        size, values = poor[0], (f"{name} = {value:.4g}" for name, value in scenario.items())
        yield Finding(
            f"The local loss of size {listing(poor)} is a poor guide to the range of the "
            f"disturbances. With {listing(values)}, the first structure of size {size} loses "
            f"about {losses[size].real:.2g} on the plant, against a local worst case of "
            f"{losses[size].local:.2g}. Use validate=True or method='global'."
        )
