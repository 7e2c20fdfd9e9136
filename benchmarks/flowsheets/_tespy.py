"""Flowsheets in TESPy, off design, with its default characteristic lines.

Those lines are tables with a knot at the design point, which is the nominal point here.
"""

from tespy.components import (
    Compressor,
    Condenser,
    CycleCloser,
    HeatExchanger,
    Pump,
    SimpleHeatExchanger,
    Sink,
    Source,
    Splitter,
    Turbine,
    Valve,
)
from tespy.connections import Connection
from tespy.networks import Network

from socsurrogate import Disturbance, Input, Measurement, Study


def _network():
    network = Network(iterinfo=False)
    network.units.set_defaults(temperature="degC", pressure="bar", pressure_difference="bar")
    return network


def _off_design(network, tight):
    """Solve the design point, and return a function that solves the network away from it."""
    network.solve("design")
    design = network.save(as_dict=True)

    def solve():
        # Each further solve is at least one more Newton step from the solution.
        for _ in range(3 if tight else 1):
            network.solve("offdesign", design_path=design)
            if not network.converged:
                raise RuntimeError("TESPy did not converge.")

    return solve


def chiller(tight=False):
    """An R134a chiller whose condenser is cooled by pumped water."""
    network, closer, valve = _network(), CycleCloser("closer"), Valve("valve")
    compressor, condenser = Compressor("compressor"), Condenser("condenser")
    evaporator = HeatExchanger("evaporator")
    suction = Connection(evaporator, "out2", compressor, "in1")
    discharge = Connection(compressor, "out1", condenser, "in1")
    cooling = Connection(Source("tower"), "out1", condenser, "in2")
    warmed = Connection(condenser, "out2", Sink("to tower"), "in1")
    returned = Connection(Source("users"), "out1", evaporator, "in1")
    chilled = Connection(evaporator, "out1", Sink("to users"), "in1")
    network.add_conns(suction, discharge, cooling, warmed, returned, chilled)
    network.add_conns(
        Connection(condenser, "out1", closer, "in1"),
        Connection(closer, "out1", valve, "in1"),
        Connection(valve, "out1", evaporator, "in2"),
    )
    compressor.set_attr(eta_s=0.8, design=["eta_s"], offdesign=["eta_s_char"])
    condenser.set_attr(pr1=1, pr2=1, ttd_u=4, design=["ttd_u"], offdesign=["UA_char"])
    evaporator.set_attr(pr1=1, pr2=1, Q=-5e5, ttd_l=4, design=["ttd_l"], offdesign=["UA_char"])
    suction.set_attr(fluid={"R134a": 1}, x=1)
    cooling.set_attr(fluid={"water": 1}, p=3, T=25, m=20)
    returned.set_attr(fluid={"water": 1}, p=3, T=14, m=20)
    solve = _off_design(network, tight)

    def model(v):
        cooling.set_attr(m=v["cooling"], T=v["T_tower"])
        returned.set_attr(m=v["chilled"])
        evaporator.set_attr(Q=-1e3 * v["load"])
        solve()
        return {
            "power": compressor.P.val_SI / 1e3,
            "p_high": discharge.p.val,
            "p_low": suction.p.val,
            "T_warmed": warmed.T.val,
            "T_chilled": chilled.T.val,
            "refrigerant": suction.m.val,
        }

    return model


CHILLER = Study(
    inputs={"cooling": Input((10, 40), start=20), "chilled": Input((12, 40), start=20)},
    disturbances={"load": Disturbance(500, 75), "T_tower": Disturbance(25, 4)},
    measurements={
        "p_high": Measurement(0.05),
        "p_low": Measurement(0.02),
        "T_warmed": Measurement(0.2),
        "T_chilled": Measurement(0.2),
        "refrigerant": Measurement(0.05),
        "cooling": Measurement(0.4),
        "chilled": Measurement(0.4),
    },
    cost="power + 6e-4*cooling^3 + 5e-4*chilled^3",
)


