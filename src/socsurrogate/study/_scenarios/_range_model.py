"""Making, storing and reusing the model of the whole operating range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate import _synthesis
from socsurrogate._common.arrays import FloatArray
from socsurrogate._declaration import Samples, constraints_of, formulas_of
from socsurrogate._operating_range import (
    FAILED,
    FAR,
    NEAR,
    ControlLaw,
    Demand,
    Nominal,
    RangeRuns,
    Survey,
)
from socsurrogate._results import RangeModel, SurrogateCheck
from socsurrogate._translation import problem_of
from socsurrogate.study._plant import BudgetSpent, Plant

if TYPE_CHECKING:
    from socsurrogate._results import Result
    from socsurrogate.study._study import Study

_STAGES = {NEAR: "near", FAR: "far", FAILED: "failed"}
_PROBE = "probe"
_STREAM = (7, 3)
_MARGIN = 0.15  # of a disturbance's range: how far past its scenarios a model still serves
_SAME_PLANT = 0.1  # of the smallest loss: how closely a result's cost must be found again
PASSING_ERROR = 0.1  # of an average loss, at 90 % confidence


class Modelling:
    """The runs behind one whole-range model: a stored model's, the study's, and new ones."""

    def __init__(
        self,
        plant: Plant | None,
        study: Study,
        result: Result,
        stored: RangeModel | None,
        limit: int,
    ) -> None:
        """Probe the nominal optimum. With no `plant`, no run is made."""
        self.plant, self.study, self.result, self.stored = plant, study, result, stored
        limit = limit if plant is None else int(min(limit, plant.remaining))
        self.stage = f"model of the range (at most {limit} runs)"
        self.survey: Survey | None = None
        self._fingerprint = {} if plant is None else plant.fingerprint()
        problem, self._limit, self._made = problem_of(study, result), limit, 0
        if stored is not None:
            evaluate = operating_range.linear_stand_in(*self._arrays(stored.samples), problem.point)
        else:
            assert plant is not None
            self._require_runs(self._least)
            plant.expect(limit, self.stage)
            evaluate = self._run
        self.nominal = operating_range.probe(problem, evaluate, _PROBE)

    @property
    def _least(self) -> int:
        return operating_range.least_budget(len(self.study.inputs) + len(self.study.disturbances))

    def _require_runs(self, count: int) -> None:
        """Refuse to go on unless max_runs leaves so many."""
        assert self.plant is not None
        if self.plant.remaining < count:
            raise BudgetSpent(
                f"max_runs leaves {self.plant.remaining + self._made:.0f} runs for a model of the "
                f"whole range, which needs at least {count + self._made}. Raise max_runs."
            )

    def _run(self, points: FloatArray, stage: str = "") -> FloatArray:
        assert self.plant is not None
        self._require_runs(len(points))
        self._made += len(points)
        return self.plant.values(points, stage or self.stage, keep=True)

    def _arrays(self, samples: Samples) -> tuple[FloatArray, FloatArray]:
        return arrays_of(self.study, samples, self.plant is None or self.plant.uses_warnings)

    def require_range(self, scenarios: FloatArray, remedy: str) -> None:
        """Refuse scenarios beyond a stored model, if no run may be made."""
        closed = self.stored if self.plant is None else None
        if closed and (text := outside_range(closed, self.study, scenarios)):
            raise ValueError(f"{text} It gives no loss out there. {remedy}")

    def begin(self, demand: Demand, seed: int) -> Survey:
        """Fit the first model of the range that `demand` spans."""
        nominal, stored = self.nominal, self.stored
        # The probe of a noisy simulator must not leave the smallest budget without a fit.
        budget = max(self._limit - self._made, self._least // 3)
        budget = 0 if self.plant is None else int(min(budget, self.plant.remaining))
        zeros = np.zeros(len(nominal.values))
        zeros[nominal.g] = [
            0 if c.limit.names else -c.sign * c.limit({}) for c in constraints_of(self.study)
        ]
        guides = guides_of(self.study, self.result, nominal)
        if stored is None:
            self._require_runs(self._least // 2)
        rng = np.random.default_rng([seed, *_STREAM])
        log = operating_range.RunLog(nominal, self._run, budget)
        self.survey = survey = Survey(log, zeros, demand, guides, rng)
        if stored is None:
            survey.start(demand, self._earlier())
        else:
            tier_of = {stage: tier for tier, stage in _STAGES.items()}
            stages = np.array(stored.samples.stages)
            points, values = (part[stages != _PROBE] for part in self._arrays(stored.samples))
            tiers = np.where(
                np.isnan(values[:, 0]), FAILED, [tier_of[s] for s in stages[stages != _PROBE]]
            )
            survey.resume(RangeRuns(points, values, tiers), dict(enumerate(stored.calibration)))
        return survey

    def _earlier(self) -> tuple[FloatArray, FloatArray]:
        """Return the study's own runs, if they came from the model that is run now."""
        nominal, samples = self.nominal, self.result.samples
        slack = _SAME_PLANT * nominal.small_loss + 6 * nominal.noise[0]
        slack += float(np.abs(nominal.multipliers * nominal.values[nominal.g]).sum())
        same = abs(nominal.values[0] - self.result.optimum.cost) <= slack
        assert self.plant is not None
        if (
            same
            and samples is not None
            and samples.stages
            and set(self.plant.formulas.names) <= set(samples.columns)
        ):
            return self._arrays(samples)
        return np.zeros((0, len(nominal.point))), np.zeros((0, len(nominal.values)))

    def finished(self, scenarios: FloatArray, n_checks: int, error: float) -> RangeModel:
        """Return the model as it is stored, with the verdict on the losses just taken from it."""
        survey, names = self.survey, [*self.study.inputs, *self.study.disturbances]
        assert survey is not None
        tables = [
            self.result.samples,
            self.stored and self.stored.samples,
            self.plant and self.plant.samples,
        ]
        sources = {
            key: (table, row)
            for table in tables
            if table and set(names) <= set(table.columns)
            for row, key in enumerate(
                zip(*(table.columns[name].tolist() for name in names), strict=True)
            )
        }
        stages = {
            key: _PROBE
            for key, (table, row) in sources.items()
            if table.stages and table.stages[row] == _PROBE
        }
        stages |= {
            tuple(x): _STAGES[tier]
            for x, tier in zip(survey.log.runs.points.tolist(), survey.log.runs.tiers, strict=True)
        }
        rows = [sources[key] for key in stages]
        columns = dict.fromkeys(name for table in tables if table for name in table.columns)
        samples = Samples(
            {
                name: np.array(
                    [t.columns[name][row] if name in t.columns else np.nan for t, row in rows]
                )
                for name in columns
            },
            [table.status[row] if table.status else "converged" for table, row in rows],
            source="the model's runs",
            stages=list(stages.values()),
        )
        d = survey.log.runs.points[:, len(self.study.inputs) :]
        d = d if self.plant is None else np.vstack([d, scenarios])
        ends = zip(d.min(axis=0).tolist(), d.max(axis=0).tolist(), strict=True)
        n_checks = n_checks or (self.stored.check.n_checks if self.stored else 0)
        return RangeModel(
            samples,
            dict(zip(self.study.disturbances, ends, strict=True)),
            (survey.calibration.get(NEAR, 1.0), survey.calibration.get(FAR, 1.0)),
            SurrogateCheck(
                len(survey.log.runs.tiers),
                n_checks,
                error,
                bool(n_checks) and error <= PASSING_ERROR,
            ),
            *self._source(),
        )

    def _source(self) -> tuple[str, dict[str, str]]:
        """Name the simulator that made the runs, less what those change, such as a counter."""
        if self.stored is not None:
            return self.stored.simulator, self.stored.fingerprint
        assert self.plant is not None
        kept = self._fingerprint.items() & self.plant.fingerprint().items()
        return simulator_name(self.study), dict(sorted(kept))


