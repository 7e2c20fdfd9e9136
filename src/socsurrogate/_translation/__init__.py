"""Between a study's names and the engines' arrays, in both directions. It makes no run."""

from socsurrogate._translation._draws import noise_table, scenario_table, sweep_table
from socsurrogate._translation._limits import check_constraint_noise, optima_of, where_text
from socsurrogate._translation._loops import law_of_loops, sensors_of, written
from socsurrogate._translation._pairing import open_loop_gains, paired
from socsurrogate._translation._problem import local_model, problem_of
from socsurrogate._translation._sensing import Readings
from socsurrogate._translation._space import nominal_point, space_around
from socsurrogate._translation._structures import Candidate, candidates

__all__ = [
    "Candidate",
    "Readings",
    "candidates",
    "check_constraint_noise",
    "law_of_loops",
    "local_model",
    "noise_table",
    "nominal_point",
    "open_loop_gains",
    "optima_of",
    "paired",
    "problem_of",
    "scenario_table",
    "sensors_of",
    "space_around",
    "sweep_table",
    "where_text",
    "written",
]
