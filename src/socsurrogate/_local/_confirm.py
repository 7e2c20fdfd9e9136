"""Testing a fit against runs that lie well outside its samples.

Narrow samples fit any piece of a rough plant perfectly, so their residuals cannot show a table's
knots or a solver's steps. Wider runs can, but they also miss the fit by the plant's higher terms.
The two are told apart by going closer: only the higher terms fade at the rate of a Taylor series.
"""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._evidence import Confirmation
from socsurrogate._local._far_optimum import optimum_test, with_all_steps
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._joint_check import joint_check
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._range_check import RangeCheck
from socsurrogate._local._sampler import Sampler
from socsurrogate._local._second_width import second_width


def confirmation(
    fit: LocalFit, run: Sampler, magnitudes: FloatArray, earlier: FloatArray | None = None
) -> Confirmation | None:
    """Run the checks; return None if Juu is too uncertain to say where to run the last ones.

    `earlier` (k, nz) holds points that a journal has from the stage "range". They are preferred,
    so that a somewhat different magnitude costs no runs.
    """
    model = Prediction(fit)
    earlier = np.empty((0, len(fit.point))) if earlier is None else earlier
    changes = (earlier - fit.point)[:, fit.space.n_inputs :]
    # A simulator may read a table whose knot lies on either side. A formula gets one side only.
    formula = fit.clean and fit.probe is not None and fit.probe.exact
    joint = None
    if fit.clean and fit.reduction.resolved and magnitudes.any():
        joint = joint_check(model, run, magnitudes, changes, one_side=formula)
    agrees, discrepancy = second_width(model, run, joint.moves if joint else ())
    if not agrees:
        return Confirmation(False, discrepancy, fit.rows[:0])
    if not fit.reduction.resolved:
        return None
    if joint:
        holds, rows = optimum_test(model, run, joint.first)
        if holds:
            return Confirmation(True, discrepancy, rows)

    far_rows, largest = fit.rows[:0], -1.0
    ends: dict[int, list[FloatArray]] = {}
    for side in (1,) if formula else (1, -1):
        check = RangeCheck(model, run, side * magnitudes, changes)
        if missed := check.missed():
            return Confirmation(False, discrepancy, fit.rows[:0], missed)
        if not check.runs:
            continue
        j, bend = check.least_linear()
        holds, rows = optimum_test(model, run, check.far_run(j))
        if not holds:
            return Confirmation(False, discrepancy, fit.rows[:0], (j,))
        if bend > largest:
            far_rows, largest = rows, bend
        for k, (_, row) in check.runs.items():
            if fit.space.n_inputs + k in fit.rough_disturbances:
                ends.setdefault(k, []).append(with_all_steps(model, run, row[None]))
    return Confirmation(True, discrepancy, far_rows, ends=ends)
