"""The one result type of every way to differentiate."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from socsurrogate._common.arrays import FloatArray, Seed, checked_count, finite_array, read_only
from socsurrogate._common.tables import WIDTH, Figure, text_table
from socsurrogate.kriging import unpack


def _square_root(covariance: FloatArray) -> FloatArray:
    # The symmetric root pairs each coefficient with its own random number, in every output alike.
    scale = np.sqrt(np.abs(np.diag(covariance)))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


@dataclass(frozen=True, eq=False, repr=False)
class Derivatives:
    """Values, gradients and Hessians of q outputs at one point, with their errors.

    Parameters
    ----------
    point : array_like, shape (d,)
    value : array_like, shape (q,)
    gradient : array_like, shape (q, d)
    hessian : array_like, shape (q, d, d)
    covariance : array_like, shape (q, p, p), optional
        For each output, of the errors of its value, its gradient and the upper triangle of its
        Hessian in `numpy.triu_indices` order, so p = 1 + d + d (d + 1) / 2. It covers noise and
        truncation. None means that the derivatives are exact.
    correlation : array_like, shape (q, q), optional
        Between the errors of different outputs. None means that they are independent.
    noise : array_like, shape (q,), optional
        Standard deviation of the noise in one run.
    method : str, optional
        How they were found.
    variables, outputs : sequence of str, optional
        Names, which a study needs when it is given exact derivatives.
    """

    point: FloatArray
    value: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    _: KW_ONLY
    covariance: FloatArray | None = None
    correlation: FloatArray | None = None
    noise: FloatArray | None = None
    method: str = "exact"
    variables: Sequence[str] | None = None
    outputs: Sequence[str] | None = None

    def __post_init__(self) -> None:
        d, q = np.size(self.point), np.size(self.value)
        p = (d + 1) * (d + 2) // 2
        shapes = {"point": (d,), "value": (q,), "gradient": (q, d), "hessian": (q, d, d)}
        shapes |= {"covariance": (q, p, p), "correlation": (q, q), "noise": (q,)}
        for name, shape in shapes.items():
            if getattr(self, name) is None:
                continue
            array = finite_array(name, getattr(self, name))
            if array.shape != shape and (1, *array.shape) != shape:
                raise ValueError(
                    f"{name} must have shape {shape} for {q} output(s) of {d} variable(s); "
                    f"got {array.shape}."
                )
            object.__setattr__(self, name, read_only(array.reshape(shape)))
        for name, count in (("variables", d), ("outputs", q)):
            if (names := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(names))
                if len(set(names)) != count or len(names) != count:
                    raise ValueError(f"{name} must hold {count} different names; got {names!r}.")

    def _errors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        if self.covariance is None:
            return 0 * self.value, 0 * self.gradient, 0 * self.hessian
        return unpack(np.sqrt(np.abs(np.einsum("kii->ki", self.covariance))), len(self.point))

    @property
    def value_error(self) -> FloatArray:
        """Standard errors of `value`, shape (q,)."""
        return self._errors()[0]

    @property
    def gradient_error(self) -> FloatArray:
        """Standard errors of `gradient`, shape (q, d)."""
        return self._errors()[1]

    @property
    def hessian_error(self) -> FloatArray:
        """Standard errors of `hessian`, shape (q, d, d)."""
        return self._errors()[2]

    def draw(
        self, n: int, rng: Seed = None, *, hessians: Sequence[int] | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Draw derivatives that are as plausible as the estimate.

        Parameters
        ----------
        n : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
        hessians : sequence of int, optional
            The outputs whose Hessians are wanted; all by default.

        Returns
        -------
        value, gradient, hessian : ndarray
            Shapes (n, q), (n, q, d) and (n, len(hessians), d, d).
        """
        return _draw(self, checked_count("n", n), rng, hessians)

    def __repr__(self) -> str:
        q, d = self.gradient.shape
        variables = self.variables or [f"x{j}" for j in range(d)]
        rows = [
            [
                name,
                float(value),
                *(Figure(f"{g:.6g} ± {e:.1g}") for g, e in zip(*pair, strict=True)),
            ]
            for name, value, *pair in zip(
                self.outputs or [f"y{k}" for k in range(q)],
                self.value,
                self.gradient,
                self.gradient_error,
                strict=True,
            )
        ]
        header = ["output", "value", *(f"d/d {name}" for name in variables)]
        return f"Derivatives ({self.method})\n{text_table(header, rows, WIDTH)}"


@dataclass(frozen=True, eq=False)
class LeanDerivatives:
    """Like `Derivatives`, but most outputs' covariances stop after the gradient.

    With 45 variables that is 17 kB for an output in place of 9 MB.
    """

    value: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    covariance: Sequence[FloatArray]
    correlation: FloatArray
    noise: FloatArray

    def draw(
        self, n: int, rng: Seed, *, hessians: Sequence[int]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Draw as `Derivatives.draw` does; the `hessians` need whole covariances."""
        return _draw(self, n, rng, hessians)


def _draw(
    found: Derivatives | LeanDerivatives, n: int, rng: Seed, hessians: Sequence[int] | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Draw errors in opposite pairs, so that their mean is zero."""
    (q, d), generator = found.gradient.shape, np.random.default_rng(rng)
    chosen = np.arange(q) if hessians is None else np.arange(q)[list(hessians)]
    first, second = np.zeros((n, q, 1 + d)), np.zeros((n, len(chosen), d, d))
    if found.covariance is not None:
        shared = min(map(len, found.covariance))
        white = generator.standard_normal((q, (n + 1) // 2, shared))
        if found.correlation is not None:
            white = np.tensordot(_square_root(found.correlation), white, axes=1)
        for k, covariance in enumerate(found.covariance):
            own = generator.standard_normal((white.shape[1], len(covariance) - shared))
            half = np.hstack([white[k], own]) @ _square_root(covariance).T
            errors = np.concatenate([half, -half])[:n]
            first[:, k] = errors[:, : 1 + d]
            if k in chosen:
                second[:, chosen == k] = unpack(errors, d)[2][:, None]
    second += found.hessian[chosen]
    return found.value + first[..., 0], found.gradient + first[..., 1:], second
