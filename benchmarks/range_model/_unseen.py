"""Two plants that were written after the model of the range. Their numbers are made up."""

import math

from scipy.optimize import brentq

from socsurrogate import Disturbance, Input, Measurement, Study


def spray_dryer(v):
    """A spray dryer and a fluid bed, whose powder must be dry enough and must not be scorched."""
    water, air = v["feed"] * (1 - v["solids"]), v["air"]
    powder = v["feed"] * v["solids"]

    def state(moisture):
        """Return the exhaust's temperature and humidity, and the moisture that they leave."""
        taken = water - powder * moisture
        outlet = (1.05 * air * v["T_in"] - 2450 * taken + 15 * v["T_air"]) / (1.05 * air + 15)
        humidity = v["humidity"] + taken / air
        saturation = 0.0061 * math.exp(17.3 * outlet / (outlet + 237))
        relative = humidity / (0.62 + humidity) / saturation
        return outlet, humidity, 0.3 * relative**0.8 + 0.02 * air / 60

    wet = brentq(lambda x: state(x)[2] - x, 0, water / powder, xtol=1e-14)
    outlet, humidity, _ = state(wet)
    final = 0.01 + (wet - 0.01) * math.exp(-0.9 * v["bed"] / powder)
    heat = 1.05 * air * (v["T_in"] - v["T_air"])
    scorched = math.exp((v["T_in"] - 200) / 25) * math.exp((outlet - 80) / 30)
    return {
        "J": 0.004 * heat + 1e-4 * air**3 + 9 * v["bed"] ** 1.5 + 6 * powder * scorched,
        "T_out": outlet,
        "exhaust": humidity,
        "wet": wet,
        "final": final,
        "heat": heat,
        "air_ratio": air / v["feed"],
        "bed_ratio": v["bed"] / v["feed"],
    }


def spray_dryer_study():
    noise = {"T_in": 1.5, "air": 0.8, "bed": 0.03, "T_out": 0.5, "exhaust": 0.0006}
    noise |= {"wet": 0.002, "heat": 150, "air_ratio": 0.3, "bed_ratio": 0.01}
    return Study(
        spray_dryer,
        {
            "T_in": Input((140, 230), start=185),
            "air": Input((25, 80), start=45),
            "bed": Input((0.1, 4), start=1.5),
        },
        {
            "feed": Disturbance(3.6, 0.25),
            "solids": Disturbance(0.48, 0.02),
            "humidity": Disturbance(0.008, 0.002),
            "T_air": Disturbance(15.0, 6.0),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["final <= 0.035"],
    )


def grinding_circuit(v):
    """A ball mill and a cyclone that returns the coarse ore, limited by the load it circulates."""
    feed = v["ore"]

    def state(returned):
        through = feed + returned
        dense = through / (through + 2.7 * (v["water"] + 0.3 * returned))
        cut = v["wear"] * math.exp(4 * (dense - 0.25)) * (600 / (through + v["water"])) ** 0.45
        coarse_back, fine_back = 1 - 0.12 * cut**2 / (1 + 0.3 * cut**2), 0.4 / (1 + cut)
        unbroken = 1 / (1 + 260 * v["speed"] * (2 - v["speed"]) / (v["hardness"] * through))
        coarse = feed * v["coarse"] * unbroken / (1 - coarse_back * unbroken)
        fine = (feed - (1 - coarse_back) * coarse) / (1 - fine_back)
        return coarse_back * coarse + fine_back * fine, (1 - coarse_back) * coarse / feed, dense

    returned = brentq(lambda x: state(x)[0] - x, 0, 5000, xtol=1e-12)
    _, oversize, dense = state(returned)
    power, flow = 2400 * v["speed"] ** 1.4, (feed + returned) / 2.7 + v["water"] + 0.3 * returned
    return {
        "J": 0.09 * power + 0.2 * v["water"] + 1e-4 * flow**2 - 14 * feed * (1 - 1.3 * oversize),
        "returned": returned,
        "oversize": oversize,
        "dense": dense,
        "power": power,
        "pressure": 4e-4 * flow**2 * (1 + 1.7 * dense) / v["wear"] ** 2,
        "load": returned / feed,
        "dilution": v["water"] / feed,
    }


def grinding_study():
    noise = {"water": 3, "speed": 0.004, "returned": 4, "oversize": 0.004, "dense": 0.003}
    noise |= {"pressure": 2, "load": 0.04, "dilution": 0.03}
    return Study(
        grinding_circuit,
        {"water": Input((60, 600), start=250), "speed": Input((0.4, 0.92), start=0.75)},
        {
            "ore": Disturbance(100.0, 15.0),
            "hardness": Disturbance(1.0, 0.2),
            "coarse": Disturbance(0.85, 0.06),
            "wear": Disturbance(1.0, 0.1),
        },
        {name: Measurement(error) for name, error in noise.items()},
        "J",
        ["returned <= 135"],
        distribution="uniform",
    )


UNSEEN = {"grinding circuit": grinding_study, "spray dryer": spray_dryer_study}
