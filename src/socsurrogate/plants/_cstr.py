"""The reversible exothermic reactor of Jäschke and Skogestad."""

import math
from collections.abc import Mapping
from typing import Any

from socsurrogate.plants._arguments import read, require_positive

INPUTS = ("Ti",)
NOMINAL = {"cA_in": 1.0, "cB_in": 0.0}
OPTIMUM = {"Ti": 424.29169}

RESIDENCE_TIME = 60.0  # s
ADIABATIC_RISE = 5.0  # K L/mol


def rate(cA: float, cB: float, T: float) -> float:
    """Return the net rate of A -> B in mol/(L s)."""
    return 5000 * math.exp(-10000 / (1.987 * T)) * cA - 1e6 * math.exp(-15000 / (1.987 * T)) * cB


def outputs(cA: float, cB: float, T: float, Ti: float) -> dict[str, float]:
    """Return every output for a state, steady or not."""
    return {"cA": cA, "cB": cB, "T": T, "J": (1.657e-3 * Ti) ** 2 - 2.009 * cB}


def cstr(values: Mapping[str, float]) -> dict[str, float]:
    """Solve a stirred tank with the reversible exothermic reaction A ⇌ B at steady state.

    The model is that of Jäschke and Skogestad, *Using process data for finding self-optimizing
    controlled variables*.

    Parameters
    ----------
    values : mapping
        The feed temperature Ti in K. Optionally the feed's cA_in (1 mol/L) and cB_in (0).

    Returns
    -------
    dict
        The concentrations cA and cB, the temperature T and the cost J.

    Raises
    ------
    ValueError
        If a concentration or the temperature would be negative.
    """
    from scipy.optimize import brentq

    Ti, cA_in, cB_in = read("cstr", values, INPUTS, NOMINAL)
    require_positive(
        "cstr", {"cA_in + cB_in": cA_in + cB_in, "Ti - 5 cB_in": Ti - ADIABATIC_RISE * cB_in}
    )

    def state(extent: float) -> tuple[float, float, float]:
        return cA_in - extent, cB_in + extent, Ti + ADIABATIC_RISE * extent

    def imbalance(extent: float) -> float:
        return extent - RESIDENCE_TIME * rate(*state(extent))

    # A slightly negative cB_in is let through, so that central differences work at cB_in = 0.
    if imbalance(-cB_in) > 0 or imbalance(cA_in) < 0:
        raise ValueError("cstr has no steady state: cA_in and cB_in must not be negative.")
    return outputs(*state(brentq(imbalance, -cB_in, cA_in, xtol=1e-17)), Ti)


def declaration() -> dict[str, Any]:
    """Declare the paper's study, whose disturbances and noise are uniform."""
    molar = "mol/L"
    return {
        "model": cstr,
        "cost": "J",
        "constraints": [],
        "inputs": {"Ti": {"bounds": (340.0, 520.0), "start": 400.0, "unit": "K"}},
        "disturbances": {
            "cA_in": {"nominal": 1.0, "magnitude": 0.5, "bounds": (0.5, 1.5), "unit": molar},
            "cB_in": {"nominal": 0.0, "magnitude": 0.5, "bounds": (0.0, 0.5), "unit": molar},
        },
        "measurements": {
            "cA": {"noise": 0.01, "unit": molar},
            "cB": {"noise": 0.01, "unit": molar},
            "T": {"noise": 0.5, "unit": "K"},
            "Ti": {"noise": 0.5, "unit": "K"},
        },
        "distribution": "uniform",
    }
