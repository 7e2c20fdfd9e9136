"""The options of a study, parsed once into groups and checked before any run is spent.

To add an option, add a field to its group, and a parameter to each method of `Study` that takes it.
"""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from socsurrogate import soc, surropt
from socsurrogate._common.arrays import Seed, checked_count
from socsurrogate._common.files import PathLike
from socsurrogate._common.names import check_choice, suggestion

if TYPE_CHECKING:
    from socsurrogate._results import RangeModel
    from socsurrogate.study._study import Study


@dataclass(frozen=True, kw_only=True)
class Group:
    """Options that belong together. Each field's default is the option's."""

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of the group's options."""
        return [one.name for one in fields(cls)]

    @classmethod
    def of(cls, *sources: Mapping[str, Any]) -> Self:
        """Pick the group's options from mappings, of which later ones prevail."""
        options = merged(*sources)
        return cls(**{name: options[name] for name in cls.names() if name in options})

    def given(self, *, without: Collection[str] = ()) -> dict[str, Any]:
        """Return the options that are not None, as keyword arguments."""
        return merged({name: getattr(self, name) for name in self.names() if name not in without})


@dataclass(frozen=True, kw_only=True)
class RunningOptions(Group):
    """How the model is run. All but the first two are for `simulators.Runner`."""

    max_runs: int | None = None
    use_warnings: bool = True
    journal: PathLike | None = None
    workers: int | None = None
    timeout: float | None = None
    retries: int | None = None
    client: Any = None
    progress: bool | None = None
    retry_failed: bool | None = None
    identity: str | None = None


@dataclass(frozen=True, kw_only=True)
class LocalOptions(Group):
    """How the optimum and the local model are found."""

    precision: float = 0.02
    tight_model: Any = None
    derivatives: Any = "kriging"
    free_inputs: Sequence[str] | None = None
    optimizer: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = inspect.signature(surropt.Optimizer).parameters
        check_names(self.optimizer, known, "the optimizer")
        model = self.tight_model
        if not (model is None or callable(model) or hasattr(model, "run")):
            raise TypeError(f"tight_model must be a function or a Simulator; got {model!r}.")
        if not (isinstance(self.precision, int | float) and self.precision > 0):
            raise ValueError(f"precision must be a share above zero; got {self.precision!r}.")


@dataclass(frozen=True, kw_only=True)
class RankingOptions(Group):
    """Which structures are ranked, and how. All but the first two are for `soc.select`."""

    sizes: list[int] | None = None
    top: int = 10
    criterion: str = "worst_case"
    method: str | None = None
    include: Any = None
    exclude: Any = None
    groups: Sequence[soc.Group] | None = None
    budget: float | None = None
    constraints: Any = None
    hessian: bool | None = None
    backend: str | None = None
    time_limit: float | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("worst_case", "average", "min_singular_value"))
        checked_count("top", self.top)
        methods = ("global", "exact_local", "nullspace", "extended_nullspace")
        check_choice("method", "exact_local" if self.method is None else self.method, methods)

    @property
    def selection(self) -> dict[str, Any]:
        """The keyword arguments of `soc.select`, for which the model says if it is global."""
        return self.given(without=["sizes", "top", *["method"] * (self.method == "global")])


