"""From the local matrices and a whole-range model to loops: pairing, selectors and setpoints.

A `Synthesis` of a `Brief` gives a `Blueprint` for each number of sensors, and `performance` judges
any control law over the range.
"""

from socsurrogate._synthesis._blueprint import Blueprint, Duty, Element
from socsurrogate._synthesis._open_loop import runs_away
from socsurrogate._synthesis._pairing import Travel, holding, pair, travel
from socsurrogate._synthesis._schemes import baseline
from socsurrogate._synthesis._search import free_inputs
from socsurrogate._synthesis._simplify import safe_setpoint, significant
from socsurrogate._synthesis._synthesize import Brief, Synthesis
from socsurrogate._synthesis._territory import Sensing, Territory
from socsurrogate._synthesis._verdict import Performance, active_regions, performance

__all__ = [
    "Blueprint",
    "Brief",
    "Duty",
    "Element",
    "Performance",
    "Sensing",
    "Synthesis",
    "Territory",
    "Travel",
    "active_regions",
    "baseline",
    "free_inputs",
    "holding",
    "pair",
    "performance",
    "runs_away",
    "safe_setpoint",
    "significant",
    "travel",
]
