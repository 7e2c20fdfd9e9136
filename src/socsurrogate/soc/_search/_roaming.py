"""Sharing the effort between the tree and the swaps, where a proof is slow or out of reach."""

from socsurrogate.soc._search._leaders import Leaders
from socsurrogate.soc._search._swaps import Swaps

# The swaps lead for this many times the stretches that found the best, and some more.
_PATIENCE = 4
_MORE_STRETCHES, _MORE_IF_HOPELESS = 3, 30
# The tree's nodes for each stretch while the swaps lead, and after that.
_NODES_WHILE_LEADING, _NODES_IF_HOPELESS, _NODES_LATER = 300, 60, 15_000


class Roaming:
    """Says when the swaps' walkers are due for another stretch, by counts and not by the clock."""

    def __init__(self, swaps: Swaps, leaders: Leaders, hopeless: bool) -> None:
        self.hopeless, self._swaps, self._leaders = hopeless, swaps, leaders
        self._stretches = self._stretches_to_best = self._due_at = 0

    def is_due(self, visited: int) -> bool:
        """Say whether a stretch comes next, once the tree has had `visited` nodes."""
        return visited >= self._due_at

    def advance(self, visited: int) -> None:
        """Walk one stretch."""
        before = self._leaders.best[1][:1].sum()
        self._swaps.roam()
        self._stretches += 1
        if self._leaders.best[1][:1].sum() != before:
            self._stretches_to_best = self._stretches
        more = _MORE_IF_HOPELESS if self.hopeless else _MORE_STRETCHES
        if self._stretches >= _PATIENCE * self._stretches_to_best + more:
            self._due_at = visited + _NODES_LATER
        elif self.hopeless:
            # One batch of nodes earns several stretches, but no more than the next few.
            self._due_at = max(self._due_at, visited - _NODES_WHILE_LEADING) + _NODES_IF_HOPELESS
        else:
            self._due_at = visited + _NODES_WHILE_LEADING
