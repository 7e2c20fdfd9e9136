"""The scenarios, noise draws and sweeps of a study."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate import doe
from socsurrogate._common.arrays import FloatArray, checked_count, finite_array
from socsurrogate._common.names import check_choice, listing, suggestion
from socsurrogate._declaration import Declaration, Samples

_KINDS = ("normal", "uniform", "corners", "one_at_a_time")
_MOST_CORNERS = 12  # disturbances whose corners are all taken unasked


def _ranges(study: Declaration) -> tuple[FloatArray, FloatArray, FloatArray]:
    declared = study.disturbances.values()
    nominal, magnitude = np.reshape([(d.nominal, d.magnitude) for d in declared], (-1, 2)).T
    return (
        nominal,
        magnitude,
        np.reshape([d.bounds or (-np.inf, np.inf) for d in declared], (-1, 2)),
    )


def _random_kind(study: Declaration) -> str:
    return "normal" if study.distribution == "normal" else "uniform"


def scenario_table(
    study: Declaration, scenarios: Any, kind: str | None, default: int, seed: Sequence[int]
) -> FloatArray:
    """Return the disturbances (n, nd) for a number of scenarios or for the user's table."""
    nominal, magnitude, bounds = _ranges(study)
    if not (scenarios is None or isinstance(scenarios, Number)):
        if kind is not None:
            raise ValueError("Give kind or a table of scenarios, not both.")
        return _own_table(study, scenarios)
    count = None if scenarios is None else checked_count("scenarios", scenarios)
    kind = _random_kind(study) if kind is None else kind
    check_choice("kind", kind, _KINDS)
    if (
        kind in _KINDS[:2]
        or not len(nominal)
        or (kind == "corners" and len(nominal) > _MOST_CORNERS)
    ):
        count = count or default
    if not len(nominal):
        return np.zeros((count or default, 0))
    rng = np.random.default_rng(seed)
    return doe.scenarios(nominal, magnitude, count, kind=kind, bounds=bounds, rng=rng)


def _own_table(study: Declaration, table: Any) -> FloatArray:
    names = list(study.disturbances)
    nominal, _, bounds = _ranges(study)
    if isinstance(table, Samples):
        for problem in table.problems.values():
            raise ValueError(problem)
        table = table.columns
    elif isinstance(table, Sequence) and table and all(isinstance(r, Mapping) for r in table):
        keys = dict.fromkeys(key for row in table for key in row)
        base = dict(zip(names, nominal, strict=True))
        table = {key: [row.get(key, base.get(key, 0.0)) for row in table] for key in keys} or {
            name: [value] * len(table) for name, value in base.items()
        }
    if hasattr(table, "keys"):
        for key in table:
            if key not in names:
                raise ValueError(
                    f"The scenarios have a column {key!r}, which is no disturbance. "
                    f"{suggestion(key, names)}"
                )
        columns = {key: finite_array(f"scenarios[{key!r}]", table[key], 1) for key in table}
        lengths = {len(column) for column in columns.values()}
        if len(lengths) != 1:
            raise ValueError(
                f"The scenarios need columns of one length; got {listing(sorted(lengths)) or 0}."
            )
        table = np.tile(nominal, (lengths.pop(), 1))
        for key, column in columns.items():
            table[:, names.index(key)] = column
    points = finite_array("scenarios", table)
    points = points[:, None] if points.ndim == 1 == len(names) else points
    if points.ndim != 2 or points.shape[1] != len(names) or not len(points):
        raise ValueError(
            f"scenarios must be a count, or have at least one row and a column for each of "
            f"{listing(names)}; got shape {points.shape}."
        )
    for row, k in np.argwhere((points < bounds[:, 0]) | (points > bounds[:, 1])):
        raise ValueError(
            f"Scenario {row + 1} has {names[k]} = {points[row, k]:g}, outside its bounds "
            f"({bounds[k, 0]:g}, {bounds[k, 1]:g}); correct it or widen the bounds."
        )
    return points


def noise_table(study: Declaration, count: int, draws: int, seed: Sequence[int]) -> FloatArray:
    """Return errors of the measurements, (count, draws, ny)."""
    noise = np.array([one.noise for one in study.measurements.values()], dtype=float)
    rng = np.random.default_rng(seed)
    return operating_range.draw_errors(noise, count, draws, _random_kind(study), rng)


def sweep_table(study: Declaration, per_side: int) -> operating_range.Sweeps:
    """Move each disturbance alone, over its likely range."""
    nominal, magnitude, bounds = _ranges(study)
    return operating_range.sweeps(nominal, likely_range(study) * magnitude, bounds, per_side)


def likely_range(study: Declaration) -> int:
    """Return the likely range, in magnitudes: two standard deviations, or all of a uniform one."""
    return 2 if study.distribution == "normal" else 1
