"""Testing, repairing and factoring the Hessian Juu, whatever the units of the inputs."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate.soc._linalg import EPS, Mask

_SMALLEST_PIVOT = 1e-8


def _unit_diagonal(hessians: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the matrices scaled to a diagonal of magnitude 1, and the divisors that did it."""
    root = np.sqrt(np.abs(np.einsum("...ii->...i", hessians)))
    # An input without curvature takes its scale from its coupling to the others.
    coupling = (np.abs(hessians) / np.where(root > 0, root, np.inf)[..., None, :]).max(axis=-1)
    root = np.where(root > 0, root, np.where(coupling > 0, coupling, 1.0))
    divisors = root[..., :, None] * root[..., None, :]
    return hessians / divisors, divisors


def is_positive_definite(hessians: FloatArray) -> Mask:
    """Say which symmetric matrices of a stack are positive definite beyond rounding."""
    values = np.linalg.eigvalsh(_unit_diagonal(hessians)[0])
    return values[..., 0] > 2 * hessians.shape[-1] * EPS * np.abs(values[..., -1])


def asymmetry(hessian: FloatArray) -> float:
    """Return the largest difference between mirrored entries, relative to the diagonal."""
    scaled = _unit_diagonal(hessian)[0]
    return float(np.abs(scaled - scaled.T).max())


def repair_hessian(Juu: ArrayLike) -> FloatArray:
    """Return a positive definite matrix near `Juu`, equal to it if it is one already.

    This is a modified Cholesky factorization. The matrix is scaled to a unit diagonal and
    factored as L D Lᵀ with symmetric pivoting. Each eigenvalue of D is replaced by its magnitude,
    and by at least 1e-8. A slightly indefinite matrix therefore changes slightly.

    Parameters
    ----------
    Juu : array_like, shape (nu, nu)
        Only its symmetric part is used.

    Returns
    -------
    ndarray, shape (nu, nu)
    """
    hessian = np.atleast_2d(finite_array("Juu", Juu))
    if hessian.ndim != 2 or hessian.shape[0] != hessian.shape[1] or not hessian.size:
        raise ValueError(f"Juu must be a square matrix; got shape {hessian.shape}.")
    hessian = (hessian + hessian.T) / 2
    if is_positive_definite(hessian):
        return hessian
    scaled, divisors = _unit_diagonal(hessian)
    lower, blocks, _ = scipy.linalg.ldl(scaled)
    values, vectors = np.linalg.eigh(blocks)
    factor = lower @ vectors * np.sqrt(np.maximum(np.abs(values), _SMALLEST_PIVOT))
    repaired = factor @ factor.T
    while not is_positive_definite(repaired):
        repaired += _SMALLEST_PIVOT * np.diag(np.diag(repaired))
    return (repaired + repaired.T) / 2 * divisors


def square_root(hessian: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the symmetric square root of a positive definite matrix, and its inverse.

    The root is the Cholesky factor times its polar rotation, so that rootᵀ root = Juu holds
    entry by entry even where an eigendecomposition would lose the small eigenvalues.
    """
    upper = np.linalg.cholesky(hessian).swapaxes(-1, -2)
    left, _, right = np.linalg.svd(upper)
    rotation = left @ right
    return rotation.swapaxes(-1, -2) @ upper, np.linalg.inv(upper) @ rotation
