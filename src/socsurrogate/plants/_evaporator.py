"""The forced-circulation evaporator of Newell and Lee."""

import math
from collections.abc import Mapping
from typing import Any

from socsurrogate.plants._arguments import read, require_positive

INPUTS = ("F1", "F3", "P100", "F200")
NOMINAL = {"X1": 5.0, "T1": 40.0, "T200": 25.0}
OPTIMUM = {"F1": 9.4689978, "F3": 24.721059, "P100": 400.0, "F200": 217.73931}
COST = "600*F100 + 0.6*F200 + 1.009*(F2 + F3) + 0.2*F1 - 4800*F2"

LATENT_HEAT = 38.5  # kW min/kg, of the solvent
STEAM_HEAT = 36.6  # kW min/kg
HEAT_CAPACITY = 0.07  # kW min/(kg K), of the liquor and the cooling water
CONDENSER_UA = 6.84  # kW/K


def condenser_conductance(F200: float) -> float:
    """Return the condenser's duty per kelvin of T3 - T200."""
    capacity = 2 * HEAT_CAPACITY * F200
    return CONDENSER_UA * capacity / (capacity + CONDENSER_UA)


def outputs(X2: float, P2: float, F2: float, arguments: list[float]) -> dict[str, float]:
    """Return every output for a composition, pressure and product flow, steady or not."""
    F1, F3, P100, F200, _, T1, T200 = arguments
    T2 = 0.5616 * P2 + 0.3126 * X2 + 48.43
    T3 = 0.507 * P2 + 55
    T100 = 0.1538 * P100 + 90
    Q100 = 0.16 * (F1 + F3) * (T100 - T2)
    Q200 = condenser_conductance(F200) * (T3 - T200)
    F100 = Q100 / STEAM_HEAT
    return {
        "X2": X2,
        "P2": P2,
        "T2": T2,
        "T3": T3,
        "T100": T100,
        "T201": T200 + 2 * CONDENSER_UA * (T3 - T200) / (2 * HEAT_CAPACITY * F200 + CONDENSER_UA),
        "F2": F2,
        "F4": (Q100 - HEAT_CAPACITY * F1 * (T2 - T1)) / LATENT_HEAT,
        "F5": Q200 / LATENT_HEAT,
        "F100": F100,
        "Q100": Q100,
        "Q200": Q200,
        "J": 600 * F100 + 0.6 * F200 + 1.009 * (F2 + F3) + 0.2 * F1 - 4800 * F2,
    }


def evaporator(values: Mapping[str, float]) -> dict[str, float]:
    """Solve the Newell and Lee forced-circulation evaporator at steady state.

    Parameters
    ----------
    values : mapping
        The feed F1, circulation F3 and cooling water F200 in kg/min and the steam pressure P100
        in kPa. Optionally the feed's composition X1 (5 %) and temperature T1 (40 °C) and the
        cooling water's temperature T200 (25 °C).

    Returns
    -------
    dict
        The product's X2, T2 and F2, the pressure P2, the vapour's T3 and F4, the condensate F5,
        the steam's T100 and F100, the cooling water's T201, the duties Q100 and Q200 in kW, and
        the cost J in $/h.

    Raises
    ------
    ValueError
        If nothing evaporates or the pressure would not be positive.
    """
    arguments = read("evaporator", values, INPUTS, NOMINAL)
    F1, F3, P100, F200, X1, T1, T200 = arguments
    require_positive("evaporator", {"F1": F1, "F200": F200, "X1": X1})
    require_positive("evaporator", {"F3": F3, "P100": P100}, or_zero=True)

    # P2 is linear in F2 and X2 is F1 X1 / F2, so the energy balance is a quadratic in F2.
    idle_pressure = (T200 - 55) / 0.507
    pressure_per_vapour = LATENT_HEAT / condenser_conductance(F200) / 0.507
    heater, feed = 0.16 * (F1 + F3), HEAT_CAPACITY * F1
    both = heater + feed
    a = both * 0.5616 * pressure_per_vapour + LATENT_HEAT
    b = heater * (0.1538 * P100 + 90) + feed * T1 - both * (0.5616 * idle_pressure + 48.43) - a * F1
    c = both * 0.3126 * F1 * X1
    root = math.sqrt(b * b + 4 * a * c)
    F2 = 2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
    P2 = idle_pressure + pressure_per_vapour * (F1 - F2)
    require_positive("evaporator", {"F4": F1 - F2, "P2": P2})
    return outputs(F1 * X1 / F2, P2, F2, arguments)


def declaration() -> dict[str, Any]:
    """Declare the study, with noise of 2 % on flows, 2.5 % on pressure and 1 °C."""
    flow = "kg/min"
    return {
        "model": evaporator,
        "cost": COST,
        "constraints": ["X2 >= 35.5", "40 <= P2 <= 80"],
        "inputs": {
            "F1": {"bounds": (8.5, 20.0), "unit": flow},
            "F3": {"bounds": (0.0, 100.0), "unit": flow},
            "P100": {"bounds": (0.0, 400.0), "unit": "kPa"},
            "F200": {"bounds": (0.0, 400.0), "unit": flow},
        },
        "disturbances": {
            "X1": {"nominal": NOMINAL["X1"], "magnitude": 0.25, "unit": "%"},
            "T1": {"nominal": NOMINAL["T1"], "magnitude": 8.0, "unit": "°C"},
            "T200": {"nominal": NOMINAL["T200"], "magnitude": 5.0, "unit": "°C"},
        },
        "measurements": {
            "P2": {"noise": 0.025 * 51.4117, "unit": "kPa"},
            "T2": {"noise": 1.0, "unit": "°C"},
            "T3": {"noise": 1.0, "unit": "°C"},
            "F2": {"noise": 0.02 * 1.33366, "unit": flow},
            "F100": {"noise": 0.02 * 9.4342, "unit": flow},
            "T201": {"noise": 1.0, "unit": "°C"},
            "F3": {"noise": 0.02 * 24.7211, "unit": flow},
            "F5": {"noise": 0.02 * 8.1353, "unit": flow},
            "F200": {"noise": 0.02 * 217.7393, "unit": flow},
            "F1": {"noise": 0.02 * 9.469, "unit": flow},
        },
    }
