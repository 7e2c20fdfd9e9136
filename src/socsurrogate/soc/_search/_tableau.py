"""Nodes of a search by average loss, kept up to date one decision at a time.

A subset's estimator is that of all the usable sensors, plus W times their whitened combinations
that no input moves. Its value is theirs plus ‖W‖². Dropping sensor j demands W v_j = -e_j. Taking
it demands g_jᵀ W = ρ_j, but for a misfit whose rank is at most size - nu. docs/theory.md derives
this and the bounds that follow.

Values are in a unit near the value to beat.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import IntArray, Mask, triangular_inverse

TAKE, DROP = 0, 1
# Each g_j and v_j gets a ridge, a short direction of its own, so that a demand may be missed at a
# price. That keeps dependent sensors harmless, and outweighs the rounding of the updates.
GAIN_RIDGE = 1e-5
# About fifty times the rounding of a factorization, for rows of unit size.
_ROUNDING = 1e-14


class Sensors(NamedTuple):
    """Sensor i reads gains @ z + drift @ d + noise n, scaled to a size of 1."""

    gains: FloatArray  # (ny, nu)
    drift: FloatArray  # (ny, nd)
    noise: FloatArray  # (ny,)


@dataclass(slots=True)
class Tableaux:
    """A batch of nodes with equally many free sensors, n."""

    inputs: FloatArray  # (k, 2, n, nu): g and e, less their parts along the taken sensors' g
    residuals: (
        FloatArray  # (k, 2, n, usable - nu): v and ρ, less those along the dropped sensors' v
    )
    spanned: FloatArray  # (k, size or 0, usable - nu): B, the taken sensors' rows of W
    free: IntArray  # (k, n): positions in the model
    taken: IntArray  # (k, size): the same in the first `held` places, and -1 after them
    held: IntArray  # (k,)
    barred: Mask  # (k, 2, n): which sensors cannot be taken, and which cannot be dropped
    floor: FloatArray  # (k,): the value with the demands met that allow no misfit
    bound: FloatArray  # (k,)
    doubt: float  # how far rounding may have raised `floor`; also the square of v's ridge

    def __len__(self) -> int:
        return len(self.bound)

    def __getitem__(self, index: slice) -> "Tableaux":
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})


_ARRAYS = tuple(field.name for field in fields(Tableaux) if field.type is not float)


def joined(batches: list[Tableaux]) -> Tableaux:
    """Return batches of one shape as one."""
    if len(batches) == 1:
        return batches[0]
    arrays: dict[str, Any] = {n: np.concatenate([getattr(b, n) for b in batches]) for n in _ARRAYS}
    return replace(batches[0], **arrays)


def squares(rows: FloatArray) -> FloatArray:
    """Return the squared length along the last axis."""
    return np.einsum("...i,...i->...", rows, rows)


def opened(sensors: Sensors, usable: IntArray, size: int) -> Tableaux:
    """Return one node, in which all the `usable` sensors are free."""
    gains, drift, noise = (part[usable] for part in sensors)
    nu, sources = gains.shape[1], np.hstack([drift, np.diag(noise)])
    q, r = np.linalg.qr(gains, "complete")
    unbiased, blind = triangular_inverse(r[None, :nu])[0] @ q[:, :nu].T, q[:, nu:]
    basis, scale = np.linalg.qr(sources.T @ blind)
    v, rho = blind @ triangular_inverse(scale[None])[0], sources @ basis
    excess = unbiased @ rho
    e = unbiased.T - v @ excess.T
    value = np.linalg.norm(unbiased @ (sources - rho @ basis.T)) ** 2
    # The estimator's weights pass the rounding of the sensors' rows on to the value.
    doubt = _ROUNDING * sum(map(np.linalg.norm, (v, unbiased, np.abs(v) @ np.abs(excess.T))))
    return Tableaux(
        inputs=np.array([[gains, e]]),
        residuals=np.array([[v, rho]]),
        spanned=np.zeros((1, size if size > nu else 0, v.shape[1])),
        free=usable[None],
        taken=np.full((1, size), -1),
        held=np.zeros(1, dtype=np.intp),
        barred=np.zeros((1, 2, len(usable)), dtype=bool),
        floor=np.array([value]),
        bound=np.array([value - doubt]),
        doubt=float(doubt),
    )


def _outer(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return stacked outer products. BLAS, three times faster, needs a second pair of vectors."""
    pairs = np.zeros((len(left), 2, left.shape[1] + right.shape[1]))
    pairs[:, 0, : left.shape[1]], pairs[:, 0, left.shape[1] :] = left, right
    return pairs[:, :, : left.shape[1]].swapaxes(1, 2) @ pairs[:, :, left.shape[1] :]


