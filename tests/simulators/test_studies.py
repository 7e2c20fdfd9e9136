"""Whole studies on each kind of simulator, and under each kind of mishap."""

import sys
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.resilience import _trials
from socsurrogate import Disturbance, Measurement, Study
from socsurrogate.simulators import FMU, Run, read_journal
from tests.simulators import cases
from tests.simulators.helpers import toy
from tests.simulators.toy_study import TOY_LOSSES, losses, toy_study


@pytest.mark.skipif(sys.platform == "win32", reason="test_windows.py does so with two workers")
@pytest.mark.parametrize("build", [cases.aspen, cases.hysys, cases.proii])
def test_the_evaporator_behind_com_from_a_study_file(build, com, tmp_path):
    cases.write_evaporator_study(build, tmp_path)
    result = Study.from_file(tmp_path / "study.toml").run(sizes=[2], journal=tmp_path / "runs.db")
    best = result.rankings[2][0]
    assert set(best.names) == {"F3", "F200"}
    assert best.worst_case_loss == pytest.approx(56.71, rel=0.01)
    statuses = Counter(run.status for run in read_journal(tmp_path / "runs.db"))
    assert statuses == {"converged": result.n_runs - 6, "failed": 4, "crashed": 1, "warning": 1}
    assert len(com()) == 2


TOY_FMU = """
from math import exp
from pythonfmu import Fmi2Causality as Causality, Fmi2Slave, Real

class Toy(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        for name in ["u", "d", "y1", "y2", "y3", "y4"]:
            setattr(self, name, 0.0)
            causality = Causality.input if name in "ud" else Causality.output
            self.register_variable(Real(name, causality=causality))

    def do_step(self, time, step):
        u, d = self.u, self.d
        for name, rest in dict(y1=0.1 * (u - d), y2=20 * u, y3=10 * u - 5 * d, y4=u).items():
            setattr(self, name, rest + (getattr(self, name) - rest) * exp(-step))
        return True
"""


def test_a_real_fmu_in_two_workers(tmp_path):
    file = cases.build_fmu(tmp_path, "Toy", TOY_FMU)
    fmu = FMU(file, ["u", "d"], ["y1", "y2", "y3", "y4"], stop_time=40, step_size=1)
    assert losses(toy_study(fmu).run(sizes=[1], workers=2)) == pytest.approx(TOY_LOSSES, rel=0.01)


def test_an_exported_journal_is_a_table_of_samples(tmp_path):
    toy_study().run(sizes=[1], journal=tmp_path / "runs.db")
    read_journal(tmp_path / "runs.db").to_csv(tmp_path / "samples.csv")
    result = toy_study(None, samples=tmp_path / "samples.csv").run(sizes=[1])
    assert losses(result) == pytest.approx(TOY_LOSSES, rel=0.01)


def test_the_user_chooses_whether_runs_with_warnings_are_fitted():
    def model(u):
        if hash((u["u"], u["d"])) % 5:
            return toy(u)
        return Run(u, toy(u) | {"y3": toy(u)["y3"] + 1e-3}, "warning", "A stage is dry.")

    careful = toy_study(model).run(sizes=[1], use_warnings=False)
    assert losses(careful) == pytest.approx(TOY_LOSSES, rel=0.01)
    assert "warning" in careful.samples.status
    trusting = toy_study(model).run(sizes=[1], precision=1)
    assert losses(trusting) != pytest.approx(losses(careful), rel=1e-7)


def test_new_noise_levels_magnitudes_and_sizes_cost_no_needless_runs(tmp_path):
    study, journal = toy_study(), tmp_path / "runs.db"
    first = study.run(sizes=[1], journal=journal)
    changed = replace(
        study,
        disturbances={"d": Disturbance(nominal=0, magnitude=3)},
        measurements=dict.fromkeys(study.measurements, Measurement(noise=0.1)),
    )
    second = changed.run(sizes=[1, 2], journal=journal)
    assert (first.n_runs, second.n_runs) == (len(read_journal(journal)), 0)
    assert losses(second) != losses(first)
    # With a nominal value of zero and no bounds, the magnitude's decade sets the step.
    smaller = replace(study, disturbances={"d": Disturbance(nominal=0, magnitude=0.04)})
    # The runs that vary it are made anew, and at most one pair settles the adopted optimum.
    varied = (first.samples.columns["d"] != 0).sum()
    third = smaller.run(sizes=[1], journal=journal)
    assert third.n_runs <= varied + 2 < first.n_runs / 2
    assert third.n_runs < first.n_runs / 4


def test_one_run_in_eight_raising_returning_nan_hanging_or_dying(tmp_path, timeout_for_hangs):
    kinds = ("raise", "nan", "hang", "die")
    found = _trials.run_with_faults(tmp_path / "faults", 0, kinds, timeout_for_hangs)
    assert sum(found[kind] for kind in kinds) > found["runs"] / 16
    assert (found["best pair"], found["not on record"], found["left alive"]) == ("F3, F200", 0, 0)
    assert abs(found["loss error, %"]) < 3


def test_a_killed_study_resumes_and_ends_as_an_unbroken_one(tmp_path):
    tally = _trials.kill_repeatedly(tmp_path / "kills", kills=2, seed=4)
    workers = min(tally["studies"], 2)  # A second study, if the first outran its kills, has two.
    assert tally.pop("runs killed between their end and their commit") <= 2 * workers
    assert {name for name, count in tally.items() if count} == {"kills", "studies"}
