"""What structures lose on the real plant in the one scenario that the checks ran."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._far_optimum import with_all_steps
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._ranking import negligible_loss
from socsurrogate._local._sampler import Sampler

# The nominal Juu and Gy hold only roughly so far away, so a loss cannot be told if the Newton step
# gains over this share of it.
_LONGEST_STEP = 0.5
# The local loss is a poor guide if one scenario causes this many times the worst case.
POOR_GUIDE = 2.0
# In each direction that no step has tried, the optimum may lie this many times as far off.
_UNTRIED = 3.0


class FarLoss(NamedTuple):
    """A structure's loss in the scenario, and the most that the local model allows for."""

    real: float
    local: float


@dataclass(frozen=True, eq=False)
class FarScenario:
    """Disturbances away from nominal, with the measurements at their optimum."""

    changes: FloatArray  # (nd,)
    measured: FloatArray  # (ny,) less their nominal values
    expected: FloatArray  # (ny,) the same by the local model
    step_gain: float  # what the Newton step from the run to that optimum gains
    untried: int  # directions of the free inputs in which that optimum was taken as predicted

    def loss(self, model: soc.LocalModel, structure: soc.Structure) -> FarLoss | None:
        """Return what a structure loses here with exact measurements; None if that is unclear."""
        found = self._loss(model, structure)
        return found if self.step_gain <= _LONGEST_STEP * max(found) else None

    def may_be_poor(self, model: soc.LocalModel, structure: soc.Structure) -> bool:
        """Say whether the local loss may prove a poor guide, once every direction is tried."""
        real, local = self._loss(model, structure)
        most = (np.sqrt(real) + _UNTRIED * np.sqrt(self.untried * self.step_gain)) ** 2
        return bool(most > POOR_GUIDE * (local + negligible_loss(model)))

    def _loss(self, model: soc.LocalModel, structure: soc.Structure) -> FarLoss:
        rows, H = list(structure.indices), structure.H
        drifts = np.column_stack([self.measured, self.expected])[rows]
        offsets = np.linalg.solve(H @ model.Gy[rows], H @ drifts)
        real, local = (np.sum(offsets * (model.Juu @ offsets), axis=0) / 2).tolist()
        return FarLoss(real, max(local, structure.worst_case_loss))


def far_scenario(fit: LocalFit) -> FarScenario | None:
    """Find the optimum near the farthest check, by a Newton step with the nominal Juu and Gy."""
    if fit.confirmation is None or len(rows := fit.confirmation.far_rows) < 2:
        return None
    model, r = Prediction(fit), fit.reduction
    steps = r.principal_moves
    if len(rows) == 2 and fit.clean:
        steps = np.diff(model.moves(rows)[:, r.u], axis=0).T
    if (missed := model.slope_misses(rows, steps)) is None:
        return None
    # The run lies a little off the active constraints, so it is moved onto them first.
    move = model.moves(rows)[0]
    move[r.g] = 0
    unexpected = r.Juu[0] @ steps @ np.linalg.solve(steps.T @ r.Juu[0] @ steps, missed)
    gradient = r.hessian[0, r.u] @ move + unexpected
    step = -np.linalg.solve(r.Juu[0], gradient)
    move[r.u] += step
    return FarScenario(
        move[r.d],
        model.gains @ move + model.nonlinear_part(rows)[0],
        model.gains @ r.optimal_moves[0] @ move[r.d],
        float(-gradient @ step / 2),
        len(steps) - steps.shape[1],
    )


def with_far_losses_settled(
    fit: LocalFit, run: Sampler, model: soc.LocalModel, structures: Iterable[soc.Structure]
) -> LocalFit:
    """Try the other directions around the farthest check, if a loss there calls for it."""
    far, checks = far_scenario(fit), fit.confirmation
    if far is None or checks is None or not 0 < far.untried <= run.remaining():
        return fit
    if not any(far.may_be_poor(model, one) for one in structures):
        return fit
    rows = with_all_steps(Prediction(fit), run, checks.far_rows)
    return replace(fit, confirmation=replace(checks, far_rows=rows))
