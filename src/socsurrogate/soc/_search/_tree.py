"""Depth-first branch and bound over batches of nodes."""

from collections.abc import Callable
from itertools import combinations
from math import comb

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import IntArray, Mask, scaled_rank
from socsurrogate.soc._search._bidirectional import Bidirectional
from socsurrogate.soc._search._frame import Frame, Nodes, count, root, whitened
from socsurrogate.soc._search._leaders import TIE, Leaders
from socsurrogate.soc._search._narrow import NarrowSearch, suits
from socsurrogate.soc._search._relaxation import (
    relax,
    relax_boldly,
    relax_root,
    relax_while_promising,
)
from socsurrogate.soc._search._roaming import Roaming
from socsurrogate.soc._search._swaps import Swaps

# A node is kept unless it is worse than the last leader by more than any error of evaluation.
_MARGIN = 1e-7
_DOMINANT_LEVERAGE = 1 - 1e-7
_NUMBERS_AT_ONCE = 2**18
# Up to this many subsets times unknowns, trying all is quicker than searching.
_ENUMERATED = 6000
_SMALL_BATCH = 32
# The share of free sensors that the relaxation must settle to pay: beside the worst case's cheap
# tests, and otherwise.
_PAYS_BESIDE_CHEAP, _PAYS = 0.45, 0.05
_MOST_LEAVES = 8000
# Once the value to beat falls below this share of what it was, its neighbours are worth a look.
_WORTH_POLISHING = 0.98
# A narrow search allows for rounding in units of its first limit, so it ends at this much less.
_OUTGROWN = 10
# After this many nodes, fewer nodes matter more than cheap ones.
_LONG_SEARCH = 1500
# A search is unlikely to finish if its first subset is this many times its first bound, and it has
# this many subsets. What it finds then matters more than its proof.
_RUGGED, _BEYOND_PROOF = 1.5, 1e13
# From this many, such a search among many candidates is slow enough for the swaps to lead it too.
_SLOW_PROOF = 1e10


