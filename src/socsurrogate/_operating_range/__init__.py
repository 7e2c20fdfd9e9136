"""The plant over all its disturbances: optima, steady states of loops, and losses.

Describe the nominal optimum as a `Problem`, `probe` it, `solve` the scenarios with some `Loops`,
and `summarize` each. The plant is only ever seen through ``evaluate(points, stage)``.
"""

from socsurrogate._operating_range._active_sets import (
    active_sets,
    best_threshold,
    propagated_error,
)
from socsurrogate._operating_range._batches import Evaluate, RunsFailed, values_of
from socsurrogate._operating_range._draws import Sweeps, draw_errors, sweeps
from socsurrogate._operating_range._law import (
    MAX,
    MIN,
    REGULAR,
    Chains,
    ControlLaw,
    active_part,
    constant_inputs,
    regular_loops,
)
from socsurrogate._operating_range._nominal import ActiveLimits, Box, Nominal, Problem
from socsurrogate._operating_range._outcome import Outcome, solve
from socsurrogate._operating_range._probe import constant_input_loss, probe
from socsurrogate._operating_range._readings import Source, as_rows, limit_errors
from socsurrogate._operating_range._reoptimize import ScenarioOptimum
from socsurrogate._operating_range._statistics import (
    Interval,
    ModelErrors,
    average,
    by_scenario,
    summarize,
)
from socsurrogate._operating_range._whole._atlas import Atlas, Losses, priced
from socsurrogate._operating_range._whole._check import Check, refine_and_check
from socsurrogate._operating_range._whole._forecast import Demand
from socsurrogate._operating_range._whole._optima import RangeOptima
from socsurrogate._operating_range._whole._outcome import (
    default_budget,
    half_width,
    least_budget,
    linear_stand_in,
    refine_and_solve,
    scenario_optima,
    solve_on_model,
)
from socsurrogate._operating_range._whole._runs import FAILED, FAR, NEAR, RangeRuns, RunLog
from socsurrogate._operating_range._whole._stand_in import local_atlas, nominal_of_table
from socsurrogate._operating_range._whole._steady import settle
from socsurrogate._operating_range._whole._survey import Survey

__all__ = [
    "FAILED",
    "FAR",
    "MAX",
    "MIN",
    "NEAR",
    "REGULAR",
    "ActiveLimits",
    "Atlas",
    "Box",
    "Chains",
    "Check",
    "ControlLaw",
    "Demand",
    "Evaluate",
    "Interval",
    "Losses",
    "ModelErrors",
    "Nominal",
    "Outcome",
    "Problem",
    "RangeOptima",
    "RangeRuns",
    "RunLog",
    "RunsFailed",
    "ScenarioOptimum",
    "Source",
    "Survey",
    "Sweeps",
    "active_part",
    "active_sets",
    "as_rows",
    "average",
    "best_threshold",
    "by_scenario",
    "constant_input_loss",
    "constant_inputs",
    "default_budget",
    "draw_errors",
    "half_width",
    "least_budget",
    "limit_errors",
    "linear_stand_in",
    "local_atlas",
    "nominal_of_table",
    "priced",
    "probe",
    "propagated_error",
    "refine_and_check",
    "refine_and_solve",
    "regular_loops",
    "scenario_optima",
    "settle",
    "solve",
    "solve_on_model",
    "summarize",
    "sweeps",
    "values_of",
]
