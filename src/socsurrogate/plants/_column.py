"""An equilibrium-stage distillation column with any number of components."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, checked_count, finite_array, read_only
from socsurrogate.plants._arguments import require_positive


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """The steady state of a `Column`, with the reboiler in row 0 and the condenser last.

    Attributes
    ----------
    x, y : ndarray, shape (stages, components)
        Mole fractions in the liquid, and in the vapour at equilibrium with it.
    T : ndarray, shape (stages,), or None
        Bubble points in K, for a column with `k_values`.
    D, B : float
        The flows of distillate and bottoms.
    distillate, bottoms : ndarray, shape (components,)
        Their mole fractions.
    """

    x: FloatArray
    y: FloatArray
    T: FloatArray | None
    D: float
    B: float
    distillate: FloatArray
    bottoms: FloatArray


class Column:
    """A column of equilibrium stages with one feed, constant pressure and constant molar flows.

    Parameters
    ----------
    stages : int
        The number of stages, counting the reboiler and the condenser.
    feed_stage : int
        Where the feed enters, counted from the reboiler, which is stage 1.
    volatilities : array_like, shape (components,), optional
        Constant relative volatilities.
    k_values : array_like, shape (components, 2), optional
        In place of `volatilities`, the constants (a, b) of ln K = a - b / T with T in K.
    partial_condenser : bool
        Whether the distillate is a vapour, which makes the condenser an equilibrium stage.
    """

    def __init__(
        self,
        stages: int,
        feed_stage: int,
        *,
        volatilities: ArrayLike | None = None,
        k_values: ArrayLike | None = None,
        partial_condenser: bool = False,
    ) -> None:
        self._stages = checked_count("stages", stages, 2)
        self._feed_at = checked_count("feed_stage", feed_stage) - 1
        if feed_stage >= stages:
            raise ValueError(f"feed_stage must lie below the condenser, in 1..{stages - 1}.")
        self._partial = partial_condenser
        # Both kinds of equilibrium are ln K = a - b s, with one unknown s on each stage.
        self._kelvin: float | None = None
        if volatilities is not None and k_values is None:
            alpha = finite_array("volatilities", volatilities, ndim=1)
            if not alpha.size or alpha.min() <= 0:
                raise ValueError("volatilities must hold one positive number per component.")
            self._a, self._b = np.log(alpha)[:, None], np.ones((len(alpha), 1))
        elif k_values is not None and volatilities is None:
            constants = finite_array("k_values", k_values, ndim=2)
            if constants.shape[1] != 2 or not constants.size or constants.min() <= 0:
                raise ValueError("k_values must hold one row of positive (a, b) per component.")
            self._kelvin = float(constants[:, 1].mean())
            self._a, self._b = constants[:, :1], constants[:, 1:] / self._kelvin
        else:
            raise ValueError("Give a column either volatilities or k_values.")

    def solve(self, feed: ArrayLike, L: float, V: float, *, q: float = 1.0) -> ColumnProfile:
        """Find the steady state.

        Parameters
        ----------
        feed : array_like, shape (components,)
            The molar flow of each component.
        L, V : float
            The reflux and the boil-up.
        q : float
            The liquid fraction of the feed.

        Returns
        -------
        ColumnProfile

        Raises
        ------
        ValueError
            If a flow in the column or from it would not be positive.
        RuntimeError
            If the iteration does not converge.
        """
        fed = finite_array("feed", feed, ndim=1)
        if len(fed) != len(self._a) or fed.min() < 0:
            raise ValueError(f"feed must hold {len(self._a)} flows, none negative; got {fed}.")
        L, V, q = finite_array("(L, V, q)", (L, V, q)).tolist()
        F = float(fed.sum())
        D = (V - L) + (1 - q) * F
        require_positive("The column", {"F": F, "L": L, "V": V, "D": D, "B": F - D})

        # Liquid that leaves each stage downward, and vapour that leaves it upward.
        liquid, vapour = np.full(self._stages, L), np.full(self._stages, V)
        liquid[: self._feed_at + 1] += q * F
        vapour[self._feed_at :] += (1 - q) * F
        liquid[0], vapour[-1] = F - D, D
        source = np.zeros((len(fed), self._stages))
        source[:, self._feed_at] = fed
        balances = _Balances(self._a, self._b, liquid, vapour, source, partial=self._partial)
        s, x = balances.converge()
        y = x * np.exp(self._a - self._b * s)
        return ColumnProfile(
            x=read_only(x.T),
            y=read_only(y.T),
            T=None if self._kelvin is None else read_only(self._kelvin / s),
            D=D,
            B=F - D,
            distillate=read_only((y if self._partial else x)[:, -1]),
            bottoms=read_only(x[:, 0]),
        )


@dataclass(frozen=True)
class _Balances:
    """The component balances, which are linear and tridiagonal once every stage's s is given."""

    a: FloatArray
    b: FloatArray
    liquid: FloatArray
    vapour: FloatArray
    source: FloatArray
    _: KW_ONLY
    partial: bool

    def converge(self) -> tuple[FloatArray, FloatArray]:
        """Return s and x, by Newton's method from ever better starts of Holland's θ method."""
        feed = self.source.sum(axis=1, keepdims=True)
        s = self.bubble_point(feed, np.mean(self.a / self.b, keepdims=True)[0], 8)
        s = np.repeat(s, len(self.liquid))
        for sweeps, share in ((3, 1.0), (10, 0.7), (30, 0.5), (100, 0.3), (300, 0.2), (1000, 0.1)):
            for _ in range(sweeps):
                s = s + share * (self.theta_sweep(s) - s)
            if (found := self.newton(s)) is not None:
                return found
        raise RuntimeError("The column's balances did not converge; try other flows.")

    def bubble_point(self, x: FloatArray, s: FloatArray, steps: int) -> FloatArray:
        for _ in range(steps):
            y = x * np.exp(self.a - self.b * s)
            total = y.sum(axis=0)
            s = s + np.log(total / x.sum(axis=0)) * total / (self.b * y).sum(axis=0)
        return s

    def upflow(self, K: FloatArray) -> FloatArray:
        """Return what leaves each stage upward per unit of liquid mole fraction."""
        up = K * self.vapour
        if not self.partial:
            up[:, -1] = self.vapour[-1]
        return up

    def solve(self, up: FloatArray, sources: FloatArray) -> FloatArray:
        """Solve all components' balances as one tridiagonal system."""
        from scipy.linalg.lapack import dgtsv

        below, above = -up, np.empty_like(up)
        above[:] = -self.liquid
        below[:, -1] = above[:, 0] = 0.0
        diagonal = (up + self.liquid).ravel()
        stacked = sources.reshape(up.size, -1)
        x = dgtsv(below.ravel()[:-1], diagonal, above.ravel()[1:], stacked)[3]
        return x.reshape(sources.shape)

    def theta_sweep(self, s: FloatArray) -> FloatArray:
        """Rescale each component's profile to meet the distillate flow, and update s."""
        from scipy.optimize import brentq

        up = self.upflow(np.exp(self.a - self.b * s))
        x = self.solve(up, self.source)
        top, bottom = up[:, -1] * x[:, -1] + 1e-200, self.liquid[0] * x[:, 0] + 1e-200
        splits = list(zip(top.tolist(), bottom.tolist(), strict=True))
        D = float(self.vapour[-1])

        def excess(log_theta: float) -> float:
            theta = 10.0**log_theta
            return sum((d + b) * d / (d + theta * b) for d, b in splits) - D

        bracketed = excess(-30) > 0 > excess(30)
        theta = 10.0 ** brentq(excess, -30, 30, xtol=1e-6) if bracketed else 1.0
        return self.bubble_point(x * ((top + bottom) / (top + theta * bottom))[:, None], s, 2)

    def newton(self, s: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        from scipy.linalg.lapack import dgesv

        stage = np.arange(len(s))
        previous = np.inf
        for _ in range(20):
            K = np.exp(self.a - self.b * s)
            up = self.upflow(K)
            x = self.solve(up, self.source)
            y = K * x
            liquid_sum, vapour_sum = x.sum(axis=0), y.sum(axis=0)
            if not liquid_sum.min() > 0:
                return None
            residual = np.log(vapour_sum / liquid_sum)
            # A rise in s holds back vapour, which the stage keeps and the one above misses.
            held = self.b * up * x
            if not self.partial:
                held[:, -1] = 0.0
            shift = np.zeros((*x.shape, len(s)))
            shift[:, stage, stage] = held
            shift[:, stage[1:], stage[:-1]] = -held[:, :-1]
            dx = self.solve(up, shift)
            jacobian = np.einsum("ij,ijk->jk", K / vapour_sum - 1 / liquid_sum, dx)
            jacobian[stage, stage] -= (self.b * y).sum(axis=0) / vapour_sum
            *_, step, singular = dgesv(jacobian, -residual)
            size = float(np.abs(step).max())
            # A very sharp split leaves the place of its front undetermined to rounding.
            if np.abs(residual).max() < 1e-13 and (singular or size > 1e-9):
                return s, x
            if singular or not size < 4 * previous + 1:
                return None
            if size < 1e-9:
                return s + step, x + dx @ step
            s, previous = s + step * min(1.0, 0.5 / size), size
        return None
