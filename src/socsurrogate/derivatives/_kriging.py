"""Derivatives of a kriging model that the user has chosen and fitted."""

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import finite_array
from socsurrogate.derivatives._result import Derivatives
from socsurrogate.derivatives._samples import correlation_of
from socsurrogate.kriging import Kriging


def from_kriging(model: Kriging, point: ArrayLike) -> Derivatives:
    """Differentiate a fitted kriging model at `point`.

    The errors are the model's posterior ones, which take its fitted hyperparameters as known.
    `from_samples` allows for their uncertainty too.

    Parameters
    ----------
    model : Kriging
        Fitted, with a kernel smooth enough for a Hessian.
    point : array_like, shape (d,)

    Returns
    -------
    Derivatives
    """
    centre = finite_array("point", point, ndim=1)
    check = model.leave_one_out()
    errors = np.asarray(check.residuals) / np.where(check.std > 0, check.std, np.inf)
    return Derivatives(
        centre,
        np.atleast_1d(model.predict(centre[None])[0]),
        model.gradient(centre[None])[0],
        model.hessian(centre[None])[0],
        covariance=model.derivative_covariance(centre),
        correlation=correlation_of(np.nan_to_num(np.atleast_2d(errors.T))),
        noise=np.atleast_1d(model.noise_),
        method="kriging",
    )
