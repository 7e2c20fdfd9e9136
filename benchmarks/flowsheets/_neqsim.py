"""Flowsheets in NeqSim, whose recycles stop at 1 % by default."""

from neqsim import jneqsim

from socsurrogate import Disturbance, Input, Measurement, Study

equipment = jneqsim.process.equipment


def _fluid(moles):
    fluid = jneqsim.thermo.system.SystemSrkEos(300.0, 50.0)
    for name, amount in moles.items():
        fluid.addComponent(name, amount)
    fluid.setMixingRule("classic")
    return fluid


def _process(units, recycle, tight):
    process = jneqsim.process.processmodel.ProcessSystem()
    for unit in units:
        process.add(unit)
    if tight:
        recycle.setTolerance(1e-9)
    return process


def separation(tight=False):
    """Oil is flashed in two stages. The off-gas is compressed, and what condenses goes back."""
    moles = {"methane": 0.3, "ethane": 0.1, "propane": 0.15, "n-butane": 0.12, "n-decane": 0.33}
    feed = equipment.stream.Stream("feed", _fluid(moles))
    feed.setFlowRate(1e5, "kg/hr")
    feed.setPressure(50.0, "bara")
    back = feed.clone("back")
    back.setFlowRate(1e3, "kg/hr")
    valve = equipment.valve.ThrottlingValve("first valve", feed)
    first = equipment.separator.Separator("first stage", valve.getOutletStream())
    mixer = equipment.mixer.Mixer("mixer")
    mixer.addStream(first.getLiquidOutStream())
    mixer.addStream(back)
    let_down = equipment.valve.ThrottlingValve("second valve", mixer.getOutletStream())
    let_down.setOutletPressure(2.0)
    second = equipment.separator.Separator("second stage", let_down.getOutletStream())
    compressor = equipment.compressor.Compressor("compressor", second.getGasOutStream())
    cooler = equipment.heatexchanger.Cooler("cooler", compressor.getOutletStream())
    scrubber = equipment.separator.Separator("scrubber", cooler.getOutletStream())
    recycle = equipment.util.Recycle("recycle")
    recycle.addStream(scrubber.getLiquidOutStream())
    recycle.setOutletStream(back)
    units = [feed, back, valve, first, mixer, let_down, second, compressor, cooler, scrubber]
    process = _process([*units, recycle], recycle, tight)

    def model(v):
        feed.setTemperature(v["T_feed"], "C")
        valve.setOutletPressure(v["P"])
        compressor.setOutletPressure(v["P"])
        cooler.setOutTemperature(v["T_cooler"] + 273.15)
        for _ in range(3 if tight else 1):
            process.run()
        return {
            "oil": second.getLiquidOutStream().getFlowRate("kg/hr"),
            "gas": first.getGasOutStream().getFlowRate("kg/hr"),
            "off_gas": second.getGasOutStream().getFlowRate("kg/hr"),
            "power": compressor.getPower() / 1e3,
            "T_discharge": compressor.getOutletStream().getTemperature("C"),
            "T_oil": second.getLiquidOutStream().getTemperature("C"),
        }

    return model


SEPARATION = Study(
    inputs={"P": Input((6, 30), start=15)},
    disturbances={"T_feed": Disturbance(60, 6), "T_cooler": Disturbance(25, 4)},
    measurements={
        "P": Measurement(0.2),
        "gas": Measurement(100),
        "off_gas": Measurement(100),
        "power": Measurement(4),
        "T_discharge": Measurement(0.5),
        "T_oil": Measurement(0.5),
    },
    cost="-0.3*oil + 2.5*power",
)


