"""The least-squares problem behind every loss.

Holding c = H y constant amounts to estimating z = Juu^½ (u - u_opt) from the measurements, and the
loss is half the squared error of that estimate. With x = (d / Wd, u), sensor i reads `rows[i] @ x`
plus unit noise, and z = `target @ x`. If R is the triangular factor of a subset's rows stacked on
the prior [I 0], then M = target R⁻¹ has the singular values of the exact local method's M.
"""

from dataclasses import dataclass

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import (
    IntArray,
    Mask,
    inverse_factor,
    largest,
    scaled_rank,
    squared_norm,
)

# A noise-free sensor is given this much noise, relative to its signal. The loss it adds is
# twenty decades below the signal's, and a loss below _ZERO_LOSS is reported as zero.
_NOISE_FLOOR = 1e-11
_ZERO_LOSS = 1e-19
_LEAST_NOISE = 1e-15
# Rows further apart in size than this need pivoting.
_GRADED = 1e4


@dataclass(frozen=True)
class Estimation:
    """One problem, or a stack of them along a first axis of `rows`, `target` and `noise`."""

    rows: FloatArray  # (ny, nd + nu), divided by the noise
    target: FloatArray  # (nu, nd + nu)
    noise: FloatArray  # (ny,), never zero
    prior: FloatArray  # (nd, nd + nu)
    zero: float  # squared norms below this are zero
    graded: bool

    @property
    def ny(self) -> int:
        return self.rows.shape[-2]

    @property
    def nu(self) -> int:
        return self.target.shape[-2]

    @property
    def nd(self) -> int:
        return len(self.prior)

    def stacked(self, rows: FloatArray) -> FloatArray:
        """Put the prior under each matrix of a (k, n, nd + nu) stack of rows."""
        prior = np.broadcast_to(self.prior, (len(rows), *self.prior.shape))
        return np.concatenate([rows, prior], axis=1)

    def in_target_terms(self) -> tuple[FloatArray, FloatArray]:
        """Return Gy Juu^-½ and F Wd, each divided by the noise: the gains from z and from d."""
        nd = self.nd
        gains = np.asarray(np.linalg.solve(self.target[:, nd:].T, self.rows[:, nd:].T).T, float)
        return gains, self.rows[:, :nd] - gains @ self.target[:, :nd]

    def norms(self, errors: FloatArray, spectral: bool) -> FloatArray:
        """Return the squared norm of each M of a stack: twice its loss."""
        values = squared_norm(errors, spectral)
        return np.where(values < self.zero, 0.0, values)

    def errors(self, subsets: IntArray) -> FloatArray:
        """Return M, up to a rotation from the right, for the best H of each of (k, n) subsets."""
        return self.target @ inverse_factor(self.stacked(self.rows[subsets]), self.graded)[0]

    def combinations(self, subsets: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the best H of each subset, scaled to H Gy = Juu^½, and its M."""
        inverse, q = inverse_factor(self.stacked(self.rows[subsets]), self.graded, with_q=True)
        errors = self.target @ inverse
        return errors @ q[:, :, : subsets.shape[1]] / self.noise[subsets][:, None, :], errors

    def regular(self, subsets: IntArray) -> Mask:
        """Say which subsets respond to every input independently."""
        return scaled_rank(self.rows[subsets][..., self.nd :]) == self.nu


def estimation(Gy: FloatArray, Gd: FloatArray, noise: FloatArray, target: FloatArray) -> Estimation:
    """Balance the problem in which y = Gd d + Gy u + noise n, for d and n of unit size."""
    nd = Gd.shape[-1]
    gains = np.concatenate([Gd, Gy], axis=-1)
    columns = largest(gains / largest(gains, -1), -2)
    signal = np.abs(gains / columns).max(axis=-1)
    # `unit` turns a balanced gain into the signal that a disturbance of full size causes.
    moves = np.abs(Gd).max(axis=-2, keepdims=True, initial=0.0) > 0
    unit = float((columns[..., :nd] * moves).max(initial=0.0))
    if unit == 0:
        noisy = (signal > 0) & (noise > 0)
        unit = float((noise / np.where(noisy, signal, 1.0))[noisy].min()) if noisy.any() else 1.0
    scale = unit / columns
    scale[..., :nd] = 1.0
    exact = (noise == 0) & (signal > 0)
    noise = np.maximum(noise, np.where(exact, _NOISE_FLOOR, _LEAST_NOISE) * unit * signal)
    noise = np.where(noise > 0, noise, 1.0)
    rows, target = gains * scale / noise[..., None], target * scale
    sizes = np.abs(rows).max(axis=-1)
    lightest = sizes[sizes > 0].min(initial=1.0 if nd else np.inf)
    return Estimation(
        rows=rows,
        target=target,
        noise=noise,
        prior=np.eye(nd, gains.shape[-1]),
        zero=_ZERO_LOSS * float((target[..., nd:] ** 2).sum(axis=(-1, -2)).min()) * exact.any(),
        graded=bool(sizes.max() > _GRADED * lightest),
    )


def gain_rule(Gy: FloatArray, span: FloatArray, root: FloatArray) -> Estimation:
    """Return the problem whose worst-case M has norm 1 / σmin(Gy root⁻¹ / span)."""
    return estimation(Gy, Gy[..., :0], span, root)
