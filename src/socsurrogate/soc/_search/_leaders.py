"""The best subsets found so far."""

from collections.abc import Callable

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._constraints import Rules
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import IntArray

# Values that agree to this many bits are tied, and the subset with the lower indices wins.
_TIE_BITS = 32
TIE = 2.0 ** (2 - _TIE_BITS)
_NUMBERS_AT_ONCE = 2**19


def _rounded(values: FloatArray) -> FloatArray:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**_TIE_BITS), exponent - _TIE_BITS)


def _families(problem: Estimation, rules: Rules) -> list[list[int]]:
    """Group the sensors that neither the loss nor the rules can tell apart."""
    rows = problem.rows
    sign = np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])
    traits = np.hstack([rows * sign[:, None], rules.weights.T]) + 0.0
    found: dict[bytes, list[int]] = {}
    for sensor in np.flatnonzero(~(rules.include | rules.exclude)).tolist():
        found.setdefault(traits[sensor].tobytes(), []).append(sensor)
    return [members for members in found.values() if len(members) > 1]


class Leaders:
    """Keeps the `top` subsets of least value, each judged by an accurate evaluation.

    A subset that is offered also stands for those that use identical sensors in its place.
    """

    def __init__(
        self,
        problem: Estimation,
        value: Callable[[IntArray], FloatArray],
        rules: Rules,
        size: int,
        top: int,
        cutoff: float = np.inf,
    ) -> None:
        self.size, self.top, self.rules, self._cutoff = size, top, rules, cutoff
        self._problem, self._value = problem, value
        # One attribute, so that Ctrl-C cannot part the subsets from their values.
        self.best: tuple[IntArray, FloatArray] = np.empty((0, size), dtype=np.intp), np.empty(0)
        self.ties = 0  # how many subsets were offered that tie with the last leader
        self._known: set[bytes] = set()
        self.family = np.arange(problem.ny)  # each sensor's first twin
        self._next_twin = np.full(problem.ny, -1)
        for members in _families(problem, rules):
            self.family[members] = members[0]
            self._next_twin[members[:-1]] = members[1:]
        self.has_twins = bool((self._next_twin >= 0).any())

    @property
    def full(self) -> bool:
        return len(self.best[1]) == self.top

    @property
    def threshold(self) -> float:
        """The value that a subset must reach to get in."""
        return float(self.best[1][-1]) if self.full else self._cutoff

    def offer(self, subsets: IntArray) -> None:
        """Consider (k, size) subsets, each sorted, which may repeat or break the inequalities."""
        if len(self.rules.limits):
            subsets = subsets[self.rules.allows(subsets)]
        if self.has_twins:
            subsets = self._with_first_twins(subsets)
        order = self._problem.rows.shape[1]
        step = max(_NUMBERS_AT_ONCE // ((self.size + order) * order), 1)
        for start in range(0, len(subsets), step):
            fresh = self._unknown(subsets[start : start + step])
            if len(fresh):
                self._admit(fresh, self._value(fresh))

    def _unknown(self, subsets: IntArray) -> IntArray:
        """Leave out repeats and the present leaders, if there are few enough for that to pay."""
        if len(subsets) > 4 * self.top + 64:
            return subsets
        places = {subset.tobytes(): k for k, subset in enumerate(subsets)}
        return subsets[[k for key, k in places.items() if key not in self._known]]

    def _admit(self, subsets: IntArray, values: FloatArray) -> None:
        threshold = self.threshold
        good = np.isfinite(values) & (values <= threshold * (1 + TIE))
        if not good.any():
            return
        subsets, values = subsets[good], values[good]
        self._merge(subsets, values, check=True)
        if self.threshold < threshold * (1 - TIE):
            self.ties = 0
        self.ties += int((np.abs(values - self.threshold) <= TIE * values).sum())
        while self.has_twins and self._merge(*self._with_later_twins(), check=False):
            pass
        self._known = {subset.tobytes() for subset in self.best[0]}

    def _merge(self, subsets: IntArray, values: FloatArray, check: bool) -> bool:
        """Add subsets, if asked only those that can control the plant. Say whether any got in."""
        before = self.best[0]
        subsets = np.concatenate([before, subsets])
        values = np.concatenate([self.best[1], values])
        order = np.lexsort(subsets.T[::-1])
        order = order[np.append(True, np.diff(subsets[order], axis=0).any(axis=1))[: len(order)]]
        order = order[np.argsort(_rounded(values[order]), kind="stable")]
        new = order >= len(before)
        if not new[: self.top].any():
            return False
        if check and not self._problem.regular(subsets[order[: self.top][new[: self.top]]]).all():
            order = order[self._problem.regular(subsets[order])]
        self.best = subsets[order[: self.top]], values[order[: self.top]]
        return True

    def _with_first_twins(self, subsets: IntArray) -> IntArray:
        subsets = np.sort(self.family[subsets], axis=1)
        families = subsets.copy()
        for place in range(1, self.size):
            repeat = families[:, place] == families[:, place - 1]
            subsets[repeat, place] = self._next_twin[subsets[repeat, place - 1]]
        return np.sort(subsets, axis=1)

    def _with_later_twins(self) -> tuple[IntArray, FloatArray]:
        """Return the leaders with one sensor moved on to its next twin, and their values."""
        subsets, values = self.best
        later = self._next_twin[subsets]
        source, place = np.nonzero((later >= 0) & (later[:, :, None] != subsets[:, None]).all(2))
        moved = subsets[source]
        moved[np.arange(len(source)), place] = later[source, place]
        return np.sort(moved, axis=1), values[source]