@dataclass(frozen=True, kw_only=True)
class ScenarioOptions(Group):
    """The scenarios of the global method or of a validation."""

    scenarios: Any = None
    kind: str | None = None
    surrogate: bool | int | RangeModel | None = None
    constraint_noise: Mapping[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class ValidationOptions(ScenarioOptions):
    """What a validation does in its scenarios."""

    structures: Any = None
    noise_draws: int = 2
    sweep: int = 2
    top: int = 3


@dataclass(frozen=True)
class RunOptions:
    """All the options of `Study.run`. A group is None if its work was not asked for."""

    seed: int
    running: RunningOptions
    local: LocalOptions
    ranking: RankingOptions
    global_method: ScenarioOptions | None
    validation: ValidationOptions | None
    # Whether the user left the way to differentiate open, so that a simulator's own may serve.
    any_derivatives: bool = False


_RUN_GROUPS = (RankingOptions, RunningOptions, LocalOptions, ScenarioOptions)
RUN_OPTIONS = ("rng", "validate", *(name for group in _RUN_GROUPS for name in group.names()))


def merged(*sources: Mapping[str, Any]) -> dict[str, Any]:
    """Merge options, of which later ones prevail. None means not given."""
    return {key: value for one in sources for key, value in one.items() if value is not None}


def arguments(local_names: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a method of `Study`, from ``locals()`` on its first line."""
    named = {k: v for k, v in local_names.items() if k not in ("self", "result", "options")}
    return named | local_names.get("options", {})


def check_names(given: Iterable[str], known: Collection[str], owner: str) -> None:
    """Refuse an unknown option, and suggest what was meant."""
    for key in given:
        if key not in known:
            known = list(dict.fromkeys(known))
            raise TypeError(f"{key!r} is not an option of {owner}. {suggestion(key, known)}")


def run_options(study: Study, given: Mapping[str, Any]) -> RunOptions:
    """Parse the options of a run. Those `given` prevail over the study's own."""
    check_names([*study.options, *given], RUN_OPTIONS, "a run")
    options = merged(study.options, given)
    is_global = options.get("method") == "global"
    ranking = RankingOptions.of({"criterion": "average"} if is_global else {}, options)
    if ranking.sizes is not None and study.measurements:
        ranking = replace(ranking, sizes=whole_sizes(ranking.sizes, len(study.measurements)))
    limits = ranking.given(without=["sizes", "top", "criterion", "method", "hessian", "progress"])
    soc.check_options(tuple(study.measurements), **with_prices(study, limits))
    running, scenarios = RunningOptions.of(options), ScenarioOptions.of(options)
    if running.max_runs is not None:
        checked_count("max_runs", running.max_runs)
    return RunOptions(
        seed_of(options.get("rng", 0)),
        running,
        LocalOptions.of(options),
        ranking,
        scenarios if is_global else None,
        _validation(options.get("validate", False), scenarios, is_global),
        any_derivatives="derivatives" not in options,
    )


def _validation(wanted: Any, shared: ScenarioOptions, is_global: bool) -> ValidationOptions | None:
    """Read a run's `validate`: a switch, the scenarios, or a mapping of options."""
    if wanted is False:
        if shared.given() and not is_global:
            raise ValueError(
                f"{next(iter(shared.given()))} has no use without method='global' or "
                "validate=True; add one of them."
            )
        return None
    own = {} if wanted is True else wanted if isinstance(wanted, Mapping) else {"scenarios": wanted}
    check_names(own, ValidationOptions.names(), "a validation")
    # The global method keeps its scenarios to itself, so that it is validated on others.
    return ValidationOptions.of(shared.given(without=("scenarios", "kind") * is_global), own)


def seed_of(rng: Seed) -> int:
    """Return one whole number from which every step derives its own generator."""
    if isinstance(rng, Integral):
        return checked_count("rng", rng, minimum=0)
    return int(np.random.default_rng(rng).integers(2**63))


def whole_sizes(sizes: int | Iterable[int], most: int) -> list[int]:
    """Return the sizes asked for, sorted, once they are known to be possible."""
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    wanted = sorted({checked_count("Each of sizes", size) for size in listed})
    if not wanted or wanted[-1] > most:
        raise ValueError(
            f"sizes must hold numbers from 1 to {most}, the number of measurements; got {wanted}."
        )
    return wanted


def with_prices(study: Study, options: Mapping[str, Any]) -> dict[str, Any]:
    """Add the sensors' prices to the options of a search, if it can use them."""
    prices = {name: one.price for name, one in study.measurements.items() if one.price is not None}
    priced = len(prices) == len(study.measurements) or options.get("budget") is not None
    return {"prices": prices, **options} if priced else dict(options)
