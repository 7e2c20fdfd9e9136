"""The search by average loss among few candidates for each input, on tableaux."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import IntArray, Mask
from socsurrogate.soc._search._leaders import Leaders
from socsurrogate.soc._search._rises import rises
from socsurrogate.soc._search._tableau import (
    DROP,
    TAKE,
    Sensors,
    Tableaux,
    decided,
    joined,
    opened,
)

# A node costs as the square of the candidates, so beyond this many the general search is quicker.
_MOST_CANDIDATES = 80
# Smaller batches spend their time in calls. Each level of the tree may hold one, hence the second.
_NUMBERS_AT_ONCE, _NUMBERS_IN_ALL = 2**19, 2**24
# With more doubt than this, rounding would blunt the bounds.
_MOST_DOUBT = 0.1
# A node branches on the sensor for which the product of its two children's rises in the bound is
# largest. This share of the room is added to each, so that a rise of zero still ranks.
_SLACK = 0.06
# Stands for the rise of a way that is barred, so that forced decisions come first.
_FORCED = 1e3
# Outweighs the rounding of a sum of rises.
_ALLOWANCE = 1e-9


def suits(nu: int, candidates: int, size: int) -> bool:
    """Say whether this search is likely to beat the general one, which has the relaxation.

    It was measured to, with up to twelve candidates for each input at a size of nu, seven at
    nu + 1, four at nu + 4 and about three beyond.
    """
    most = nu * (2 + 10 / (1 + size - nu))
    return size <= 2 * nu and candidates <= min(most, _MOST_CANDIDATES)


def _by_sum(shares: FloatArray, to_choose: IntArray, room: FloatArray) -> tuple[Mask, Mask]:
    """Say which sensors cannot be among those chosen, and which must, for their sum to fit."""
    ranked, each = np.sort(shares, axis=1), np.arange(len(shares))
    left = (room - ranked.cumsum(axis=1)[each, to_choose - 1])[:, None]
    last_in, first_out = ranked[each, to_choose - 1, None], ranked[each, to_choose, None]
    return (shares - last_in > left) | (left < 0), (first_out - shares > left) | (left < 0)


class NarrowSearch:
    """Offers `leaders` every subset of a node that can get in. `unit` is the present limit."""

    def __init__(self, problem: Estimation, leaders: Leaders, unit: float) -> None:
        self.unit, self._leaders = unit, leaders
        self._size, self._nu = leaders.size, problem.nu
        gains, drift = problem.in_target_terms()
        gains = gains * np.sqrt(unit)
        terms = np.hstack([gains, drift, problem.rows[:, : problem.nd]])
        noise = 1 / np.sqrt(1 + (terms**2).sum(axis=1))
        self._sensors = Sensors(gains * noise[:, None], drift * noise[:, None], noise)
        # By their number of free sensors, since only those alike can share a batch.
        self._waiting: list[list[Tableaux]] = [[] for _ in range(_MOST_CANDIDATES + 1)]
        self._counts = np.zeros(len(self._waiting), dtype=int)
        self._batches = np.ones_like(self._counts)

    def __bool__(self) -> bool:
        return bool(self._counts.any())

    @property
    def bound(self) -> float:
        """A value that no waiting node is below."""
        least = (float(nodes.bound.min()) for level in self._waiting for nodes in level)
        return self.unit * min(least, default=np.inf)

    def start(self, fixed: IntArray, free: IntArray, bound: float) -> bool:
        """Start from an open node, unless rounding would blunt the bounds. Say whether it did."""
        node = opened(self._sensors, np.concatenate([fixed, free]), self._size)
        if not node.doubt < _MOST_DOUBT:
            return False
        node.bound = np.fmax(node.bound, bound / self.unit)
        first = np.zeros(1, dtype=np.intp)
        for _ in fixed:
            node = decided(node, first, first[:0], first)
        self._waiting[len(free)].append(node)
        self._counts[len(free)] = 1
        numbers = 2 * np.arange(1, len(self._batches) + 1) * (len(fixed) + len(free))
        self._batches = min(_NUMBERS_AT_ONCE, _NUMBERS_IN_ALL // len(free)) // numbers
        return True

    def advance(self, limit: float) -> int:
        """Visit a batch of nodes, and return their number.

        It is the deepest that is worth a visit, or else the shallowest, which fills the others.
        """
        worthwhile = np.flatnonzero(2 * self._counts >= self._batches)
        n = int(worthwhile[0] if len(worthwhile) else np.flatnonzero(self._counts)[-1])
        nodes, rest = joined(self._waiting[n]), []
        if len(nodes) > self._batches[n]:
            nodes, rest = nodes[: len(nodes) // 2], [nodes[len(nodes) // 2 :]]
        # The parents wait until their children do, so that the bound holds after Ctrl-C too.
        if len(children := self._children(nodes, limit / self.unit)):
            self._waiting[n - 1].append(children)
        self._waiting[n] = rest
        self._counts[n - 1 : n + 1] += len(children), -len(nodes)
        return len(nodes)

    def _children(self, nodes: Tableaux, limit: float) -> Tableaux:
        """Decide one more sensor of each node, in every way that may reach `limit`."""
        n, to_take = nodes.free.shape[1], self._size - nodes.held
        found = rises(nodes, self._size - self._nu)
        room = limit + _ALLOWANCE - found.bound
        barred = nodes.barred
        barred |= found.single > room[:, None, None]
        if found.overlaps is not None:
            kept, spent = _by_sum(found.drop_shares(~barred[:, DROP]), n - to_take, room)
            barred[:, DROP] |= kept
            barred[:, TAKE] |= spent
        self._apply_rules(nodes, to_take)
        unfit, needed = (
            (barred.reshape(-1, n).astype(np.float32) @ np.ones(n, np.float32)).reshape(-1, 2).T
        )
        alive = (room >= 0) & (unfit <= n - to_take) & (needed <= to_take)

        merit = np.where(barred, _FORCED, found.single / room[:, None, None] + _SLACK)
        pick, each = (merit[:, TAKE] * merit[:, DROP]).argmax(axis=1), np.arange(len(nodes))
        ways = ~barred[each, :, pick] & alive[:, None]
        last = ways & (np.column_stack([to_take, n - to_take]) == 1)
        if last.any():
            self._offer(nodes, last, pick)
            ways &= ~last
        takers, droppers = np.flatnonzero(ways[:, TAKE]), np.flatnonzero(ways[:, DROP])
        children = decided(nodes, takers, droppers, pick)
        reached = found.bound[:, None] + found.single[each, :, pick]
        children.bound = np.fmax(children.bound, reached.T[ways.T])
        if self._leaders.has_twins:
            # Taking any twin is as good as taking this one, so the child without it takes none.
            family, without = self._leaders.family, slice(len(takers), None)
            gone = family[nodes.free[droppers, pick[droppers]], None]
            children.barred[without, TAKE] |= family[children.free[without]] == gone
        return children

    def _apply_rules(self, nodes: Tableaux, to_take: IntArray) -> None:
        """Bar the decisions after which even the cheapest subset would break an inequality."""
        rules = self._leaders.rules
        for costs, limit in zip(rules.weights, rules.limits, strict=True):
            room = (
                limit + 1e-13 * np.abs(costs).sum() - np.append(costs, 0)[nodes.taken].sum(axis=1)
            )
            offered = np.where(nodes.barred[:, TAKE], np.inf, costs[nodes.free])
            unfit, needed = _by_sum(offered, to_take, room)
            nodes.barred[:, TAKE] |= unfit
            nodes.barred[:, DROP] |= needed

    def _offer(self, nodes: Tableaux, last: Mask, pick: IntArray) -> None:
        """Offer the subsets that are complete once the picked sensor goes the `last` ways."""
        source, way = np.nonzero(last)
        is_picked = np.arange(nodes.free.shape[1]) == pick[source, None]
        added = np.where(is_picked == (way == TAKE)[:, None], nodes.free[source], -1)
        subsets = np.sort(np.hstack([nodes.taken[source], added]), axis=1)
        self._leaders.offer(subsets[:, -self._size :])
