"""The faults of real simulators, on a plant whose best loss is exactly 0.26."""

import re

import numpy as np
import pytest

from socsurrogate import Disturbance, Input, Measurement, Result, Study, soc
from socsurrogate.simulators import read_journal
from tests.study.toys import Counted, curved_plant, with_noise

LOSS = 0.26


def plain(v):
    u, d = v["u"], v["d"]
    return {"y1": 20 * u, "y2": 10 * u - 5 * d, "J": 10 + (u - d) ** 2}


def study_of(model, **changes):
    fields = {
        "inputs": {"u": Input((-3, 5))},
        "disturbances": {"d": Disturbance(1, 1)},
        "measurements": {"y1": Measurement(1), "y2": Measurement(1)},
        "cost": "J",
    }
    return Study(model, **fields | changes)


def said(result):
    return " ".join(result.warnings)


def holds(result, loss, size=1):
    low, high = result.rankings[size][0].loss_interval
    return low <= loss <= high


def assert_right(result, rel=0.02):
    assert result.reliable, result.warnings
    assert result.rankings[1][0].names == ("y2",)
    assert result.rankings[1][0].worst_case_loss == pytest.approx(LOSS, rel=rel)


@pytest.mark.parametrize(("size", "seed"), [(0.01, 4), (0.1, 1)])
def test_a_knot_that_cannot_change_the_ranking_is_named(size, seed):
    def model(v):
        extra = 0.1 * (v["u"] - v["d"]) ** 3 - 3 * v["d2"] + size * abs(v["d2"] - 1)
        return plain(v) | {"J": plain(v)["J"] + extra}

    disturbances = {"d": Disturbance(1, 1), "d2": Disturbance(1, 1)}
    result = study_of(model, disturbances=disturbances).run(1, rng=seed)
    assert_right(result)
    assert result.checks.kinks == ("d2",)
    assert "across d2" in said(result)


def test_a_knot_that_changes_the_choice_is_not_reliable():
    """On one side y2 loses 0.26, and on the other 1.01 against y1's 0.5."""

    def model(v):
        kink = abs(v["d"] - 1) - (v["d"] - 1)
        return plain(v) | {"y1": 20 * v["u"] - 6 * v["d"], "y2": plain(v)["y2"] - 2.5 * kink}

    result = study_of(model).run(1)
    assert not result.reliable
    assert "y2 among the samples, across d" in result.warnings[0]


def warm_started(tolerance):
    state = [23.0]

    def model(v):
        while True:
            change = 0.2 * (2 * v["u"] + v["d"] + 20 - state[0])
            state[0] += change
            if abs(change) < tolerance * state[0]:
                return plain(v | {"u": (state[0] - 20 - v["d"]) / 2})

    return model


def test_a_lag_behind_the_previous_run_is_measured_and_cancelled():
    results = [study_of(warm_started(1e-4)).run(1, rng=seed) for seed in range(3)]
    assert sum(holds(result, LOSS) for result in results) == 3
    for result in results:
        assert_right(result)
        assert "depends on the previous run" in said(result)
        # The solver stops 3 to 4 tolerances short, in a state of 23 that moves y1 ten times as far.
        assert 0.03 < result.checks.history["y1"] < 0.2


def test_a_large_lag_is_blamed_and_not_the_rank_of_the_gains():
    result = study_of(warm_started(1e-2)).run(1, rng=1)
    assert "depends on the previous run" in said(result)
    assert holds(result, LOSS) or not result.reliable


def recycle(tolerance):
    def model(v):
        share, flow = 0.8 * v["u"] / (0.3 + v["u"]), 0.0
        while True:
            last, flow = flow, share * (v["d"] + flow)
            if abs(flow - last) < tolerance * flow:
                cost = 10 * v["d"] ** 2 / (v["d"] + flow) + 1.5 * flow + 0.2 * v["u"]
                return {"J": cost, "y": v["u"] * v["d"]}

    return model


RECYCLE_LOSS = 0.00834426
RECYCLE = Study(
    recycle(0.01), {"u": Input((0.1, 3))}, {"d": Disturbance(1, 0.1)}, {"y": Measurement(0.01)}, "J"
)


def test_without_a_tight_model_the_result_says_that_bias_was_not_checked():
    result = RECYCLE.run()
    assert result.checks.tight_losses is None
    assert "bias was not checked" in " ".join(str(result).split())


