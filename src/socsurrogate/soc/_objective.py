"""What a search minimizes: a criterion and a method, as squared norms of M."""

from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import check_choice
from socsurrogate.soc._estimation import Estimation, gain_rule
from socsurrogate.soc._linalg import IntArray
from socsurrogate.soc._methods import check_local, errors_of, nullspace_combinations, structures
from socsurrogate.soc._models import Model
from socsurrogate.soc._results import CRITERIA, Structure

METHODS = ("exact_local", "nullspace", "extended_nullspace")


@dataclass(frozen=True)
class Objective:
    """A value for each subset, and a problem whose own values never exceed it."""

    model: Model
    criterion: str
    method: str
    problem: Estimation

    @property
    def spectral(self) -> bool:
        return self.criterion != "average"

    def values(self, subsets: IntArray) -> FloatArray:
        """Return the squared norm of M for each of (k, size) subsets."""
        if self.method == "exact_local":
            return self.problem.norms(self.problem.errors(subsets), self.spectral)
        H, rejects = nullspace_combinations(check_local(self.model), subsets)
        errors, usable = errors_of(self.model, subsets, H)
        if self.method == "nullspace":
            usable &= rejects
        return np.where(usable, self.problem.norms(errors, self.spectral), np.inf)

    def describe(
        self, subsets: IntArray, values: FloatArray, prices: FloatArray | None
    ) -> tuple[Structure, ...]:
        """Turn ranked subsets and their values into structures."""
        if not len(subsets):
            return ()
        if self.method == "exact_local":
            H, errors = self.model._estimation.combinations(subsets)
        else:
            H, _ = nullspace_combinations(check_local(self.model), subsets)
            errors, _ = errors_of(self.model, subsets, H)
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
                loss = value / self.model._average_divisor(subsets.shape[1])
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
        return Objective(model, criterion, method, model._estimation)
    if method != "exact_local":
        raise ValueError(
            f"method={method!r} ranks by a loss; use criterion='worst_case' or 'average'."
        )
    root = model._roots[0] if hessian else np.eye(model.nu)
    return Objective(model, criterion, method, gain_rule(model.Gy, model._span, root))
