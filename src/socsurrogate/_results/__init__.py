"""The records that a study returns, and how they print. No engine or simulator is needed."""

from socsurrogate._results._checks import Checks
from socsurrogate._results._design import Alternative, Design, Loop, OperatingRegion
from socsurrogate._results._design_display import is_chosen
from socsurrogate._results._dynamics import check_process, telling_scenarios, tuned
from socsurrogate._results._recommendation import recommended
from socsurrogate._results._result import (
    MatrixErrors,
    NewtonStep,
    OpenLoopGains,
    Optimum,
    Result,
    SearchHistory,
)
from socsurrogate._results._scenario_display import MANY_RUNS
from socsurrogate._results._scenarios import (
    Limit,
    Loss,
    Optima,
    RangeModel,
    SurrogateCheck,
    ValidatedStructure,
    Validation,
    Violation,
)

__all__ = [
    "MANY_RUNS",
    "Alternative",
    "Checks",
    "Design",
    "Limit",
    "Loop",
    "Loss",
    "MatrixErrors",
    "NewtonStep",
    "OpenLoopGains",
    "OperatingRegion",
    "Optima",
    "Optimum",
    "RangeModel",
    "Result",
    "SearchHistory",
    "SurrogateCheck",
    "ValidatedStructure",
    "Validation",
    "Violation",
    "check_process",
    "is_chosen",
    "recommended",
    "telling_scenarios",
    "tuned",
]