class Search:
    """Fills `leaders` with the best subsets. The problem's values must not exceed theirs."""

    def __init__(
        self, problem: Estimation, spectral: bool, leaders: Leaders, hint: IntArray | None = None
    ) -> None:
        self.visited = 0
        self._problem, self._spectral, self._leaders, self._hint = problem, spectral, leaders, hint
        self._size, rules = leaders.size, leaders.rules
        self._bidirectional = Bidirectional(problem, self._size)
        self._stack: list[tuple[Frame, Nodes]] = []
        # Sets of usable and of fixed sensors that still await a frame, each with its bound.
        self._parts = [(~rules.exclude, rules.include, 0.0)]
        self._bound_in_hand = np.inf
        self._narrow: NarrowSearch | None = None
        # The root of the part in hand, for as long as a narrow search would suit it.
        self._narrow_root: tuple[Frame, Nodes] | None = None
        # How many nodes were relaxed of late, and what share of their sensors that settled.
        self._relaxed = self._settled = 0.0
        self._batches_unrelaxed = 0
        self._explored_at = 0
        self._roaming: Roaming | None = None

    @property
    def bound(self) -> float:
        """A value that no unexplored subset is below; infinite once the search is complete."""
        waiting = [float(nodes.bound.min()) for _, nodes in self._stack]
        waiting += [bound for *_, bound in self._parts]
        waiting += [self._narrow.bound] if self._narrow else []
        least = min([self._bound_in_hand, *waiting])
        return least * (1 - _MARGIN) if least > self._problem.zero else 0.0

    def run(self, stop: Callable[[], bool]) -> None:
        """Search until all is explored or `stop`, which is asked after every batch, says so."""
        # Freeing one large block, never touched, makes glibc keep our temporaries' pages instead
        # of returning them to the system after each use, which would take 40 % of the time.
        np.empty(4_000_000)
        with np.errstate(all="ignore"):
            while self._stack or self._narrow or self._parts:
                # What is taken off a list counts towards the bound until its children are on it.
                if self._narrow_root and (self._stack or self._narrow):
                    self._reconsider(*self._narrow_root)
                if self._roaming and self._roaming.is_due(self.visited):
                    self._roaming.advance(self.visited)
                elif self._narrow:
                    self._visit_narrow(self._narrow)
                elif self._stack:
                    self._visit(*self._pop())
                else:
                    self._bound_in_hand = self._parts[-1][2]
                    self._open(*self._parts.pop())
                self._bound_in_hand = np.inf
                if stop():
                    return

    @property
    def _limit(self) -> float:
        return max(self._leaders.threshold * (1 + _MARGIN), self._problem.zero)

    def _is_long(self, frame: Frame) -> bool:
        """Say whether the search has become a long one that rests on the relaxation alone."""
        return self.visited > _LONG_SEARCH and frame.wide and not len(frame.limits)

    def _open(self, usable: Mask, fixed: Mask, bound: float) -> None:
        """Start on the subsets that hold the fixed sensors and lie within the usable ones."""
        problem, leaders, sensors = self._problem, self._leaders, np.flatnonzero(usable)
        self._narrow_root = None
        free, to_take = np.flatnonzero(usable & ~fixed), self._size - int(fixed.sum())
        if not 0 <= to_take <= len(free):
            return
        subsets = comb(len(free), to_take)
        if subsets == 1 or subsets * problem.rows.shape[1] <= _ENUMERATED:
            rest = np.array(list(combinations(free.tolist(), to_take)), dtype=np.intp)
            held = np.broadcast_to(np.flatnonzero(fixed), (len(rest), self._size - to_take))
            leaders.offer(np.sort(np.hstack([held, rest]), axis=1))
            return
        if not problem.regular(sensors[None])[0]:
            return
        frame = whitened(problem, sensors, leaders.rules, self._size, self._spectral)
        value = frame.weights[-1] ** 2 if self._spectral else frame.weights @ frame.weights
        if value > self._limit:
            return
        bound = self._bound_in_hand = max(bound, float(value))
        leverage = frame.leverage * ~fixed[sensors]
        if leverage.max() > _DOMINANT_LEVERAGE:
            # Beside such a sensor the others drown in rounding, so they get a frame without it.
            dominant = np.arange(problem.ny) == sensors[leverage.argmax()]
            self._parts += [(usable & ~dominant, fixed, bound), (usable, fixed | dominant, bound)]
            return
        node = root(frame, fixed[sensors], bound)
        relax_root(frame, node, self._limit)
        if min(node.counts(self._size)) >= 0:
            self._stack.append((frame, node))
            self._swaps = Swaps(frame, ~fixed[sensors], np.log(node.odds[0].astype(float)), leaders)
            self._swaps.descend(3 if frame.wide else 6, self._hint)
            rugged = leaders.best[1][:1].sum() > _RUGGED * node.bound[0]
            self._roaming = None
            if rugged and subsets > (_SLOW_PROOF if frame.wide else _BEYOND_PROOF):
                self._roaming = Roaming(self._swaps, leaders, hopeless=subsets > _BEYOND_PROOF)
            elif frame.wide:
                self._swaps.narrow(node.merit[0])
            if self._roaming and self._roaming.hopeless:
                self._roaming.advance(self.visited)
            self._explored_at = self.visited
            is_open = min(node.counts(self._size)) > 0
            if is_open and not self._spectral and suits(problem.nu, len(sensors), self._size):
                self._narrow_root = frame, node[:]

    def _explore(self, wide: bool) -> None:
        """Give the swaps their share of the effort, unless they roam."""
        since = self.visited - self._explored_at
        if not self._roaming and since > max(
            2000 if wide else 12_000, min(self._explored_at, 30_000)
        ):
            # Up to a tenth, for as long as the search goes on.
            self._explored_at = self.visited
            self._swaps.walk(min(since // 4, 2000) if wide else since // 150)

    def _pop(self) -> tuple[Frame, Nodes]:
        """Take a batch off the stack."""
        frame, nodes = self._stack[-1]
        batch = min(_NUMBERS_AT_ONCE // (frame.base.size + len(frame.rows)), 1024)
        if self._is_long(frame):
            batch *= 2
        # Each level of the tree leaves up to a batch on the stack, so deep ones get smaller.
        batch = max(batch // (1 + len(self._stack) // 64) ** 2, 16)
        first = len(self._stack) - 1
        while len(nodes) < batch // 2 and first and self._stack[first - 1][0] is frame:
            first -= 1
            nodes = self._stack[first][1].joined(nodes)
        self._bound_in_hand = float(nodes.bound.min())
        if len(nodes) > batch * 5 // 4:
            self._stack[first:], nodes = [(frame, nodes[:-batch])], nodes[-batch:]
        else:
            del self._stack[first:]
        return frame, nodes

    def _push(self, frame: Frame, nodes: Nodes) -> None:
        """Stack nodes, in a narrower frame those that have no use for most of the sensors."""
        width = len(frame.rows)
        if width > 64 and (slim := count(nodes.free) < width // 4).any():
            live = np.logical_or.reduce(nodes.fixed[slim] | nodes.free[slim])
            # Nodes of different frames cannot share a batch.
            alone = slim.all() and not (self._stack and self._is_long(frame))
            worth_a_batch = alone or slim.sum() * width > 40_000
            if frame.size < live.sum() < width / 2 and worth_a_batch:
                if not slim.all():
                    self._stack.append((frame, nodes[~slim]))
                frame, nodes = frame.narrowed(live), nodes[slim].narrowed(live)
        self._stack.append((frame, nodes))

    def _visit(self, frame: Frame, nodes: Nodes) -> None:
        self.visited += len(nodes)
        self._explore(frame.wide)
        if self._among_ties:
            self._visit_among_ties(frame, nodes)
        else:
            self._branch(frame, self._tighten(frame, nodes, self._limit))

    @property
    def _among_ties(self) -> bool:
        return self._leaders.full and self._leaders.ties > 2 * self._leaders.top + 20

    def _reconsider(self, frame: Frame, node: Nodes) -> None:
        """Start the part in hand afresh if the other kind of search has come to suit it better."""
        if not self._among_ties:
            if self._limit >= (self._narrow.unit / _OUTGROWN if self._narrow else np.inf):
                return
            fixed, free = frame.sensors[node.fixed[0]], frame.sensors[node.free[0]]
            narrow = NarrowSearch(self._problem, self._leaders, self._limit)
            if narrow.start(fixed, free, float(node.bound[0])):
                self._narrow, self._stack = narrow, []
                return
        self._narrow_root = None
        if self._narrow:
            self._stack, self._narrow = [(frame, node)], None

    def _visit_narrow(self, narrow: NarrowSearch) -> None:
        before = self._leaders.threshold
        self.visited += narrow.advance(self._limit)
        if self._leaders.threshold < _WORTH_POLISHING * before:
            self._swaps.polish()
        self._explore(wide=False)

    def _visit_among_ties(self, frame: Frame, nodes: Nodes) -> None:
        """Ask strictly better values of the nodes that would lose a tie with the last leader."""
        leaders = self._leaders
        last = np.zeros(self._problem.ny, dtype=bool)
        last[leaders.best[0][-1]] = True
        fixed, free = np.zeros((2, len(nodes), len(last)), dtype=bool)
        fixed[:, frame.sensors], free[:, frame.sensors] = nodes.fixed, nodes.free
        first = ((fixed != last) | free).argmax(axis=1)
        losing = ~(fixed | free)[np.arange(len(nodes)), first] & last[first]
        if leaders.threshold > 0 and losing.any():
            self._branch(frame, self._tighten(frame, nodes[losing], leaders.threshold * (1 - TIE)))
        if losing.all() or not len(nodes := self._tighten(frame, nodes[~losing], self._limit)):
            return
        to_take = nodes.counts(self._size)[0][:, None]
        earliest = nodes.fixed | (nodes.free & (nodes.free.cumsum(axis=1) <= to_take))
        self._offer(frame, earliest, self._limit)
        # Deciding sensors in their order shows soonest which nodes would lose.
        first = ((nodes.fixed != last[frame.sensors]) | nodes.free).argmax(axis=1)
        self._branch(frame, nodes, in_order=nodes.free[np.arange(len(nodes)), first])

    def _tighten(self, frame: Frame, nodes: Nodes, limit: float) -> Nodes:
        """Apply the bounds, offer the nodes that are complete, and return those still open."""
        _prune_by_inequalities(frame, nodes)
        if limit == np.inf:
            self._prune_singular(frame, nodes)
            return self._harvest(frame, nodes, limit)
        alone = self._batches_unrelaxed > 0
        for _ in range(2 if len(nodes) > 64 and (alone or not frame.wide) else 1):
            self._bidirectional.prune(frame, nodes, limit, alone)
        nodes = self._harvest(frame, nodes, limit)
        return self._relax_if_it_pays(frame, nodes, limit) if len(nodes) else nodes

    def _relax_if_it_pays(self, frame: Frame, nodes: Nodes, limit: float) -> Nodes:
        """Relax every node while that settles enough sensors, and otherwise only a few at times."""
        # Where the bidirectional tests are cheap and strong, the relaxation has more to prove.
        rivalled = self._spectral and len(frame.rows) - self._size <= 2.5 * len(frame.base)
        least = _PAYS_BESIDE_CHEAP if rivalled else _PAYS
        pays = self._settled >= least * self._relaxed
        self._batches_unrelaxed = 0 if pays else self._batches_unrelaxed + 1
        if not pays and (self._batches_unrelaxed % 4 or len(nodes) < _SMALL_BATCH):
            return nodes
        active = np.arange(0, len(nodes), 1 if pays else len(nodes) // _SMALL_BATCH)
        before = count(nodes.free)[active]
        if self._is_long(frame):
            relax_while_promising(frame, nodes, active, limit, 3, relax_boldly)
        else:
            relax_while_promising(frame, nodes, active, limit, 3 if rivalled else 6, relax)
        if len(nodes) >= 12:
            self._relaxed = self._relaxed / 2 + len(active)
            self._settled = self._settled / 2 + (1 - count(nodes.free)[active] / before).sum()
        return self._harvest(frame, nodes, limit)

    def _prune_singular(self, frame: Frame, nodes: Nodes) -> None:
        """Close nodes that cannot respond to every input, while there is no loss to beat."""
        gains, nu = self._problem.rows[frame.sensors, self._problem.nd :], self._problem.nu
        to_take = nodes.counts(self._size)[0]
        nodes.close(
            (scaled_rank(gains * nodes.fixed[:, :, None]) + to_take < nu)
            | (scaled_rank(gains * (nodes.fixed | nodes.free)[:, :, None]) < nu)
        )

    def _harvest(self, frame: Frame, nodes: Nodes, limit: float) -> Nodes:
        """Offer the nodes that have no choice left, and return those that have one."""
        to_take, to_drop = nodes.counts(self._size)
        choices = np.minimum(to_take, to_drop)
        if choices.min() > 0:
            return nodes
        done = choices == 0
        if done.any():
            masks = nodes.fixed[done] | (nodes.free[done] & (to_take[done] > 0)[:, None])
            self._offer(frame, masks, limit)
        return nodes[choices > 0]

    def _offer(self, frame: Frame, masks: Mask, limit: float) -> None:
        if limit < np.inf and len(masks) > 8:
            masks = masks[self._bidirectional.screen(frame, masks, limit)]
        if len(masks):
            before = self._leaders.threshold
            self._leaders.offer(frame.subsets(masks))
            if self._leaders.threshold < _WORTH_POLISHING * before:
                self._swaps.polish()

    def _priority(self, frame: Frame, nodes: Nodes) -> FloatArray:
        if self._batches_unrelaxed:
            return nodes.merit
        weight: np.ndarray = frame.leverage.astype(np.float32) if frame.wide else nodes.merit
        return weight * np.sqrt(nodes.odds / (1 + nodes.odds))

    def _branch(self, frame: Frame, nodes: Nodes, in_order: Mask | None = None) -> None:
        """Split each node on the free sensor it would miss most, or else on its first."""
        if not len(nodes):
            return
        priority = np.fmax(self._priority(frame, nodes), -1e30)
        if in_order is not None:
            priority[in_order] = -np.arange(len(frame.rows))
        last = self._bidirectional.on_last_choice(frame, nodes)
        if last.any():
            self._finish(frame, nodes[last])
        origin = np.flatnonzero(~last)
        if not len(origin):
            return
        fixed, free = nodes.fixed[origin], nodes.free[origin]
        # A small batch costs as much as a large one, so the first few splits are made at once.
        while True:
            pick = np.where(free, priority[origin], -np.inf).argmax(axis=1)
            fixed, free = self._split(frame, fixed, free, pick)
            origin = origin.repeat(2)
            if len(origin) >= _SMALL_BATCH or self._stack or not free.any(axis=1).all():
                break
        children = nodes[origin]
        children.fixed, children.free = fixed, free
        self._push(frame, children)

    def _split(self, frame: Frame, fixed: Mask, free: Mask, pick: IntArray) -> tuple[Mask, Mask]:
        """Return two children per node: one without the picked sensor, then one with it."""
        without = 2 * np.arange(len(pick))
        fixed, free = fixed.repeat(2, axis=0), free.repeat(2, axis=0)
        if self._leaders.has_twins:
            # Taking any twin is as good as taking the first, so the other child takes none.
            family = self._leaders.family[frame.sensors]
            twins = free[::2] & (family == family[pick, None])
            pick = twins.argmax(axis=1)
            free[::2] ^= twins
        free[without, pick] = free[without + 1, pick] = False
        fixed[without + 1, pick] = True
        return fixed, free

    def _finish(self, frame: Frame, nodes: Nodes) -> None:
        """Offer every subset of nodes that have one sensor left to take or to drop."""
        # Some are put back if there are so many that the clock would go unheeded.
        now = int(np.searchsorted(count(nodes.free).cumsum(), _MOST_LEAVES)) + 1
        if now < len(nodes):
            self._stack.append((frame, nodes[now:]))
            nodes = nodes[:now]
        taking = nodes.counts(self._size)[0] == 1
        common = nodes.fixed | (nodes.free & ~taking[:, None])
        sources, sensors = np.nonzero(nodes.free)
        step = max(4 * _NUMBERS_AT_ONCE // (frame.base.size + len(frame.rows)), 16)
        for first in range(0, len(sources), step):
            source, sensor = sources[first : first + step], sensors[first : first + step]
            masks = common[source]
            masks[np.arange(len(source)), sensor] = taking[source]
            self._offer(frame, masks, self._limit)


def _prune_by_inequalities(frame: Frame, nodes: Nodes) -> None:
    """Close nodes whose cheapest subset breaks an inequality, and settle sensors that would."""
    for costs, limit in zip(frame.costs, frame.limits, strict=True):
        to_take, to_drop = nodes.counts(frame.size)
        due = np.flatnonzero((to_take > 0) & (to_drop > 0))
        free, place, each = nodes.free[due], to_take[due], np.arange(len(due))
        ranked = np.sort(np.where(free, costs, np.inf), axis=1)
        room = limit + 1e-13 * np.abs(costs).sum() - nodes.fixed[due] @ costs
        room -= ranked.cumsum(axis=1)[each, place - 1]
        needed = free & (costs < (ranked[each, place] - room)[:, None])
        nodes.fixed[due] |= needed
        nodes.free[due] &= ~needed & (costs <= (ranked[each, place - 1] + room)[:, None])
        nodes.close(due[room < 0])
