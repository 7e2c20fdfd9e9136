"""The slopes of a rough plant over the whole range of a disturbance.

Where the range spans further knots of a table, the slope at the nominal point is not the one that
matters. The checks have run both ends of the range, so the slope from end to end takes its place.
"""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._prediction import SIGNIFICANT, Prediction
from socsurrogate._local._range_check import GAIN_TOLERANCE

# The standard error of a shift, as a share of it. A 90 % interval then just holds the old slope.
_DOUBT = 0.6


def secant_shifts(fit: LocalFit) -> dict[str, FloatArray]:
    """Return what to add to the estimates and draws of Gyd and Jud; nothing if they hold."""
    if fit.confirmation is None or not fit.confirmation.ends:
        return {}
    model, r = Prediction(fit), fit.reduction
    Gyd, Jud = np.zeros_like(model.gains[:, r.d]), np.zeros_like(r.hessian[0, r.u, r.d])
    for j, ends in fit.confirmation.ends.items():
        far = fit.without_knots(np.array([rows[0] for rows in ends]))
        moves = model.moves(far)
        if not (changes := moves[:, r.d][:, j]).min() < 0 < changes.max():
            continue
        ahead, behind = (model.slope_misses(rows, r.principal_moves) for rows in ends)
        odd = -np.diff(model.misses(far)[:, 1:], axis=0)[0] / 2
        allowed = GAIN_TOLERANCE * model.change(moves[:1].T) + SIGNIFICANT * model.noise[1:]
        if ahead is not None and behind is not None and (np.abs(odd) > allowed).any():
            half_span = (changes[0] - changes[1]) / 2
            Gyd[:, j] = odd / half_span
            Jud[:, j] = np.linalg.solve(r.principal_moves.T, ahead - behind) / (2 * half_span)
    if not Gyd.any():
        return {}
    rng = np.random.default_rng([fit.problem.seed, 3])
    shares = 1 + _DOUBT * rng.standard_normal((2, len(r.hessian), 1, Gyd.shape[1]))
    shares[:, 0] = 1
    return {"Gyd": shares[0] * Gyd, "Jud": shares[1] * Jud}
