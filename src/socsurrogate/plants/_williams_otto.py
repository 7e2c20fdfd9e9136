"""The Williams-Otto reactor."""

import math
from collections.abc import Mapping
from typing import Any

from socsurrogate.plants._arguments import read, require_positive

INPUTS = ("FB", "TR")
NOMINAL = {"FA": 1.8275, "activity1": 1.0, "activity2": 1.0, "activity3": 1.0}

HOLDUP = 2105.0  # kg


def williams_otto(values: Mapping[str, float]) -> dict[str, float]:
    """Solve the Williams-Otto reactor (A + B → C, B + C → P + E, C + P → G) at steady state.

    Parameters
    ----------
    values : mapping
        The feed FB in kg/s and the temperature TR in °C. Optionally the feed FA (1.8275 kg/s)
        and activity1, activity2 and activity3 (1), which multiply the three rate constants.

    Returns
    -------
    dict
        The mass fractions xA, xB, xC, xE, xG and xP, the outflow F and the profit.

    Raises
    ------
    ValueError
        If a feed, an activity or the absolute temperature is not positive.
    """
    from scipy.optimize import brentq

    FB, TR, FA, a1, a2, a3 = read("williams_otto", values, INPUTS, NOMINAL)
    T, F = TR + 273.15, FA + FB
    require_positive(
        "williams_otto",
        {"FA": FA, "FB": FB, "T": T, "activity1": a1, "activity2": a2, "activity3": a3},
    )
    k1 = a1 * HOLDUP / F * 1.6599e6 * math.exp(-6666.7 / T)
    k2 = a2 * HOLDUP / F * 7.2117e8 * math.exp(-8333.3 / T)
    k3 = a3 * HOLDUP / F * 2.6745e12 * math.exp(-11111 / T)

    def fractions(xB: float) -> tuple[float, float]:
        # With xP eliminated, the balance of C is a quadratic.
        xA = FA / F / (1 + k1 * xB)
        made = 2 * k1 * xA * xB
        a = k3 * (0.5 + 2 * k2 * xB)
        b = 1 + 2 * k2 * xB - 0.5 * k3 * made
        root = math.sqrt(b * b + 4 * a * made)
        return xA, 2 * made / (b + root) if b > 0 else (root - b) / (2 * a)

    def imbalance(xB: float) -> float:
        xA, xC = fractions(xB)
        return xB * (1 + k1 * xA + k2 * xC) - FB / F

    xB = brentq(imbalance, 0.0, 1.0, xtol=1e-17)
    xA, xC = fractions(xB)
    xE = 2 * k2 * xB * xC
    xP = k2 * xB * xC / (1 + 0.5 * k3 * xC)
    xG = 1.5 * k3 * xC * xP
    profit = F * (1143.38 * xP + 25.92 * xE) - 76.23 * FA - 114.34 * FB
    return {"xA": xA, "xB": xB, "xC": xC, "xE": xE, "xG": xG, "xP": xP, "F": F, "profit": profit}


def declaration() -> dict[str, Any]:
    """Declare a study whose disturbances, candidates and noise are this library's choice."""
    return {
        "model": williams_otto,
        "cost": "-profit",
        "constraints": [],
        "inputs": {
            "FB": {"bounds": (3.0, 6.0), "start": 4.5, "unit": "kg/s"},
            "TR": {"bounds": (70.0, 100.0), "start": 85.0, "unit": "°C"},
        },
        "disturbances": {
            "FA": {"nominal": NOMINAL["FA"], "magnitude": 0.15, "unit": "kg/s"},
            **{f"activity{j}": {"nominal": 1.0, "magnitude": 0.05} for j in (1, 2, 3)},
        },
        "measurements": {
            **{f"x{species}": {"noise": 0.001} for species in "ABCEGP"},
            "FB": {"noise": 0.05, "unit": "kg/s"},
            "TR": {"noise": 0.5, "unit": "°C"},
        },
    }
