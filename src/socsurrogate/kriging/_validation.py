"""How well a model predicts samples that it was not given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import metrics

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.tables import WIDTH, html_table, text_table

_HEADER = ("output", "MSE", "RMSE", "MAE", "R²", "explained variance", "within 90 %")


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Held-out samples against their predictions.

    Arrays are (n,) for one output and (n, q) for several; each score is a float or (q,).

    Attributes
    ----------
    method : str
        How the samples were held out.
    rows : ndarray of int, shape (n,)
        The row of each held-out sample.
    observed : ndarray
        Their outputs.
    residuals : ndarray
        Observed less predicted.
    std : ndarray
        The standard deviation that the model expects of each residual, noise included.
    """

    method: str
    rows: np.ndarray
    observed: FloatArray
    residuals: FloatArray
    std: FloatArray

    @property
    def predicted(self) -> FloatArray:
        """The predictions of the held-out samples."""
        return self.observed - self.residuals

    @property
    def mse(self) -> Any:
        """Mean squared error."""
        return np.mean(self.residuals**2, axis=0)

    @property
    def rmse(self) -> Any:
        """Root mean squared error."""
        return np.sqrt(self.mse)

    @property
    def mae(self) -> Any:
        """Mean absolute error."""
        return np.mean(np.abs(self.residuals), axis=0)

    @property
    def r2(self) -> Any:
        """Coefficient of determination."""
        return self._score(metrics.r2_score)

    @property
    def explained_variance(self) -> Any:
        """Like `r2`, but blind to a constant offset."""
        return self._score(metrics.explained_variance_score)

    @property
    def coverage(self) -> Any:
        """Share of the samples inside their 90 % interval."""
        return np.mean(np.abs(self.residuals) <= 1.6449 * self.std, axis=0)

    def _score(self, metric: Any) -> Any:
        if np.isfinite(self.residuals).all():
            scores = metric(self.observed, self.predicted, multioutput="raw_values")
        else:
            scores = np.full(self.observed[0].size, -np.inf)
        return scores if self.observed.ndim == 2 else float(scores[0])

    def _table(self) -> list[list[object]]:
        scores = self.mse, self.rmse, self.mae, self.r2, self.explained_variance, self.coverage
        return [[k, *row] for k, row in enumerate(np.column_stack(scores).tolist())]

    def __repr__(self) -> str:
        title = f"{self.method}, {len(self.rows)} predictions"
        return f"{title}\n{text_table(_HEADER, self._table(), WIDTH)}"

    def _repr_html_(self) -> str:
        return html_table(_HEADER, self._table())
