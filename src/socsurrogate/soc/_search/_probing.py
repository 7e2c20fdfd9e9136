"""Settling the free sensors of nodes, from how the bound rises with each sensor and each pair.

Two sensors that say nearly the same cannot both be taken, and two that alone stand in for each
other cannot both be dropped. Following such conflicts settles sensors that no single one would.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import IntArray, Mask

Rough = NDArray[np.float32]

# In units of the limit. It outweighs the rounding of single precision.
_ALLOWANCE = 1e-5
# A node branches on the sensor for which the product of its two children's rises in the bound is
# largest. This share of the room is added to each, so that a rise of zero still ranks.
_SLACK = 0.03


class Rise(NamedTuple):
    """Choosing a set S of the free sensors raises the bound by tr(N_SS⁻¹ Z_SS) or more.

    The sensors are scaled so that N has a unit diagonal.
    """

    alone: Rough  # (k, n): the diagonal of Z
    products: Rough  # (k, n, n): Z times N, entry by entry
    apart: Rough  # (k, n, n): the determinant of N for each pair

    @classmethod
    def of(cls, Z: FloatArray, N: FloatArray) -> "Rise":
        """Scale stacks of Z and N."""
        scale = 1 / np.einsum("kii->ki", N).astype(np.float32)
        rough = N.astype(np.float32)
        scaled = rough * scale[:, :, None]
        scaled *= scale[:, None]
        products = Z.astype(np.float32) * scaled
        return cls(np.einsum("kii->ki", products).copy(), products, 1 - rough * scaled)

    def conflicts(self, room: Rough) -> Rough:
        """Return 1 for each pair of sensors that together rise by more than `room`."""
        rise = self.apart * (room[:, :, None] / 2)
        rise += self.products
        half = self.alone / 2 - _ALLOWANCE
        rise -= half[:, None]
        return (rise < half[:, :, None]).astype(np.float32)

    def shares(self, possible: Mask) -> Rough:
        """Return rises that add up: no set of `possible` sensors rises by less than their sum."""
        roots = np.sqrt(np.maximum(self.alone, _ALLOWANCE**2))
        overlap = (np.maximum(self.products, 0) @ (possible / roots)[:, :, None])[..., 0]
        shares = np.maximum(self.alone, 0) ** 2 / (roots * overlap + _ALLOWANCE**2)
        return np.where(possible, shares, np.inf)


def _by_sum(shares: Rough, to_choose: IntArray, room: Rough) -> tuple[Mask, Mask]:
    """Say which sensors cannot be among those chosen, and which must, for their sum to fit."""
    ranked, each = np.sort(shares, axis=1), np.arange(len(shares))
    left = room + 10 * _ALLOWANCE - ranked.cumsum(axis=1)[each, to_choose - 1, None]
    last_in, first_out = ranked[each, to_choose - 1, None], ranked[each, to_choose, None]
    return (shares - last_in > left) | (left < 0), (first_out - shares > left) | (left < 0)


def _totals(matrices: Rough) -> Rough:
    """Sum the rows of a stack, several times faster than `sum` does."""
    width = matrices.shape[2]
    return (matrices.reshape(-1, width) @ np.ones(width, np.float32)).reshape(-1, width)


def _failing(
    conflicts: tuple[Rough, Rough], settled: tuple[Mask, Mask], most: tuple[IntArray, IntArray]
) -> Mask:
    """Say which sensors cannot go one way. Each pair holds that way first, then the other."""
    # Row i marks the sensors that must go the same way as sensor i, or the other.
    other = np.maximum(conflicts[0], settled[1].astype(np.float32)[:, None])
    same = other @ conflicts[1]
    same += settled[0].astype(np.float32)[:, None]
    np.einsum("kii->ki", same)[...] = 1.0
    np.minimum(same, 1.0, out=same)
    other += same @ conflicts[0]
    np.minimum(other, 1.0, out=other)
    too_many = (_totals(same) > most[0][:, None]) | (_totals(other) > most[1][:, None])
    return too_many | (_totals(same * other) > 0)


def probe(
    taking: Rise, dropping: Rise, real: Mask, to_take: IntArray, room: FloatArray
) -> tuple[Mask, Mask, Rough]:
    """Return the sensors that must be taken, those that must be dropped, and merits to branch on.

    `real` marks the free sensors among the padding, and the bound may rise by `room`.
    """
    rough, to_drop = room.astype(np.float32)[:, None], real.sum(axis=1) - to_take
    needed = real & (dropping.alone > rough + _ALLOWANCE)
    unfit = real & (taking.alone > rough + _ALLOWANCE)
    barred, wanted = _by_sum(dropping.shares(real & ~needed), to_drop, rough)
    needed, unfit = real & (needed | barred), real & (unfit | wanted)
    both = real[:, :, None] & real[:, None]
    conflicts = taking.conflicts(rough) * both, dropping.conflicts(rough) * both
    unfit |= real & _failing(conflicts, (needed, unfit), (to_take, to_drop))
    needed |= real & _failing(conflicts[::-1], (unfit, needed), (to_drop, to_take))
    return needed, unfit, (taking.alone + _SLACK * rough) * (dropping.alone + _SLACK * rough)
