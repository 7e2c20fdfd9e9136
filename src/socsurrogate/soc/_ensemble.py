"""Losses of given subsets over many draws of the matrices."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate.soc._combinations import errors_of, nullspace_H
from socsurrogate.soc._derived import average_divisor
from socsurrogate.soc._estimation import estimation, gain_rule
from socsurrogate.soc._hessian import is_positive_definite, square_root
from socsurrogate.soc._linalg import has_full_column_rank, inverse_factor
from socsurrogate.soc._models import LocalModel
from socsurrogate.soc._objective import objective


def ensemble_losses(
    model: LocalModel,
    subsets: ArrayLike,
    *,
    Gy: ArrayLike,
    Gyd: ArrayLike,
    Juu: ArrayLike,
    Jud: ArrayLike,
    criterion: str = "worst_case",
    hessian: bool = True,
    method: str = "exact_local",
) -> FloatArray:
    """Compute the least loss of each subset for each of N draws of the matrices.

    Parameters
    ----------
    model : LocalModel
        Supplies Wd, Wn and the distribution.
    subsets : array_like of int, shape (k, size)
        Positions of measurements.
    Gy, Gyd, Juu, Jud : array_like
        The model's matrices, each with a first axis of N draws.
    criterion : {"worst_case", "average", "min_singular_value"}
        The last gives the loss that the rule estimates, 1 / (2 σ²), so less is always better.
    hessian, method
        As in `select`.

    Returns
    -------
    ndarray, shape (N, k)
        Infinite where Juu is not positive definite or the method has no H for the subset.
    """
    if not isinstance(model, LocalModel):
        raise TypeError(f"model must be a LocalModel; got {type(model).__name__}.")
    objective(model, criterion, method, hessian)
    draws = {"Gy": Gy, "Gyd": Gyd, "Juu": Juu, "Jud": Jud}
    stacks = [finite_array(name, value, ndim=3) for name, value in draws.items()]
    for name, stack in zip(draws, stacks, strict=True):
        if stack.shape != (shape := (len(stacks[0]), *getattr(model, name).shape)):
            raise ValueError(f"{name} must have shape {shape}, draws first; got {stack.shape}.")
    chosen = np.asarray(subsets)
    if (
        chosen.ndim != 2
        or chosen.dtype.kind not in "iu"
        or chosen.shape[1] < model.nu
        or not ((chosen >= 0) & (chosen < model.ny)).all()
    ):
        raise ValueError(
            f"subsets must be a (k, size) array of positions from 0 to {model.ny - 1}, with size "
            f"at least {model.nu}."
        )
    if (repeats := (np.diff(np.sort(chosen)) == 0).any(axis=1)).any():
        raise ValueError(
            f"Row {repeats.argmax()} of subsets repeats a measurement; give each position once."
        )
    losses = np.full((len(stacks[0]), len(chosen)), np.inf)
    stacks[2] = (stacks[2] + stacks[2].swapaxes(1, 2)) / 2
    usable = is_positive_definite(stacks[2])
    if not usable.any():
        return losses
    gains, disturbance_gains, hessians, mixed = (stack[usable] for stack in stacks)
    root, inverse = square_root(hessians)
    coupling = inverse.swapaxes(1, 2) @ mixed * model.Wd
    scaled = disturbance_gains * model.Wd
    if criterion == "min_singular_value":
        span = np.abs(scaled - gains @ inverse @ coupling).sum(axis=2) + model.Wn
        problem = gain_rule(gains, span, root if hessian else np.eye(model.nu))
    else:
        problem = estimation(gains, scaled, model.Wn, np.concatenate([coupling, root], axis=2))
    average = criterion == "average"
    divisor = average_divisor(model, chosen.shape[1]) if average else 2.0
    for k, subset in enumerate(chosen):
        usable_here = has_full_column_rank(gains[:, subset])
        rows = problem.rows[:, subset]
        if method == "exact_local":
            errors = problem.target @ inverse_factor(problem.stacked(rows), problem.graded)[0]
        else:
            raw = np.concatenate([disturbance_gains[:, subset], gains[:, subset]], axis=2)
            wanted = np.concatenate([inverse.swapaxes(1, 2) @ mixed, root], axis=2)
            noise = problem.noise[:, subset]
            H, rejects = nullspace_H(raw, wanted, noise, model.Wd)
            errors, regular = errors_of(H, rows, problem.target, noise, model.Wn[subset] > 0)
            usable_here &= regular & (rejects | (method != "nullspace"))
        values = problem.norms(errors, spectral=not average) / divisor
        losses[usable, k] = np.where(usable_here, values, np.inf)
    return losses
