"""The local model, with draws of its matrices that carry their errors to the ranking."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import read_only
from socsurrogate.study._expansion import spread
from socsurrogate.study._neighbourhood import Neighbourhood
from socsurrogate.study._reduction import Reduction
from socsurrogate.study._result import MatrixErrors, NewtonStep, Optimum

_FARTHEST_SHIFT = 3.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The reduced problem at the optimum, ready to be ranked.

    Attributes
    ----------
    optimum : Optimum
    local_model : soc.LocalModel or None
        None if the active constraints use up every input.
    errors : MatrixErrors or None
    newton_step : NewtonStep or None
    """

    optimum: Optimum
    local_model: soc.LocalModel | None
    errors: MatrixErrors | None
    newton_step: NewtonStep | None
    _near: Neighbourhood = field(repr=False)
    # Gy, Gyd, Juu and Jud, each with the estimate first and the draws after it.
    _draws: dict[str, Any] = field(repr=False)
    _repaired: bool = field(repr=False, default=False)


def estimate_of(near: Neighbourhood) -> Estimate:
    """Read the matrices of the reduced problem, and their errors, from a fit."""
    r, study = near._reduction, near._study
    if not r.active.free:
        return Estimate(near.optimum, None, None, None, near, {})
    newton_step = _newton_step(near)
    if near._movable:
        # Each draw has its own optimum, so not knowing the point is an error like the others.
        lengths = np.linalg.norm(r.step, axis=1, keepdims=True)
        steps = r.step * _FARTHEST_SHIFT / np.maximum(lengths, _FARTHEST_SHIFT)
        steps[0] = 0
        r = Reduction(r.formulas, r.expansion.moved(steps), r.active)
    measured = r.formulas.jets(r.formulas.measurements, r.expansion.jet(1))
    gains = measured.gradient @ r.basis
    # What an active constraint holds constant has no gain; leave no rounding error in its place.
    gains[np.abs(gains) <= 1e-13 * np.abs(measured.gradient) @ np.abs(r.basis)] = 0
    draws = {
        "Gy": gains[:, :, r.u],
        "Gyd": gains[:, :, r.d],
        "Juu": r.Juu,
        "Jud": r.hessian[:, r.u, r.d],
    }
    hessians = r.hessian[:, r.u, r.u]
    errors = {name: read_only(spread(draws[name])) for name in draws}
    errors["Juu"] = read_only(spread(hessians))
    draws["Juu"][0] = soc.repair_hessian(hessians[0])
    matrices: dict[str, Any] = {name: stack[0] for name, stack in draws.items()}
    model = soc.LocalModel(
        **matrices,
        Wd=np.array([one.magnitude for one in study.disturbances.values()]),
        Wn=np.array([one.noise for one in study.measurements.values()]),
        measurements=list(study.measurements),
        inputs=[near._space.names[i] for i in r.active.free],
        disturbances=list(study.disturbances),
        nominal=measured.value[0],
        distribution=study.distribution,
    )
    repaired = not np.array_equal(model.Juu, hessians[0])
    return Estimate(near.optimum, model, MatrixErrors(**errors), newton_step, near, draws, repaired)


def _newton_step(near: Neighbourhood) -> NewtonStep:
    r, names = near._reduction, list(near._study.inputs)
    n = len(names)
    moves = np.einsum("zi,kij,kj->kz", r.expansion.gradients[0, :n], r.basis, r.newton)
    moves += near._point[:n] - list(near.optimum.inputs.values())
    along = r.newton[0, r.u]
    slopes = r.gradient[:, r.u] @ r.principal_moves
    return NewtonStep(
        step=dict(zip(names, moves[0].tolist(), strict=True)),
        error=dict(zip(names, spread(moves).tolist(), strict=True)),
        optimum=dict(
            zip(names, (list(near.optimum.inputs.values()) + moves[0]).tolist(), strict=True)
        ),
        cost=float(along @ r.Juu[0] @ along / 2),
        significant=bool((np.abs(slopes[0]) > 3.5 * spread(slopes)).any()),
    )
