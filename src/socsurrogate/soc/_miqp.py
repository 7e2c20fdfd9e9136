"""Subset selection as a mixed-integer quadratic program, after Yelchuru and Skogestad (2012).

The unknowns are H and one binary per sensor, whose zero switches that sensor's column of H off
through indicator constraints. Each subset found is cut off, and the program is solved again. The
program states the average loss. For the worst case it bounds the loss along a growing set of
directions instead, one more for each subset found.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.optional import require
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import largest
from socsurrogate.soc._search import Leaders

_TOLERANCE = 1e-6


class Miqp:
    """Fills `leaders` with the best subsets, as `Search` does."""

    def __init__(
        self, problem: Estimation, spectral: bool, leaders: Leaders, deadline: float, latest: float
    ) -> None:
        self._scip = require("pyscipopt", "backend='miqp'")
        self._problem, self._leaders = problem, leaders
        self._spectral = spectral and problem.nu > 1
        self._deadline, self._latest = deadline, latest
        self.visited = 0
        self.bound = 0.0

    def _build(self, errors: FloatArray) -> None:
        """State the program, in units that make the loss of all the sensors together 1."""
        problem, rules = self._problem, self._leaders.rules
        self._unit = float((errors**2).sum())
        if self._unit <= problem.zero or problem.rows.max() > 1e7:
            self._unit = max(self._unit, 1e-4 * float((problem.target**2).sum()))
        self._model = model = self._scip.Model()
        model.hideOutput()
        model.setParam("numerics/feastol", 1e-8)
        sizes = largest(problem.rows, 1).clip(1.0)
        rows, target = problem.rows / sizes, problem.target / np.sqrt(self._unit)
        self._noise = 1 / sizes[:, 0]
        self._chosen = [
            model.addVar(vtype="B", lb=int(inside), ub=int(not outside))
            for inside, outside in zip(rules.include, rules.exclude, strict=True)
        ]
        self._H = [[model.addVar(lb=None) for _ in rows] for _ in target]
        self._drift = [[model.addVar(lb=None) for _ in range(problem.nd)] for _ in target]
        for combination, drift, wanted in zip(self._H, self._drift, target, strict=True):
            for entry, chosen in zip(combination, self._chosen, strict=True):
                model.addConsIndicator(entry <= 0, chosen, activeone=False)
                model.addConsIndicator(-entry <= 0, chosen, activeone=False)
            for j, column in enumerate(rows.T):
                missed = drift[j] if j < problem.nd else 0.0
                model.addCons(self._dot(column, combination) - missed == wanted[j])
        model.addCons(self._scip.quicksum(self._chosen) == self._leaders.size)
        for weights, limit in zip(rules.weights, rules.limits, strict=True):
            model.addCons(self._dot(weights, self._chosen) <= limit)
        self._loss = model.addVar()
        model.setObjective(self._loss)
        if self._spectral:
            for direction in np.linalg.svd(errors)[0].T:
                self._bound_along(direction[None])
        else:
            self._bound_along(np.eye(problem.nu))

    def _dot(self, weights: FloatArray, variables: Any) -> Any:
        pairs = zip(weights.tolist(), variables, strict=True)
        return self._scip.quicksum(weight * variable for weight, variable in pairs)

    def _bound_along(self, directions: FloatArray) -> None:
        """Require the loss to be at least the squared norm of `directions @ M`."""
        model, total = self._model, self._scip.quicksum

        def squares(column: Any, weight: float) -> Any:
            parts = [model.addVar(lb=None) for _ in directions]
            for part, direction in zip(parts, directions, strict=True):
                model.addCons(part == self._dot(weight * direction, column))
            return total(part * part for part in parts)

        shares = [model.addVar() for _ in self._chosen]
        columns = zip(*self._H, strict=True)
        for share, chosen, column, noise in zip(
            shares, self._chosen, columns, self._noise, strict=True
        ):
            # The perspective form is the same for a binary, and far tighter for a fraction.
            model.addCons(squares(column, noise) <= share * chosen)
        drift = total(squares(column, 1.0) for column in zip(*self._drift, strict=True))
        model.addCons(drift + total(shares) <= self._loss)

    def run(self, stop: Callable[[], bool]) -> None:
        """Solve until the leaders are proven or `stop`, asked after each solve, says so."""
        problem, leaders = self._problem, self._leaders
        everything = np.flatnonzero(~leaders.rules.exclude)[None]
        if not problem.regular(everything)[0]:
            self.bound = np.inf
            return
        errors = problem.errors(everything)
        self.bound = float(problem.norms(errors, self._spectral)[0])
        self._build(errors[0])
        while self.bound < leaders.threshold * (1 - _TOLERANCE):
            status = self._solve_once()
            if status == "userinterrupt":
                raise KeyboardInterrupt
            if status == "infeasible":
                break
            if status not in ("optimal", "timelimit"):
                raise RuntimeError(f"SCIP stopped with status {status!r}; use the default backend.")
            if status == "timelimit" or (self.bound < leaders.threshold and stop()):
                return
        self.bound = np.inf

    def _solve_once(self) -> str:
        """Offer the best subset that is left, and cut it off."""
        model, leaders = self._model, self._leaders
        end = self._deadline if len(leaders.best[1]) else self._latest
        model.setParam("limits/time", min(max(end - time.monotonic(), 0.0), 1e20))
        if leaders.threshold < np.inf:
            model.setObjlimit(leaders.threshold / self._unit * (1 + _TOLERANCE))
        model.optimize()
        status = model.getStatus()
        self.visited += model.getNNodes()
        if status != "infeasible":
            self.bound = max(self.bound, model.getDualbound() * self._unit * (1 - _TOLERANCE / 2))
        found = {
            tuple(i for i, chosen in enumerate(self._chosen) if solution[chosen] > 0.5): None
            for solution in model.getSols()
        }
        model.freeTransform()
        subsets = np.array(list(found), dtype=np.intp).reshape(-1, leaders.size)
        leaders.offer(subsets)
        for subset in found:
            model.addCons(self._scip.quicksum(self._chosen[i] for i in subset) <= leaders.size - 1)
        if self._spectral and found:
            self._bound_along(np.linalg.svd(self._problem.errors(subsets[:1])[0])[0].T[:1])
        return status