def compression(tight=False):
    """Rich gas is compressed in two stages, and the last scrubber's liquid goes back."""
    moles = {"methane": 0.55, "propane": 0.3, "n-pentane": 0.15}
    feed = equipment.stream.Stream("feed", _fluid(moles))
    feed.setFlowRate(2e4, "kg/hr")
    feed.setTemperature(50.0, "C")
    back = feed.clone("back")
    back.setFlowRate(1e2, "kg/hr")
    first = equipment.compressor.Compressor("first stage", feed)
    intercooler = equipment.heatexchanger.Cooler("intercooler", first.getOutletStream())
    drum = equipment.separator.Separator("drum", intercooler.getOutletStream())
    drum.addStream(back)
    second = equipment.compressor.Compressor("second stage", drum.getGasOutStream())
    second.setOutletPressure(50.0)
    aftercooler = equipment.heatexchanger.Cooler("aftercooler", second.getOutletStream())
    scrubber = equipment.separator.Separator("scrubber", aftercooler.getOutletStream())
    valve = equipment.valve.ThrottlingValve("valve", scrubber.getLiquidOutStream())
    recycle = equipment.util.Recycle("recycle")
    recycle.addStream(valve.getOutletStream())
    recycle.setOutletStream(back)
    units = [feed, back, first, intercooler, drum, second, aftercooler, scrubber, valve, recycle]
    process = _process(units, recycle, tight)

    def model(v):
        feed.setPressure(v["P_feed"], "bara")
        first.setOutletPressure(v["P"])
        valve.setOutletPressure(v["P"])
        for cooler in (intercooler, aftercooler):
            cooler.setOutTemperature(v["T_cooler"] + 273.15)
        for _ in range(3 if tight else 1):
            process.run()
        return {
            "first": first.getPower() / 1e3,
            "second": second.getPower() / 1e3,
            "T_first": first.getOutletStream().getTemperature("C"),
            "T_second": second.getOutletStream().getTemperature("C"),
            "returned": valve.getOutletStream().getFlowRate("kg/hr"),
        }

    return model


COMPRESSION = Study(
    inputs={"P": Input((10, 36), start=18)},
    disturbances={"P_feed": Disturbance(3, 0.4), "T_cooler": Disturbance(25, 4)},
    measurements={
        "P": Measurement(0.3),
        "first": Measurement(15),
        "second": Measurement(8),
        "T_first": Measurement(0.5),
        "T_second": Measurement(0.5),
        "returned": Measurement(60),
    },
    cost="first + second",
)


def dew_point(tight=False):
    """Rich gas is chilled, let down, freed of its liquid and compressed again.

    It has no recycle, so the tight version is the same.
    """
    moles = {"methane": 0.82, "ethane": 0.08, "propane": 0.06, "n-butane": 0.04}
    feed = equipment.stream.Stream("feed", _fluid(moles))
    feed.setFlowRate(5e4, "kg/hr")
    chiller = equipment.heatexchanger.Cooler("chiller", feed)
    valve = equipment.valve.ThrottlingValve("valve", chiller.getOutletStream())
    drum = equipment.separator.Separator("drum", valve.getOutletStream())
    compressor = equipment.compressor.Compressor("compressor", drum.getGasOutStream())
    compressor.setOutletPressure(90.0)
    process = _process([feed, chiller, valve, drum, compressor], None, tight=False)

    def model(v):
        feed.setPressure(v["P_feed"], "bara")
        feed.setTemperature(v["T_feed"], "C")
        chiller.setOutTemperature(v["T_chiller"] + 273.15)
        valve.setOutletPressure(v["P"])
        process.run()
        gas = drum.getGasOutStream()
        return {
            "butane": 100 * gas.getFluid().getPhase(0).getComponent("n-butane").getx(),
            "duty": -chiller.getDuty() / 1e3,
            "power": compressor.getPower() / 1e3,
            "liquid": drum.getLiquidOutStream().getFlowRate("kg/hr"),
            "T_drum": gas.getTemperature("C"),
            "T_discharge": compressor.getOutletStream().getTemperature("C"),
        }

    return model


DEW_POINT = Study(
    inputs={"P": Input((35, 75), start=55), "T_chiller": Input((-30, 20), start=-5)},
    disturbances={"P_feed": Disturbance(85, 6), "T_feed": Disturbance(30, 8)},
    measurements={
        "P": Measurement(0.5),
        "T_chiller": Measurement(0.5),
        "duty": Measurement(30),
        "power": Measurement(10),
        "liquid": Measurement(100),
        "T_drum": Measurement(0.3),
        "T_discharge": Measurement(0.5),
    },
    # The refrigeration plant reaches half of Carnot's efficiency, and rejects its heat at 40 C.
    cost="power + 2*duty*(45 - T_chiller)/(268 + T_chiller)",
    constraints=["butane <= 1.5"],
)