def test_a_tight_model_measures_the_bias_in_a_handful_of_runs(tmp_path):
    tight, journal = Counted(recycle(1e-13)), tmp_path / "runs.db"
    result = RECYCLE.run(tight_model=tight)
    assert holds(result, RECYCLE_LOSS)
    assert result.checks.tight_losses[1] == pytest.approx(RECYCLE_LOSS, rel=0.02)
    assert len(tight.points) == result.n_runs - len(result.samples) == 9
    assert "not checked" not in str(result)

    RECYCLE.run(tight_model=recycle(1e-13), journal=journal)
    assert len(read_journal(tmp_path / "runs-tight.db")) == 9
    assert RECYCLE.run(tight_model=recycle(1e-13), journal=journal).n_runs == 0
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").checks == result.checks


def test_a_tight_model_that_fails_loses_no_study():
    result = RECYCLE.run(tight_model=lambda v: 1 / 0)
    assert "could not be measured" in said(result)
    assert "ZeroDivisionError" in said(result)
    with pytest.raises(TypeError, match="tight_model must be"):
        RECYCLE.run(tight_model=1e-9)


@pytest.mark.parametrize("name", ["u", "d"])
def test_a_ripple_gives_way_to_the_slopes_over_the_range(name):
    def model(v):
        return plain(v) | {"y2": plain(v)["y2"] + 0.02 * np.sin((v[name] - 1) / 0.01)}

    result = study_of(model).supply(optimum={"u": 1}).run(1)
    assert result.checks.widened
    assert_right(result, rel=0.1)


@pytest.mark.parametrize("side", [1, -1])
def test_a_knot_just_beyond_the_samples_is_not_missed(side):
    """The optimum moves three times as fast past the knot, which no measurement shows."""

    def model(v):
        past = side * max(side * (v["d"] - 1) - 0.02, 0)
        return plain(v) | {"J": 10 + (v["u"] - v["d"] - 2 * past) ** 2}

    result = study_of(with_noise(model, 1e-11)).supply(optimum={"u": 1}).run(1)
    assert "rough at small scale in d" in said(result)
    assert result.rankings[1][0].worst_case_loss > 2 * LOSS


def test_a_cost_from_a_table_is_sampled_across_its_knots():
    grid = np.arange(-8, 8, 0.02) + 0.007

    def model(v):
        return plain(v) | {"J": 10 + np.interp(v["u"] - v["d"], grid, grid**2)}

    assert_right(study_of(model).run(1), rel=0.1)


def test_a_local_loss_far_below_the_real_one_is_called_a_poor_guide():
    result = Study.from_plant("cstr").run()
    assert result.reliable
    assert "size 3 is a poor guide" in said(result)
    # Solving the loop and the optimum there with SciPy gives 0.00275.
    assert result.checks.far_scenario == pytest.approx({"cA_in": 1 - 0.5 / 3, "cB_in": 0.5})
    assert result.checks.far_losses[3] == pytest.approx(0.00275, rel=0.15)


def stirred(v):
    return plain(v) | {"y3": v["speed"] + v["u"]}


def with_stirrer(model=stirred, speed=None, u=None):
    inputs = {"u": Input((-3, 5), u), "speed": Input((0, 100), speed)}
    measurements = {name: Measurement(1) for name in ("y1", "y2", "y3")}
    return study_of(model, inputs=inputs, measurements=measurements)


@pytest.mark.parametrize(("u", "speed"), [(None, None), (1, 100)])
def test_an_input_that_the_cost_ignores_is_named_and_held(u, speed):
    options = {"sizes": 1, "validate": {"scenarios": 4, "sweep": 0, "top": 1, "noise_draws": 0}}
    result = with_stirrer(speed=speed, u=u).run(**options)
    without = study_of(plain).supply(optimum={"u": 1}).run(**options)
    assert_right(result)
    assert (result.optimum.flat, result.optimum.active) == (("speed",), ())
    assert "speed changes neither the cost" in said(result)
    found, expected = (one.validation.structures[0].average.value for one in (result, without))
    assert found == pytest.approx(expected, rel=0.01)
    assert len(result.samples) < 130


def test_an_input_that_matters_only_under_a_disturbance_is_not_flat():
    def model(v):
        return stirred(v) | {"J": plain(v)["J"] + 0.01 * v["speed"] * (v["d"] - 1)}

    result = with_stirrer(model, speed=50, u=1).run(2, max_runs=120)
    assert (result.optimum.flat, result.reliable) == ((), False)


def test_advice_gives_the_noise_and_how_much_tighter():
    result = study_of(with_noise(plain, 0.01)).supply(optimum={"u": 1}).run(1, max_runs=70)
    assert not result.reliable
    noise, factor = re.search(r"of (\S+) in the cost.* (\S+) times tighter", said(result)).groups()
    assert float(noise) == pytest.approx(0.1, rel=0.4)
    assert result.optimum.cost_error == pytest.approx(0.1, rel=0.4)
    assert re.search(r"cost 10(\.\d)? ", str(result))
    tighter = with_noise(plain, 0.01 / float(factor.replace(",", "")))
    assert study_of(tighter).supply(optimum={"u": 1}).run(1, max_runs=70).reliable


