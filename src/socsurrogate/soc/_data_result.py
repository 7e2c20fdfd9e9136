"""The result of the data-based method."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.tables import Table, Tabular, filled
from socsurrogate.soc._data_input import columns


@dataclass(frozen=True, eq=False, repr=False)
class DataFit(Tabular):
    """Combinations c = H y, found from data, that estimate the gradient of the cost.

    `Study.validate` takes it as a structure.

    Attributes
    ----------
    names : tuple of str
        The measurements y.
    H, H_error : ndarray, shape (nu, ny)
        The combinations, and their standard errors by the bootstrap.
    setpoints, setpoint_error : ndarray, shape (nu,)
        Where to hold c, and the standard error of Δc at the mean of the data.
    Gy : ndarray, shape (ny, nu)
        The gains, as given or from the step tests.
    gain, gain_error : ndarray, shape (nu, nu)
        H Gy, which estimates Juu, and its standard errors.
    mean : ndarray, shape (ny,)
        The mean of the data, from which Δy is counted in the fitted cost.
    Jy, Jyy : ndarray, shapes (ny,) and (ny, ny)
        The gradient and Hessian of the fitted cost, with H = Gyᵀ Jyy.
    rank : int
        The independent directions of the data that the cost is fitted in.
    components : int
        The PLS components used; without PLS, the number of coefficients, up to 100.
    cv_error : ndarray
        The root-mean-square error of held-out costs with 1, 2, ... PLS components.
    reliable : bool
        Whether the data show a minimum clearly. If not, `warnings` says why.
    warnings : tuple of str
    noise : ndarray, shape (ny,), or None
        The standard deviations of the measurements, as given or estimated. None if no
        measurement is redundant, so that the data cannot show them.
    move_share : float
        The share of the fitted moves of the inputs that H makes: 1 if the data leave no doubt,
        and 0 if H only holds the inputs still.
    """

    names: tuple[str, ...]
    H: FloatArray
    H_error: FloatArray
    setpoints: FloatArray
    setpoint_error: FloatArray
    Gy: FloatArray
    gain: FloatArray
    gain_error: FloatArray
    mean: FloatArray
    Jy: FloatArray
    Jyy: FloatArray
    rank: int
    components: int
    cv_error: FloatArray
    reliable: bool
    warnings: tuple[str, ...]
    noise: FloatArray | None = None
    move_share: float = 1.0

    def monitor(self, y: Any) -> FloatArray:
        """Return Δc = H y - setpoints, which is zero where operation is optimal.

        Parameters
        ----------
        y : array_like of shape (ny,) or (n, ny), a table or a file's path
            Measurements. A row with a missing value gives NaN.

        Returns
        -------
        ndarray, shape (nu,) or (n, nu)
            A positive entry says that lowering that input lowers the cost.
        """
        return columns("y", y, self.names) @ self.H.T - self.setpoints

    def _title(self) -> str:
        verdict = "" if self.reliable else " (NOT reliable)"
        moves = f"{100 * self.move_share:.0f} % of the fitted moves"
        return f"Data-based H in {self.rank} directions, making {moves}{verdict}"

    def _table(self) -> Table:
        values = np.column_stack([self.H, self.setpoints]).T
        errors = np.column_stack([self.H_error, self.setpoint_error]).T
        rows: list[list[object]] = [
            [name, *(f"{x:.5g} ± {error:.2g}" for x, error in zip(*pair, strict=True))]
            for name, *pair in zip((*self.names, "setpoint"), values, errors, strict=True)
        ]
        return ["H", *(f"c{j + 1}" for j in range(len(self.H)))], rows

    def __repr__(self) -> str:
        return filled(super().__repr__(), *self.warnings)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{escape(note)}</p>" for note in self.warnings)
