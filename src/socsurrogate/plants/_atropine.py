"""The continuous synthesis of atropine: three tubular reactors and a liquid-liquid separator.

Lists over species follow `SPECIES`. Flows are in mL/min and mmol/min, and concentrations in mol/L.
"""

from collections.abc import Mapping, Sequence
from math import exp, sqrt
from operator import mul
from typing import Any

from socsurrogate.plants._arguments import read, require_positive

INPUTS = ("q1", "q2", "q3", "q4")
NOMINAL = {
    **{"M1": 2.0, "M7": 4.0, "T1": 100.0, "T2": 100.0, "T3": 50.0},
    **{"k1": 34206.0, "k2": 10000.0, "k3": 24.0, "k4": 43599.0},
    **{"E1": 1000.0, "E2": 100.0, "E3": 1819.0, "E4": 26207.0, "logD9": -2.0},
}
OPTIMUM = {"q1": 0.3364984, "q2": 0.0897492, "q3": 0.4405324, "q4": 0.1914674}

# The thesis's number: molar mass in g/mol and density in g/L. No stream carries 6, methanol.
SPECIES = {
    1: (141.21, 1020.0),  # tropine
    2: (73.09, 944.0),  # dimethylformamide
    3: (154.59, 1169.0),  # phenylacetyl chloride
    4: (295.80, 1094.5),  # intermediate salt
    5: (30.03, 815.0),  # formaldehyde
    7: (40.00, 2130.0),  # sodium hydroxide
    8: (18.02, 997.0),  # water
    9: (289.37, 1200.0),  # atropine
    10: (271.35, 1130.0),  # apoatropine
    11: (259.34, 1100.0),  # tropine ester
    12: (58.44, 2160.0),  # sodium chloride
    13: (53.49, 1530.0),  # ammonium chloride buffer
    14: (92.14, 867.0),  # toluene
}
AT = {number: position for position, number in enumerate(SPECIES)}
MOLAR_MASS = [mass for mass, _ in SPECIES.values()]
MOLAR_VOLUME = [mass / density for mass, density in SPECIES.values()]

# Of a reactor's 40 nodes the first is its inlet, so 39 cells of a fortieth of its volume react.
CELLS = 39
CELL_VOLUMES = (2.0 / 40, 9.5 / 40, 9.5 / 40)
BUFFER_FLOW, TOLUENE_FLOW = 0.2, 0.5
TRACE_PARTITION = 1e-10

_ANALYSED = {
    "r1": (1, 3, 4),
    "r2": (1, 3, 5, 7, 9, 10, 11),
    "r3": (1, 3, 5, 9, 11),
    "aq": (1, 7, 9, 12),
    "or": (3, 5, 11),
}
_READINGS = [[(f"c{i}{place}", AT[i]) for i in numbers] for place, numbers in _ANALYSED.items()]
_FLOWS = [f"Q{place}" for place in _ANALYSED]


def feeds(arguments: Sequence[float]) -> list[list[float]]:
    """Return the molar flows that join the stream before each reactor."""
    q1, q2, q3, q4, M1, M7 = arguments[:6]
    joining = [[0.0] * len(SPECIES) for _ in CELL_VOLUMES]
    for reactor, flow, solute, fraction, solvent in (
        (0, q1, 1, 0.293 * M1 / NOMINAL["M1"], 2),
        (0, q2, 3, 1.0, 2),
        (1, q3, 5, 0.37, 8),
        (1, q4, 7, 0.138 * M7 / NOMINAL["M7"], 8),
        (2, BUFFER_FLOW, 13, 0.022, 8),
        (2, TOLUENE_FLOW, 14, 1.0, 8),
    ):
        if fraction > 1:
            raise ValueError(f"atropine has no steady state: M{solute} exceeds the pure solute's.")
        mass = flow / (fraction / SPECIES[solute][1] + (1 - fraction) / SPECIES[solvent][1])
        joining[reactor][AT[solute]] += mass * fraction / SPECIES[solute][0]
        joining[reactor][AT[solvent]] += mass * (1 - fraction) / SPECIES[solvent][0]
    return joining


def rate_constants(arguments: Sequence[float]) -> list[list[float]]:
    """Return the four rate constants of each reactor in L/(mol min)."""
    pairs = list(zip(arguments[9:13], arguments[13:17], strict=True))
    return [
        [1e-3 * k * exp(-energy / (8.314 * (T + 273.15))) for k, energy in pairs]
        for T in arguments[6:9]
    ]


def react(inlet: list[float], constants: list[float], time: float, cells: int) -> list[float]:
    """Return the concentrations after `cells` stirred cells, each with residence time `time`.

    The reactions follow one another, so each extent solves x = K (a - x) (b - x) in closed form.
    """
    c1, c2, c3, c4, c5, c7, c8, c9, c10, c11, c12, c13, c14 = inlet
    K1, K2, K3, K4 = (constant * time for constant in constants)
    K34 = K3 + K4
    neutralized = condensed = 0.0
    for _ in range(cells):
        a, b = K1 * c1, K1 * c3
        s, gap = 1.0 + a + b, a - b
        extent = 2.0 * a * c3 / (s + sqrt(s + s - 1.0 + gap * gap))
        c1 -= extent
        c3 -= extent
        c4 += extent
        if c7:
            a, b = K2 * c4, K2 * c7
            s, gap = 1.0 + a + b, a - b
            extent = 2.0 * a * c7 / (s + sqrt(s + s - 1.0 + gap * gap))
            c4 -= extent
            c7 -= extent
            c11 += extent
            neutralized += extent
        if c5:
            a, b = K34 * c5, K34 * c11
            s, gap = 1.0 + a + b, a - b
            extent = 2.0 * a * c11 / (s + sqrt(s + s - 1.0 + gap * gap))
            c5 -= extent
            c11 -= extent
            condensed += extent
    product, byproduct = (condensed * K3 / K34, condensed * K4 / K34) if condensed else (0.0, 0.0)
    c8 += neutralized + byproduct
    c12 += neutralized
    return [c1, c2, c3, c4, c5, c7, c8, c9 + product, c10 + byproduct, c11, c12, c13, c14]


