"""A study's model as a function of arrays, with a record of every run."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate._common.threads import OneThread
from socsurrogate._declaration import Samples, constraints_of, formulas_of
from socsurrogate._expressions import Formulas
from socsurrogate._local import DISTANT_STAGES
from socsurrogate._operating_range import RunsFailed, values_of
from socsurrogate.simulators import Run, Runner
from socsurrogate.study._earlier import Diverged, EarlierRuns, stage_of
from socsurrogate.study._options import RunningOptions

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_TRIES_PER_INPUT = 30  # failed runs, with none that worked, before the model is given up


def _missing_key(message: str) -> str | None:
    found = re.fullmatch(r"KeyError: '(.+)'", message)
    return found[1] if found else None


class BudgetSpent(ValueError):
    """The next batch would pass the user's limit on runs."""


class Plant:
    """The model of a study, open for runs. The steps of a study share one.

    Those steps never run a point twice, and every run is kept with the step that asked for it.

    Parameters
    ----------
    study : Study
    runner : simulators.Runner
        Open, on the study's model.
    max_runs : int, optional
        No batch is started that would take the number of points past this.
    use_warnings : bool, optional
        Whether runs that converged with a warning are used.
    """

    def __init__(
        self,
        study: Study,
        runner: Runner,
        *,
        max_runs: int | None = None,
        use_warnings: bool = True,
    ) -> None:
        self.study = study
        self._runner = runner
        self._max_runs = math.inf if max_runs is None else max_runs
        self._kept = 0
        self.uses_warnings = use_warnings
        self._accepted = ("converged", "warning") if use_warnings else ("converged",)
        self._variables = (*study.inputs, *study.disturbances)
        self._runs: dict[tuple[float, ...], tuple[Run, str]] = {}
        self._bound: Formulas | None = None
        self._spent = 0
        self._watched: Collection[str] = ()
        # Of the latest `step`.
        self._failed: Counter[str] = Counter()
        self._warned = 0
        self._one_thread: OneThread | None = None

    @property
    def samples(self) -> Samples:
        """Every run so far, with NaN for the outputs of those that failed."""
        runs = [run for run, _ in self._runs.values()]
        columns = {name: [run.inputs[name] for run in runs] for name in self._variables}
        outputs = [dict(run.outputs) if run.usable else {} for run in runs]
        for name in dict.fromkeys(chain.from_iterable(outputs)):
            if name not in columns:
                columns[name] = [values.get(name, np.nan) for values in outputs]
        return Samples(
            {name: np.array(values) for name, values in columns.items()},
            [run.status for run in runs],
            source="the study's runs",
            messages=[run.message for run in runs],
            stages=[stage for _, stage in self._runs.values()],
        )

    @property
    def n_calls(self) -> int:
        """Calls of the simulator so far, without the runs that a journal replayed."""
        return self._runner.n_calls

    @property
    def remaining(self) -> float:
        """How many more points may be run."""
        return max(self._max_runs - self._kept - self._spent, 0)

    @contextmanager
    def keeping(self, count: int) -> Iterator[None]:
        """Hold back some of the remaining runs for a later step."""
        self._kept = count
        try:
            yield
        finally:
            self._kept = 0

    def expect(self, count: int, stage: str) -> None:
        """Announce a long step, and let the progress line count on it and so tell the time left."""
        logging.getLogger("socsurrogate").info(stage)
        self._runner.expect(count, stage)

    def fingerprint(self) -> dict[str, str]:
        """Return digests of the model as it is now, by which another can be told from it."""
        return self._runner.fingerprint()

    def check_budget(self) -> None:
        """Refuse a budget that cannot pay for a noise estimate and central differences."""
        if self._max_runs < (least := 7 + 2 * len(self._variables) + self._kept):
            job = "design" if self._kept else "study"
            raise BudgetSpent(
                f"max_runs = {self._max_runs} is too few: no {job} of {len(self._variables)} "
                f"inputs and disturbances takes fewer than {least} runs. Raise max_runs."
            )

    def points_of(self, stage: str) -> FloatArray:
        """Return the points, shape (k, inputs + disturbances), that a stage has evaluated."""
        return np.array([key for key, (_, asked_by) in self._runs.items() if asked_by == stage])

    @property
    def fails_nearby(self) -> bool:
        """Whether a run has failed in a stage that stays near the optimum."""
        stages = {stage for run, stage in self._runs.values() if run.status not in self._accepted}
        return bool(stages - set(DISTANT_STAGES))

    @property
    def formulas(self) -> Formulas:
        """The study's expressions, bound to the outputs of the first usable run."""
        if self._bound is None:
            raise ValueError(f"The model gave no usable run. {self.failures()}")
        return self._bound

    def bind(self, formulas: Formulas) -> None:
        """Use the formulas of another version of the model, whose outputs this one must have."""
        self._bound = formulas

    def failures(self) -> str:
        """Say how many runs could not be used and why, with the remedy."""
        failed = [run for run, _ in self._runs.values() if run.status not in self._accepted]
        reasons = Counter(run.message or run.status for run in failed)
        if not failed:
            return ""
        reason = reasons.most_common(1)[0][0].rstrip(".")
        remedy = (
            "Check the units of the bounds and nominal values. Then make the model converge "
            "there, or narrow the bounds and give each input a start."
        )
        if name := _missing_key(reason):
            remedy = (
                f"If the model needs {name!r}, declare it as an input or a disturbance; the study "
                f"has {listing(self._variables)}."
            )
        return (
            f"{len(failed)} of {len(self._runs)} runs failed, most often with: {reason}. {remedy}"
        )

    def _give_up_if_hopeless(self) -> None:
        """Stop a model that has never run well, and at once if it asks for an unknown name."""
        if self._bound is not None:
            return
        misnamed = all(_missing_key(run.message) for run, _ in self._runs.values())
        if len(self._runs) >= (2 if misnamed else _TRIES_PER_INPUT * (len(self.study.inputs) + 1)):
            raise ValueError(f"The model gave no usable run. {self.failures()}")

    def journalled(self, stage: str) -> FloatArray:
        """Return the points (k, inputs + disturbances) that the journal had from a stage."""
        earlier = self._runner.earlier
        runs = zip(earlier.runs, earlier.labels, strict=True) if earlier else ()
        own = [run.inputs for run, label in runs if stage_of(label) == stage]
        points = [
            [x[name] for name in self._variables] for x in own if x.keys() == set(self._variables)
        ]
        return np.reshape(points, (-1, len(self._variables)))

    @cached_property
    def _earlier(self) -> EarlierRuns:
        return EarlierRuns(self._runner.earlier, self._variables)

    @contextmanager
    def before_new_runs(self, stages: Collection[str]) -> Iterator[None]:
        """Make `evaluate` raise `Diverged`, not run, if the journal has spare runs of `stages`."""
        self._watched = stages
        try:
            yield
        finally:
            self._watched = ()

    def spare(self, stages: Collection[str]) -> FloatArray:
        """Return the points of other studies' runs in some stages. To evaluate them is free."""
        return np.reshape(self._earlier.points_of(stages), (-1, len(self._variables)))

    def evaluate(
        self, points: FloatArray, stage: str, *, in_order: bool = False
    ) -> tuple[FloatArray, np.ndarray]:
        """Run points (k, inputs + disturbances); return the usable rows, and a mask of them.

        With `in_order` they run one after another on one simulator, however many workers there are.
        """
        keys = [tuple(point) for point in points.tolist()]
        new, earlier = [key for key in dict.fromkeys(keys) if key not in self._runs], self._earlier
        if earlier.leaves_journal(new, self._runs) and earlier.points_of(self._watched):
            raise Diverged
        for key in new:
            if key in earlier.spare:
                self._runs[key] = (self._checked(earlier.spare[key][0]), stage)
        new = [key for key in new if key not in self._runs]
        if len(new) > self.remaining:
            kept = f"{self._kept} are kept for the model of the range, " * bool(self._kept)
            raise BudgetSpent(
                f"max_runs = {self._max_runs} is too few: {self._spent} runs are made, {kept}and "
                f"the {stage} step needs at least {len(new)} more. Raise max_runs."
            )
        for key, run in zip(
            new, self._run(new, earlier.label(stage), remember=True, in_order=in_order), strict=True
        ):
            self._runs[key] = (run, stage)
        self._give_up_if_hopeless()
        runs = [self._runs[key][0] for key in keys]
        usable = np.array([run.status in self._accepted for run in runs], dtype=bool)
        outputs = self._bound.outputs if self._bound else ()
        rows = [
            [*key, *map(run.outputs.__getitem__, outputs)]
            for key, run, use in zip(keys, runs, usable, strict=True)
            if use
        ]
        return np.reshape(rows, (len(rows), len(self._variables) + len(outputs))), usable

    @property
    def offers_derivatives(self) -> bool:
        """Whether the simulator can give its own derivatives."""
        return self._runner.offers_derivatives

    def run_with_derivatives(self, point: FloatArray, stage: str) -> Run | None:
        """Run a point and ask for the simulator's derivatives; None if the run cannot be used."""
        key = tuple(point.tolist())
        run, stage = self._runs.get(key, (None, stage))
        if self.remaining >= 1 and (run is None or (run.usable and run.derivatives is None)):
            (run,) = self._run([key], stage, remember=True, derivatives=True)
            self._runs[key] = (run, stage)
            self._give_up_if_hopeless()
        return run if run is not None and run.status in self._accepted else None

    def rows(self, points: FloatArray, stage: str, keep: bool = False) -> FloatArray:
        """Run points; return rows of `formulas.names`, with NaN for those that fail.

        This is for scenarios, whose runs would fill the memory, so they are only counted
        unless they are to be kept.
        """
        keys = [tuple(point) for point in points.tolist()]
        distinct = list(dict.fromkeys(keys))
        if len(distinct) > self.remaining:
            raise BudgetSpent(
                f"max_runs = {self._max_runs} is too few for the {stage} step. Raise "
                "max_runs, ask for fewer scenarios, or pass surrogate=True."
            )
        runs = dict(zip(distinct, self._run(distinct, stage, remember=False), strict=True))
        if keep:
            self._runs |= {key: (run, stage) for key, run in runs.items()}
        for run in runs.values():
            if run.status in self._accepted:
                self._warned += run.status == "warning"
            else:
                self._failed[run.message or run.status] += 1
        outputs = self._bound.outputs if self._bound else ()
        rows = np.full((len(keys), len(self._variables) + len(outputs)), np.nan)
        for row, key in zip(rows, keys, strict=True):
            if (run := runs[key]).status in self._accepted:
                row[:] = *key, *(run.outputs[name] for name in outputs)
        return rows

    def values(self, points: FloatArray, stage: str, keep: bool = False) -> FloatArray:
        """Run points; return their cost, excesses, measurements and inputs, or NaN."""
        study, rows = self.study, self.rows(points, stage, keep)
        if self._bound is not None:
            return values_of(self._bound, rows, len(study.inputs))
        width = 1 + len(constraints_of(study)) + len(study.measurements) + len(study.inputs)
        return np.full((len(points), width), np.nan)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Count the failures of `rows` afresh, and tell why they failed if that ends the step."""
        self._failed, self._warned = Counter(), 0
        try:
            with OneThread() as self._one_thread:
                yield
        except RunsFailed as error:
            raise ValueError(
                f"{error.finding}{self.step_failures()} {error.remedy}".strip()
            ) from None
        finally:
            self._one_thread = None

    def step_failures(self) -> str:
        """Say why the latest step's runs failed most often, after a space, if any did."""
        if not self._failed:
            return ""
        reason = self._failed.most_common(1)[0][0].rstrip(".")
        return f" {self._failed.total()} runs failed, most often with: {reason}."

    def step_warnings(self, stage: str) -> list[str]:
        """Say if the latest step used doubtful runs."""
        text = (
            f"{self._warned} runs of the {stage} step ended with a warning and were used; "
            "pass use_warnings=False to leave them out."
        )
        return [text] if self._warned else []

    def _run(self, keys: list[tuple[float, ...]], stage: str, **how: bool) -> list[Run]:
        named = [dict(zip(self._variables, key, strict=True)) for key in keys]
        with self._one_thread.lifted() if self._one_thread else nullcontext():
            runs = self._runner.run(named, label=stage, **how) if keys else []
        self._spent += len(keys)
        return [self._checked(run) for run in runs]

    def _checked(self, run: Run) -> Run:
        if run.status not in self._accepted:
            return run
        if self._bound is None:
            self._bound = formulas_of(self.study, run.outputs, "an output of the model")
        if missing := [name for name in self._bound.outputs if name not in run.outputs]:
            return replace(run, status="failed", message=f"No value for {listing(missing)}.")
        return run


@contextmanager
def opened(study: Study, options: RunningOptions) -> Iterator[Plant]:
    """Open the study's model for the length of a ``with`` block."""
    # A study that has only a stored model of its range makes no run.
    with Runner(
        dict if study.model is None else study.model,
        **options.given(without=("max_runs", "use_warnings")),
    ) as runner:
        yield Plant(study, runner, max_runs=options.max_runs, use_warnings=options.use_warnings)
