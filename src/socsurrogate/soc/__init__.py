"""Losses, combination matrices and subset search: matrices in, rankings out."""

from socsurrogate.soc._constraints import Group
from socsurrogate.soc._data import DataFit, data_based, gain_sensitivity
from socsurrogate.soc._ensemble import ensemble_losses
from socsurrogate.soc._hessian import repair_hessian
from socsurrogate.soc._methods import evaluate, exact_local, extended_nullspace, nullspace
from socsurrogate.soc._models import GlobalModel, LocalModel
from socsurrogate.soc._results import Ranking, Structure
from socsurrogate.soc._select import select

__all__ = [
    "DataFit",
    "GlobalModel",
    "Group",
    "LocalModel",
    "Ranking",
    "Structure",
    "data_based",
    "ensemble_losses",
    "evaluate",
    "exact_local",
    "extended_nullspace",
    "gain_sensitivity",
    "nullspace",
    "repair_hessian",
    "select",
]
