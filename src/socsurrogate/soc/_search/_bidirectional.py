"""Bounds from all the sensors a node may still use, and from those it already holds.

They are the downward and upward bounds of Kariwala and Cao (2009), put as tests of inertia. Each
test also gives its outcome for one sensor more or less, which settles sensors without branching.
"""

from functools import lru_cache

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import IntArray, Mask, diagonalize
from socsurrogate.soc._search._frame import SPARE, Frame, Nodes, count

# The upward test forgives this much of each sensor's variance, which outweighs the rounding of
# any elimination whose entries grow by less than _GROWTH.
_FORGIVEN = 1e-11
_GROWTH = 2e3
_ROUNDING = 1e-14
_DENSE = 200


def _inverse(factor: FloatArray, pivots: FloatArray) -> FloatArray:
    return factor.swapaxes(1, 2) @ (factor / pivots[:, :, None])


def downward(frame: Frame, masks: Mask, limit: float) -> tuple[Mask, FloatArray]:
    """Say which sets of sensors reach `limit`, and how much each would miss each sensor.

    A set cannot do without a sensor whose merit exceeds 1.
    """
    base = frame.base - frame.target / limit if frame.spectral else frame.base
    flat = frame.outer.T @ masks.T.astype(float)
    flat += base.reshape(-1, 1)
    factor, pivots = diagonalize(flat.reshape(*base.shape, -1).transpose(2, 0, 1))
    inverse, reached = _inverse(factor, pivots), pivots.min(axis=1) > 0
    leverage = _at_least(frame, inverse.copy())
    if frame.spectral:
        return reached, leverage
    room = limit - inverse.reshape(len(masks), -1) @ frame.target.ravel()
    moved = inverse[:, frame.nuisance :] * frame.weights[:, None]
    harm = _at_least(frame, moved.swapaxes(1, 2) @ moved.copy())
    return reached & (room > 0), harm / room[:, None] / np.maximum(1 - leverage, SPARE)


def _at_least(frame: Frame, matrices: FloatArray) -> FloatArray:
    """Return `frame.quadratic` of positive definite matrices, less its possible rounding."""
    diagonal = np.einsum("kii->ki", matrices)
    diagonal -= _ROUNDING * diagonal.sum(axis=1, keepdims=True)
    return frame.quadratic(matrices)


class _Symmetric:
    """The matrix (rows signs) rowsᵀ + diag(shift), with one row and column per sensor."""

    def __init__(self, rows: FloatArray, signs: FloatArray, shift: FloatArray) -> None:
        self._left, self._right, self._shift = rows * signs, np.ascontiguousarray(rows.T), shift
        self.diagonal = np.einsum("nm,nm->n", self._left, rows) + shift
        self._dense = self._left @ self._right + np.diag(shift) if len(rows) <= _DENSE else None

    def _rows(self, sensors: IntArray) -> FloatArray:
        if self._dense is not None:
            return self._dense.take(sensors, axis=0)
        rows = self._left.take(sensors, axis=0) @ self._right
        rows[np.arange(len(rows)), sensors] += self._shift[sensors]
        return rows

    def eliminate(self, masks: Mask, counts: IntArray) -> tuple[FloatArray, FloatArray]:
        """Eliminate the sensors of each mask by L D Lᵀ. `counts` must be in falling order.

        Returns the reciprocal pivots (k, most) and the squared rows of D Lᵀ (k, most, n), both
        padded with zeros.
        """
        taken = np.arange(counts[0]) < counts[:, None]
        chosen = np.zeros(taken.shape, dtype=np.intp)
        chosen[taken] = np.flatnonzero(masks) % masks.shape[1]
        factor, reciprocals = np.zeros((*taken.shape, masks.shape[1])), np.zeros(taken.shape)
        everyone = np.arange(len(masks))
        for step, busy in enumerate(taken.sum(axis=0).tolist()):
            each, sensors = everyone[:busy], chosen[:busy, step]
            row = self._rows(sensors)
            if step:
                multipliers = factor[each, :step, sensors]
                multipliers *= reciprocals[:busy, :step]
                row -= (multipliers[:, None] @ factor[:busy, :step])[:, 0]
            factor[:busy, step] = row
            np.reciprocal(row[each, sensors], out=reciprocals[:busy, step])
        factor *= factor
        return reciprocals, factor


def _is_stiff(frame: Frame, limit: float) -> bool:
    """Say whether `limit` is so far above the loss of all the sensors that rounding blunts P.

    The worst case, which never exceeds the average's value, is then tested in its stead too.
    """
    return bool(frame.weights[-1] ** 2 < 1e-5 * limit)


def _fullest_first(due: Mask, counts: IntArray) -> IntArray:
    chosen = np.flatnonzero(due)
    return chosen[np.argsort(-counts[chosen], kind="stable")]


