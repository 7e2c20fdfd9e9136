"""The steps of a study, each of which can be called alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import Seed, checked_count
from socsurrogate._common.names import listing, suggestion
from socsurrogate._declaration import check_complete
from socsurrogate._findings import check_gains, coarse_table, diagnose, judged
from socsurrogate._results import Optimum, Result
from socsurrogate._translation import nominal_point, open_loop_gains, paired, space_around
from socsurrogate.kriging import Kriging
from socsurrogate.study._earlier import Diverged
from socsurrogate.study._estimate import Estimate, estimate_of
from socsurrogate.study._methods import Method, refitted
from socsurrogate.study._neighbourhood import Neighbourhood, sampler_of
from socsurrogate.study._optimize import earlier_samples, optimize_model, search_history
from socsurrogate.study._options import seed_of, whole_sizes, with_prices
from socsurrogate.study._plant import Plant
from socsurrogate.study._table import from_table, optimize_table

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


def _study_of(source: Plant | Study) -> Study:
    if isinstance(source, Plant):
        check_complete(source.study)
        source.check_budget()
        return source.study
    if source.samples is None and source.model is not None:
        raise TypeError("To run a study's model, pass Plant(study, runner) in place of the study.")
    check_complete(source)
    return source


def _check_kind(given: object, kind: type, source: str) -> None:
    if not isinstance(given, kind):
        raise TypeError(
            f"This step needs the {kind.__name__} that {source} returns; "
            f"got {type(given).__name__}."
        )


def stated_optimum(study: Study) -> Optimum | None:
    """Return the optimum that the study declares, whose cost is not known yet."""
    inputs = {name: one.optimum for name, one in study.inputs.items() if one.optimum is not None}
    return Optimum(inputs, np.nan, message="The optimum was stated.") if inputs else None


def optimize(
    source: Plant | Study, *, rng: Seed = 0, use_warnings: bool = True, **options: Any
) -> Optimum:
    """Find the optimum at the nominal disturbances, within the inputs' bounds.

    Parameters
    ----------
    source : Plant or Study
        A model to run, or a study with a table, whose kriging model is then optimized.
    rng : int or numpy.random.Generator, optional
    use_warnings : bool, optional
        Whether a table's rows with a warning are used.
    **options
        For `surropt.Optimizer`.

    Returns
    -------
    Optimum
        The best run. `find_active` refines it.
    """
    study = _study_of(source)
    if unbounded := [
        n for n, u in study.inputs.items() if not np.isfinite(u.bounds or np.inf).all()
    ]:
        raise ValueError(f"To optimize, give finite bounds for {listing(unbounded)}.")
    if isinstance(source, Plant):
        return optimize_model(source, seed_of(rng), options)
    return optimize_table(study, seed_of(rng), options, use_warnings)


def preferred_dependents(study: Study, free_inputs: Sequence[str] | None) -> tuple[int, ...]:
    """Return the positions of the inputs that the user would rather see hold the constraints."""
    names = [free_inputs] if isinstance(free_inputs, str) else list(free_inputs or ())
    for name in names:
        if name not in study.inputs:
            raise ValueError(f"free_inputs names {name!r}. {suggestion(name, study.inputs)}")
    return tuple(i for i, name in enumerate(study.inputs) if names and name not in names)


def find_active(
    source: Plant | Study,
    optimum: Optimum | None = None,
    *,
    rng: Seed = 0,
    free_inputs: Sequence[str] | None = None,
    use_warnings: bool = True,
) -> Neighbourhood:
    """Find the bounds and constraints that are active at the optimum.

    With a model this also measures its noise, and refines an optimum that `optimize` found.

    Parameters
    ----------
    source : Plant or Study
        A model to run, or a study with a table.
    optimum : Optimum, optional
        From `optimize`. By default the one that the study states.
    rng : int or numpy.random.Generator, optional
    free_inputs : sequence of str, optional
        The inputs to keep for the reduced problem. By default each active constraint uses up the
        input that moves it most. The losses are the same either way.
    use_warnings : bool, optional
        Whether a table's rows with a warning are used.

    Returns
    -------
    Neighbourhood
    """
    study = _study_of(source)
    optimum = optimum or stated_optimum(study)
    if optimum is None:
        raise ValueError("The study states no optimum; pass the one that optimize returns.")
    _check_kind(optimum, Optimum, "optimize")
    if differing := sorted(set(optimum.inputs) ^ set(study.inputs)):
        raise ValueError(
            f"The optimum and the study differ in the inputs {listing(differing)}; pass an "
            "optimum of this study."
        )
    preferred = preferred_dependents(study, free_inputs)
    if isinstance(source, Plant):
        return _located(source, optimum, seed_of(rng), preferred)
    return from_table(study, optimum, seed_of(rng), preferred, use_warnings)


def _located(
    plant: Plant, optimum: Optimum, seed: int, preferred: tuple[int, ...]
) -> Neighbourhood:
    point = nominal_point(plant.study, optimum.inputs)
    space, rng = space_around(plant.study, point), np.random.default_rng([seed, 1])
    with sampler_of(plant) as run:
        probe = _local.probe_noise(run, space, point, rng)
        problem = _local.Problem(plant.formulas, seed, preferred, movable=bool(optimum.solver))
        searched = plant.points_of("optimize").reshape(-1, len(point))
        searched, _ = plant.evaluate(searched, "optimize")
        locate = partial(_local.locate, problem, run, space, probe, rng, searched)
        try:
            with plant.before_new_runs(["locate", "probe", "sample"]):
                fit = locate()
        except Diverged:
            fit = (
                _local.adopted(problem, space, probe, earlier_samples(plant), searched) or locate()
            )
    return Neighbourhood(plant.study, plant, optimum, fit)


def sample(near: Neighbourhood, *, complete: bool = False) -> Neighbourhood:
    """Add one round of runs around the optimum, sized by what the earlier ones showed.

    The runs follow the active constraints and stay within the bounds. Their number grows with
    the product of inputs and disturbances. They do not depend on noise levels or sizes, so a
    journal keeps serving when those change. After the first round, a few runs at a second width
    and at the disturbances' magnitudes test the fit. If it fails, wider samples replace it.

    Parameters
    ----------
    near : Neighbourhood
        Of a model, from `find_active` or an earlier round.
    complete : bool, optional
        Also move the disturbances in pairs, which only a `Kriging` of the user's needs.

    Returns
    -------
    Neighbourhood
    """
    _check_kind(near, Neighbourhood, "find_active")
    if near.plant is None:
        raise ValueError("Only a study with a model and no table can be sampled further.")
    if not near.fit.active.free:
        return near
    with sampler_of(near.plant, near.fit) as run:
        earlier = near.plant.journalled("range")
        fit = _local.checked_round(near.fit, run, near.magnitudes, earlier, complete=complete)
    return replace(near, fit=fit)


def differentiate(near: Neighbourhood, derivatives: Method = "kriging") -> Estimate:
    """Find the matrices of the reduced problem, with their errors.

    The model's raw outputs are fitted, and expressions are differentiated exactly.

    Parameters
    ----------
    near : Neighbourhood
        If it has a model and has not been sampled yet, one round is run first.
    derivatives : {"kriging", "splines", "differences"}, Kriging, Derivatives or callable
        "kriging" is `derivatives.from_samples`. An unfitted `Kriging` is fitted in its place.
        "splines" and "differences" make runs of their own. Exact derivatives are a
        `Derivatives` with names, or a function from the dict of inputs and disturbances to one.

    Returns
    -------
    Estimate
    """
    _check_kind(near, Neighbourhood, "find_active or sample")
    own = isinstance(derivatives, Kriging)
    if not near.fit.active.free:
        return estimate_of(near)
    sampled = near.fit.rounds > 0 and (not own or near.fit.terms.all())
    if near.plant is not None and (own or derivatives == "kriging") and not sampled:
        near = sample(near, complete=own)
    return estimate_of(refitted(near, derivatives))


def checked_sizes(
    sizes: int | Iterable[int] | None, near: Neighbourhood, options: Mapping[str, Any]
) -> list[int]:
    """Return the sizes to rank, refusing those that cannot control the free inputs."""
    free = [near.fit.space.names[i] for i in near.fit.active.free]
    most = len(near.study.measurements)
    if not free:
        return []
    if most < len(free):
        raise ValueError(
            f"Gy is rank deficient: {most} measurement(s) cannot control the {len(free)} free "
            f"inputs {listing(free)}. Add measurements; an input may be its own measurement."
        )
    if sizes is None:
        least = max(len(free), np.size(options.get("include", ())))
        return list(
            range(least, min(least + 2, max(least, most - np.size(options.get("exclude", ())))) + 1)
        )
    wanted = whole_sizes(sizes, most)
    if wanted[0] < len(free):
        held = listing(near.optimum.multipliers) or "no constraint"
        raise ValueError(
            f"Size {wanted[0]} is too small: with {held} active, {len(free)} inputs are free "
            f"({listing(free)}). Ask for sizes from {len(free)} to {most}. If you expected more to "
            "be active, check the sign of the cost, and each constraint's direction and unit."
            + (f" {coarse_table(near)}" if near.coarse else "")
        )
    return wanted


def rank(
    estimate: Estimate,
    sizes: int | Iterable[int] | None = None,
    top: int = 10,
    criterion: str = "worst_case",
    **options: Any,
) -> Result:
    """Rank the control structures, and judge whether the samples settle the ranking.

    Parameters
    ----------
    estimate : Estimate
        From `differentiate`.
    sizes, top, criterion
        As for `Study.run`.
    **options
        For `soc.select`. Prices come from the measurements.

    Returns
    -------
    Result
    """
    _check_kind(estimate, Estimate, "differentiate")
    return result_of(estimate, assessed_sizes(estimate, sizes, top, criterion=criterion, **options))


def assessed_sizes(
    estimate: Estimate,
    sizes: int | Iterable[int] | None,
    top: int,
    quick: bool = False,
    /,
    **options: Any,
) -> dict[int, _local.Assessed]:
    """Search each size, and set its best structures against the errors of the matrices."""
    options = with_prices(estimate.near.study, options)
    wanted = checked_sizes(sizes, estimate.near, options)
    if estimate.matrices is None:
        return {}
    check_gains(estimate)
    search, top = _local.SubsetSearch(options, quick), checked_count("top", top)
    return {size: _local.assess(estimate.matrices, size, top, search) for size in wanted}


def result_of(
    estimate: Estimate, assessed: Mapping[int, _local.Assessed], tight: Estimate | None = None
) -> Result:
    """Put the rankings, the diagnosis and the record of the runs together.

    `tight` is the estimate as a more tightly converged model would give it.
    """
    near = estimate.near
    study, plant = near.study, near.plant
    assessed, checks, findings = judged(estimate, assessed, tight)
    findings = diagnose(estimate, assessed, findings)
    optimum = estimate.optimum
    if tight is not None:
        error = np.hypot(optimum.cost_error or 0.0, tight.optimum.cost - optimum.cost)
        optimum = replace(optimum, cost_error=float(error))
    gains = open_loop_gains(near.fit, np.array([d.magnitude for d in study.disturbances.values()]))
    result = Result(
        optimum=optimum,
        local_model=estimate.local_model,
        rankings={size: paired(gains, one.ranking) for size, one in assessed.items()},
        reliable=not any(finding.fatal for finding in findings),
        warnings=(*(finding.text for finding in findings), *near.notes, *study.notes),
        n_runs=0,
        ties={size: one.ties for size, one in assessed.items()},
        errors=estimate.errors,
        newton_step=estimate.newton_step,
        samples=study.samples,
        name=study.name,
        units=_units(study),
        open_loop_gains=gains,
        near_limits=tuple(one.label for one in _local.near_limits(near.fit, near.magnitudes)),
        checks=checks,
    )
    return result if plant is None else with_record(result, plant)


def with_record(result: Result, plant: Plant) -> Result:
    """Bring a result's account of the runs up to date."""
    return replace(
        result, n_runs=plant.n_calls, samples=plant.samples, search=search_history(plant)
    )


def _units(study: Study) -> dict[str, str]:
    declared: dict[str, Any] = {**study.measurements, **study.disturbances, **study.inputs}
    from_table = {} if study.samples is None else study.samples.units
    units = {name: one.unit or from_table.get(name, "") for name, one in declared.items()}
    return {name: unit for name, unit in units.items() if unit}
