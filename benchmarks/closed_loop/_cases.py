"""The three plants under self-optimizing control."""

from dataclasses import dataclass

import numpy as np

from benchmarks.closed_loop._steady import Steady
from socsurrogate import control, plants, soc

# Table 3.3 of the NTNU thesis on atropine synthesis.
_THESIS = {
    "M1": (2.01451, 2.01454, 1.99796),
    "M7": (3.99748, 3.98786, 3.99034),
    "T1": (113.8, 108.2, 96.2),
    "T2": (93.3, 102.4, 106.9),
    "T3": (65.2, 55.2, 41.4),
    "k1": (37342.5, 33855.4, 32859.5),
    "k2": (8870.6, 9937.9, 10444.2),
    "k3": (25.0, 25.8, 22.6),
    "k4": (44293.9, 46670.6, 41268.9),
    "E1": (934.6, 1070.9, 959.5),
    "E2": (97.8, 103.4, 85.3),
    "E3": (1850.2, 1709.2, 1949.8),
    "E4": (30896.0, 27146.8, 26633.1),
    "logD9": (-1.73, -1.64, -1.85),
}
THESIS_SCENARIOS = [{name: values[k] for name, values in _THESIS.items()} for k in range(3)]


@dataclass
class Case:
    """A structure, decoupled and tuned by step tests with the `inner` loops closed."""

    steady: Steady
    structure: soc.Structure
    scenarios: list
    period: float
    test_duration: float
    tau_c: float
    inner: tuple = ()
    integral_only: bool = False

    def __post_init__(self):
        steady, structure = self.steady, self.structure
        Gy = steady.Gy[list(structure.indices)]
        self.H = control.decouple(structure.H, Gy)
        names = [f"c{i + 1}" for i in range(len(self.H))]
        targets = np.linalg.solve(structure.H @ Gy, structure.setpoints)
        self.setpoints = dict(zip(names, targets.tolist(), strict=True))
        self.process = control.Process(**plants.dynamics(steady.name)).combine(
            self.H, structure.names
        )
        self.steps = control.step_test(
            self.process,
            names,
            self.test_duration,
            inputs=steady.free,
            loops=self.inner,
            size=0.001,
        )
        self.loops = list(self.inner)
        for name, column in zip(names, control.pairing(self.steps.gain), strict=True):
            model = self.steps.fit(name, steady.free[column])
            if self.integral_only:
                model = control.DelayModel(model.gain, tau=0, delay=0)
            settings = model.simc(self.tau_c)
            self.loops.append(
                control.Loop(name, steady.free[column], settings, self.setpoints[name])
            )

    def simulate(self, controllers, **options):
        """Run a period at the nominal point and then one for each scenario."""
        return control.simulate(
            self.process,
            controllers,
            self.period * (len(self.scenarios) + 1),
            schedule={self.period * (k + 1): d for k, d in enumerate(self.scenarios)},
            optimal_cost=self.steady.optimal_cost,
            **options,
        )


def cstr():
    steady = Steady("cstr", ["Ti"])
    scenarios = [{"cA_in": 1.3, "cB_in": 0.2}, {"cA_in": 0.7, "cB_in": 0.4}]
    return Case(steady, soc.exact_local(steady.local_model()), scenarios, 3000, 900, 60)


def evaporator():
    steady = Steady("evaporator", ["F200", "F1"], held={"F3": ("X2", 35.5)})
    structure = soc.select(steady.local_model(), 3)[0]
    process = control.Process(**plants.dynamics("evaporator"))
    composition = control.step_test(process, ["X2"], 400, inputs=["F3"]).fit("X2", "F3")
    inner = (control.Loop("X2", "F3", composition.simc(5), 35.5),)
    scenarios = [{"X1": 5.05, "T1": 47, "T200": 21}, {"X1": 4.97, "T1": 34, "T200": 28}]
    # F2 and F100 first swing the wrong way, by 13 times the gain, which no lag and delay can fit.
    return Case(steady, structure, scenarios, 6000, 400, 300, inner, integral_only=True)


def pressure_override(case):
    """Cut the cooling water when P2 would fall below 40 kPa."""
    steps = control.step_test(case.process, ["P2"], 400, inputs=["F200"], loops=case.inner)
    return control.Loop("P2", "F200", steps.fit("P2", "F200").simc(20), 40, select="min")


def atropine(scenarios=1000):
    steady = Steady("atropine", ["q1", "q2", "q3", "q4"])
    structure = soc.select(steady.global_model(scenarios), 6, top=1, criterion="average")[0]
    return Case(steady, structure, THESIS_SCENARIOS, 1000, 500, 70)