def cold_end(tight=False):
    """A steam turbine on a condenser whose cooling water is pumped."""
    network, turbine, condenser = _network(), Turbine("turbine"), Condenser("condenser")
    steam = Connection(Source("boiler"), "out1", turbine, "in1")
    exhaust = Connection(turbine, "out1", condenser, "in1")
    condensate = Connection(condenser, "out1", Sink("to boiler"), "in1")
    cooling = Connection(Source("river"), "out1", condenser, "in2")
    warmed = Connection(condenser, "out2", Sink("to river"), "in1")
    network.add_conns(steam, exhaust, condensate, cooling, warmed)
    turbine.set_attr(eta_s=0.85, design=["eta_s"], offdesign=["eta_s_char", "cone"])
    condenser.set_attr(pr1=1, pr2=1, ttd_u=4, design=["ttd_u"], offdesign=["UA_char"])
    steam.set_attr(fluid={"water": 1}, m=10, p=40, T=450, design=["p"])
    cooling.set_attr(fluid={"water": 1}, m=600, p=2, T=15)
    solve = _off_design(network, tight)

    def model(v):
        steam.set_attr(m=v["steam"])
        cooling.set_attr(m=v["cooling"], T=v["T_river"])
        solve()
        return {
            "power": -turbine.P.val_SI / 1e3,
            "vacuum": 1e3 * exhaust.p.val,
            "T_warmed": warmed.T.val,
            "rise": warmed.T.val - v["T_river"],
            "p_steam": steam.p.val,
        }

    return model


COLD_END = Study(
    inputs={"cooling": Input((350, 1000), start=600)},
    disturbances={"steam": Disturbance(10, 1.5), "T_river": Disturbance(15, 5)},
    measurements={
        "cooling": Measurement(12),
        "vacuum": Measurement(0.5),
        "T_warmed": Measurement(0.2),
        "rise": Measurement(0.2),
        "p_steam": Measurement(0.3),
    },
    cost="5e-7*cooling^3 - power",
)


def heat_pump(tight=False):
    """A propane heat pump that draws its heat from pumped ground water."""
    network, closer, valve = _network(), CycleCloser("closer"), Valve("valve")
    compressor, heater = Compressor("compressor"), SimpleHeatExchanger("heater")
    evaporator = HeatExchanger("evaporator")
    suction = Connection(evaporator, "out2", compressor, "in1")
    discharge = Connection(compressor, "out1", heater, "in1")
    liquid = Connection(heater, "out1", closer, "in1")
    drawn = Connection(Source("well"), "out1", evaporator, "in1")
    returned = Connection(evaporator, "out1", Sink("to well"), "in1")
    network.add_conns(suction, discharge, liquid, drawn, returned)
    network.add_conns(
        Connection(closer, "out1", valve, "in1"), Connection(valve, "out1", evaporator, "in2")
    )
    compressor.set_attr(eta_s=0.75, design=["eta_s"], offdesign=["eta_s_char"])
    heater.set_attr(pr=1, Q=-2e5)
    evaporator.set_attr(pr1=1, pr2=1, ttd_l=5, design=["ttd_l"], offdesign=["UA_char"])
    suction.set_attr(fluid={"propane": 1}, x=1)
    liquid.set_attr(T=50, x=0)
    drawn.set_attr(fluid={"water": 1}, p=2, T=14, m=8)
    solve = _off_design(network, tight)

    def model(v):
        drawn.set_attr(m=v["water"], T=v["T_well"])
        heater.set_attr(Q=-1e3 * v["demand"])
        solve()
        return {
            "power": compressor.P.val_SI / 1e3,
            "p_low": suction.p.val,
            "T_discharge": discharge.T.val,
            "T_returned": returned.T.val,
            "drop": v["T_well"] - returned.T.val,
        }

    return model


HEAT_PUMP = Study(
    inputs={"water": Input((5, 14), start=8)},
    disturbances={"demand": Disturbance(200, 30), "T_well": Disturbance(14, 2)},
    measurements={
        "water": Measurement(0.15),
        "p_low": Measurement(0.03),
        "T_discharge": Measurement(0.3),
        "T_returned": Measurement(0.15),
        "drop": Measurement(0.15),
    },
    cost="power + 0.005*water^3",
)


def air_compressor(tight=False):
    """Air is compressed in two stages, with a water-cooled intercooler."""
    network, cooler = _network(), HeatExchanger("intercooler")
    first, second = Compressor("first stage"), Compressor("second stage")
    drawn = Connection(Source("intake"), "out1", first, "in1")
    hot = Connection(first, "out1", cooler, "in1")
    cooled = Connection(cooler, "out1", second, "in1")
    delivered = Connection(second, "out1", Sink("receiver"), "in1")
    water = Connection(Source("tower"), "out1", cooler, "in2")
    warmed = Connection(cooler, "out2", Sink("to tower"), "in1")
    network.add_conns(drawn, hot, cooled, delivered, water, warmed)
    for stage in (first, second):
        stage.set_attr(eta_s=0.8, design=["eta_s"], offdesign=["eta_s_char"])
    cooler.set_attr(pr1=0.98, pr2=1, ttd_l=15, design=["ttd_l"], offdesign=["UA_char"])
    drawn.set_attr(fluid={"air": 1}, m=5, p=1, T=20)
    hot.set_attr(p=3.3)
    delivered.set_attr(p=10)
    water.set_attr(fluid={"water": 1}, m=8, p=3, T=25)
    solve = _off_design(network, tight)

    def model(v):
        drawn.set_attr(m=v["air"], T=v["T_air"])
        hot.set_attr(p=v["p_between"])
        water.set_attr(m=v["water"], T=v["T_water"])
        solve()
        return {
            "first": first.P.val_SI / 1e3,
            "second": second.P.val_SI / 1e3,
            "T_hot": hot.T.val,
            "T_cooled": cooled.T.val,
            "T_delivered": delivered.T.val,
            "T_warmed": warmed.T.val,
        }

    return model


