import pytest

from benchmarks.closed_loop import _cases
from socsurrogate import control


def atropine_by_the_local_method():
    names = ["c5r2", "c1aq", "c7aq", "c5or", "c11or"]
    case = _cases.Case("atropine", 5, _cases.THESIS_SCENARIOS[:1], 1500, include=names)
    return case.tune(500, tau_c=70)


@pytest.mark.parametrize("build", [_cases.cstr, _cases.evaporator, atropine_by_the_local_method])
def test_loops_settle_at_the_validated_loss(build):
    case = build()
    run = case.simulate(case.loops, rtol=1e-6)
    settled = [period.loss for period in run.periods[1:]]
    assert settled == pytest.approx(case.predicted_losses, rel=0.01)
    assert not run.warnings


def test_selector_keeps_the_evaporators_pressure():
    case = _cases.evaporator()
    drop = {"duration": 8000, "schedule": {100: {"X1": 4.75}}}
    assert control.simulate(case.process, case.loops, **drop)["P2"][-1] < 35
    run = control.simulate(case.process, [*case.loops, _cases.pressure_override(case)], **drop)
    assert (run["P2"][-1], run["X2"][-1]) == pytest.approx((40, 35.5), abs=1e-3)
