"""The declaration of a study and the steps from it to ranked control structures."""

from socsurrogate._declaration import Disturbance, Input, Measurement, Samples
from socsurrogate._results import (
    Alternative,
    Checks,
    Design,
    Limit,
    Loop,
    Loss,
    MatrixErrors,
    NewtonStep,
    OpenLoopGains,
    OperatingRegion,
    Optima,
    Optimum,
    RangeModel,
    Result,
    SearchHistory,
    SurrogateCheck,
    ValidatedStructure,
    Validation,
    Violation,
)
from socsurrogate.study._estimate import Estimate
from socsurrogate.study._neighbourhood import Neighbourhood
from socsurrogate.study._plant import Plant
from socsurrogate.study._steps import differentiate, find_active, optimize, rank, sample
from socsurrogate.study._study import Study

__all__ = [
    "Alternative",
    "Checks",
    "Design",
    "Disturbance",
    "Estimate",
    "Input",
    "Limit",
    "Loop",
    "Loss",
    "MatrixErrors",
    "Measurement",
    "Neighbourhood",
    "NewtonStep",
    "OpenLoopGains",
    "OperatingRegion",
    "Optima",
    "Optimum",
    "Plant",
    "RangeModel",
    "Result",
    "Samples",
    "SearchHistory",
    "Study",
    "SurrogateCheck",
    "ValidatedStructure",
    "Validation",
    "Violation",
    "differentiate",
    "find_active",
    "optimize",
    "rank",
    "sample",
]
