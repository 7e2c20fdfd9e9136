"""Finding good subsets early by exchanging one sensor at a time."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import IntArray, Mask
from socsurrogate.soc._search._frame import Frame
from socsurrogate.soc._search._leaders import Leaders

_CORE = 120
_WALK = 60
_MOST_SWAPS = 30
_NUMBERS_AT_ONCE = 2**18


def _changes(frame: Frame, chosen: IntArray, movable: Mask) -> tuple[FloatArray, FloatArray]:
    """Return each subset's value, and about what share each swap adds to it: (k, size, n)."""
    rows = frame.rows[chosen]
    information = rows.swapaxes(1, 2) @ rows + frame.base
    inverse: np.ndarray = np.linalg.inv(information)
    split = frame.nuisance
    value = np.einsum("kij,ij->k", inverse, frame.target)
    if frame.spectral and len(frame.weights) > 1:
        # The trace after a shift towards singularity stands in for the largest eigenvalue.
        covariance = inverse[:, split:, split:] * np.outer(frame.weights, frame.weights)
        value = np.linalg.eigvalsh(covariance)[:, -1]
        shift = (1 - 0.5 / frame.size) / value
        inverse = np.linalg.inv(information - shift[:, None, None] * frame.target)
    moved = inverse[:, split:] * frame.weights[:, None]
    squared = moved.swapaxes(1, 2) @ moved
    squared /= np.einsum("kij,ij->k", inverse, frame.target)[:, None, None]
    # The Woodbury formula for one row out and one row in.
    k_in, h_in = 1 + frame.quadratic(inverse), frame.quadratic(squared)
    each = np.arange(len(chosen))[:, None]
    k_out, h_out = 2 - k_in[each, chosen, None], h_in[each, chosen, None]
    k_both, h_both = rows @ inverse @ frame.rows.T, rows @ squared @ frame.rows.T
    determinant = k_in[:, None] * k_out + k_both**2
    change = (k_in[:, None] * h_out - k_out * h_in[:, None] - 2 * k_both * h_both) / determinant
    # Beyond the shift the formula fails, and the determinant tells how far beyond a swap goes.
    change = np.where(determinant > 0, np.minimum(change, 1e3), 1e3 - determinant)
    allowed = (change > -1) & movable[chosen][:, :, None] & movable
    allowed[each, :, chosen] = False
    for costs, limit in zip(frame.costs, frame.limits, strict=True):
        excess = (costs[chosen].sum(axis=1) - limit)[:, None, None]
        after = np.maximum(excess + costs - costs[chosen][:, :, None], 0)
        # Meeting the inequalities comes before any change of loss.
        change += 1e9 * (after - np.maximum(excess, 0)) / (np.ptp(costs) or 1.0)
    return value, np.where(allowed, change, np.inf)


class Swaps:
    """Offers the leaders subsets that no single exchange improves, and their neighbours."""

    def __init__(self, frame: Frame, movable: Mask, appeal: FloatArray, leaders: Leaders) -> None:
        self._frame, self._movable, self._leaders = frame, movable, leaders
        self._appeal = appeal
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
        chosen, each = self._foremost(scores), np.arange(walkers)
        frozen_until = np.zeros(scores.shape, dtype=np.intp)
        found = []
        for step in range(effort // walkers):
            value, change = _changes(self._frame, chosen, self._movable)
            found.append(chosen[value <= self._leaders.threshold])
            frozen = frozen_until > step
            change += 1e6 * frozen[:, None]
            change[frozen[each[:, None], chosen]] += 1e6
            best = change.reshape(walkers, -1).argmin(axis=1)
            place, sensor = np.divmod(best, len(self._movable))
            if np.isinf(change[each, place, sensor]).any():
                break
            pause = self._rng.integers(1, 4, size=walkers, endpoint=True)
            frozen_until[each, chosen[each, place]] = step + 2 + 2 * pause
            frozen_until[each, sensor] = step + 1 + np.minimum(pause, self._frame.size // 3)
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
