"""A design's loops on a dynamic model of the plant."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.names import listing, suggestion
from socsurrogate._expressions import parse
from socsurrogate.control import Process, TunedLoops, tune_loops

if TYPE_CHECKING:
    from socsurrogate._results._design import Loop, OperatingRegion
    from socsurrogate._results._scenarios import Optima

_MOST_REGIONS = 16  # the largest, of which each gets a step
# The scenarios at which an input is this far out are stepped to as well, since an override with a
# back-off, or a gain that changes sign, may show only there. The last 2 % may fail in any design.
_FAR_OUT = (0.02, 0.98)

Scenario = Mapping[str, float]


def check_process(process: Any, inputs: Iterable[str], disturbances: Iterable[str]) -> None:
    """Refuse a dynamic model that lacks one of the study's inputs or disturbances."""
    if not isinstance(process, Process):
        raise TypeError(f"process must be a control.Process; got {type(process).__name__}.")
    for kind, names, known in (
        ("input", inputs, process.input_names),
        ("disturbance", disturbances, process.disturbance_names),
    ):
        if missing := [name for name in names if name not in known]:
            raise ValueError(
                f"The process lacks the study's {kind} {missing[0]!r}. "
                f"{suggestion(missing[0], known)}"
            )


def _reader(
    process: Process, definitions: Mapping[str, str]
) -> Callable[[str], Callable[[Scenario], float]]:
    """Return what turns a loop's text into a function of the process's variables."""
    known = {"pi": "3.141592653589793", **definitions}

    def function(text: str) -> Callable[[Scenario], float]:
        expression = parse(text, "the controlled variable")
        derived = [name for name in expression.names if name in known and name not in process.names]
        parts = {name: function(known[name]) for name in derived}
        return lambda values: expression(
            {
                name: parts[name](values) if name in parts else values[name]
                for name in expression.names
            }
        )

    return function


def telling_scenarios(regions: Sequence[OperatingRegion], optima: Optima) -> list[dict[str, float]]:
    """Return a typical scenario of each region, and those that take each input far out."""
    found, far = np.flatnonzero(optima.found), set[int]()
    for values in optima.inputs.values():
        if len(found) and np.ptp(values[found]):
            ranked = found[np.argsort(values[found], kind="stable")]
            far.update(int(ranked[int(share * len(found))]) for share in _FAR_OUT)
    return [region.centre for region in regions[:_MOST_REGIONS]] + [
        {name: float(values[k]) for name, values in optima.disturbances.items()}
        for k in sorted(far)
    ]


def tuned(
    process: Process,
    loops: Sequence[Loop],
    scenarios: Iterable[Scenario],
    definitions: Mapping[str, str],
    **options: Any,
) -> TunedLoops:
    """Tune loops that are given as text, with the `options` of `tune_loops`."""
    if clashing := [
        name
        for loop in loops
        for name in parse(loop.controlled, "the controlled variable").names
        if name in process.names
        and name in parse(definitions.get(name, "0"), name).names
        and len(parse(definitions[name], name).program) > 1
    ]:
        raise ValueError(
            f"The measurement {listing(dict.fromkeys(clashing))} is an expression in a variable "
            "of the same name, so a loop on the process would read the wrong one; rename it."
        )
    return tune_loops(process, loops, scenarios, parse=_reader(process, definitions), **options)
