"""The three plants under self-optimizing control."""

import numpy as np

from socsurrogate import Study, control, plants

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


class Case:
    """A plant's best structure of one size, decoupled, with its steady-state validation."""

    def __init__(self, name, size, scenarios, period, /, **options):
        self.name, self.scenarios, self.period = name, scenarios, period
        study = Study.from_plant(name)
        result = study.run(sizes=[size], top=1, rng=0, progress=False, **options)
        self.structure = structure = result.rankings[size][0]
        self.noise = {y: sensor.noise for y, sensor in study.measurements.items()}
        self.free = list(result.local_model.inputs)

        nominal = {key: d.nominal for key, d in study.disturbances.items()}
        self.table = [list((nominal | d).values()) for d in ({}, *scenarios)]
        validation = study.validate(
            result, [structure], scenarios=self.table, noise_draws=0, sweep=0, progress=False
        )
        self.optima = validation.optima
        self.predicted_losses = validation.structures[0].disturbance_losses[1:]

        Gy = result.local_model.Gy[list(structure.indices)]
        self.H = control.decouple(structure.H, Gy)
        targets = np.linalg.solve(structure.H @ Gy, structure.setpoints)
        self.setpoints = {f"c{i + 1}": float(c) for i, c in enumerate(targets)}
        self.process = control.Process(**plants.dynamics(name)).combine(self.H, structure.names)

    def tune(self, duration, tau_c, inner=(), integral_only=False):
        """Pair and tune by step tests with the `inner` loops closed."""
        names = list(self.setpoints)
        self.steps = control.step_test(
            self.process, names, duration, inputs=self.free, loops=inner, size=0.001
        )
        self.inner, self.loops = inner, list(inner)
        for name, column in zip(names, control.pairing(self.steps.gain), strict=True):
            model = self.steps.fit(name, self.free[column])
            if integral_only:
                model = control.DelayModel(model.gain, tau=0, delay=0)
            settings = model.simc(tau_c)
            self.loops.append(control.Loop(name, self.free[column], settings, self.setpoints[name]))
        return self

    def simulate(self, controllers, **options):
        """Run a period at the nominal point and then one for each scenario."""
        return control.simulate(
            self.process,
            controllers,
            self.period * (len(self.scenarios) + 1),
            schedule={self.period * (k + 1): d for k, d in enumerate(self.scenarios)},
            optimal_cost=lambda d: self.optima.cost[self.table.index(list(d.values()))],
            **options,
        )


def cstr():
    scenarios = [{"cA_in": 1.3, "cB_in": 0.2}, {"cA_in": 0.7, "cB_in": 0.4}]
    return Case("cstr", 4, scenarios, 3000).tune(900, tau_c=60)


def evaporator():
    scenarios = [{"X1": 5.05, "T1": 47, "T200": 21}, {"X1": 5.02, "T1": 34, "T200": 28}]
    case = Case("evaporator", 3, scenarios, 6000, free_inputs=["F200", "F1"])
    composition = control.step_test(case.process, ["X2"], 400, inputs=["F3"]).fit("X2", "F3")
    inner = [control.Loop("X2", "F3", composition.simc(5), 35.5)]
    # One combination first swings the wrong way, by 13 times its gain, which no lag can fit.
    return case.tune(400, tau_c=300, inner=inner, integral_only=True)


def pressure_override(case):
    """Cut the cooling water when P2 would fall below 40 kPa."""
    steps = control.step_test(case.process, ["P2"], 400, inputs=["F200"], loops=case.inner)
    return control.Loop("P2", "F200", steps.fit("P2", "F200").simc(20), 40, select="min")


def atropine():
    case = Case("atropine", 6, THESIS_SCENARIOS, 1000, method="global", scenarios=1000)
    return case.tune(500, tau_c=70)