AIR_COMPRESSOR = Study(
    inputs={"p_between": Input((2, 5), start=3), "water": Input((4, 16), start=8)},
    disturbances={
        "air": Disturbance(5, 0.7),
        "T_air": Disturbance(20, 12),
        "T_water": Disturbance(25, 6),
    },
    measurements={
        "p_between": Measurement(0.05),
        "water": Measurement(0.3),
        "first": Measurement(10),
        "second": Measurement(10),
        "T_hot": Measurement(1),
        "T_cooled": Measurement(0.5),
        "T_delivered": Measurement(1),
        "T_warmed": Measurement(0.5),
    },
    cost="first + second + 0.01*water^3",
)


def heat_recovery(tight=False):
    """One pump feeds two exchangers in parallel, which cool the exhausts of a kiln and a dryer."""
    network, pump, splitter = _network(), Pump("pump"), Splitter("splitter")
    drawn = Connection(Source("return"), "out1", pump, "in1")
    pumped = Connection(pump, "out1", splitter, "in1")
    network.add_conns(drawn, pumped)
    pump.set_attr(eta_s=0.7, design=["eta_s"], offdesign=["eta_s_char"])
    drawn.set_attr(fluid={"water": 1}, p=2, T=45)
    pumped.set_attr(p=16)
    branches = {}
    for outlet, name, gas, T_gas, water in [
        ("out1", "kiln", 8, 260, 5),
        ("out2", "dryer", 12, 140, 4),
    ]:
        exchanger = HeatExchanger(name)
        hot = Connection(Source(f"from {name}"), "out1", exchanger, "in1")
        stack = Connection(exchanger, "out1", Sink(f"stack of {name}"), "in1")
        cold = Connection(splitter, outlet, exchanger, "in2")
        warmed = Connection(exchanger, "out2", Sink(f"supply of {name}"), "in1")
        network.add_conns(hot, stack, cold, warmed)
        exchanger.set_attr(pr1=1, pr2=1, ttd_l=35, design=["ttd_l"], offdesign=["UA_char"])
        hot.set_attr(fluid={"air": 1}, m=gas, p=1, T=T_gas)
        cold.set_attr(m=water)
        branches[name] = exchanger, hot, stack, cold, warmed
    solve = _off_design(network, tight)

    def model(v):
        drawn.set_attr(T=v["T_return"])
        for name, (_, hot, _, cold, _) in branches.items():
            hot.set_attr(m=v[f"gas_{name}"])
            cold.set_attr(m=v[f"water_{name}"])
        solve()
        outputs = {"power": pump.P.val_SI / 1e3}
        for name, (exchanger, _, stack, _, warmed) in branches.items():
            outputs[f"heat_{name}"] = -exchanger.Q.val_SI / 1e3
            outputs |= {f"T_stack_{name}": stack.T.val, f"T_warmed_{name}": warmed.T.val}
        return outputs

    return model


HEAT_RECOVERY = Study(
    inputs={"water_kiln": Input((3, 12), start=5), "water_dryer": Input((2.5, 10), start=4)},
    disturbances={
        "gas_kiln": Disturbance(8, 1.6),
        "gas_dryer": Disturbance(12, 2.5),
        "T_return": Disturbance(45, 6),
    },
    measurements={
        "water_kiln": Measurement(0.15),
        "water_dryer": Measurement(0.15),
        "power": Measurement(0.4),
        "T_stack_kiln": Measurement(1),
        "T_stack_dryer": Measurement(1),
        "T_warmed_kiln": Measurement(0.5),
        "T_warmed_dryer": Measurement(0.5),
    },
    cost="4*power + 0.04*(water_kiln + water_dryer)^3 - heat_kiln - heat_dryer",
)
