"""The local model of a study, with the errors of its matrices."""

from dataclasses import dataclass, field

import numpy as np

from socsurrogate import _local, soc
from socsurrogate._results import MatrixErrors, NewtonStep, Optimum
from socsurrogate.study._neighbourhood import Neighbourhood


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
    # For `rank`; these may change between releases.
    near: Neighbourhood = field(repr=False)
    matrices: _local.Matrices | None = field(repr=False, default=None)


def estimate_of(near: Neighbourhood) -> Estimate:
    """Read the matrices of the reduced problem, and their errors, from a fit."""
    study, optimum = near.study, near.optimum
    if not near.fit.active.free:
        return Estimate(optimum, None, None, None, near)
    Wn = np.array([one.noise for one in study.measurements.values()])
    matrices = _local.matrices_of(near.fit, near.magnitudes, Wn, study.distribution)
    errors, step = MatrixErrors(**matrices.errors), _newton_step(near.fit, optimum)
    return Estimate(optimum, matrices.model, errors, step, near, matrices)


def _newton_step(fit: _local.LocalFit, optimum: Optimum) -> NewtonStep:
    newton, names = _local.newton_step(fit), fit.space.names[: fit.space.n_inputs]
    start = np.array(list(optimum.inputs.values()))
    moves = newton.moves + (fit.point[: len(names)] - start)
    return NewtonStep(
        step=dict(zip(names, moves[0].tolist(), strict=True)),
        error=dict(zip(names, _local.spread(moves).tolist(), strict=True)),
        optimum=dict(zip(names, (start + moves[0]).tolist(), strict=True)),
        cost=newton.gain,
        significant=newton.significant,
    )
