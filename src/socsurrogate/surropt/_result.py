"""What a search returns."""

from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import NDArray

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.tables import WIDTH, filled, html_table, text_table


@dataclass(frozen=True, eq=False)
class History:
    """Every run in order, earlier samples first.

    Attributes
    ----------
    x : (n, d) array
    fun : (n,) array
    g : (n, ng) array
    h : (n, nh) array
        The inputs, costs, inequalities and equalities. A failed run has NaN for every output.
    failed : (n,) bool array
    """

    x: FloatArray
    fun: FloatArray
    g: FloatArray
    h: FloatArray
    failed: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        return f"History({len(self)} runs, {self.failed.sum()} failed)"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best run of a search, and why the search stopped.

    Attributes
    ----------
    x : (d,) array
    fun : float
    g : (ng,) array
    h : (nh,) array
        The inputs and outputs of the best real run: the cheapest feasible one, or else the one
        that violates the constraints least. NaN if no run converged.
    success : bool
        The search ended by itself at a feasible point.
    feasible : bool
        Every constraint is met within its tolerance or three times its noise.
    status : str
        "converged", "flat" (the cost hardly changes in some direction), "blocked" (by failed
        runs), "infeasible", "failed" (too few runs converged), "max_evals",
        "interrupted" or "running".
    message : str
        The same in words.
    nfev : int
        Runs made, failed ones included and earlier samples not.
    active : tuple of int
        Indices of the inequalities that hold the optimum back.
    active_bounds : (d,) int array
        -1 where an input is held by its lower bound, +1 by its upper bound, else 0.
    multipliers : (ng,) array
    equality_multipliers : (nh,) array
        Lagrange multipliers of f + multipliers @ g + equality_multipliers @ h, from the
        surrogate. NaN if the point is infeasible or there are too few runs for a surrogate.
    noise : (1 + ng + nh,) array
        Measured standard deviation of f, then of each g and h; zero where none was found.
    solver : str
        "ipopt" or "scipy", the solver of the subproblems.
    history : History
    """

    x: FloatArray
    fun: float
    g: FloatArray
    h: FloatArray
    success: bool
    feasible: bool
    status: str
    message: str
    nfev: int
    active: tuple[int, ...]
    active_bounds: NDArray[np.int_]
    multipliers: FloatArray
    equality_multipliers: FloatArray
    noise: FloatArray
    solver: str
    history: History

    def _table(self) -> tuple[list[str], list[list[object]]]:
        sides = {-1: "lower bound", 0: "", 1: "upper bound"}
        rows: list[list[object]] = [["f", f"{self.fun:.8g}", "", None]]
        for i, (value, side) in enumerate(zip(self.x, self.active_bounds, strict=True)):
            rows.append([f"x[{i}]", f"{value:.8g}", sides[side], None])
        for i, (value, price) in enumerate(zip(self.g, self.multipliers, strict=True)):
            held = i in self.active
            rows.append([f"g[{i}]", f"{value:.3g}", "yes" * held, price if held else None])
        for i, (value, price) in enumerate(zip(self.h, self.equality_multipliers, strict=True)):
            rows.append([f"h[{i}]", f"{value:.3g}", "yes", price])
        return ["name", "value", "active", "multiplier"], rows

    def __repr__(self) -> str:
        return filled(self.message, text_table(*self._table(), WIDTH))

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.message)}</p>{html_table(*self._table())}"
