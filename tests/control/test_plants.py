import pytest

from benchmarks.closed_loop import _cases
from benchmarks.closed_loop._steady import Steady
from socsurrogate import control, soc


@pytest.mark.parametrize("build", [_cases.cstr, _cases.evaporator])
def test_loop_settles_at_the_steady_state_loss(build):
    case = build()
    run = case.simulate(case.loops)
    expected = [case.steady.loss(case.structure, d) for d in case.scenarios]
    assert [period.loss for period in run.periods[1:]] == pytest.approx(expected, rel=0.01)
    assert not run.warnings


def test_atropine_settles_at_the_steady_state_loss():
    steady = Steady("atropine", ["q1", "q2", "q3", "q4"])
    structure = soc.exact_local(steady.local_model(), ["c5r2", "c1aq", "c7aq", "c5or", "c11or"])
    case = _cases.Case(steady, structure, _cases.THESIS_SCENARIOS, 1000, 500, 70)
    d = case.scenarios[0]
    options = {"schedule": {0: d}, "optimal_cost": case.steady.optimal_cost, "rtol": 1e-5}
    run = control.simulate(case.process, case.loops, 1500, **options)
    assert run.loss[-1] == pytest.approx(case.steady.loss(case.structure, d), rel=0.01)


def test_selector_keeps_the_evaporators_pressure():
    case = _cases.evaporator()
    drop = {"duration": 8000, "schedule": {100: {"X1": 4.75}}}
    assert control.simulate(case.process, case.loops, **drop)["P2"][-1] < 35
    run = control.simulate(case.process, [*case.loops, _cases.pressure_override(case)], **drop)
    assert (run["P2"][-1], run["X2"][-1]) == pytest.approx((40, 35.5), abs=1e-3)
