"""The options of a design, checked before any run is spent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import suggestion
from socsurrogate._declaration import check_complete
from socsurrogate._results import RangeModel, Result, check_process
from socsurrogate._translation import check_constraint_noise
from socsurrogate.control import Process
from socsurrogate.study._options import (
    Group,
    LocalOptions,
    RunningOptions,
    RunOptions,
    check_names,
    merged,
    run_options,
)

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_SUGGESTIONS = 3  # structures of each size that the local study ranks


@dataclass(frozen=True, kw_only=True)
class DesignOptions(Group):
    """What is designed."""

    sensors: int | None = None
    terms: int | None = None
    exclude: tuple[str, ...] = ()
    constraint_noise: Mapping[str, float] = field(default_factory=dict)
    surrogate: RangeModel | None = None
    process: Process | None = None


def design_options(
    study: Study, given: Mapping[str, Any]
) -> tuple[DesignOptions, RunOptions, Result | None]:
    """Parse the options of a design and of the local study before it, and return its `result`."""
    local = ["rng", *RunningOptions.names(), *LocalOptions.names()]
    check_names(merged(given), [*DesignOptions.names(), *local, "result"], "a design")
    own = {name: study.options.get(name) for name in ("exclude", "constraint_noise")}
    options = DesignOptions.of(own, given)
    if options.sensors is not None:
        checked_count("sensors", options.sensors, minimum=0)
    if options.terms is not None:
        checked_count("terms", options.terms)
    if not isinstance(options.surrogate, RangeModel | None):
        raise TypeError(
            "surrogate must be the range_model of an earlier design or validation; got "
            f"{options.surrogate!r}. To limit the runs, give max_runs."
        )
    check_complete(study, needs_runs=options.surrogate is None)
    check_constraint_noise(study, options.constraint_noise)
    if options.process is not None:
        check_process(options.process, study.inputs, study.disturbances)
    names = list(study.measurements)
    listed: Any = [options.exclude] if isinstance(options.exclude, str) else options.exclude
    excluded = tuple(names[one] if isinstance(one, int) else one for one in listed)
    for name in excluded:
        if name not in names:
            raise ValueError(
                f"exclude names {name!r}, which is no measurement. {suggestion(name, names)}"
            )
    # Of the study's own options, only those on how to run and to find the optimum apply.
    running = {name: value for name, value in merged(study.options, given).items() if name in local}
    run = run_options(
        replace(study, options={}), running | {"criterion": "average", "top": _SUGGESTIONS}
    )
    return replace(options, exclude=excluded), run, given.get("result")
