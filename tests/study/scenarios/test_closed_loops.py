"""Validation against closed forms on plants small enough to solve by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socsurrogate import Disturbance, Input, Measurement, Study
from socsurrogate._operating_range import _statistics
from tests.study.scenarios.plants import toy

D = np.array([-2.0, -0.8, 0.3, 0.9, 3.0])


def validated(study, structures, **options):
    options = {"scenarios": D, "noise_draws": 0, "sweep": 0} | options
    return study.validate(study.run(), structures, **options)


def test_losses_and_their_parts_match_the_closed_form():
    found = validated(toy(), [["y2"], ["y1"]], scenarios=256, noise_draws=2, sweep=2)
    d = found.optima.disturbances["d"]
    second, first = found.structures
    np.testing.assert_allclose(first.disturbance_losses, d**2 / 4, atol=1e-5)
    np.testing.assert_allclose(second.disturbance_losses, 4 * d**2, atol=1e-5)
    np.testing.assert_allclose(found.baseline.losses[:, 0], d**2, atol=1e-5)
    assert first.noise.value == pytest.approx(0.01, rel=0.05)
    assert first.average.value == pytest.approx(first.disturbance.value + first.noise.value)
    assert first.average.low < first.predicted_loss < first.average.high
    assert first.worst.low <= first.worst.value == first.losses.max() < first.worst.high
    assert found.ranking == (first, second)
    assert found.sweeps["d"].tolist() == [-2, -1, 0, 1, 2]
    np.testing.assert_allclose(first.sweeps["d"], [1, 0.25, 0, 0.25, 1], atol=1e-5)
    assert found.warnings == ("Constant inputs lose less than {y2}.",)


def test_every_way_of_naming_a_structure_means_the_same():
    study = toy()
    result = study.run(sizes=2)
    best = result.rankings[2][0]
    H = best.H[:, ::-1] * -3
    forms = [best, ["y2", "y1"], {"names": ["y2", "y1"], "H": H}, (["y2", "y1"], H, [0.0])]
    found = study.validate(result, forms, scenarios=D)
    assert len({one.label for one in found.structures}) == 4
    for one in found.structures:
        np.testing.assert_allclose(one.losses, found.structures[0].losses, atol=1e-6)
    shifted = study.validate(result, {"mine": {"names": "y1", "setpoints": 1}}, scenarios=D)
    assert (shifted.structures[0].label, shifted.structures[0].predicted_loss) == ("mine", None)
    np.testing.assert_allclose(
        shifted.structures[0].disturbance_losses, (1 - D / 2) ** 2, atol=1e-5
    )


def test_breaking_a_constraint_gains_nothing():
    found = validated(toy(constraints=["y2 <= 1"]), [["y1"], ["y2"]])
    best = np.minimum(D, 1 - D)
    np.testing.assert_allclose(found.optima.inputs["u"], best, atol=1e-4)
    breaking, keeping = found.structures
    assert ((D / 2) ** 2 - (best - D) ** 2).min() < -20
    np.testing.assert_allclose(breaking.disturbance_losses, (D / 2 - best) ** 2, rtol=1e-3)
    assert breaking.violated.tolist() == (1.5 * D > 1).tolist()
    assert breaking.violations["y2 <= 1"].largest == pytest.approx(3.5)
    assert found.ranking[0] is keeping and keeping.average.value > breaking.average.value
    assert found.optima.changed.tolist() == (D > 0.5).tolist()
    (limit,) = found.optima.limits
    assert (limit.share, limit.where, limit.back_off) == (0.4, "d > 0.6", 0.2)
    assert limit.back_off_cost == pytest.approx(0.2 * np.mean(2 * (D - best)), rel=1e-3)
    assert "y2 <= 1 in 2, by up to 3.5" in found.details()
    (swept,) = validated(toy(constraints=["y2 <= 1"]), [["y1"]], sweep=1).structures
    assert swept.sweeps_violated["d"].tolist() == [False, False, True]


def test_an_input_stops_at_its_bound():
    found = validated(toy(bounds=(-0.6, 10)), [["y1"]])
    (one,) = found.structures
    expected = (np.maximum(D / 2, -0.6) - D) ** 2 - (np.maximum(D, -0.6) - D) ** 2
    np.testing.assert_allclose(one.disturbance_losses, expected, atol=1e-5)
    assert one.saturated.tolist() == (D < -1.2).tolist() and one.feasible
    assert [(limit.text, limit.share) for limit in found.optima.limits] == [("u >= -0.6", 0.4)]


def test_scenarios_without_a_steady_state_are_counted():
    study = toy(lambda u, d: {"y1": u - u**2 / 4 - 0.5 * d})
    found = validated(study, [["y1"], ["y2"]])
    folded, linear = found.structures
    assert folded.unsolved.tolist() == (D > 2).tolist()
    stable = 2 - 2 * np.sqrt(1 - D[:4] / 2)
    np.testing.assert_allclose(folded.disturbance_losses[:4], (stable - D[:4]) ** 2, rtol=0.01)
    assert np.isnan(folded.losses[4]).all() and found.ranking[0] is linear
    assert "no stable steady state" in found.warnings[0]


def test_a_draw_that_settles_counts_though_its_opposite_does_not():
    study = toy(lambda u, d: {"y1": u - u**2 / 4 - 0.5 * d})
    (one,) = validated(study, [["y1"]], scenarios=[0.5, 1.0, 1.999], noise_draws=2).structures
    assert np.isnan(one.losses).sum(axis=1).tolist() == [0, 0, 1] and one.unsolved[2]
    assert one.average.value == pytest.approx(np.nanmean(one.losses))
    assert one.disturbance.value + one.noise.value == pytest.approx(one.average.value)


@pytest.mark.parametrize("drift", [1e-4, -1e-4])
def test_an_input_whose_variable_levels_off_stops_at_its_bound(drift):
    study = toy(lambda u, d: {"y1": np.tanh(u) + drift * u - 0.6 * d}, bounds=(-10, 6))
    (one,) = validated(study, [["y1"]], scenarios=[2.0]).structures
    assert one.saturated[0] and one.disturbance_losses[0] == pytest.approx(16, rel=0.01)


def test_a_model_of_the_range_finds_that_stop_too():
    study = toy(lambda u, d: {"y1": np.tanh(u) + 1e-4 * u - 0.6 * d}, bounds=(-10, 6))
    (one,) = validated(study, [["y1"]], scenarios=[0.5, 1.0, 2.0], surrogate=True).structures
    assert one.saturated[2] and one.disturbance_losses[2] == pytest.approx(16, rel=0.01)


@pytest.mark.parametrize("surrogate", [False, 120])
def test_a_bound_that_lies_past_a_fold_is_no_steady_state_of_the_loops(surrogate):
    def dipping(u, d):
        return {"y1": np.tanh(u) + 0.01 * u - 0.1 * np.exp(-((u - 4) ** 2)) - 0.6 * d}

    study = toy(dipping, bounds=(-10, 6))
    (one,) = validated(study, [["y1"]], scenarios=[0.5, 2.0], surrogate=surrogate).structures
    assert one.unsolved.tolist() == [False, True]


@pytest.mark.parametrize(("pull", "runs_away"), [(0.5, False), (0.99, True)])
def test_a_loop_that_winds_up_after_another_has_stopped_has_run_away(pull, runs_away):
    def plant(v):
        u, w, d = v["u"], v["w"], v["d"]
        y1, y2 = np.tanh(u) + 0.01 * u - 0.6 * d, np.tanh(w) - pull * (u / 6) ** 2
        return {"J": (u - d) ** 2 + w**2, "y1": y1, "y2": y2}

    inputs = {"u": Input((-10, 6), optimum=0), "w": Input((-10, 10), optimum=0)}
    sensors = {"y1": Measurement(0.1), "y2": Measurement(0.1)}
    study = Study(plant, inputs, {"d": Disturbance(0.0, 1.0)}, sensors, "J")
    (one,) = validated(study, [["y1", "y2"]], scenarios=[0.5, 2.0]).structures
    assert one.unsolved.tolist() == [False, runs_away]
    if not runs_away:
        assert one.disturbance_losses[1] == pytest.approx(16 + np.arctanh(pull) ** 2, rel=0.01)


def test_the_stable_steady_state_is_taken_though_the_other_is_nearer_the_optimum():
    study = toy(lambda u, d: {"y1": u - u**2 / 4 - 0.2 * d})
    (one,) = validated(study, [["y1"]], scenarios=[3.0]).structures
    assert one.average.value == pytest.approx((2 - 2 * np.sqrt(0.4) - 3) ** 2, rel=0.01)


def test_scenarios_without_an_optimum_are_counted():
    study = toy(lambda u, d: {"z": d + 0 * u, "J": (u - d) ** 2 / (d > -1)}, constraints="z <= 2")
    found = validated(study, [["y1"]])
    assert found.optima.status == ("failed", "optimal", "optimal", "optimal", "infeasible")
    assert found.structures[0].average.value == pytest.approx(np.mean(D[1:4] ** 2 / 4), rel=1e-3)
    assert "ZeroDivisionError" in found.warnings[0] and "meet the constraints" in found.warnings[1]
    with pytest.raises(ValueError, match="None of the 1 scenarios"):
        validated(study, [["y1"]], scenarios=[-5.0])


def test_a_closed_loop_that_beats_a_local_optimum_replaces_it():
    study = toy(lambda u, d: {"J": (u - d) ** 2 - 60 * np.exp(-4 * (u + 3) ** 2)})
    found = validated(study, [["y2"]], scenarios=[3.0])
    assert found.optima.inputs["u"][0] == pytest.approx(-2.975, abs=0.005)
    assert found.structures[0].average.value > 0


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_an_active_constraint_is_held_and_its_release_reported(relation):
    study = Study(
        lambda v: {"J": (v["a"] - 1 - v["d"]) ** 2 + (v["b"] - 1) ** 2, "s": v["a"] + v["b"]},
        {"a": Input((-9, 9), optimum=0.5), "b": Input((-9, 9), optimum=0.5)},
        {"d": Disturbance(0, 1)},
        {"b": Measurement(0.0)},
        "J",
        [f"s {relation} 1"],
    )
    found = validated(study, [["b"]], constraint_noise={"s": 0.05})
    slack = (D < -1) & (relation == "<=")
    expected = (0.5 + D) ** 2 + 0.25 - np.where(slack, 0, (1 + D) ** 2 / 2)
    np.testing.assert_allclose(found.structures[0].disturbance_losses, expected, atol=1e-4)
    assert found.optima.changed.tolist() == slack.tolist()
    assert found.optima.limits[0].back_off == (0.1 if relation == "<=" else 0)


def test_with_no_free_input_the_constraints_alone_are_validated():
    study = toy(lambda u, d: {"J": (u - d + 1) ** 2}, bounds=(0, 10))
    result = study.run(method="global", scenarios=8, validate={"scenarios": D})
    assert result.validation.structures == ()
    np.testing.assert_allclose(
        result.validation.baseline.disturbance_losses, [0, 0, 0, 0, 4], atol=1e-4
    )
    assert "u >= 0 stops being active in 20 %" in " ".join(result.warnings)


def test_with_no_disturbance_the_noise_is_the_whole_loss():
    study = Study(
        lambda v: {"J": v["u"] ** 2}, {"u": Input((-1, 2))}, {}, {"u": Measurement(0.1)}, "J"
    )
    (one,) = study.run(validate=64).validation.structures
    assert one.average.value == pytest.approx(0.01, rel=0.1)
    assert one.disturbance.value == pytest.approx(0, abs=1e-6)


@settings(max_examples=6, deadline=None)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-6, 6))
def test_units_do_not_matter(cost, move, reading):
    a, b, c = 10.0**cost, 10.0**move, 10.0**reading
    study = Study(
        lambda v: {"J": a * (np.cosh(v["u"] / b - v["d"]) + 3), "y": c * (v["u"] / b - v["d"] / 2)},
        {"u": Input((-10 * b, 10 * b), optimum=0.0)},
        {"d": Disturbance(0, 1)},
        {"y": Measurement(0.1 * c)},
        "J",
    )
    (one,) = validated(study, None).structures
    np.testing.assert_allclose(one.disturbance_losses / a, np.cosh(D / 2) - 1, rtol=2e-3)


def test_confidence_limits_cover_skewed_losses():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(400, 100)) ** 2
    means, worst = [_statistics.average(x) for x in samples], map(_statistics.worst, samples)
    assert 0.86 <= np.mean([one.low < 1 < one.high for one in means]) <= 0.95
    fresh = np.roll(samples.max(axis=1), 1)
    assert np.mean([w.low <= x <= w.high for w, x in zip(worst, fresh, strict=True)]) > 0.8


def test_a_run_that_fails_at_the_steady_state_itself_does_not_lose_the_scenario():
    study = toy(lambda u, d: {"J": np.nan} if d in D and abs(u - d / 2) < 1e-6 else {})
    (one,) = validated(study, [["y1"]]).structures
    np.testing.assert_allclose(one.disturbance_losses, D**2 / 4, rtol=0.01)