def _meet_demand(
    parent: tuple[FloatArray, FloatArray],
    child: tuple[FloatArray, FloatArray],
    rows: IntArray,
    picked: IntArray,
    ridge: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fill a child's arrays. The first of each pair holds the normals of this kind of demand.

    `rows` and `picked` count rows through the parents' arrays. Returns the demand's unit normal,
    the part of W that it settles, and the matrix that takes the normal out of a row.
    """
    own, other = (array.reshape(-1, array.shape[3]) for array in parent)
    count, _, n, order = child[0].shape
    normal = own.take(picked, axis=0)
    length = np.sqrt(squares(normal) + ridge**2)
    unit, settled = normal / length[:, None], other.take(picked + n + 1, axis=0) / length[:, None]
    shrink = _outer(unit, normal / -(length + ridge)[:, None])
    shrink.reshape(count, -1)[:, :: order + 1] += 1
    rest = own.take(rows, axis=0)
    np.matmul(rest.reshape(count, -1, order), shrink, out=child[0].reshape(count, -1, order))
    other.take(rows, axis=0, out=child[1], mode="clip")
    child[1][:, 1] -= _outer((rest[:, 0] @ unit[:, :, None])[..., 0], settled)
    return unit, settled, shrink


def decided(nodes: Tableaux, takers: IntArray, droppers: IntArray, pick: IntArray) -> Tableaux:
    """Return the `takers` with their picked sensor taken, then the `droppers` with it dropped."""
    parents, n = np.concatenate([takers, droppers]), nodes.free.shape[1]
    pick, rest = pick[parents], np.arange(n - 1)
    rest = rest + (rest >= pick[:, None])
    first_row = 2 * n * parents
    rows, picked = (rest + first_row[:, None])[:, None] + [[0], [n]], first_row + pick
    new = Tableaux(
        inputs=np.empty((*rows.shape, nodes.inputs.shape[3])),
        residuals=np.empty((*rows.shape, nodes.residuals.shape[3])),
        spanned=nodes.spanned.take(parents, axis=0),
        free=nodes.free.take(rest + n * parents[:, None]),
        taken=nodes.taken.take(parents, axis=0),
        held=nodes.held[parents],
        barred=nodes.barred.take(rows),
        floor=nodes.floor[parents],
        bound=nodes.bound[parents],
        doubt=nodes.doubt,
    )
    misfit = nodes.spanned.shape[1] > 0
    if len(takers):
        part = slice(len(takers))
        before, after = (nodes.inputs, nodes.residuals), (new.inputs[part], new.residuals[part])
        settled = _meet_demand(before, after, rows[part], picked[part], GAIN_RIDGE)[1]
        place = np.arange(len(takers)), new.held[part]
        new.taken[place] = nodes.free[takers, pick[part]]
        if misfit:
            new.spanned[place] = settled
        else:
            new.floor[part] += squares(settled)
        new.held[part] += 1
    if len(droppers):
        part = slice(len(takers), None)
        before, after = (nodes.residuals, nodes.inputs), (new.residuals[part], new.inputs[part])
        unit, settled, shrink = _meet_demand(
            before, after, rows[part], picked[part], new.doubt**0.5
        )
        new.floor[part] += squares(settled)
        if misfit:
            spanned = new.spanned[part, : new.held[part].max()]
            new.floor[part] += squares((spanned @ unit[:, :, None])[..., 0])
            spanned[...] = spanned @ shrink
    return new
