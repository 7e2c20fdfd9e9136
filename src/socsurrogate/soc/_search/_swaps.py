"""Finding good subsets early by exchanging one sensor at a time."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import IntArray, Mask, squared_norm
from socsurrogate.soc._search._frame import SPARE, Frame
from socsurrogate.soc._search._leaders import Leaders

_CORE = 120
_WALK = 60
_MOST_SWAPS = 30
_NUMBERS_AT_ONCE = 2**18
_NUMBERS_IN_CACHE = 2**15
# The change that stands for a swap which passes the shift. Any other swap ranks before it.
_BEYOND = 1e3
# Below this size of a subset's whitener, single precision ranks the swaps to about 1e-3.
_ROUGH_WHITENER = 3e3
# Added to the change of a swap that would undo a recent one.
_TABU = 1e6
# For how many steps a sensor that left stays out, and one that came stays in. One row is drawn.
_LONG_PAUSES = np.array([(3, 1), (5, 2), (7, 3), (9, 4)])
_SHORT_PAUSES = np.array([(2, 0), (3, 1), (4, 0), (5, 1), (6, 0), (6, 1)])
# Roaming walkers: how many, the steps of one stretch, and the stretches before a fresh start.
_TEAM, _STRETCH, _LIFETIME = 32, 30, 8
# Times the best worst case. Both a sharper and a softer barrier found worse subsets.
_BARRIER = 1.4


def _whiteners(matrices: FloatArray) -> FloatArray:
    """Return a lower triangular X with X A Xᵀ = I for each A, whose norm is at most 1."""
    try:
        factors = np.asarray(np.linalg.cholesky(matrices), float)
    except np.linalg.LinAlgError:
        lowest = np.minimum(np.linalg.eigvalsh(matrices)[:, :1, None], 0)
        return _whiteners(matrices + (SPARE - lowest) * np.eye(matrices.shape[1]))
    for factor in factors:
        factor.T[...] = dtrtri(factor.T, overwrite_c=True)[0]
    return factors


def _exchange(
    columns: np.ndarray, whitener: np.ndarray, errors: np.ndarray, chosen: IntArray, out: np.ndarray
) -> None:
    """Fill `out` by the Woodbury formula for one row out and one row in."""
    each = np.arange(len(chosen))[:, None]
    solved = whitener @ columns
    moved = errors @ solved[:, -errors.shape[1] :]
    coming = np.empty((len(chosen), 2, columns.shape[1]), out.dtype)
    coming[:, 0] = 1 + np.einsum("kmn,kmn->kn", solved, solved)
    np.einsum("kmn,kmn->kn", moved, moved, out=coming[:, 1])
    k_out, h_out = 2 - coming[each, 0, chosen], coming[each, 1, chosen]
    k_both = solved[each, :, chosen] @ solved
    np.matmul(-2 * moved[each, :, chosen], moved, out=out)
    out *= k_both
    out += np.stack([h_out, -k_out], axis=2) @ coming
    determinant = np.square(k_both, out=k_both)
    determinant += np.stack([k_out, 0 * k_out], axis=2) @ coming
    out /= determinant
    # Beyond the shift the formula fails, and the determinant tells how far beyond a swap goes.
    np.minimum(out, _BEYOND, out=out)
    np.maximum(out, np.minimum(_BEYOND - determinant, determinant * -1e30), out=out)
    if not out.min() > -1:
        out[~(out > -1)] = np.inf


def _changes(
    frame: Frame, chosen: IntArray, movable: Mask, barrier: float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """Return each subset's value, and about what share each swap adds to it: (k, size, n).

    A `barrier` above the worst case lets more than its worst direction count.
    """
    rows, split = frame.rows[chosen], frame.nuisance
    information = np.ascontiguousarray(rows.swapaxes(1, 2)) @ rows + frame.base
    whitener = _whiteners(information)
    errors = whitener[:, split:, split:] * frame.weights
    value = squared_norm(errors, frame.spectral)
    if frame.spectral and len(frame.weights) > 1:
        # The trace after a shift towards singularity stands in for the largest eigenvalue.
        shift = 1 / np.maximum(value / (1 - 0.5 / frame.size), barrier)
        np.einsum("kii->ki", information)[:, split:] -= shift[:, None] * frame.weights**2
        whitener = _whiteners(information)
        errors = whitener[:, split:, split:] * frame.weights
    errors /= np.sqrt(squared_norm(errors, spectral=False))[:, None, None]
    precision: Any = np.float32 if np.abs(whitener).max() < _ROUGH_WHITENER else np.float64
    columns, each = frame.rows.T.astype(precision, order="C"), np.arange(len(chosen))[:, None]
    change = np.empty((*chosen.shape, len(movable)), precision)
    parts = whitener.astype(precision), errors.swapaxes(1, 2).astype(precision, "C"), chosen, change
    step = max(_NUMBERS_IN_CACHE // change[0].size, 1)
    for first in range(0, len(chosen), step):
        _exchange(columns, *(part[first : first + step] for part in parts))
    change[:, :, ~movable] = change[~movable[chosen]] = change[each, :, chosen] = np.inf
    for costs, limit in zip(frame.costs, frame.limits, strict=True):
        excess = (costs[chosen].sum(axis=1) - limit)[:, None, None]
        after = np.maximum(excess + costs - costs[chosen][:, :, None], 0)
        # Meeting the inequalities comes before any change of loss.
        change = change + 1e9 * (after - np.maximum(excess, 0)) / (np.ptp(costs) or 1.0)
    return value, change


class Swaps:
    """Offers the leaders subsets that no single exchange improves, and their neighbours."""

    def __init__(self, frame: Frame, movable: Mask, appeal: FloatArray, leaders: Leaders) -> None:
        self._frame, self._movable, self._leaders = frame, movable, leaders
        self._appeal = appeal
        self._team = np.empty((0, frame.size), dtype=np.intp)
        # A fixed seed, so that a search takes the same path every time.
        self._rng = np.random.default_rng(0)

    @property
    def _most(self) -> int:
        """How many subsets' swaps to weigh at once."""
        return max(_NUMBERS_AT_ONCE // (self._frame.size * len(self._movable)), 1)

    def descend(self, starts: int, hint: IntArray | None = None) -> None:
        """Go downhill from subsets drawn around the relaxation's shares, and from `hint`."""
        scores = self._scores(starts)
        if hint is not None:
            scores[-1] = self._appeal + 1e3 * np.isin(self._frame.sensors, hint)
        chosen, active = self._foremost(scores), np.arange(starts)
        for _ in range(_MOST_SWAPS):
            change = _changes(self._frame, chosen[active], self._movable)[1].reshape(
                len(active), -1
            )
            better = change.min(axis=1) < -1e-4
            if not better.any():
                break
            place, sensor = np.divmod(change.argmin(axis=1)[better], len(self._movable))
            active = active[better]
            chosen[active, place] = sensor
        self._offer(chosen)
        self.polish()

    def walk(self, effort: int) -> None:
        """Make about `effort` best swaps, uphill too, without soon undoing any (a tabu search)."""
        walkers = min(max(effort // _WALK, 1), self._most)
        scores, leading = self._scores(walkers), self._leading()[: walkers // 2]
        scores[np.arange(len(leading))[:, None], leading] = 1e3
        self._tabu_search(self._foremost(scores), effort // walkers, 0.0, _LONG_PAUSES)

    def roam(self) -> None:
        """Lead a standing team of walkers some steps further, and start a few of them afresh.

        This suits subsets of little more than one sensor for each input. Their loss is rugged,
        and the relaxation says little of which sensors are good.
        """
        count = min(_TEAM, self._most)
        if not len(self._team):
            self._team = self._foremost(self._scores(count))
        else:
            fresh = self._foremost(self._scores(max(count // _LIFETIME, 1) + 1)[1:])
            leading = self._leading()[: len(fresh) // 2]
            fresh[: len(leading)] = leading
            self._team = np.vstack([self._team[len(fresh) :], fresh])
        best = self._leaders.best[1][:1].sum()
        self._tabu_search(self._team, _STRETCH, _BARRIER * best, _SHORT_PAUSES)

    def _tabu_search(self, chosen: IntArray, steps: int, barrier: float, pauses: IntArray) -> None:
        """Move the subsets in `chosen`, and offer the good ones that they pass."""
        each, found = np.arange(len(chosen)), []
        frozen_until = np.zeros((len(chosen), len(self._movable)), dtype=np.intp)
        for step in range(steps):
            value, change = _changes(self._frame, chosen, self._movable, barrier)
            found.append(chosen[value <= self._leaders.threshold])
            frozen = frozen_until > step
            change.swapaxes(1, 2)[frozen] += _TABU
            change[frozen[each[:, None], chosen]] += _TABU
            best = change.reshape(len(chosen), -1).argmin(axis=1)
            place, sensor = np.divmod(best, len(self._movable))
            if np.isinf(change[each, place, sensor]).any():
                break
            out, inside = pauses[self._rng.integers(len(pauses), size=len(chosen))].T
            frozen_until[each, chosen[each, place]] = step + 1 + out
            frozen_until[each, sensor] = step + 1 + np.minimum(inside, self._frame.size // 3)
            chosen[each, place] = sensor
        self._offer(np.concatenate([*found, chosen]))
        self.polish()

    def narrow(self, gains: FloatArray) -> None:
        """Go on with only the leaders' sensors and those of the highest gain, if that is fewer."""
        keep = ~self._movable
        keep[np.argsort(-gains)[: _CORE + self._frame.size]] = keep[self._leading()] = True
        self._frame, self._movable = self._frame.narrowed(keep), self._movable[keep]
        self._appeal = self._appeal[keep]

    def _scores(self, starts: int) -> FloatArray:
        noise = self._rng.gumbel(size=(starts, len(self._appeal)))
        return self._appeal + np.linspace(0, 2.5, starts)[:, None] * noise

    def _foremost(self, scores: FloatArray) -> IntArray:
        size = self._frame.size
        return np.argpartition(np.where(self._movable, -scores, -np.inf), size - 1, axis=1)[
            :, :size
        ]

    def _offer(self, chosen: IntArray) -> None:
        self._leaders.offer(np.sort(self._frame.sensors[chosen], axis=1))

    def polish(self) -> None:
        """Offer the neighbours of the leaders for as long as that improves them."""
        leaders = self._leaders
        done: set[bytes] = set()
        for _ in range(8):
            before = leaders.threshold
            fresh = [s for s in self._leading() if s.tobytes() not in done][: self._most]
            if not fresh:
                return
            done.update(subset.tobytes() for subset in fresh)
            self._offer_neighbours(np.array(fresh))
            if leaders.full and not leaders.threshold < (1 - 0.1 / leaders.size) * before:
                return

    def _leading(self) -> IntArray:
        """Return the leaders that lie within the frame, as positions in it."""
        sensors, best = self._frame.sensors, self._leaders.best[0]
        places = np.minimum(np.searchsorted(sensors, best), len(sensors) - 1)
        return places[(sensors[places] == best).all(axis=1)]

    def _offer_neighbours(self, chosen: IntArray) -> None:
        change = _changes(self._frame, chosen, self._movable)[1].reshape(len(chosen), -1)
        wanted = min(3 * self._leaders.top // len(chosen) + 2, change.shape[1])
        best = np.argpartition(change, wanted - 1, axis=1)[:, :wanted]
        source, rank = np.nonzero(np.isfinite(np.take_along_axis(change, best, axis=1)))
        place, sensor = np.divmod(best[source, rank], len(self._movable))
        neighbours = chosen[source]
        neighbours[np.arange(len(source)), place] = sensor
        self._offer(neighbours)
