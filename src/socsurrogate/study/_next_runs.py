"""The runs to make next, for a study whose simulator is run by hand."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import _local, doe
from socsurrogate._common.arrays import FloatArray, Seed, checked_count
from socsurrogate._common.files import PathLike
from socsurrogate._declaration import Samples, check_complete
from socsurrogate._translation import nominal_point, space_around
from socsurrogate.study import _steps as steps
from socsurrogate.study._options import RunOptions, run_options
from socsurrogate.study._table import estimated_optimum, optimum_of, usable_rows

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


def next_runs(
    study: Study, path: PathLike | None, count: int | None, rng: Seed, overwrite: bool
) -> Samples:
    """Return a Latin hypercube in the next box, and write it if there is a `path`."""
    check_complete(study, needs_runs=False)
    options = run_options(study, {"rng": rng})
    count = None if count is None else checked_count("count", count)
    if path is not None and os.path.lexists(path):
        if study.samples is not None and os.path.realpath(path) == os.path.realpath(
            study.samples.source
        ):
            raise ValueError(f"{path} holds the study's samples; give the next runs another name.")
        if not overwrite:
            raise FileExistsError(f"{path} exists; give another name, or ask to overwrite it.")
    box = _box(study, options)
    varied = box[:, 0] < box[:, 1]
    count = count or _local.runs_for_box(int(varied.sum()))
    points = np.tile(box[:, 0], (count, 1))
    # A table that has grown gets other points, even in the same box.
    generator = np.random.default_rng([options.seed, len(study.samples or ())])
    points[:, varied] = doe.latin_hypercube(box[varied], count, rng=generator)
    names = [*study.inputs, *study.disturbances]
    runs = Samples(dict(zip(names, points.T, strict=True)), source="the next runs")
    if path is not None:
        from socsurrogate import io

        io.export_result(runs, path)
    return runs


def _box(study: Study, options: RunOptions) -> FloatArray:
    optimum, use_warnings = steps.stated_optimum(study), options.running.use_warnings
    points = np.zeros((0, len(study.inputs) + len(study.disturbances)))
    if study.samples is None and optimum is None:
        return _whole_range(study)
    if study.samples is not None:
        points = usable_rows(study, use_warnings)[1][:, : points.shape[1]]
    among_rows = study.samples is not None
    if optimum is None:
        found = estimated_optimum(study, options.seed, options.local.optimizer, use_warnings)
        optimum = optimum_of(study, found)
        among_rows = not (found.beyond.any() or found.violations.any())
    if among_rows:
        # A table that cannot be fitted yet needs more rows like its own.
        with suppress(ValueError):
            near = steps.find_active(study, optimum, rng=options.seed, use_warnings=use_warnings)
            return _local.next_box(near.fit).ranges
    point = nominal_point(study, optimum.inputs)
    return _local.box_like(points, point, space_around(study, point))


def _whole_range(study: Study) -> FloatArray:
    ranges: list = [one.bounds for one in study.inputs.values()]
    for one in study.disturbances.values():
        assert one.nominal is not None and one.magnitude is not None
        likely = one.nominal + one.magnitude * np.array([-1, 1])
        ranges.append(likely.clip(*(one.bounds or (-np.inf, np.inf))))
    return np.array(ranges, dtype=float)