def arrays_of(study: Study, samples: Samples, use_warnings: bool) -> tuple[FloatArray, FloatArray]:
    """Return the points and values of a table, with NaN values for the runs that failed."""
    formulas = formulas_of(study, samples.columns, "an output in the model's runs")
    rows = np.column_stack([samples.columns[name] for name in formulas.names])
    values = operating_range.values_of(formulas, rows, len(study.inputs))
    values[~samples.usable(use_warnings)] = np.nan
    return rows[:, : len(formulas.variables)], values


def guides_of(study: Study, result: Result, nominal: Nominal) -> list[ControlLaw]:
    """Return the laws of the best structures of the smallest and the largest size."""
    sizes = sorted(size for size, ranking in result.rankings.items() if len(ranking))
    best = [result.rankings[size][0] for size in dict.fromkeys(sizes[:1] + sizes[-1:])]
    return [law_of(study, nominal, one.names, one.H, one.setpoints, one.pairing) for one in best]


def law_of(
    study: Study,
    nominal: Nominal,
    names: Sequence[str],
    H: FloatArray,
    setpoints: FloatArray | None,
    pairing: Sequence[tuple[str, str]] | None = None,
) -> ControlLaw:
    """Return the loops that hold H y and the active constraints, paired as given if they are."""
    columns = [nominal.y.start + list(study.measurements).index(name) for name in names]
    rows = H @ np.eye(len(nominal.values))[columns]
    inputs = [list(study.inputs).index(name) for _, name in pairing or ()]
    whole = sorted(inputs) == nominal.unpinned
    setpoints = rows @ nominal.values if setpoints is None else setpoints
    return _synthesis.holding(nominal, rows, setpoints, inputs if whole else None)


def simulator_name(study: Study) -> str:
    """Name the study's model by its function or class, and its file."""
    model: Callable[..., object] | object = study.model
    name = getattr(model, "__qualname__", None) or type(model).__qualname__
    return (
        "" if model is None else f"{name} {getattr(getattr(model, 'path', ''), 'name', '')}".strip()
    )


def has_changed(model: RangeModel, plant: Plant) -> bool:
    """Say whether the study has a simulator, and another than the one that made a model's runs."""
    if plant.study.model is None:
        return False
    now = plant.fingerprint()
    differs = any(now.get(key, digest) != digest for key, digest in model.fingerprint.items())
    return differs or model.simulator != simulator_name(plant.study)


def outside_range(model: RangeModel, study: Study, scenarios: FloatArray) -> str:
    """Say which scenario lies beyond what a model was fitted to, if any does."""
    if list(model.ranges) != list(study.disturbances):
        return "The model of the range is of other disturbances than the study's."
    for name, values in zip(study.disturbances, scenarios.T, strict=True):
        low, high = model.ranges[name]
        margin = _MARGIN * (high - low)
        for row in np.flatnonzero((values < low - margin) | (values > high + margin)):
            return (
                f"Scenario {row + 1} has {name} = {values[row]:g}, but the model of the range was "
                f"fitted from {low:.4g} to {high:.4g}."
            )
    return ""
