"""The training samples: their limit, scaling and repeats, and the trends they can carry."""

from collections.abc import Sequence

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.kriging._algebra import EPSILON
from socsurrogate.kriging._trends import TRENDS, LeastSquares, term_count

MAX_SAMPLES = 10_000


def check_sample_count(n: int) -> None:
    """Refuse more samples than the dense factorization is meant for."""
    if n > MAX_SAMPLES:
        raise ValueError(
            f"Kriging takes at most {MAX_SAMPLES:,} samples; got {n:,}, for which each n by n "
            f"matrix needs {8e-9 * n * n:,.1f} GB. Fit a subset, such as the samples nearest "
            "the point of interest."
        )


class Samples:
    """Inputs X (n, d) and outputs Y (n, q).

    `points` and `values` leave out constant inputs and rows that repeat an earlier one in full:
    a deterministic simulator repeats its noise too, so such a row says nothing new. The first
    `n_scaled` rows set the scaling, which added points must not move.
    """

    def __init__(self, X: FloatArray, Y: FloatArray, n_scaled: int | None = None) -> None:
        self.X, self.Y, self.n_scaled = X, Y, n_scaled or len(X)
        low, high = X[: self.n_scaled].min(axis=0), X[: self.n_scaled].max(axis=0)
        self.centre, self.half_range = low / 2 + high / 2, high / 2 - low / 2
        self.varying = self.half_range > 2 * EPSILON * np.abs(self.centre)
        if not self.varying.any():
            raise ValueError("Every sample has the same inputs; vary at least one column of X.")
        seen: dict[bytes, int] = {}
        rows = np.hstack([X, Y]) + 0.0
        self.position = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
        self.distinct = np.unique(self.position, return_index=True)[1]
        self.points = self.scale(X[self.distinct])
        self.values = np.ascontiguousarray(Y[self.distinct].T)

    def scale(self, X: FloatArray) -> FloatArray:
        """Map the varying inputs so that the samples span [-1, 1]."""
        return (X - self.centre)[:, self.varying] / self.half_range[self.varying]

    def refuse_conflicts(self) -> None:
        """Refuse two samples that no interpolant can pass through."""
        seen: dict[bytes, int] = {}
        for row in self.distinct:
            if (twin := seen.setdefault((self.X[row] + 0.0).tobytes(), row)) != row:
                raise ValueError(
                    f"Rows {twin} and {row} (counted from 0) have the same inputs and different "
                    "outputs, which nugget=0 cannot fit. Remove one, or leave nugget=None to "
                    "treat the difference as noise."
                )

    def trends(self, name: str, labels: Sequence[str]) -> list[LeastSquares]:
        """Return the named trend, or for "auto" those that the samples more than determine."""
        n, d = self.points.shape
        if name == "auto":
            degrees = [0] + [k for k in (1, 2) if n >= term_count(d, k) + 2]
            fits = [LeastSquares(self.points, degree) for degree in degrees]
            return [fit for fit in fits if fit.undetermined_term() is None]
        degree = TRENDS.index(name)
        if n <= term_count(d, degree):
            raise ValueError(
                f"A {name} trend in {d} varying input(s) needs at least "
                f"{term_count(d, degree) + 1} distinct samples; got {n}. Add samples, or use "
                "a simpler trend or trend='auto'."
            )
        fit = LeastSquares(self.points, degree)
        if inputs := fit.undetermined_term():
            term = " * ".join(labels[k] for k in np.flatnonzero(self.varying)[list(inputs)])
            raise ValueError(
                f"The samples do not determine the term {term} of a {name} trend. Vary the "
                "inputs independently and over more levels, or use a simpler trend or "
                "trend='auto'."
            )
        return [fit]
