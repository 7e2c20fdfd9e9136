"""Two plants that the model of the range was not tuned on. Their numbers are made up."""

import math

from scipy.optimize import brentq

from socsurrogate import Disturbance, Input, Measurement, Study


def capture_plant(v):
    """An amine absorber and its stripper, each by Kremser's equation, which must take up 88 %."""
    solvent, steam, gas, fed = v["solvent"], v["steam"], v["gas"], v["gas"] * v["y_in"]

    def balance(lean):
        """Return what is captured at a lean loading, the absorber's top temperature and more."""

        def excess(taken):
            warm = v["T_cool"] + 300 * taken / (solvent + 0.3 * gas)
            slope = 0.25 * math.exp(0.02 * (warm - 40))
            factor = solvent / (slope * gas)
            share = (factor**6 - factor) / (factor**6 - 1)
            return share * (fed - gas * slope * lean * 0.2) - taken

        taken = brentq(excess, -fed, fed, xtol=1e-14)
        stripping = 2.2 * (steam - 0.25 * solvent - 0.8 * taken) / solvent
        left = (stripping - 1) / (stripping**5 - 1)
        return taken, (lean + taken / solvent) * left - lean, stripping

    lean = brentq(lambda x: balance(x)[1], 0, 2, xtol=1e-14)
    taken, _, stripping = balance(lean)
    if stripping <= 0:
        raise RuntimeError("the reboiler gives no vapour")
    return {
        "J": 3 * steam + 0.6 * solvent + 0.004 * solvent**2 - 4 * taken,
        "capture": taken / fed,
        "y_out": (fed - taken) / gas,
        "lean": lean,
        "rich": lean + taken / solvent,
        "T_rich": v["T_cool"] + 300 * taken / (solvent + 0.3 * gas),
        "T_top": 92 + 22 * stripping / (stripping + 3 * taken / solvent + 0.5),
        "product": taken,
        "ratio": solvent / gas,
    }


def capture_study():
    noise = {"solvent": 0.6, "steam": 0.6, "lean": 0.002, "rich": 0.005, "T_rich": 0.5}
    noise |= {"T_top": 0.2, "product": 0.15, "ratio": 0.008}
    return Study(
        capture_plant,
        {"solvent": Input((25, 120), start=60), "steam": Input((30, 120), start=70)},
        {
            "gas": Disturbance(100.0, 8.0),
            "y_in": Disturbance(0.12, 0.01),
            "T_cool": Disturbance(35.0, 3.0),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["capture >= 0.88"],
    )


def fermenter(v):
    """A chemostat whose product and whose want of oxygen slow it, and which can wash out."""
    dilution, sugar, transfer = v["D"], v["sugar"], 40 * v["fouling"] * v["stirrer"] ** 2

    def state(cells):
        left = sugar - cells / v["yield"]
        oxygen = 1 - (18 * dilution + 0.5) * cells / transfer
        return left, oxygen, cells * (1.6 + 0.12 / dilution)

    def net_growth(cells):
        left, oxygen, product = (max(x, 0.0) for x in state(cells))
        growth = v["vigour"] * left / (1.2 + left + left**2 / 220) * oxygen / (0.08 + oxygen)
        return growth * (1 - product / 70) - dilution

    if net_growth(0.0) <= 0:
        raise RuntimeError("the cells wash out")
    cells = brentq(net_growth, 0, sugar * v["yield"], xtol=1e-14)
    left, oxygen, product = state(cells)
    return {
        "J": dilution * (0.18 * sugar + 2 - product) + 0.04 * v["stirrer"] ** 3,
        "cells": cells,
        "left": left,
        "oxygen": oxygen,
        "product": product,
        "uptake": transfer * (1 - oxygen),
        "heat": dilution * (sugar - left),
    }


def fermenter_study():
    noise = {"D": 0.003, "sugar": 0.5, "stirrer": 0.02, "cells": 0.25, "left": 0.3}
    noise |= {"oxygen": 0.015, "product": 0.5, "uptake": 1.5, "heat": 0.2}
    return Study(
        fermenter,
        {
            "D": Input((0.05, 0.4), start=0.15),
            "sugar": Input((10, 90), start=35),
            "stirrer": Input((0.8, 3.0), start=1.8),
        },
        {
            "vigour": Disturbance(0.48, 0.06),
            "yield": Disturbance(0.4, 0.04),
            "fouling": Disturbance(1.0, 0.25),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["left <= 12"],
        distribution="uniform",
    )


UNSEEN = {"capture plant": capture_study, "fermenter": fermenter_study}
