"""The best subsets found so far."""

from collections.abc import Callable

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._constraints import Rules
from socsurrogate.soc._linalg import IntArray, Mask

# Losses that agree to this many bits are tied, and the subset with the lower indices wins.
_TIE_BITS = 32
TIE = 2.0 ** (1 - _TIE_BITS)


def _rounded(values: FloatArray) -> FloatArray:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**_TIE_BITS), exponent - _TIE_BITS)


class Leaders:
    """Keeps the `top` subsets of least value, each judged by an accurate evaluation."""

    def __init__(
        self,
        size: int,
        top: int,
        rules: Rules,
        value: Callable[[IntArray], FloatArray],
        regular: Callable[[IntArray], Mask],
        cutoff: float = np.inf,
    ) -> None:
        self.size, self.top, self.rules, self.cutoff = size, top, rules, cutoff
        self._value, self._regular = value, regular
        # One attribute, so that Ctrl-C cannot part the subsets from their values.
        self.best: tuple[IntArray, FloatArray] = np.empty((0, size), dtype=np.intp), np.empty(0)

    @property
    def full(self) -> bool:
        return len(self.best[1]) == self.top

    @property
    def threshold(self) -> float:
        """The value that a subset must reach to get in."""
        return float(self.best[1][-1]) if self.full else self.cutoff

    def offer(self, subsets: IntArray) -> None:
        """Consider (k, size) subsets, each sorted, which may repeat or break the inequalities."""
        if len(self.rules.limits):
            subsets = subsets[self.rules.allows(subsets)]
        if not len(subsets):
            return
        values = self._value(subsets)
        good = np.isfinite(values) & (values <= self.threshold * (1 + 2 * TIE))
        if not good.any():
            return
        subsets = np.concatenate([self.best[0], subsets[good]])
        values = np.concatenate([self.best[1], values[good]])
        order = np.lexsort((*subsets.T[::-1], _rounded(values)))
        subsets, values = subsets[order], values[order]
        keep = np.append(True, (subsets[1:] != subsets[:-1]).any(axis=1))
        subsets, values = subsets[keep], values[keep]
        regular = self._regular(subsets[: self.top])
        if not regular.all():
            regular = self._regular(subsets)
            subsets, values = subsets[regular], values[regular]
        self.best = subsets[: self.top], values[: self.top]
