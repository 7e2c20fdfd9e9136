"""What structures lose on the real plant in the one scenario that the checks ran."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._prediction import Prediction

# The nominal Juu and Gy hold only roughly so far away, so a loss cannot be told if the Newton step
# gains over this share of it.
_LONGEST_STEP = 0.5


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

    def loss(self, model: soc.LocalModel, structure: soc.Structure) -> FarLoss | None:
        """Return what a structure loses here with exact measurements; None if that is unclear."""
        rows, H = list(structure.indices), structure.H
        drifts = np.column_stack([self.measured, self.expected])[rows]
        offsets = np.linalg.solve(H @ model.Gy[rows], H @ drifts)
        real, local = (np.sum(offsets * (model.Juu @ offsets), axis=0) / 2).tolist()
        found = FarLoss(real, max(local, structure.worst_case_loss))
        return found if self.step_gain <= _LONGEST_STEP * max(found) else None


def far_scenario(fit: LocalFit) -> FarScenario | None:
    """Find the optimum near the farthest check, by a Newton step with the nominal Juu and Gy."""
    if fit.confirmation is None or len(rows := fit.confirmation.far_rows) < 2:
        return None
    model, r = Prediction(fit), fit.reduction
    if (missed := model.slope_misses(rows, r.principal_moves)) is None:
        return None
    # The run lies a little off the active constraints, so it is moved onto them first.
    move = model.moves(rows)[0]
    move[r.g] = 0
    gradient = r.hessian[0, r.u] @ move + np.linalg.solve(r.principal_moves.T, missed)
    step = -np.linalg.solve(r.Juu[0], gradient)
    move[r.u] += step
    return FarScenario(
        move[r.d],
        model.gains @ move + model.nonlinear_part(rows)[0],
        model.gains @ r.optimal_moves[0] @ move[r.d],
        float(-gradient @ step / 2),
    )
