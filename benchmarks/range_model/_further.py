"""Two plants on which, with the built-in ones, the model was developed. They are made up."""

import math

import numpy as np
from scipy.optimize import brentq, fsolve

from socsurrogate import Disturbance, Input, Measurement, Study


def synthesis_loop(v):
    """A gas loop with a reversible exothermic reaction, a condenser, and a purge for the inerts."""
    feed, inerts, T, pressure = v["feed"], v["feed"] * v["inerts"], v["T"], v["P"] / 100
    rate = 60 * v["activity"] * pressure * math.exp(-8000 * (1 / T - 1 / 700))
    equilibrium = 0.25 * pressure * math.exp(6000 * (1 / T - 1 / 700))

    def imbalance(product):
        gas = (feed - product) / v["purge"]
        reactant = gas * (1 - inerts / (feed - product))
        return rate * (reactant - product / equilibrium) / (gas + product) - product

    product = brentq(imbalance, 0, feed - inerts, xtol=1e-14)
    vented = feed - product
    gas = vented / v["purge"]
    recycle = gas - vented
    power = 6 * feed * math.log(v["P"] / 30) + 0.03 * recycle**2 / pressure
    return {
        "J": power + 0.4 * gas + 60 * feed - 100 * product - 20 * (vented - inerts),
        "product": product,
        "vented": vented,
        "recycle": recycle,
        "y_inert": inerts / vented,
        "y_product": product / (gas + product),
        "rise": 600 * product / (gas + product),
        "power": power,
    }


def synthesis_study():
    noise = {"T": 1.0, "P": 1.0, "product": 0.1, "vented": 0.02, "recycle": 0.6}
    noise |= {"y_inert": 0.005, "y_product": 0.004, "rise": 1.5, "power": 1.5}
    return Study(
        synthesis_loop,
        {
            "T": Input((620, 800), start=700),
            "P": Input((80, 350), start=180),
            "purge": Input((0.003, 0.2), start=0.03),
        },
        {
            "feed": Disturbance(10.0, 2.0),
            "inerts": Disturbance(0.02, 0.008),
            "activity": Disturbance(1.0, 0.25),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["power <= 150"],
        distribution="uniform",
    )


def gas_lift(v):
    """Three oil wells that are lifted by gas, into one riser whose separator limits the gas."""
    lift = np.array([v["q1"], v["q2"], v["q3"]])
    ratio = np.array([v["GOR1"], v["GOR2"], 0.09])
    reservoir, index = np.array([150, 155, v["p_reservoir"]]), np.array([0.5, 0.4, 0.6])

    def pressures(oil):
        gas = lift + ratio * oil
        manifold = v["p_separator"] + 8e-4 * (oil.sum() + 4 * gas.sum()) ** 2
        heads = manifold + 1e-3 * (oil + 6 * gas) ** 2
        return gas, manifold, heads, heads + 190 * oil / (oil + 7 * gas)

    def imbalance(oil):
        return index * (reservoir - pressures(oil)[3]) - oil

    oil = fsolve(imbalance, np.full(3, 15.0), xtol=1e-13, full_output=True)[0]
    if np.abs(imbalance(oil)).max() > 1e-9 or oil.min() <= 0:
        raise RuntimeError("a well has stopped flowing")
    gas, manifold, heads, bottoms = pressures(oil)
    outputs = {"J": 0.5 * lift.sum() - oil.sum(), "gas": gas.sum(), "oil": oil.sum()}
    for k in range(3):
        outputs |= {f"head{k + 1}": heads[k], f"bottom{k + 1}": bottoms[k]}
    return outputs | {"manifold": manifold}


def gas_lift_study():
    noise = {"oil": 0.5, "manifold": 0.1}
    for k in "123":
        noise |= {f"q{k}": 0.03, f"head{k}": 0.1, f"bottom{k}": 0.4}
    return Study(
        gas_lift,
        {f"q{k}": Input((0.2, 8), start=2.0) for k in "123"},
        {
            "GOR1": Disturbance(0.10, 0.012),
            "GOR2": Disturbance(0.12, 0.015),
            "p_reservoir": Disturbance(145.0, 4.0),
            "p_separator": Disturbance(20.0, 1.5),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["gas <= 14"],
    )


FURTHER = {"synthesis loop": synthesis_study, "gas lift": gas_lift_study}
