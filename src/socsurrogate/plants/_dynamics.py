"""Dynamic models whose steady states are those of the plants of the same name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import check_choice
from socsurrogate.plants import _atropine, _cstr, _evaporator
from socsurrogate.plants._catalogue import declaration

_LIQUID_HOLDUP = 20.0  # kg, in the evaporator and per metre of the separator's level
_VAPOUR_CAPACITY = 4.0  # kg/kPa
_LEVEL_GAIN = 5.0  # kg/(min m), of the proportional controller that sets F2


def _cstr_derivatives(x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
    made = _cstr.rate(*x) * np.array([-1.0, 1.0, _cstr.ADIABATIC_RISE])
    return (np.concatenate([d, u]) - x) / _cstr.RESIDENCE_TIME + made


def _cstr_outputs(x: FloatArray, u: FloatArray, d: FloatArray) -> dict[str, float]:
    return _cstr.outputs(x[0], x[1], x[2], u[0])


def _evaporator_outputs(x: FloatArray, u: FloatArray, d: FloatArray) -> dict[str, float]:
    X2, P2, F2 = x.tolist()
    return _evaporator.outputs(X2, P2, F2, u.tolist() + d.tolist())


def _evaporator_derivatives(x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
    # Under proportional level control F2 is linear in the level, and stands for it as a state.
    y, F1, X1 = _evaporator_outputs(x, u, d), u[0], d[0]
    return np.array(
        [
            (F1 * X1 - y["F2"] * y["X2"]) / _LIQUID_HOLDUP,
            (y["F4"] - y["F5"]) / _VAPOUR_CAPACITY,
            _LEVEL_GAIN * (F1 - y["F4"] - y["F2"]) / _LIQUID_HOLDUP,
        ]
    )


def dynamics(name: str, values: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Return a plant's dynamic model as the keyword arguments of `control.Process`.

    Parameters
    ----------
    name : {"cstr", "evaporator", "atropine"}
        Time is in seconds for the CSTR and in minutes for the others.
    values : mapping of str to float, optional
        Inputs and disturbances of the steady state to start from. Inputs default to the nominal
        optimum and disturbances to their nominal values.

    Returns
    -------
    dict
    """
    modules = {"cstr": _cstr, "evaporator": _evaporator, "atropine": _atropine}
    check_choice("The dynamic model's name", name, modules)
    module, study = modules[name], declaration(name)
    point = {**module.OPTIMUM, **module.NOMINAL, **(values or {})}
    y = study["model"](point)
    model: dict[str, Any] = {
        "inputs": {key: point[key] for key in module.INPUTS},
        "disturbances": {key: point[key] for key in module.NOMINAL},
        "limits": {key: entry["bounds"] for key, entry in study["inputs"].items()},
        "cost": "J",
    }
    if name == "cstr":
        state = np.array([y["cA"], y["cB"], y["T"]])
        model.update(derivatives=_cstr_derivatives, outputs=_cstr_outputs)
    elif name == "evaporator":
        state = np.array([y["X2"], y["P2"], y["F2"]])
        model["limits"]["F1"] = (0.0, 20.0)  # the study's 8.5 only narrows the search
        model.update(derivatives=_evaporator_derivatives, outputs=_evaporator_outputs)
    else:
        from socsurrogate.plants import _atropine_dynamics as lines

        state = lines.steady_state([float(x) for x in point.values()])
        model.update(derivatives=lines.derivatives, outputs=lines.outputs, jacobian=lines.jacobian)
        model.update(cost="E_factor", scale=state + 0.01)
    return model | {"state": state}
