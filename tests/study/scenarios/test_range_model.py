"""The model of the whole range, on small plants whose losses the plant itself gives."""

from dataclasses import replace

import numpy as np
import pytest

from socsurrogate import Disturbance, Input, Measurement, Study
from tests.study.scenarios.plants import bent, studied, toy, unreliable

FEW = {"scenarios": 32, "sweep": 0}


def everyone(validation):
    return (*validation.structures, validation.baseline)


def compared(study, structures=None, *, faulty=None, rel=0.02, surrogate=120, **options):
    """Validate on the plant and on a model of it, which must agree and pass its check."""
    result, options = study.run(top=1), FEW | options
    real = study.validate(result, structures, **options)
    found = (faulty or study).validate(result, structures, surrogate=surrogate, **options)
    assert found.range_model.check.passed and found.n_runs <= surrogate
    for one, exact in zip(everyone(found), everyone(real), strict=True):
        assert one.average.value == pytest.approx(exact.average.value, rel=rel, abs=1e-6)
        assert one.average.low <= exact.average.value + 1e-6 <= one.average.high + 2e-6
    return found, real


def two_inputs(constraint, measurements=("y", "w")):
    def plant(v):
        u, w, d = v["u"], v["w"], v["d"]
        return {"J": (u - d) ** 2 + (w - 0.5 - d) ** 2, "g": w + 0.1 * u**2, "y": u - 0.8 * d + w}

    inputs = {"u": Input((-5, 5), start=0.3), "w": Input((-5, 5), start=-0.2)}
    sensors = {name: Measurement(0.05) for name in measurements}
    d = {"d": Disturbance(0.0, 1.0)}
    return Study(plant, inputs, d, sensors, "J", [constraint], distribution="uniform")


@pytest.mark.parametrize("faults", [{}, {"noise": 1e-4}, {"failures": 0.2}])
def test_a_curved_plant_with_noise_or_random_failures(faults):
    study = toy(bent)
    found, _ = compared(study, faulty=replace(study, model=unreliable(study.model, **faults)))
    assert set(found.optima.status) == {"optimal"}
    assert not any(one.unsolved.any() for one in everyone(found))


def test_a_region_in_which_the_simulator_fails_is_left_out():
    def model(u, d):
        if d > 1.2:
            raise RuntimeError("flooded")
        return bent(u, d)

    found, real = compared(toy(model))
    assert found.optima.status == real.optima.status and "failed" in found.optima.status
    assert "flooded" in " ".join(found.warnings)


def test_a_range_in_which_most_runs_fail_is_refused():
    def model(u, d):
        if abs(d) > 0.05:
            raise RuntimeError("flooded")
        return {}

    with pytest.raises(ValueError, match=r"too few for a model.*flooded.*narrow the disturbances"):
        toy(model).validate(toy().run(), surrogate=True, **FEW)


def test_a_kink_in_the_cost():
    compared(toy(lambda u, d: {"J": (u - d) ** 2 + 0.5 * max(u - 0.8, 0)}), rel=0.05)


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_an_active_constraint_that_is_released_or_an_equality(relation):
    found, real = compared(two_inputs(f"g {relation} 0"), [["y"]])
    np.testing.assert_array_equal(found.optima.active, real.optima.active)
    assert found.optima.changed.any() == (relation == "<=")


def test_a_bound_that_is_released():
    study = two_inputs("g <= 9")
    study = study.supply(inputs=study.inputs | {"w": Input((-5, 0), start=-0.2)})
    found, real = compared(study, [["y"]])
    assert found.optima.share_changed == real.optima.share_changed > 0


def test_no_free_input():
    study = toy(constraints=["y2 >= 0.5"]).supply(inputs={"u": Input((-10, 10), start=1.0)})
    found, _ = compared(study)
    assert not found.structures and found.baseline.average.value > 0.01


def test_no_disturbance():
    study = Study(
        lambda v: {"J": np.cosh(v["u"]), "y": 2 * v["u"] + v["u"] ** 3},
        {"u": Input((-3, 3), optimum=0.0)},
        {},
        {"y": Measurement(0.2)},
        "J",
    )
    compared(study)


@pytest.mark.parametrize("scenarios", [[[1.5]], [[-1.0], [0.5]], [[0.0]]])
def test_a_few_scenarios_of_the_users(scenarios):
    compared(toy(bent), scenarios=scenarios)


def test_a_one_sided_disturbance_and_loops_that_start_at_a_fold():
    study = studied("cstr")[0]
    found, real = compared(study, [["cA"], ["cA", "cB", "T"]], scenarios=64, rng=100)
    assert real.structures[0].unsolved.any()
    np.testing.assert_array_equal(found.structures[0].unsolved, real.structures[0].unsolved)
    assert found.range_model.samples.columns["cB_in"].min() >= 0


def test_a_column_whose_largest_losses_lie_where_its_loops_nearly_fold():
    # With the two temperatures as coordinates, the worst of these losses is far off.
    study, result = studied("column_a")
    options = {"structures": [["T13", "T31"]], "scenarios": 48, "sweep": 0, "rng": 100}
    real, found = (study.validate(result, surrogate=runs, **options) for runs in (False, 200))
    exact, modelled = real.structures[0], found.structures[0]
    assert exact.worst.value > 20 * np.nanmedian(exact.losses)
    np.testing.assert_allclose(modelled.losses, exact.losses, rtol=0.05, atol=0.1)
    assert modelled.average.value == pytest.approx(exact.average.value, rel=0.01)


def test_the_global_method_ranks_as_on_the_plant():
    study, local = studied("cstr")
    real, found = (study.rank_globally(local, 32, sizes=3, surrogate=s) for s in (False, True))
    assert found.reliable and found.range_model.check.passed
    assert found.rankings[3][0].names == real.rankings[3][0].names
    assert found.rankings[3][0].average_loss == pytest.approx(
        real.rankings[3][0].average_loss, rel=0.02
    )


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_smallest_budget_is_kept_and_said_to_be_too_small(noise):
    study = two_inputs("g <= 0")
    noisy = replace(study, model=unreliable(study.model, noise))
    found = noisy.validate(study.run(top=1), surrogate=30, **FEW)
    assert found.n_runs <= (60 if noise else 30) and not found.range_model.check.passed
    assert "Allow it more runs" in " ".join(found.warnings)


def test_max_runs_limits_the_model_or_is_said_to_be_too_few():
    study = toy(bent)
    result = study.run(top=1)
    assert study.validate(result, surrogate=True, max_runs=30, **FEW).n_runs <= 30
    with pytest.raises(ValueError, match=r"max_runs leaves 20 runs.*at least 24"):
        study.validate(result, surrogate=True, max_runs=20)


def test_a_plant_too_rough_to_model_gets_a_warning_or_an_error():
    rough = toy(lambda u, d: {"J": (u - d) ** 2 + np.sin(40 * u * d) * (abs(d) > 0.3)})
    try:
        said = " ".join(rough.validate(toy().run(top=1), surrogate=50, **FEW).warnings)
    except ValueError as error:
        said = str(error)
    assert "Allow it more runs" in said
