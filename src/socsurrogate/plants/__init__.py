"""Benchmark processes as plain functions from named inputs to named outputs.

SciPy is imported only where it is used, since every worker process loads this package.
"""

from socsurrogate.plants._atropine import atropine
from socsurrogate.plants._catalogue import NAMES, declaration
from socsurrogate.plants._column import Column, ColumnProfile
from socsurrogate.plants._cstr import cstr
from socsurrogate.plants._distillation import column_a, deethanizer
from socsurrogate.plants._dynamics import dynamics
from socsurrogate.plants._evaporator import evaporator
from socsurrogate.plants._williams_otto import williams_otto

__all__ = [
    "NAMES",
    "Column",
    "ColumnProfile",
    "atropine",
    "column_a",
    "cstr",
    "declaration",
    "deethanizer",
    "dynamics",
    "evaporator",
    "williams_otto",
]
