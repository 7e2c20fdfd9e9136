"""Batched factorizations that stay accurate when rows differ in size by many decades."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from socsurrogate._common.arrays import FloatArray

IntArray: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)
RANK_TOLERANCE = 1e-12
# Stands in for a zero pivot, so that a singular matrix has a huge inverse and raises nothing.
_TINY_PIVOT = 1e-60
# A Gram matrix whose inverse is smaller than this is far from singular, despite its rounding.
_PLAINLY_REGULAR = 1e10
# From this many triangular matrices, substitution along the stack beats LAPACK one by one.
_MANY_MATRICES = 24
# And from this many rows in all, the same holds for inverting positive definite ones.
_MANY_ROWS = 400


def largest(values: FloatArray, axis: int | tuple[int, ...]) -> FloatArray:
    """Return the largest magnitude along `axis`, or 1 where all is zero, keeping the axis."""
    size = np.abs(values).max(axis=axis, keepdims=True, initial=0.0)
    return np.where(size > 0, size, 1.0)


def equilibrated(matrices: FloatArray) -> FloatArray:
    """Scale rows and columns to unit size, which removes the units of both."""
    for axis in (-1, -2, -1):
        matrices = matrices / largest(matrices, axis)
    return matrices


def scaled_rank(matrices: FloatArray) -> IntArray:
    """Return the rank of each matrix of a stack, whatever the units of its rows and columns."""
    values = np.linalg.svd(equilibrated(matrices), compute_uv=False)
    return (values > RANK_TOLERANCE * values[..., :1]).sum(axis=-1)


def has_full_column_rank(matrices: FloatArray) -> Mask:
    """Say for a (k, n, m) stack what `scaled_rank` would, without an SVD where it is plain."""
    scaled = equilibrated(matrices)
    with np.errstate(all="ignore"):
        factor, pivots = diagonalize(scaled.swapaxes(1, 2) @ scaled)
        # The trace of the Gram matrix's inverse exceeds 1 / σmin².
        spread = (np.einsum("kij,kij->ki", factor, factor) / pivots).sum(axis=1)
        full = (pivots > 0).all(axis=1) & (spread < _PLAINLY_REGULAR)
    if not full.all():
        full[~full] = scaled_rank(matrices[~full]) == matrices.shape[2]
    return full


def inverse_factor(
    matrices: FloatArray, graded: bool, with_q: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Factor each A of a (k, n, m) stack as Q R, and return the inverse of R and Q transposed.

    `graded` asks for pivoting, which rows of very different size need. Q is empty unless
    `with_q` is set.
    """
    if graded:
        return _pivoted_inverse_factor(matrices, with_q)
    if not with_q:
        return triangular_inverse(triangular_factor(matrices)), np.empty(0)
    q, r = np.linalg.qr(matrices)
    return triangular_inverse(r), q.swapaxes(1, 2)


def triangular_factor(matrices: FloatArray) -> FloatArray:
    """Return R of the QR factorization of each matrix."""
    return np.asarray(np.linalg.qr(matrices, "r"))


def triangular_inverse(upper: FloatArray) -> FloatArray:
    """Invert a stack of upper triangular matrices. Singular ones are overwritten."""
    diagonal = np.einsum("kii->ki", upper)
    singular = (np.abs(diagonal) < _TINY_PIVOT).any(axis=1)
    upper[singular] = _TINY_PIVOT * np.eye(upper.shape[1])
    inverse = np.linalg.inv(upper) if len(upper) < _MANY_MATRICES else _substituted(upper)
    return np.clip(inverse, -1 / _TINY_PIVOT, 1 / _TINY_PIVOT)


def _substituted(upper: FloatArray) -> FloatArray:
    """Invert triangular matrices by back substitution, with the stack as the fast axis."""
    entries = np.ascontiguousarray(upper.transpose(1, 2, 0))
    inverse = np.zeros_like(entries)
    with np.errstate(over="ignore", invalid="ignore"):
        for row in reversed(range(len(entries))):
            later = slice(row + 1, None)
            inverse[row, later] = -np.einsum(
                "jk,jik->ik", entries[row, later], inverse[later, later]
            )
            inverse[row, row] = 1.0
            inverse[row, row:] /= entries[row, row]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))


