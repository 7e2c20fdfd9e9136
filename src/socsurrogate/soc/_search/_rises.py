"""The bound of a tableau, and how far it rises when a sensor is taken or dropped."""

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import Mask
from socsurrogate.soc._search._tableau import DROP, GAIN_RIDGE, TAKE, Tableaux, squares

# Times ‖B‖², these outweigh the rounding of its eigenvalues, and that of the dropped sensors' v
# for each unit of a node's doubt.
_SPECTRUM_DOUBT, _DIRECTION_DOUBT = 1e-13, 1e-3
_TINY = 1e-30


class Rises(NamedTuple):
    """What a batch of nodes is worth at least, less its possible rounding."""

    bound: FloatArray  # (k,)
    single: FloatArray  # (k, 2, n): the rise on taking each free sensor, and on dropping it
    overlaps: FloatArray | None  # (k, n, n), between the drops; None where sums of them do not pay
    scale: FloatArray  # (k, n): 1 / ‖v‖², by which `overlaps` is yet to be scaled on both sides

    def drop_shares(self, possible: Mask) -> FloatArray:
        """Return rises that add up: no set of `possible` drops rises by less than their sum."""
        assert self.overlaps is not None
        alone = self.single[:, DROP]
        weights = self.scale / np.sqrt(alone + _TINY)
        crowding = (self.overlaps @ (weights * possible)[:, :, None])[..., 0] * weights
        return np.where(possible, alone / np.maximum(crowding, 1.0), np.inf)


def rises(nodes: Tableaux, spare: int) -> Rises:
    """Assess nodes whose subsets have `spare` sensors more than inputs."""
    inputs, residuals = squares(nodes.inputs), squares(nodes.residuals)
    gain, scale = inputs[:, 0] + GAIN_RIDGE**2, 1 / (residuals[:, 0] + nodes.doubt)
    single = np.empty(inputs.shape)
    if not spare:
        single[:, TAKE], single[:, DROP] = residuals[:, 1] / gain, inputs[:, 1] * scale
        return Rises(nodes.floor - nodes.doubt, single, None, scale)

    count, _, n, width = nodes.residuals.shape
    values, directions = _spectrum(nodes)
    # The misfit can remove the `spare` largest eigenvalues. The others are kept.
    first = np.maximum(nodes.held - spare, 0)
    kept = np.arange(values.shape[1]) < first[:, None]
    last_kept = (values * kept).max(axis=1, keepdims=True)
    next_value = (values[np.arange(count), first] * (nodes.held >= spare))[:, None]
    reciprocals = ~kept / np.maximum(values, _TINY)
    along = (nodes.residuals.reshape(count, 2 * n, width) @ directions).reshape(count, 2, n, -1)

    weights = np.stack([kept, reciprocals, reciprocals**2], axis=1)
    coupling, removed, spread = (weights @ (along[:, 1] ** 2).swapaxes(1, 2)).swapaxes(0, 1)
    left = np.maximum(residuals[:, 1] - removed, 0)
    single[:, TAKE] = np.maximum(next_value * left - coupling, 0)
    single[:, TAKE] /= next_value * (gain + spread) + left + _TINY

    counted = np.sqrt(np.maximum(~kept - last_kept * reciprocals, 0))
    overlaps = _gram(nodes.inputs[:, 1])
    overlaps += _gram(along[:, 0] * counted[:, None])
    single[:, DROP] = np.einsum("kii->ki", overlaps) * scale
    overlaps *= _gram(nodes.residuals[:, 0])
    np.maximum(overlaps, 0, out=overlaps)
    np.einsum("kii->ki", overlaps)[...] = single[:, DROP] / scale**2

    doubt = (_SPECTRUM_DOUBT + _DIRECTION_DOUBT * nodes.doubt) * values.sum(axis=1) + nodes.doubt
    return Rises(nodes.floor + (values * kept).sum(axis=1) - doubt, single, overlaps, scale)


def _gram(rows: FloatArray) -> FloatArray:
    # A copy multiplies faster than a view, above all with the matrix itself.
    return rows @ np.ascontiguousarray(rows.swapaxes(1, 2))


def _spectrum(nodes: Tableaux) -> tuple[FloatArray, FloatArray]:
    """Return the rising eigenvalues of B Bᵀ, and Bᵀ times its eigenvectors, padded with zeros."""
    spanned = nodes.spanned[:, : max(nodes.held.max(), 1)]
    gram = _gram(spanned)
    values, vectors = np.zeros(gram.shape[:2]), np.zeros(gram.shape)
    for held in set(nodes.held.tolist()) - {0}:
        alike = np.flatnonzero(nodes.held == held)
        values[alike, :held], vectors[alike, :held, :held] = np.linalg.eigh(
            gram[alike, :held, :held]
        )
    return np.maximum(values, 0), spanned.swapaxes(1, 2) @ vectors
