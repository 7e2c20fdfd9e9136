"""Two columns: Skogestad's binary Column A and a deethanizer."""

import math
from collections.abc import Mapping
from typing import Any

from socsurrogate.plants._arguments import read, require_positive
from socsurrogate.plants._column import Column

_COLUMN_A = Column(41, 21, volatilities=(1.5, 1.0))
_COLUMN_A_NOMINAL = {"F": 1.0, "zF": 0.5, "qF": 1.0}
_COLUMN_A_TEMPERATURES = [f"T{stage}" for stage in range(1, 42)]


def column_a(values: Mapping[str, float]) -> dict[str, float]:
    """Solve Skogestad's Column A, a binary column of 41 stages, at steady state.

    Parameters
    ----------
    values : mapping
        The reflux L and the boil-up V in kmol/min. Optionally the feed F (1 kmol/min), its light
        fraction zF (0.5) and its liquid fraction qF (1).

    Returns
    -------
    dict
        The temperatures T1 (reboiler) to T41 (condenser) in °C above the light component's
        boiling point, the products D and B, their light fractions xD and xB, and the cost J, the
        squared relative deviation of both impurities from 1 %.

    Raises
    ------
    ValueError
        If a product flow would not be positive.
    """
    L, V, F, zF, qF = read("column_a", values, ("L", "V"), _COLUMN_A_NOMINAL)
    require_positive("column_a", {"F": F, "zF": zF, "1 - zF": 1 - zF})
    profile = _COLUMN_A.solve((F * zF, F * (1 - zF)), L, V, q=qF)
    (xD, heavy), (xB, _) = profile.distillate.tolist(), profile.bottoms.tolist()
    return {
        **dict(zip(_COLUMN_A_TEMPERATURES, (10 * profile.x[:, 1]).tolist(), strict=True)),
        **{"D": profile.D, "B": profile.B, "xD": xD, "xB": xB},
        "J": (heavy / 0.01 - 1) ** 2 + (xB / 0.01 - 1) ** 2,
    }


def column_a_declaration() -> dict[str, Any]:
    """Declare indirect composition control from the 41 temperatures."""
    flow = "kmol/min"
    return {
        "model": column_a,
        "cost": "J",
        "constraints": [],
        "inputs": {
            "L": {"bounds": (1.0, 5.0), "start": 2.6, "unit": flow},
            "V": {"bounds": (1.2, 5.8), "start": 3.1, "unit": flow},
        },
        "disturbances": {
            "F": {"nominal": 1.0, "magnitude": 0.2, "unit": flow},
            "zF": {"nominal": 0.5, "magnitude": 0.1},
            "qF": {"nominal": 1.0, "magnitude": 0.1},
        },
        "measurements": {name: {"noise": 0.5, "unit": "°C"} for name in _COLUMN_A_TEMPERATURES},
    }


def _wilson(critical_T: float, critical_P: float, acentric: float) -> tuple[float, float]:
    """Return (a, b) of Wilson's ln K = a - b / T at the deethanizer's 19.2 kgf/cm²."""
    slope = 5.373 * (1 + acentric)
    return math.log(critical_P / (19.2 * 98.0665)) + slope, slope * critical_T


_DEETHANIZER = Column(
    37,
    19,
    k_values=[
        _wilson(305.4, 4883.9, 0.098),  # ethane
        _wilson(365.0, 4620.4, 0.148),  # propene
        _wilson(369.95, 4245.5, 0.152),  # propane
        _wilson(408.8, 3639.6, 0.176),  # isobutane
        _wilson(425.2, 3799.7, 0.193),  # n-butane
    ],
    partial_condenser=True,
)
_HEAVIER_THAN_ETHANE = (0.45, 0.40, 0.10, 0.05)
_DEETHANIZER_NOMINAL = {"F": 100.0, "z_ethane": 0.2, "propane_spec": 0.005, "ethane_spec": 0.01}
_STAGES_FROM_TOP = {**{f"T{n}": n for n in (2, 7, 10, 19, 25, 34)}, "TB": 37, "TD": 1}


def deethanizer(values: Mapping[str, float]) -> dict[str, float]:
    """Solve a deethanizer of 37 stages with a vapour distillate at steady state.

    The layout, cost and candidates follow *Development and application of an automatic tool for
    the selection of control variables based on the self-optimizing control methodology* (Braz.
    J. Chem. Eng., 2017). The feed, the specifications and the K-values are this library's choice.

    Parameters
    ----------
    values : mapping
        The bottoms B and the boil-up V in kmol/h. Optionally the feed F (100 kmol/h), its ethane
        fraction z_ethane (0.2), and the wanted fractions of propane in the distillate,
        propane_spec (0.005), and of ethane in the bottoms, ethane_spec (0.01).

    Returns
    -------
    dict
        Temperatures in °C, with stages counted from the top (T2, T7, T10, T19, T25, T34, TB,
        TD), the flows D and L, the ratios LD, LF, VB, VF, DF and BF, the impurities top_propane
        and bottom_ethane, and the cost J, their squared relative deviation from specification.

    Raises
    ------
    ValueError
        If the distillate or the reflux would not be positive.
    """
    arguments = read("deethanizer", values, ("B", "V"), _DEETHANIZER_NOMINAL)
    B, V, F, z, propane_spec, ethane_spec = arguments
    D = F - B
    L = V - D
    require_positive("deethanizer", {"B": B, "D": D, "L": L, "z_ethane": z, "1 - z_ethane": 1 - z})
    require_positive("deethanizer", {"propane_spec": propane_spec, "ethane_spec": ethane_spec})
    feed = [F * z, *(F * (1 - z) * share for share in _HEAVIER_THAN_ETHANE)]
    profile = _DEETHANIZER.solve(feed, L, V)
    assert profile.T is not None
    propane, ethane = float(profile.distillate[2]), float(profile.bottoms[0])
    return {
        **{name: float(profile.T[-stage]) - 273.15 for name, stage in _STAGES_FROM_TOP.items()},
        **{"D": D, "L": L, "LD": L / D, "LF": L / F, "VB": V / B, "VF": V / F},
        **{"DF": D / F, "BF": B / F, "top_propane": propane, "bottom_ethane": ethane},
        "J": (propane / propane_spec - 1) ** 2 + (ethane / ethane_spec - 1) ** 2,
    }


def deethanizer_declaration() -> dict[str, Any]:
    """Declare the paper's 16 candidates, with noise of 0.5 °C and about 2 % on flows and ratios."""
    flow = "kmol/h"
    ratios = {"LD": 0.027, "LF": 0.0056, "VB": 0.012, "VF": 0.01, "DF": 0.004, "BF": 0.016}
    return {
        "model": deethanizer,
        "cost": "J",
        "constraints": [],
        "inputs": {
            "B": {"bounds": (60.0, 99.0), "start": 78.0, "unit": flow},
            "V": {"bounds": (30.0, 80.0), "start": 50.0, "unit": flow},
        },
        "disturbances": {
            "F": {"nominal": 100.0, "magnitude": 5.0, "unit": flow},
            "z_ethane": {"nominal": 0.2, "magnitude": 0.01},
            "propane_spec": {"nominal": 0.005, "magnitude": 0.00025},
            "ethane_spec": {"nominal": 0.01, "magnitude": 0.0005},
        },
        "measurements": {
            **{name: {"noise": 0.5, "unit": "°C"} for name in _STAGES_FROM_TOP},
            "B": {"noise": 1.6, "unit": flow},
            "D": {"noise": 0.4, "unit": flow},
            **{name: {"noise": noise} for name, noise in ratios.items()},
        },
    }