def _pivoted_inverse_factor(matrices: FloatArray, with_q: bool) -> tuple[FloatArray, FloatArray]:
    """Householder QR with complete pivoting, whose error in each row is relative to that row."""
    count, height, order = matrices.shape
    each = np.arange(count)
    rounding = 100 * EPS * np.abs(matrices).max(axis=2)
    work = matrices.copy()
    if with_q:
        work = np.concatenate([work, np.broadcast_to(np.eye(height), (count, height, height))], 2)
    left = work[:, :, :order]
    finished = np.empty((count, order, work.shape[2]))
    columns = np.empty((count, order), dtype=np.intp)
    for step in range(order):
        sizes = np.abs(left).max(axis=2)
        # What is left of a row that repeats earlier ones is rounding, not information.
        spent = sizes <= rounding
        left[spent] = 0.0
        row = np.where(spent, -1.0, sizes).argmax(axis=1)
        column = np.abs(left[each, row]).argmax(axis=1)
        reflector = left[each, :, column]
        norm = np.sqrt(np.einsum("kn,kn->k", reflector, reflector))
        pivot = reflector[each, row]
        reflector[each, row] += np.copysign(norm, pivot)
        scale = np.maximum(norm * (norm + np.abs(pivot)), _TINY_PIVOT**2)
        work -= reflector[:, :, None] * (reflector[:, None, :] @ work / scale[:, None, None])
        finished[:, step] = work[each, row]
        columns[:, step] = column
        work[each, row] = 0.0
        left[each, :, column] = 0.0
    permuted = triangular_inverse(np.take_along_axis(finished, columns[:, None, :], axis=2))
    columns[np.abs(finished[:, -1, :order]).max(axis=1) == 0] = np.arange(order)
    inverse = np.empty_like(permuted)
    inverse[each[:, None], columns] = permuted
    return inverse, finished[:, :, order:]


def squared_norm(matrices: FloatArray, spectral: bool) -> FloatArray:
    """Return the squared 2-norm, or else Frobenius norm, of each wide matrix of a stack."""
    if spectral and matrices.shape[1] > 1:
        return np.asarray(np.linalg.eigvalsh(matrices @ matrices.swapaxes(1, 2))[:, -1], float)
    return np.einsum("kij,kij->k", matrices, matrices)


def diagonalize(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return X and d such that X A Xᵀ = diag(d), for each symmetric A of a stack."""
    batch, order, _ = matrices.shape
    if batch * (order + 2) < 110:
        values, vectors = np.linalg.eigh(matrices)
        return vectors.swapaxes(1, 2), values
    return _eliminate(matrices)


def _eliminate(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Do what `diagonalize` does with a lower triangular X, the inverse of L in L D Lᵀ."""
    batch, order, _ = matrices.shape
    # X is grown a row at a time, with the batch as the fast axis.
    entries = matrices.transpose(1, 2, 0)
    inverse, pivots = np.zeros((order, order, batch)), np.empty((order, batch))
    np.einsum("iik->ik", inverse)[...] = 1.0
    pivots[:1] = entries[:1, :1].reshape(-1, batch)
    for row in range(1, order):
        known, given = inverse[:row, :row], np.ascontiguousarray(entries[row, : row + 1])
        reduced = np.einsum("ijk,jk->ik", known, given[:row])
        multipliers = reduced / -pivots[:row]
        np.add(given[row], np.einsum("ik,ik->k", reduced, multipliers), out=pivots[row])
        np.einsum("ijk,ik->jk", known, multipliers, out=inverse[row, :row])
    return np.ascontiguousarray(inverse.transpose(2, 0, 1)), np.ascontiguousarray(pivots.T)


def definite_inverse(matrices: FloatArray) -> FloatArray:
    """Invert each positive definite matrix of a stack."""
    if matrices.shape[0] * matrices.shape[1] < _MANY_ROWS:
        return np.asarray(np.linalg.inv(matrices), float)
    factor, pivots = _eliminate(matrices)
    return factor.swapaxes(1, 2) @ (factor / pivots[:, :, None])