def reactors(
    arguments: Sequence[float],
) -> tuple[list[float], list[list[float]], list[list[float]]]:
    """Return the flow through each reactor and its steady inlet and outlet concentrations."""
    flows, inlets, outlets = [], [], []
    flow, outlet = 0.0, [0.0] * len(SPECIES)
    for joining, constants, volume in zip(
        feeds(arguments), rate_constants(arguments), CELL_VOLUMES, strict=True
    ):
        moles = [flow * c + fed for c, fed in zip(outlet, joining, strict=True)]
        flow = sum(map(mul, moles, MOLAR_VOLUME))
        inlet = [n / flow for n in moles]
        outlet = react(inlet, constants, volume / flow, CELLS)
        flows.append(flow)
        inlets.append(inlet)
        outlets.append(outlet)
    return flows, inlets, outlets


def outputs(
    flows: list[float], outlets: list[list[float]], separator: list[float], logD9: float
) -> dict[str, float]:
    """Return every output from the reactors' outlets and the separator's mean concentrations."""
    flow, water_at, atropine_at = flows[2], AT[8], AT[9]
    toluene, water = outlets[2][AT[14]] * SPECIES[14][0], outlets[2][water_at] * SPECIES[8][0]
    organic = flow * toluene / (toluene + water)
    aqueous = flow - organic
    into_water = flow / (aqueous + TRACE_PARTITION * organic)
    in_water = [into_water * c for c in separator]
    in_water[atropine_at] = flow * separator[atropine_at] / (aqueous + 10**logD9 * organic)
    in_toluene = [flow / organic * c for c in separator]
    production = SPECIES[9][0] * in_water[atropine_at] * aqueous
    if not production > 0:
        raise ValueError("atropine has no E-factor: at these flows no product is made.")
    dry = flow * (sum(map(mul, separator, MOLAR_MASS)) - separator[water_at] * SPECIES[8][0])
    places = zip(_READINGS, (*outlets, in_water, in_toluene), strict=True)
    found = {name: c[position] for readings, c in places for name, position in readings}
    found.update(zip(_FLOWS, (*flows, aqueous, organic), strict=True))
    found["production"] = production
    found["E_factor"] = dry / production - 1
    return found


def atropine(values: Mapping[str, float]) -> dict[str, float]:
    """Solve the continuous synthesis of atropine at steady state.

    The equations follow the NTNU thesis on plantwide self-optimizing control of this process,
    and the parameters the SMPL environment (Zhang et al., 2022).

    Parameters
    ----------
    values : mapping
        The feeds of tropine q1, phenylacetyl chloride q2, formaldehyde q3 and sodium hydroxide
        q4 in mL/min. Optionally the feed molarities M1 and M7, the reactor temperatures T1 to T3
        in °C, the kinetic k1 to k4 and E1 to E4, and the partition coefficient's logD9.

    Returns
    -------
    dict
        Concentrations in mol/L named by species and place (c5r2, c1aq, c11or), the flows Qr1,
        Qr2, Qr3, Qaq and Qor, the production in mg/min and the E_factor, waste over product.

    Raises
    ------
    ValueError
        If a feed is not positive, so that no product is made, or a parameter is unphysical.
    """
    arguments = read("atropine", values, INPUTS, NOMINAL)
    if min(arguments[:6] + arguments[9:13]) <= 0 or min(arguments[6:9]) <= -273.15:
        named = dict(zip((*INPUTS, *NOMINAL), arguments, strict=True))
        positive = {name: x for name, x in named.items() if name[0] in "qMk"}
        positive |= {f"{name} + 273.15": named[name] + 273.15 for name in ("T1", "T2", "T3")}
        require_positive("atropine", positive)
    flows, _, outlets = reactors(arguments)
    return outputs(flows, outlets, outlets[2], arguments[-1])


def declaration() -> dict[str, Any]:
    """Declare the thesis's study, with noise of 1 K or 2.5 % of the optimal reading."""
    readings = OPTIMUM | NOMINAL | atropine(OPTIMUM)
    concentrations = [name for place in _READINGS for name, _ in place]
    units = {"c": "mol/L", "M": "mol/L", "q": "mL/min", "Q": "mL/min", "T": "°C"}
    units |= {"k": "mL/(mol min)", "E": "J/mol", "l": ""}
    shares = {"M": 0.01, "k": 0.05, "E": 0.05}
    fixed = {"T": 1.0, "l": 0.5}
    starts = dict(zip(INPUTS, (0.4, 0.1, 0.4, 0.2), strict=True))
    return {
        "model": atropine,
        "cost": "E_factor",
        "constraints": [],
        "inputs": {
            name: {"bounds": (0.02, 5.0), "start": start, "unit": "mL/min"}
            for name, start in starts.items()
        },
        "disturbances": {
            name: {
                "nominal": x,
                "magnitude": fixed.get(name[0]) or shares[name[0]] * x,
                "unit": units[name[0]],
            }
            for name, x in NOMINAL.items()
        },
        "measurements": {
            name: {"noise": fixed.get(name[0], 0.025 * readings[name]), "unit": units[name[0]]}
            for name in (*concentrations, *INPUTS, *_FLOWS, "T1", "T2", "T3", "M1", "M7")
        },
    }
