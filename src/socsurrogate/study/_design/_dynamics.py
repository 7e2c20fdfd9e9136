"""Trying a design's loops on a dynamic model of the plant, before they are recommended."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import _synthesis
from socsurrogate._results import Loop, tuned
from socsurrogate.control import Process

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


def definitions_of(study: Study) -> dict[str, str]:
    """Return the expressions of the names that a loop may use and the plant does not give."""
    measured = {name: one.expression for name, one in study.measurements.items() if one.expression}
    return {**study.definitions, **measured}


def bounds_of(study: Study) -> dict[str, tuple[float, float]]:
    """Return each input's bounds, infinite where it has none."""
    return {name: one.bounds or (-np.inf, np.inf) for name, one in study.inputs.items()}


def objection(
    study: Study,
    process: Process,
    loops: Sequence[Loop],
    constant: Mapping[str, float],
    scenarios: Iterable[Mapping[str, float]],
) -> str | None:
    """Return why these loops do not work on the dynamic model, if they do not."""
    if not loops:
        runs_away = _synthesis.runs_away(process)
        return "The process is unstable with constant inputs." if runs_away else None
    options = {"constant": constant, "bounds": bounds_of(study)}
    try:
        found = tuned(process, loops, scenarios, definitions_of(study), **options)
    except RuntimeError as error:
        return str(error)
    return None if found.stable else " ".join(found.warnings)
