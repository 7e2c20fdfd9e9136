"""The combination matrix H of given measurements, and its losses."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array, read_only
from socsurrogate._common.names import listing
from socsurrogate.soc._combinations import errors_of, nullspace_H
from socsurrogate.soc._constraints import Measurements, positions
from socsurrogate.soc._derived import (
    average_divisor,
    check_full_rank,
    hessian_roots,
    loss_problem,
)
from socsurrogate.soc._linalg import IntArray, Mask
from socsurrogate.soc._models import GlobalModel, LocalModel, Model, check_model
from socsurrogate.soc._results import Structure


def structures(
    model: Model, subsets: IntArray, H: FloatArray, errors: FloatArray, keep_H: bool = False
) -> list[Structure]:
    """Describe (k, size) subsets, given their H and M."""
    size = subsets.shape[1]
    if size == model.nu and not keep_H:
        H = np.broadcast_to(np.eye(size), H.shape)
    worst = loss_problem(model).norms(errors, spectral=True) / 2
    average = loss_problem(model).norms(errors, spectral=False) / average_divisor(model, size)
    conditions = np.linalg.cond(model.Gy[subsets]) if len(subsets) else np.empty(0)
    optimal = (
        np.linalg.norm(model.F * model.Wd, axis=1)
        if isinstance(model, LocalModel)
        else model.Y.std(axis=0)
    )
    spans = np.hypot(optimal, model.Wn)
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
            spans=read_only(spans[subset]),
        )
        for k, subset in enumerate(subsets.tolist())
    ]


def _errors(model: Model, subsets: IntArray, H: FloatArray) -> tuple[FloatArray, Mask]:
    problem = loss_problem(model)
    noise, noisy = problem.noise[subsets], model.Wn[subsets] > 0
    return errors_of(H, problem.rows[subsets], problem.target, noise, noisy)


def nullspace_combinations(
    model: Model, subsets: IntArray
) -> tuple[FloatArray, FloatArray, Mask, Mask]:
    """Return each subset's extended nullspace H, its M, and if H Gy is regular and H F = 0."""
    local = check_local(model)
    root, inverse = hessian_roots(local)
    gains, wanted = np.hstack([local.Gyd, local.Gy]), np.hstack([inverse.T @ local.Jud, root])
    H, rejects = nullspace_H(gains[subsets], wanted, loss_problem(local).noise[subsets], local.Wd)
    return H, *_errors(local, subsets, H), rejects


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
    if not loss_problem(model).regular(chosen)[0]:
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
    return structures(model, chosen, *loss_problem(model).combinations(chosen))[0]


def check_local(model: Model) -> LocalModel:
    """Refuse a global model, which has no F to reject."""
    if not isinstance(model, LocalModel):
        raise ValueError("The nullspace methods need a LocalModel; use the exact local method.")
    return model


def _nullspace(model: LocalModel, subset: Measurements | None, exact: bool) -> Structure:
    chosen = _regular_subset(model, subset)
    H, errors, regular, rejects = nullspace_combinations(model, chosen)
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
    errors, regular = _errors(model, chosen, matrix)
    if not regular[0]:
        raise ValueError("H Gy is singular, so holding H y does not fix the inputs; change H.")
    return structures(model, chosen, matrix, errors, keep_H=True)[0]


def gradient_estimate(model: Model, subset: Measurements | None = None) -> Structure:
    """Combine measurements into the best linear estimate of the cost's gradient.

    The estimate is Ju* + H (y - y*), where the star marks the nominal optimum. This is the exact
    local H scaled so that H Gy = Juu (Bernardino and Skogestad, 2024). On the quadratic model it
    is exact, given nu + nd independent measurements without noise.

    Parameters
    ----------
    model : LocalModel or GlobalModel
        Where limits are active, its Juu and Jud are those of the Lagrangian.
    subset : sequence of str or int, optional
        Measurements by name or position. All by default.

    Returns
    -------
    Structure
        Its setpoints are H y*, and its losses those of holding them while no limit is active.
    """
    chosen = _regular_subset(model, subset)
    H, errors = loss_problem(model).combinations(chosen)
    return structures(model, chosen, hessian_roots(model)[0].T @ H, errors, keep_H=True)[0]


def constant_inputs(model: Model, optimal_inputs: FloatArray | None = None) -> Structure:
    """Return the losses with no control. A global model needs its scenarios' inputs, (N, nu)."""
    unit, exact, names = np.eye(model.nu), np.zeros(model.nu), model.inputs
    if isinstance(model, LocalModel):
        # Written out, since every ranking has one and a second model takes as long as a search.
        F = -np.linalg.solve(model.Juu, model.Jud)
        singular = np.linalg.svd(hessian_roots(model)[0] @ F * model.Wd, compute_uv=False)
        return Structure(
            indices=tuple(range(model.nu)),
            names=names,
            H=read_only(unit),
            setpoints=None,
            condition_number=1.0,
            worst_case_loss=float(singular.max(initial=0) ** 2 / 2),
            average_loss=float(singular @ singular / average_divisor(model, model.nu)),
            F=read_only(F),
            spans=read_only(np.linalg.norm(F * model.Wd, axis=1)),
        )
    assert optimal_inputs is not None
    return evaluate(GlobalModel(optimal_inputs, unit, model.Juu, exact, names), unit)