class Bidirectional:
    """Closes nodes and settles their free sensors, by tests from above and from below."""

    def __init__(self, problem: Estimation, size: int) -> None:
        nd = problem.nd
        self._gains, self._drift = problem.in_target_terms()
        self._terms = 1 + (problem.rows[:, :nd] ** 2 + self._drift**2).sum(axis=1)
        self._signs = np.append(np.ones(problem.nu), -np.ones(nd))
        self._size, self._negatives_allowed = size, size - problem.nu
        # With many more sensors than unknowns, the upward tests come too late to pay.
        self._upward = size <= 2 * problem.nu + nd + 4
        self._adding = lru_cache(4)(self._matrix_for_adding)
        self._removing = lru_cache(4)(_matrix_for_removing)

    def prune(self, frame: Frame, nodes: Nodes, limit: float, alone: bool) -> None:
        """Apply the tests to the nodes that have changed since they last met them.

        `alone` says that the relaxation is not being run, so that the dearer tests pay.
        """
        if self._upward:
            untested = nodes.tested_below.copy()
            if frame.spectral or _is_stiff(frame, limit):
                self._prune_upward(frame, nodes, limit)
            if not frame.spectral:
                nodes.tested_below = untested
                _prune_upward_average(frame, nodes, limit)
        elif frame.spectral and frame.wide:
            _prune_last_picks(frame, nodes, limit)
        # The relaxation implies the downward test, which is weak and dear in a wide frame.
        if alone or not frame.wide:
            self._prune_downward(frame, nodes, limit)

    def _prune_downward(self, frame: Frame, nodes: Nodes, limit: float) -> None:
        """Close nodes that miss `limit` with all their sensors, and fix those they cannot spare."""
        usable = nodes.fixed | nodes.free
        total = count(usable)
        due = _fullest_first((total != nodes.tested_above) & (total > frame.size), -total)
        if not len(due):
            return
        nodes.tested_above = total
        reached, merit = self._downward(frame, usable[due], total[due], limit)
        needed = nodes.free[due] & (merit > 1)
        nodes.fixed[due] |= needed
        nodes.free[due] ^= needed
        if frame.spectral:
            # A precise sensor has a high leverage even where it would not be missed.
            merit = (merit - frame.leverage) / (1 + 1e-9 - frame.leverage)
        nodes.merit[due] = merit
        nodes.close(due[~reached])

    def screen(self, frame: Frame, masks: Mask, limit: float) -> Mask:
        """Say which complete subsets may reach `limit`."""
        held = np.full(len(masks), frame.size)
        if frame.size > len(frame.base) or not (frame.spectral or _is_stiff(frame, limit)):
            return self._downward(frame, masks, held, limit)[0]
        reached = self._spare(frame, masks, held, limit)[0] >= 0
        if not frame.spectral and reached.any():
            reached[reached] = downward(frame, masks[reached], limit)[0]
        return reached

    def on_last_choice(self, frame: Frame, nodes: Nodes) -> Mask:
        """Say which nodes have one sensor left to take or drop, and no test left to sift them."""
        to_take, to_drop = nodes.counts(frame.size)
        sifted = (nodes.tested_below >= frame.size - 1) | (not self._upward)
        return (to_take == 1) & sifted | (to_drop == 1) & (nodes.tested_above == frame.size + 1)

    def _downward(
        self, frame: Frame, usable: Mask, total: IntArray, limit: float
    ) -> tuple[Mask, FloatArray]:
        """Do what `downward` does, faster while few sensors are gone. `total` must be rising."""
        gone = len(frame.rows) - total
        few = 0 < gone[0] <= len(frame.base) * 1.5 and len(frame.rows) <= _DENSE
        matrix = self._removing(frame, limit) if frame.spectral and few else None
        if matrix is None:
            return downward(frame, usable, limit)
        reciprocals, squares = matrix.eliminate(~usable, gone)
        merit = (reciprocals[:, None] @ squares)[:, 0] + (1 - matrix.diagonal)
        return reciprocals.min(axis=1) >= 0, merit

    def _matrix_for_adding(self, frame: Frame, limit: float) -> _Symmetric:
        """Return Q = limit G Gᵀ - D Dᵀ - Wn², scaled, where G = Gy Juu^-½ and D = F Wd."""
        gains = self._gains[frame.sensors] * np.sqrt(limit)
        scale = self._terms[frame.sensors] + (gains**2).sum(axis=1)
        rows = np.hstack([gains, self._drift[frame.sensors]]) / np.sqrt(scale)[:, None]
        return _Symmetric(rows, self._signs, _FORGIVEN - 1 / scale)

    def _prune_upward(self, frame: Frame, nodes: Nodes, limit: float) -> None:
        """Close nodes whose fixed sensors rule out `limit`, and drop the free ones that would.

        A subset's worst case is within `limit` only if its block of Q has nu positive
        eigenvalues, so the block of the fixed sensors may have at most size - nu negative ones.
        Q is not divided by the noise, so noise-free sensors do no harm here.
        """
        held = count(nodes.fixed)
        ripe = (held > nodes.tested_below) & (held >= self._negatives_allowed)
        due = _fullest_first(ripe & (held > 0) & (held < self._size), held)
        if not len(due):
            return
        spare, unfit = self._spare(frame, nodes.fixed[due], held[due], limit)
        nodes.free[due] &= ~unfit
        nodes.tested_below[due] = held[due] + np.maximum(spare - 1, 0)
        nodes.close(due[spare < 0])

    def _spare(
        self, frame: Frame, fixed: Mask, held: IntArray, limit: float
    ) -> tuple[IntArray, Mask]:
        """Return how many more negative eigenvalues each set may get, and who would exceed that."""
        matrix = self._adding(frame, limit)
        reciprocals, squares = matrix.eliminate(fixed, held)
        weights = np.stack([reciprocals, np.abs(reciprocals)], axis=1)
        explained, growth = (weights @ squares).swapaxes(0, 1)
        steady = growth < _GROWTH
        trusted = count(steady & fixed) == held
        spare = np.where(trusted, self._negatives_allowed - count(reciprocals < 0), 1)
        return spare, (spare == 0)[:, None] & steady & (matrix.diagonal < explained)


