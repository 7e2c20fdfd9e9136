"""The ways into validation and the global method: alone, or at the end of a run."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from socsurrogate._common.names import check_choice, suggestion
from socsurrogate.simulators import Runner
from socsurrogate.study._plant import BudgetSpent
from socsurrogate.study._result import Result
from socsurrogate.study._scenarios._global import GlobalPlan, plan_global, rank_globally
from socsurrogate.study._scenarios._lockstep import Simulated
from socsurrogate.study._scenarios._validate import Plan, plan_validation, validate
from socsurrogate.study._space import check_complete

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

SHARED = ("scenarios", "kind", "surrogate", "constraint_noise")
_METHODS = ("global", "exact_local", "nullspace", "extended_nullspace")


def _require_model(study: Study) -> None:
    if study.model is None:
        raise ValueError(
            "Validation and the global method run the plant over the whole range of the "
            "disturbances, which a table around the optimum does not cover. Give the study a "
            "model, with Study.supply(model=...)."
        )
    check_complete(study)


def _with_table(study: Study, options: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(path := options.get("scenarios"), str | os.PathLike):
        return {**options, "scenarios": study._read_table(path)}
    return dict(options)


def validation_plan(study: Study, seed: int, options: Mapping[str, Any]) -> Plan:
    """Check a validation's options and draw its scenarios."""
    _require_model(study)
    known = list(inspect.signature(plan_validation).parameters)[2:]
    for key in options:
        if key not in known:
            raise TypeError(f"{key!r} is not an option of a validation. {suggestion(key, known)}")
    return plan_validation(study, seed, **_with_table(study, options))


def global_plan(study: Study, seed: int, options: Mapping[str, Any]) -> GlobalPlan:
    """Check the global method's options and draw its scenarios."""
    _require_model(study)
    return plan_global(study, seed, **_with_table(study, options))


@contextmanager
def simulated(study: Study, result: Result, options: Mapping[str, Any]) -> Iterator[Simulated]:
    """Open the study's model with the options of a runner, `max_runs` and `use_warnings`."""
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of Study.run; got {type(result).__name__}.")
    assert study.model is not None
    own = {key: options[key] for key in ("max_runs", "use_warnings") if key in options}
    with Runner(study.model, **{k: v for k, v in options.items() if k not in own}) as runner:
        yield Simulated(study, runner, **own)


@dataclass(frozen=True)
class Sequel:
    """What a run does over scenarios once it has its local model."""

    ranking: GlobalPlan | None = None
    validation: Plan | None = None
    structures: Any = None

    @classmethod
    def planned(cls, study: Study, seed: int, settings: Mapping[str, Any]) -> Sequel | None:
        """Read the options of `Study.run`, before any run is spent."""
        check_choice("method", settings.get("method", "exact_local"), _METHODS)
        shared = {key: settings[key] for key in SHARED if key in settings}
        wanted, ranking = settings.get("validate", False), None
        if settings.get("method") == "global":
            ranking = global_plan(study, seed, shared)
            shared = {k: v for k, v in shared.items() if k not in ("scenarios", "kind")}
        if wanted is False:
            if shared and ranking is None:
                raise ValueError(
                    f"{next(iter(shared))} has no use without method='global' or validate=True; "
                    "add one of them."
                )
            return None if ranking is None else cls(ranking)
        own = {} if wanted is True else wanted if isinstance(wanted, Mapping) else None
        options = shared | dict({"scenarios": wanted} if own is None else own)
        structures = options.pop("structures", None)
        return cls(ranking, validation_plan(study, seed, options), structures)

    def follow(
        self, plant: Simulated, result: Result, top: int, selection: Mapping[str, Any]
    ) -> Result:
        """Rank globally and validate, as planned."""
        if self.ranking is not None:
            sizes = list(result.rankings)
            result = rank_globally(plant, result, self.ranking, sizes, top, selection)
        if self.validation is None:
            return result
        calls = plant.runner.n_calls
        try:
            validation = validate(plant, result, self.structures, self.validation)
        except BudgetSpent as spent:
            result = replace(result, warnings=(*result.warnings, f"Not validated: {spent}"))
        else:
            notes = [note for note in validation.warnings if note not in result.warnings]
            result = replace(result, validation=validation, warnings=(*result.warnings, *notes))
        return replace(result, n_runs=result.n_runs + plant.runner.n_calls - calls)
