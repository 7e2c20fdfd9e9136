"""Designs for plants whose best loops can be found by hand, and bad input."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import ThreadpoolController

from socsurrogate import Disturbance, Input, Measurement, Study
from socsurrogate._synthesis import safe_setpoint
from socsurrogate.study import Design, Loop
from tests.design.toys import single
from tests.study.scenarios.plants import unreliable


def summary(design):
    return [(loop.controlled, loop.select) for loop in design.loops]


@pytest.fixture(scope="module")
def ranged():
    study = single(["-0.7 <= a <= 0.8"])
    return study, study.design(constraint_noise={"a": 0.02})


def test_a_range_gets_both_selectors_and_its_back_off(ranged):
    _, design = ranged
    assert summary(design) == [("y1", None), ("a", "min"), ("a", "max")]
    assert [loop.setpoint for loop in design.loops] == pytest.approx([0, 0.78, -0.68], abs=0.006)
    assert design.reliable and not design.violation_share and not design.warnings
    # u = d until a = 1.5 d meets a limit.
    shares = {region.active: region.share for region in design.regions}
    assert shares == pytest.approx(
        {(): 0.5, ("a >= -0.7",): 4 / 15, ("a <= 0.8",): 7 / 30}, abs=0.005
    )
    assert [one.sensors for one in design.alternatives] == [(), ("y1",)]
    assert "More sensors buy nothing" in str(design)


def test_a_design_is_saved_whole_and_reused_with_no_run(ranged, tmp_path):
    study, design = ranged
    design.save(tmp_path / "design.json")
    loaded = Design.load(tmp_path / "design.json")
    assert (str(loaded), loaded.loops, loaded.regions) == (
        str(design),
        design.loops,
        design.regions,
    )
    noisier = replace(study, model=None).supply(noise={"y1": 0.1})
    again = noisier.design(result=loaded.result, surrogate=loaded.range_model)
    assert again.n_runs == 0 and again.reliable
    wider = study.supply(magnitudes={"d": 3})
    with pytest.raises(ValueError, match="no loss out there"):
        wider.design(result=design.result, surrogate=design.range_model)


def test_a_design_and_ones_own_loops_are_validated_on_the_plant(ranged):
    study, design = ranged
    checked = study.validate(design, sweep=0)
    assert checked.structures[0].feasible and "add selectors" not in " ".join(checked.warnings)
    assert checked.structures[0].average.value == pytest.approx(design.average_loss, rel=0.1)
    loops = [
        Loop("u", "exp(y2/3)", 1, 1 / 3),
        {"input": "u", "controlled": "a", "setpoint": 0.25, "gain": 1, "select": "min"},
    ]
    d = np.array([-0.9, -0.3, 0.2, 0.5])
    (own,) = study.validate(
        design.result, {"loops": loops}, scenarios=d, noise_draws=0, sweep=0
    ).structures
    u, best = np.minimum(-d, 0.25 - d / 2), d.clip(-0.7 - d / 2, 0.8 - d / 2)
    np.testing.assert_allclose(own.disturbance_losses, (u - d) ** 2 - (best - d) ** 2, rtol=5e-3)


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ({"loops": [Loop("u", "d", 0, 1)]}, "reads 'd', which is no declared measurement"),
        ({"loops": [Loop("v", "y1", 0, 1)]}, "'v' is no input"),
        ({"loops": [Loop("u", "a", 0, 1, "min")]}, "u needs one regular loop or one value"),
        ({"loops": [Loop("u", "y1", 0, 1)], "constant": {"u": 0}}, "but has 2"),
        ({"loops": [{"input": "u", "controlled": "y1", "gain": 1}]}, "loop 1 lacks its setpoint"),
        ({"loops": [], "constants": {"u": 0}}, "Did you mean 'constant'"),
        ({"loops": [Loop("u", "y1 - y2", 0, 1)]}, "cannot move y1 - y2 independently"),
    ],
)
def test_loops_that_make_no_control_law_are_refused(ranged, loops, message):
    study, design = ranged
    with pytest.raises(ValueError, match=message):
        study.validate(design.result, loops, scenarios=2)


def test_a_limit_that_stops_being_active_is_released():
    design = single(["a <= -0.5"]).design()
    assert design.result.optimum.active == ("a",) and summary(design) == [
        ("y1", None),
        ("a", "min"),
    ]
    # The noise costs 0.05²/3, in the third of the range where the limit is slack.
    assert design.average_loss == pytest.approx(0.05**2 / 9, rel=0.15)


def test_an_input_that_leaves_its_bound_gets_a_loop():
    design = single(bounds=(0.3, 4)).design()
    assert design.reliable and summary(design) == [("y1", None)]
    assert design.average_loss == pytest.approx(0.35 * 0.05**2 / 3, rel=0.15)


@pytest.mark.parametrize("order", [1, -1])
def test_the_later_constraint_gives_way(order):
    first, second = ["a >= -0.5", "b <= 0.3"][::order]
    design = single([first, second]).design(sensors=1)
    assert design.loops[-1].limit == first and not design.reliable
    # -0.5 - d/2 <= u <= 0.3 + 2 d has no solution below d = -0.32.
    assert "34 % of the scenarios (d < -0.32" in design.warnings[0]
    assert f"There {second} gives way" in design.warnings[0]


def test_a_linear_cost_rides_whichever_limit_is_nearer():
    design = single(["a <= 1", "b <= 2.5"], cost="-u").design()
    assert summary(design) == [("b", "min"), ("a", "min")] and design.average_loss < 1e-6
    assert "Feedback on the economics buys nothing" in design.remarks[0]


def blender():
    """Two additives, whose best flows are 0.3 of a feed and a constant."""
    return Study(
        lambda v: {"J": (v["p"] - 0.3 * v["F"]) ** 2 + (v["q"] - 2) ** 2, "main feed": v["F"]},
        {"p": Input((0, 9)), "q": Input((0, 9))},
        {"F": Disturbance(10, 3)},
        {"p": Measurement(0.02), "q": Measurement(0.02), "main feed": Measurement(0.05)},
        "J",
        distribution="uniform",
    )


def test_a_ratio_is_found_and_an_input_with_nothing_to_follow_stays_constant():
    design = blender().design(sensors=3)
    (loop,) = design.loops
    assert {"p/`main feed`": 0.3, "`main feed`/p": 1 / 0.3}[loop.controlled] == pytest.approx(
        loop.setpoint, rel=2e-3
    )
    assert design.constant == {"q": 2}


def test_too_few_sensors_are_named():
    design = blender().design(sensors=1)
    assert len(design.sensors) <= 1 and "sensors = 1 is too few" in design.warnings[0]


def test_a_table_is_designed_on_the_local_model_and_says_so():
    study = single(["a <= 0.8"])
    u, d = (x.ravel() for x in np.meshgrid(*[np.linspace(-0.2, 0.2, 5)] * 2))
    table = {"u": u, "d": d} | study.model({"u": u, "d": d})
    design = study.supply(model=None, samples=table, optimum={"u": 0}).design()
    assert summary(design) == [("y1", None), ("a", "min")] and design.n_runs == 0
    assert not design.reliable and "made on the local model" in design.warnings[0]


def test_a_journal_replays_a_design(tmp_path):
    study, options = single(["a <= 0.8"]), {"journal": tmp_path / "runs.db", "identity": "toy"}
    first, again = study.design(**options), study.design(**options)
    assert first.n_runs > 0 == again.n_runs and first.loops == again.loops


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": -1}, "sensors must be a whole number"),
        ({"terms": 0}, "terms must be a whole number"),
        ({"exclude": "y3"}, "exclude names 'y3'"),
        ({"constraint_noise": {"z": 1}}, "which has no limit"),
        ({"sensor": 2}, "Did you mean 'sensors'"),
        ({"surrogate": True}, "give max_runs"),
        ({"result": 3}, "result must be the Result"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(single(), model=pytest.fail).design(**options)


def test_max_runs_is_kept_or_named():
    assert single(["a <= 0.8"]).design(max_runs=70).n_runs <= 70
    with pytest.raises(ValueError, match="Raise max_runs"):
        replace(single(), model=pytest.fail).design(max_runs=25)


def test_a_local_study_that_could_use_every_run_leaves_some_for_the_range():
    study = single(["a <= 0.8"])
    noisy = replace(study, model=unreliable(study.model, 3e-3))
    assert noisy.run().n_runs > 35
    design = noisy.design(max_runs=60)
    assert design.n_runs <= 60 and design.range_model.check.n_samples >= 12


def test_an_input_that_only_an_override_moves_is_constant_on_its_bound():
    def plant(v):
        load = v["d"] + 0.3 * v["pump"] - 0.4 * v["boiler"]
        return {"J": 5 * v["pump"] ** 2 + v["boiler"], "load": load}

    inputs = {"pump": Input((-3, 3), start=0.2), "boiler": Input((0, 6), start=1.0)}
    sensors = {"load": Measurement(0.02), "pump": Measurement(0.3)}
    d = {"d": Disturbance(0.0, 1.0)}
    study = Study(plant, inputs, d, sensors, "J", ["load <= 0.3"], distribution="uniform")
    for one in study.design().alternatives:
        assert one.constant["boiler"] == 0
        assert all(loop.setpoint < 0.3 for loop in one.loops if loop.controlled == "load")


@given(st.floats(-1e4, 1e4), st.sampled_from([-1, 1]), st.floats(1e-5, 1e3))
def test_a_rounded_setpoint_keeps_its_back_off(limit, side, back_off):
    kept = side * (limit - safe_setpoint(limit, side, back_off))
    assert back_off * (1 - 1e-6) <= kept <= 1.021 * back_off


def test_the_simulator_and_the_caller_keep_their_threads():
    pools, seen, study = ThreadpoolController().select(user_api="blas"), set(), single()

    def plant(v):
        seen.update(pool["num_threads"] for pool in pools.info())
        return study.model(v)

    with pools.limit(limits=2):
        before = {pool["num_threads"] for pool in pools.info()}
        replace(study, model=plant).design(sensors=1)
        assert seen == before == {pool["num_threads"] for pool in pools.info()}
