"""What a study declares: its variables, expressions and table, with their checks."""

from socsurrogate._declaration._complete import check_complete
from socsurrogate._declaration._fields import KINDS, Declaration
from socsurrogate._declaration._formulas import constraints_of, formulas_of
from socsurrogate._declaration._samples import Samples
from socsurrogate._declaration._variables import Disturbance, Input, Measurement

__all__ = [
    "KINDS",
    "Declaration",
    "Disturbance",
    "Input",
    "Measurement",
    "Samples",
    "check_complete",
    "constraints_of",
    "formulas_of",
]
