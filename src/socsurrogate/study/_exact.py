"""A local study from the simulator's own derivatives, which takes a dozen runs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate._results import Optimum, Result
from socsurrogate._translation import nominal_point, space_around
from socsurrogate.derivatives import Derivatives
from socsurrogate.study import _steps as steps
from socsurrogate.study._estimate import Estimate, estimate_of
from socsurrogate.study._methods import from_exact
from socsurrogate.study._options import RunOptions
from socsurrogate.study._plant import Plant

_CHECK_RUNS = 2
# A simulator that converges this often in a row without derivatives is not going to give any.
_MOST_REFUSALS = 2


class NotExact(Exception):
    """The simulator's derivatives cannot serve, for the reason that the message gives."""

    @property
    def note(self) -> str:
        """What to tell the user, once the study has gone on without them."""
        return f"The simulator's derivatives were not used, and it was sampled instead: {self}"


def exact_result(plant: Plant, options: RunOptions, rank: Callable[[Estimate], Result]) -> Result:
    """Optimize, check the derivatives against two more runs, and `rank`; or raise NotExact."""
    study, derive = plant.study, _deriving(plant)
    preferred = steps.preferred_dependents(study, options.local.free_inputs)
    stated = steps.stated_optimum(study)
    optimum = stated or _optimum(plant, derive, options)
    point = nominal_point(study, optimum.inputs)
    found = derive(point, "check")
    if found is None:
        raise NotExact("it gives none at the optimum.")
    faulty = _local.contradicted(derive, plant.formulas, space_around(study, point), point)
    if faulty is None:
        raise NotExact("it gives none right beside the optimum.")
    if faulty:
        labels = ["the cost", *(c.text for c in plant.formulas.constraints), *study.measurements]
        raise NotExact(
            f"those of {listing(labels[i] for i in faulty)} disagree with runs beside the "
            "optimum, so either they are wrong or the model has a kink there."
        )
    result = rank(estimate_of(from_exact(study, optimum, options.seed, preferred, found)))
    if not (result.reliable or stated):
        raise NotExact("they lead to a point that is not a clear minimum.")
    return steps.with_record(result, plant)


def _deriving(plant: Plant) -> _local.Derive:
    refusals = 0
    has_given = False

    def derive(point: FloatArray, stage: str) -> Derivatives | None:
        nonlocal refusals, has_given
        run = plant.run_with_derivatives(point, stage)
        if run is None:
            return None
        given, formulas = run.derivatives, plant.formulas
        if given is None:
            refusals += 1
            if refusals >= _MOST_REFUSALS and not has_given:
                raise NotExact(run.message)
            return None
        if missing := [name for name in formulas.outputs if name not in given.outputs]:
            raise NotExact(f"it gives none of {listing(missing)}.")
        has_given = True
        rows = np.array([given.outputs.index(name) for name in formulas.outputs], dtype=int)
        columns = np.array([given.variables.index(name) for name in formulas.variables])
        return Derivatives(
            point,
            np.array([run.outputs[name] for name in formulas.outputs]),
            given.gradient[np.ix_(rows, columns)],
            given.hessian[np.ix_(rows, columns, columns)],
            variables=formulas.variables,
            outputs=formulas.outputs,
        )

    return derive


def _optimum(plant: Plant, derive: _local.Derive, options: RunOptions) -> Optimum:
    study, before = plant.study, len(plant.points_of("optimize"))
    bounds = np.array([one.bounds for one in study.inputs.values()], dtype=float)
    starts = [one.start for one in study.inputs.values()]
    if options.local.optimizer:
        # The user's settings, a global search say, choose the valley.
        settings = {"rng": options.seed, **options.local.optimizer}
        starts = list(steps.optimize(plant, **settings).inputs.values())
    start = [middle if x is None else x for x, middle in zip(starts, bounds.mean(1), strict=True)]
    nominal = nominal_point(study, dict.fromkeys(study.inputs, 0.0))[len(bounds) :]
    budget = plant.remaining - _CHECK_RUNS
    found = _local.newton_search(
        derive, lambda: plant.formulas, bounds, nominal, np.array(start), budget
    )
    runs = len(plant.points_of("optimize")) - before
    if found is None:
        raise NotExact(f"a search with them reached no feasible optimum in {runs} runs.")
    return Optimum(
        dict(zip(study.inputs, found.tolist(), strict=True)),
        np.nan,
        solver="scipy",
        message=f"Found in {runs} runs, with SciPy on the simulator's exact derivatives.",
    )
