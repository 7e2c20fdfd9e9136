"""Taking an optimization step along curved constraints."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._scenarios._lockstep import Task, run_at
from socsurrogate.study._scenarios._nominal import Nominal
from socsurrogate.study._scenarios._quadratic import Step

_LONGEST_STEP = 0.3  # of an input's natural size
_MOST_TRIALS = 12
_MOST_CORRECTIONS = 5


def line_search(
    nominal: Nominal,
    d: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    hessian: FloatArray,
    step: Step,
    tolerance: float,
) -> Task[FloatArray | None]:
    """Return the values at a point along the step where cost plus penalties is lower, if any."""
    u, prices = values[-nominal.n :], 1.5 * np.abs(step.multipliers)

    def merit(at: FloatArray) -> float:
        return float(at[0] + prices @ nominal.violation(at))

    start = merit(values)
    promised = start - merit(values + slopes @ step.move)
    if step.relaxed and promised < 0.01 * (start - values[0]):
        return None
    blur, gain = 3 * nominal.cost_noise(prices), step.move @ hessian @ step.move / 2
    share = min(1.0, _LONGEST_STEP / max(np.abs(step.move / nominal.scale).max(), 1e-300))
    for _ in range(_MOST_TRIALS):
        rise, drop = np.inf, share * promised
        if (trial := (yield from run_at(nominal.within(u + share * step.move), d))) is not None:
            if not step.relaxed:
                aimed = (values + share * slopes @ step.move)[nominal.g]
                enough = float(0.3 * share * gain)
                trial = yield from restored(nominal, d, trial, slopes, hessian, step, aimed, enough)
            if (rise := merit(trial) - start) <= blur - 0.02 * drop:
                return trial
        least = drop / (2 * (rise + drop)) if 0 < rise + drop < np.inf else 0.4
        share *= float(np.clip(least, 0.1, 0.5))
        if share * promised < 0.1 * tolerance:
            break
    return None


def restored(
    nominal: Nominal,
    d: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    hessian: FloatArray,
    step: Step,
    aimed: FloatArray,
    enough: float,
) -> Task[FloatArray]:
    """Bring the constraints that bind a step to the excesses `aimed` at, by Broyden's method.

    It ends when what is missed is worth less than `enough` at the multipliers. Inputs on a bound
    stay there.
    """
    binding = step.multipliers != 0
    normals, prices = slopes[nominal.g][binding], np.abs(step.multipliers[binding])
    if not binding.any():
        return values

    def missed(at: FloatArray) -> FloatArray:
        return (at[nominal.g] - aimed)[binding]

    for _ in range(_MOST_CORRECTIONS):
        u, worth = values[-nominal.n :], prices @ np.abs(missed(values))
        moved = (nominal.lower < u) & (u < nominal.upper)
        if worth <= max(enough, prices @ nominal.leeway[binding]) or moved.sum() < binding.sum():
            break
        unit = np.linalg.inv(np.linalg.cholesky(hessian[np.ix_(moved, moved)])).T
        move = np.zeros_like(u)
        move[moved] = -unit @ np.linalg.lstsq(normals[:, moved] @ unit, missed(values))[0]
        move /= max(1.0, np.abs(move / nominal.scale).max() / _LONGEST_STEP)
        trial = yield from run_at(nominal.within(u + move), d)
        if trial is None or prices @ np.abs(missed(trial)) >= worth:
            break
        move = trial[-nominal.n :] - u
        if move.any():
            surprise = missed(trial) - missed(values) - normals @ move
            normals = normals + np.outer(surprise, hessian @ move) / (move @ hessian @ move)
        values = trial
    return values