def _matrix_for_removing(frame: Frame, limit: float) -> _Symmetric | None:
    """Return the matrix whose block of the removed sensors must stay positive definite."""
    room = np.linalg.eigh(frame.base + frame.rows.T @ frame.rows - frame.target / limit)
    if room.eigenvalues[0] <= 0:
        return None
    rows = frame.rows @ room.eigenvectors
    return _Symmetric(rows, -1 / room.eigenvalues, np.full(len(rows), 1 + SPARE))


def _prune_last_picks(frame: Frame, nodes: Nodes, limit: float) -> None:
    """Make the upward test on P - E / limit, whose order does not grow with the subset's size.

    Each sensor yet to be taken removes at most one of its negative eigenvalues.
    """
    held = count(nodes.fixed)
    to_take = frame.size - held
    due = np.flatnonzero(
        (held > nodes.tested_below) & (to_take > 0) & (to_take <= len(frame.weights))
    )
    if not len(due):
        return
    nodes.tested_below[due] = held[due]
    shortfall = frame.information(nodes.fixed[due]) - frame.target / limit
    factor = diagonalize(shortfall)[0]
    # Raised by what is left off the diagonal, the pivots err upward however poor the factor is.
    turned = factor @ shortfall @ factor.swapaxes(1, 2)
    diagonal, lengths = np.einsum("kii->ki", turned), np.einsum("kij,kij->ki", factor, factor)
    pivots = np.abs(turned).sum(axis=2) + 2 * np.minimum(diagonal, 0) + SPARE * lengths
    spare = to_take[due] - count(pivots < 0)
    rounding = _ROUNDING * (lengths / np.abs(pivots)).sum(axis=1, keepdims=True)
    unfit = frame.quadratic(_inverse(factor, pivots)) > rounding - 1
    nodes.free[due] &= ~(unfit & (spare == 0)[:, None])
    nodes.close(due[spare < 0])


def _prune_upward_average(frame: Frame, nodes: Nodes, limit: float) -> None:
    """Drop the free sensors with which the fixed ones cannot reach an average of `limit`.

    Each further sensor removes at most one eigenvalue of M Mᵀ, so the others bound the trace.
    """
    held, split = count(nodes.fixed), frame.nuisance
    order = len(frame.weights)
    due = np.flatnonzero(
        (held > nodes.tested_below) & (held >= frame.size - order) & (held < frame.size)
    )
    if not len(due):
        return
    nodes.tested_below[due] = held[due]
    to_take: IntArray = frame.size - held[due]
    information = frame.information(nodes.fixed[due])
    factor, pivots = diagonalize(information[:, :split, :split])
    nuisance = _inverse(factor, pivots)
    # `lift` maps a sensor to what it says about the target once the nuisance is estimated.
    lift = np.zeros((len(due), order, len(frame.base)))
    lift[:, :, :split] = -information[:, split:, :split] @ nuisance
    lift[:, :, split:] = np.eye(order)
    lift /= frame.weights[:, None]
    values, vectors = np.linalg.eigh(lift @ information @ lift.swapaxes(1, 2))
    values = np.maximum(values, 0) + 1e-13 * values[:, -1:] + 1e-6 / limit
    each = np.arange(len(due))
    kept = (1 / values * (np.arange(order) >= to_take[:, None] - 1)).sum(axis=1)
    values = np.maximum(values, values[each, to_take - 1][:, None])
    # One more sensor lowers `kept` by gain / (1 + spread); both are quadratic in its row.
    turned = vectors.swapaxes(1, 2) @ lift
    excess = (kept - limit)[:, None]
    form = turned.swapaxes(1, 2) @ (turned * ((1 / values - excess) / values)[:, :, None])
    form[:, :split, :split] -= excess[:, :, None] * nuisance
    rounding = 1e-14 * np.abs(form).sum(axis=(1, 2))[:, None] * (frame.rows**2).sum(axis=1)
    steady = (pivots > 1e-7).all(axis=1, keepdims=True)
    nodes.free[due] &= ~(steady & (frame.quadratic(form) + rounding < excess))
