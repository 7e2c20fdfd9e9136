"""The combination matrix H of given measurements, and its losses."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array, read_only
from socsurrogate._common.names import listing
from socsurrogate.soc._constraints import Measurements, positions
from socsurrogate.soc._linalg import (
    RANK_TOLERANCE,
    IntArray,
    Mask,
    inverse_factor,
    largest,
    scaled_rank,
)
from socsurrogate.soc._models import LocalModel, Model, check_full_rank, check_model
from socsurrogate.soc._results import Structure

# H F counts as zero when it is this small beside the terms that cancel in it.
_REJECTED = 1e-8


def structures(
    model: Model, subsets: IntArray, H: FloatArray, errors: FloatArray, keep_H: bool = False
) -> list[Structure]:
    """Describe (k, size) subsets, given their H and M."""
    size = subsets.shape[1]
    if size == model.nu and not keep_H:
        H = np.broadcast_to(np.eye(size), H.shape)
    worst = model._estimation.norms(errors, spectral=True) / 2
    average = model._estimation.norms(errors, spectral=False) / model._average_divisor(size)
    conditions = np.linalg.cond(model.Gy[subsets]) if len(subsets) else np.empty(0)
    return [
        Structure(
            indices=tuple(subset),
            names=tuple(model.measurements[i] for i in subset),
            H=read_only(H[k]),
            setpoints=None if model.nominal is None else read_only(H[k] @ model.nominal[subset]),
            condition_number=float(conditions[k]),
            worst_case_loss=float(worst[k]),
            average_loss=float(average[k]),
            F=read_only(model.F[subset]) if isinstance(model, LocalModel) else None,
        )
        for k, subset in enumerate(subsets.tolist())
    ]


def errors_of(model: Model, subsets: IntArray, H: FloatArray) -> tuple[FloatArray, Mask]:
    """Return M for a stack of any H, and whether each H Gy is regular."""
    problem = model._estimation
    weighted = H * problem.noise[subsets][:, None, :]
    rows = problem.rows[subsets]
    response = weighted @ rows
    gain, nd = response[..., problem.nd :], problem.nd
    terms = np.abs(weighted) @ np.abs(rows[..., nd:])
    regular = scaled_rank(np.where(np.abs(gain) > 1e-14 * terms, gain, 0.0)) == model.nu
    gain = np.where(regular[:, None, None], gain, np.eye(model.nu))
    scale = largest(gain, 2)
    noise = weighted * (model.Wn[subsets] > 0)[:, None, :]
    moved = np.linalg.solve(gain / scale, np.concatenate([response[..., :nd], noise], 2) / scale)
    errors = problem.target[:, nd:] @ moved
    errors[..., :nd] -= problem.target[:, :nd]
    return errors, regular


def nullspace_combinations(model: LocalModel, subsets: IntArray) -> tuple[FloatArray, Mask]:
    """Return the extended nullspace H of each subset, and whether it gives H F = 0."""
    problem = model._estimation
    acting = np.append(model.Wd > 0, np.ones(model.nu, dtype=bool))
    root, inverse = model._roots
    gains = np.hstack([model.Gyd, model.Gy])[:, acting][subsets]
    target = np.hstack([inverse.T @ model.Jud, root])[:, acting]
    # Rank is judged without units. The least-squares fit keeps the units the method is stated in.
    row_size = largest(gains, 2)
    column_size = largest(gains / row_size, 1)
    left, values, right = np.linalg.svd(gains / row_size / column_size, full_matrices=False)
    ranks = (values > RANK_TOLERANCE * values[:, :1]).sum(axis=1)
    H = np.zeros((len(subsets), model.nu, subsets.shape[1]))
    for rank in np.unique(ranks[ranks > 0]):
        k = ranks == rank
        # gains = tall @ wide, so its pseudo-inverse is the product of theirs.
        wide = values[k, :rank, None] * right[k, :rank] * column_size[k]
        noise = problem.noise[subsets[k]]
        tall = left[k, :, :rank] * row_size[k] / noise[:, :, None]
        H[k] = (
            target
            @ _pseudo_inverse(wide.swapaxes(1, 2)).swapaxes(1, 2)
            @ _pseudo_inverse(tall)
            / noise[:, None, :]
        )
    terms = (np.abs(H) @ np.abs(gains) + np.abs(target)).max(axis=1, keepdims=True)
    return H, (np.abs(H @ gains - target) <= _REJECTED * terms).all(axis=(1, 2))


def _pseudo_inverse(tall: FloatArray) -> FloatArray:
    inverse, q = inverse_factor(tall, graded=True, with_q=True)
    return inverse @ q


def _subset(model: Model, subset: Measurements | None) -> IntArray:
    """Return the positions of a subset as a (1, size) array, in the order given."""
    if subset is None:
        return np.arange(model.ny)[None]
    found = positions("subset", subset, model.measurements)
    if repeated := sorted({model.measurements[i] for i in found if found.count(i) > 1}):
        raise ValueError(f"subset repeats {listing(repeated)}; name each measurement once.")
    if len(found) < model.nu:
        raise ValueError(
            f"subset holds {len(found)} measurements, but {model.nu} inputs need at least "
            f"{model.nu}; add more."
        )
    return np.array([found])


def _regular_subset(model: Model, subset: Measurements | None) -> IntArray:
    check_full_rank(model)
    chosen = np.sort(_subset(model, subset))
    if not model._estimation.regular(chosen)[0]:
        raise ValueError(
            f"Gy is rank deficient for {listing(model.measurements[i] for i in chosen[0])}: they "
            "do not respond to every input independently. Choose other measurements."
        )
    return chosen


def exact_local(model: Model, subset: Measurements | None = None) -> Structure:
    """Combine measurements so that both the worst-case and the average loss are least.

    This is the exact local method of Halvorsen et al. (2003) with the explicit H of Alstad,
    Skogestad and Hori (2009), as given by Lima (2020). For a `GlobalModel` it is the global
    method's H with its optimal setpoints.

    Parameters
    ----------
    model : LocalModel or GlobalModel
    subset : sequence of str or int, optional
        Measurements by name or position. All by default.

    Returns
    -------
    Structure
    """
    chosen = _regular_subset(model, subset)
    return structures(model, chosen, *model._estimation.combinations(chosen))[0]


def check_local(model: Model) -> LocalModel:
    """Refuse a global model, which has no F to reject."""
    if not isinstance(model, LocalModel):
        raise ValueError("The nullspace methods need a LocalModel; use the exact local method.")
    return model


def _nullspace(model: LocalModel, subset: Measurements | None, exact: bool) -> Structure:
    chosen = _regular_subset(model, subset)
    H, rejects = nullspace_combinations(check_local(model), chosen)
    errors, regular = errors_of(model, chosen, H)
    names = listing(model.measurements[i] for i in chosen[0])
    if exact and not rejects[0]:
        raise ValueError(
            f"No combination of {names} gives H F = 0. That takes nu + nd = "
            f"{model.nu + np.count_nonzero(model.Wd)} independent measurements; add more, or use "
            "extended_nullspace or exact_local."
        )
    if not regular[0]:
        raise ValueError(
            f"The extended nullspace H of {names} has a singular H Gy; use exact_local."
        )
    return structures(model, chosen, H, errors)[0]


def nullspace(model: LocalModel, subset: Measurements | None = None) -> Structure:
    """Combine measurements so that disturbances cause no loss: H F = 0.

    This is the nullspace method of Alstad and Skogestad (2007). It takes nu + nd independent
    measurements. With more, the H that is least sensitive to noise is returned. The losses
    include the noise.

    Parameters
    ----------
    model : LocalModel
    subset : sequence of str or int, optional
        Measurements by name or position. All by default.

    Returns
    -------
    Structure

    Raises
    ------
    ValueError
        If no combination of these measurements gives H F = 0.
    """
    return _nullspace(model, subset, exact=True)


def extended_nullspace(model: LocalModel, subset: Measurements | None = None) -> Structure:
    """Reject disturbances first, and noise with the freedom that is left.

    H = [Juu^½, Juu^-½ Jud] (Wn⁻¹ [Gy, Gyd])⁺ Wn⁻¹, after Alstad, Skogestad and Hori (2009) as
    given by Lima (2020). It equals `nullspace` where that applies. With fewer measurements it is
    a least-squares compromise, which depends on the units of the inputs and disturbances.

    Parameters
    ----------
    model : LocalModel
    subset : sequence of str or int, optional
        Measurements by name or position. All by default.

    Returns
    -------
    Structure
    """
    return _nullspace(model, subset, exact=False)


def evaluate(model: Model, H: ArrayLike, subset: Measurements | None = None) -> Structure:
    """Compute the losses of a combination matrix of your own.

    Parameters
    ----------
    model : LocalModel or GlobalModel
    H : array_like, shape (nu, size)
        One row per controlled variable.
    subset : sequence of str or int, optional
        The measurement of each column of `H`, by name or position. All by default.

    Returns
    -------
    Structure
        It holds `H` as given, with its columns sorted by position.
    """
    check_model(model)
    chosen = _subset(model, subset)
    matrix = np.atleast_2d(finite_array("H", H))
    if matrix.shape != (model.nu, chosen.shape[1]):
        raise ValueError(
            f"H must have shape {(model.nu, chosen.shape[1])}, inputs by measurements; got "
            f"{matrix.shape}. Name its measurements in subset."
        )
    matrix, chosen = matrix[None, :, np.argsort(chosen[0])], np.sort(chosen)
    errors, regular = errors_of(model, chosen, matrix)
    if not regular[0]:
        raise ValueError("H Gy is singular, so holding H y does not fix the inputs; change H.")
    return structures(model, chosen, matrix, errors, keep_H=True)[0]
