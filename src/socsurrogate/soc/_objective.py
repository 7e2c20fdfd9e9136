"""What a search minimizes: a criterion and a method, as squared norms of M."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import check_choice
from socsurrogate.soc._derived import (
    average_divisor,
    hessian_roots,
    loss_problem,
    spans,
)
from socsurrogate.soc._estimation import Estimation, gain_rule
from socsurrogate.soc._linalg import IntArray, scaled_rank
from socsurrogate.soc._methods import (
    check_local,
    constant_inputs,
    nullspace_combinations,
    structures,
)
from socsurrogate.soc._models import LocalModel, Model
from socsurrogate.soc._results import CRITERIA, Structure

METHODS = ("exact_local", "nullspace", "extended_nullspace")
_FAINT = 1e-3


@dataclass(frozen=True)
class Objective:
    """A value for each subset: the squared norm of its M in `problem`, under `method`."""

    model: Model
    criterion: str
    method: str
    problem: Estimation

    @property
    def spectral(self) -> bool:
        return self.criterion != "average"

    @cached_property
    def baseline(self) -> Structure | None:
        """The losses of constant inputs, if the model tells them."""
        return constant_inputs(self.model) if isinstance(self.model, LocalModel) else None

    @cached_property
    def _rejecting_size(self) -> int | None:
        """How many measurements H F = 0 takes, or None if not even all of them give it."""
        if nullspace_combinations(self.model, np.arange(self.model.ny)[None])[3][0]:
            return int(scaled_rank(self.problem.rows))
        return None

    def _must_reject(self, size: int) -> bool:
        return self.method != "exact_local" and size >= (self._rejecting_size or np.inf)

    def relaxed(self, size: int) -> Estimation:
        """Return a problem to take bounds from: no subset's value in it exceeds its true value."""
        problem, nd = self.problem, self.problem.nd
        if self._must_reject(size):
            # Where H F = 0, larger disturbances change no loss, but they tighten the bounds.
            faintest = np.linalg.svd(problem.rows, compute_uv=False)[: self._rejecting_size][-1]
            factor = np.clip(1e3 / max(faintest, 1e-6), 100.0, 1e9)
            scale = np.append(np.full(nd, factor), np.ones(problem.nu))
            return replace(
                problem, rows=problem.rows * scale, target=problem.target * scale, graded=True
            )
        if nd and not problem.target[:, :nd].any():
            # Most of the many directions in which scenarios differ vanish in the noise.
            drift = problem.rows[:, :nd] @ np.linalg.svd(problem.rows[:, :nd], False)[2].T
            drift = drift[:, (drift**2).sum(axis=0) > _FAINT]
            rows = np.hstack([drift, problem.rows[:, nd:]])
            prior, target = (
                np.eye(drift.shape[1], rows.shape[1]),
                problem.target[:, -rows.shape[1] :],
            )
            return replace(problem, rows=rows, target=target, prior=prior)
        return problem

    @cached_property
    def least_size(self) -> int:
        """The fewest measurements that the method can work with."""
        if self.method != "nullspace":
            return self.model.nu
        if self._rejecting_size is None:
            raise ValueError(
                "Not even all the measurements together can give H F = 0; add measurements, or "
                "use method='extended_nullspace' or 'exact_local'."
            )
        return self._rejecting_size

    def check_size(self, size: int) -> None:
        """Refuse a size below `least_size`."""
        if size < self.least_size:
            cause = "H F = 0 needs" if size >= self.model.nu else f"{self.model.nu} inputs need"
            raise ValueError(
                f"size is {size}, but {cause} at least {self.least_size} measurements; raise size."
            )

    def loss(self, value: float, size: int) -> float:
        """Turn a value into the loss that the criterion stands for."""
        return float(value / (2 if self.spectral else average_divisor(self.model, size)))

    def values(self, subsets: IntArray) -> FloatArray:
        """Return the squared norm of M for each of (k, size) subsets."""
        if self.method == "exact_local":
            return self.problem.norms(self.problem.errors(subsets), self.spectral)
        _, errors, usable, rejects = nullspace_combinations(self.model, subsets)
        if self._must_reject(subsets.shape[1]):
            usable &= rejects
        return np.where(usable, self.problem.norms(errors, self.spectral), np.inf)

    def describe(
        self, subsets: IntArray, values: FloatArray, prices: FloatArray | None
    ) -> tuple[Structure, ...]:
        """Turn ranked subsets and their values into structures."""
        if not len(subsets):
            return ()
        if self.method == "exact_local":
            H, errors = loss_problem(self.model).combinations(subsets)
        else:
            H, errors, _, _ = nullspace_combinations(self.model, subsets)
        # Tied values differ by rounding, which must not make the list look out of order.
        values = np.maximum.accumulate(values)
        described = []
        for structure, value in zip(
            structures(self.model, subsets, H, errors), values.tolist(), strict=True
        ):
            price = None if prices is None else float(prices[list(structure.indices)].sum())
            if self.criterion == "worst_case":
                structure = replace(structure, price=price, worst_case_loss=value / 2)
            elif self.criterion == "average":
                loss = self.loss(value, subsets.shape[1])
                structure = replace(structure, price=price, average_loss=loss)
            else:
                gain = value**-0.5 if value else np.inf
                structure = replace(structure, price=price, min_singular_value=gain)
            described.append(structure)
        return tuple(described)


def objective(model: Model, criterion: str, method: str, hessian: bool) -> Objective:
    """Check a caller's choices and combine them."""
    check_choice("criterion", criterion, CRITERIA)
    check_choice("method", method, METHODS)
    if criterion != "min_singular_value":
        if not hessian:
            raise ValueError("hessian=False applies only to criterion='min_singular_value'.")
        if method != "exact_local":
            check_local(model)
        return Objective(model, criterion, method, loss_problem(model))
    if method != "exact_local":
        raise ValueError(
            f"method={method!r} ranks by a loss; use criterion='worst_case' or 'average'."
        )
    root = hessian_roots(model)[0] if hessian else np.eye(model.nu)
    return Objective(model, criterion, method, gain_rule(model.Gy, spans(model), root))