def test_a_chance_is_about_the_printed_combination():
    """Precise sensors need an exact H, so the best subset can come with a poor one."""
    plant, surprises = curved_plant(2, nu=1, nd=2, active=0), 0
    true = plant.truth
    true = soc.LocalModel(true.Gy, true.Gyd, true.Juu, true.Jud, true.Wd, true.Wn / 300)
    study = plant.study.supply(
        optimum=plant.optimum, noise=dict(zip(plant.study.measurements, true.Wn, strict=True))
    )
    for seed in range(2):
        result = study.supply(model=with_noise(study.model, 3e-4, seed)).run(5, max_runs=70)
        (only,) = result.rankings[5]
        regret = soc.evaluate(true, only.H).worst_case_loss / soc.exact_local(true).worst_case_loss
        assert regret > 1.25
        assert not result.reliable
        assert "still within" not in said(result)
        surprises += only.chance_near_best > 0.2
    assert not surprises


def test_the_optimizers_failed_runs_are_counted():
    calls = []

    def model(v):
        calls.append(v)
        return {"J": np.nan} if len(calls) <= 15 else plain(v)

    result = study_of(model).run(1)
    failed = result.samples.status.count("failed")
    assert failed >= 10
    assert f"of which {failed} failed" in result.optimum.message
    assert "of them in a row" in said(result)


def test_a_lag_that_varies_across_the_samples_is_in_the_interval():
    """The recycle converges more slowly as u rises, so equal approaches stop unequally short."""
    state = [30.0]

    def model(v):
        rate, target = 0.7 + 0.25 * np.tanh(v["u"] - 1) ** 2, 30 + 2 * v["u"] + v["d"]
        while abs(change := (1 - rate) * (target - state[0])) > 2e-4 * state[0]:
            state[0] += change
        return plain(v) | {"J": plain(v)["J"] + state[0] - target}

    result = study_of(model).supply(optimum={"u": 1}).run(1)
    assert result.checks.history and holds(result, LOSS)


def test_a_far_loss_that_one_newton_step_cannot_find_is_not_claimed():
    """At X1 = 5.25 SciPy gives 53 for size 2 and 0.09 for size 3; that step, 0.9 and 53."""
    result = Study.from_plant("evaporator").run(sizes=[2, 3], top=1)
    assert (result.checks.far_scenario, result.checks.far_losses) == ({"X1": 5.25}, {})
    assert "poor guide" not in said(result)


def test_a_smooth_plant_whose_samples_span_the_range_is_not_called_rough():
    study = curved_plant(5, nu=2, nd=1, active=1, pinned=1).study
    result = study.supply(model=with_noise(study.model, 1e-6)).run(2, top=1)
    assert result.reliable and not result.checks.widened


def test_samples_and_the_validations_runs_add_up_to_all_runs():
    model = Counted(plain)
    result = study_of(model).run(1, validate={"scenarios": 4, "sweep": 0, "top": 1})
    assert len(result.samples) + result.validation.n_runs == result.n_runs == len(model.points)


def test_too_few_runs_for_the_checks_are_not_reliable():
    study = study_of(plain).supply(optimum={"u": 1})
    result = study.run(1, max_runs=study.run(1).n_runs - 1)
    assert not result.reliable
    assert "not confirmed" in said(result)


def test_a_table_with_further_knots_in_the_range_gives_its_slope_from_end_to_end():
    """y2 has a knot at nominal and another at 1.8, so its slope is -5 here and -5.8 overall."""

    def model(v):
        table = np.interp(v["d"], [0, 1, 1.8, 2], [0.2, 0, 0.16, -1.4])
        return plain(v) | {"y2": plain(v)["y2"] + table}

    result = study_of(model).run(1)
    over_range = ((10 - 5.8) ** 2 + 1) / 100
    assert result.rankings[1][0].worst_case_loss == pytest.approx(over_range, rel=0.02)
    assert holds(result, over_range) and "from end to end" in said(result)
    assert np.abs(result.samples.columns["d"] - 1).max() <= 1 + 1e-9


def test_samples_beyond_a_disturbances_magnitude_are_announced():
    study = study_of(with_noise(plain, 1e-4), disturbances={"d": Disturbance(1, 0.01)})
    result = study.supply(optimum={"u": 1}).run(1)
    farthest = np.abs(result.samples.columns["d"] - 1).max() / 0.01
    assert f"moved d by {farthest:.3g} magnitudes" in said(result)
    assert "magnitudes" not in said(study_of(plain).run(1))
