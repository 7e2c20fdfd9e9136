"""The declaration of a study and the steps from it to ranked control structures."""

from socsurrogate.study._result import MatrixErrors, NewtonStep, Optimum, Result, SearchHistory
from socsurrogate.study._samples import Samples
from socsurrogate.study._study import Study
from socsurrogate.study._variables import Disturbance, Input, Measurement

__all__ = [
    "Disturbance",
    "Input",
    "MatrixErrors",
    "Measurement",
    "NewtonStep",
    "Optimum",
    "Result",
    "Samples",
    "SearchHistory",
    "Study",
]
