"""The engines' numeric findings as verdicts and sentences with a remedy. It makes no run."""

from socsurrogate._findings._design import design_findings, remarks, too_few_sensors, unstable
from socsurrogate._findings._diagnosis import RankDeficient, check_gains, diagnose
from socsurrogate._findings._scenarios import optima_warnings, structure_warnings
from socsurrogate._findings._table_advice import NEXT_RUNS, coarse_table
from socsurrogate._findings._trust import judged

__all__ = [
    "NEXT_RUNS",
    "RankDeficient",
    "check_gains",
    "coarse_table",
    "design_findings",
    "diagnose",
    "judged",
    "optima_warnings",
    "remarks",
    "structure_warnings",
    "too_few_sensors",
    "unstable",
]
