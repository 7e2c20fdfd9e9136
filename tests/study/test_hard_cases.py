"""Plants and tables with the flaws that real ones have, against answers in closed form."""

import numpy as np
import pytest

from socsurrogate import Disturbance, Input, derivatives, doe, soc
from socsurrogate.study import differentiate, find_active, rank, sample
from tests.study.toys import curved_plant, toy, toy_study


def assert_right(result, truth, rel=0.1):
    size = truth.nu
    assert result.reliable, result.warnings
    assert result.local_model.nu == size
    best = soc.select(truth, size)[0].worst_case_loss
    assert result.rankings[size][0].worst_case_loss == pytest.approx(best, rel=rel)


def spoilt(plant, change, names):
    """The plant's study at its stated optimum, with the outputs that start with `names` changed."""

    def model(values):
        outputs = plant.study.model(values)
        return {k: change(y) if k.startswith(names) else y for k, y in outputs.items()}

    return plant.study.supply(model=model, optimum=plant.optimum)


@pytest.mark.parametrize(("names", "decimals"), [("y", 3), ("g", 3), ("J", 4), ("", 4)])
def test_rounded_outputs_are_sampled_widely_enough(names, decimals):
    plant = curved_plant(1, nu=1, nd=1)
    result = spoilt(plant, lambda y: round(y, decimals), names).run(sizes=1)
    assert_right(result, plant.truth)


def test_a_rounded_rival_is_sampled_until_it_shows_its_gain():
    def model(v):
        return toy(v) | {"y3": round(toy(v)["y3"], 1)}

    result = toy_study(model=model).supply(optimum={"u": 0}).run(sizes=1)
    assert result.reliable
    assert result.rankings[1][0].names == ("y3",)


@pytest.mark.parametrize(("names", "level"), [("y", 3e-3), ("g", 1e-3)])
def test_noise_on_some_outputs_only(names, level):
    plant, rng = curved_plant(1, nu=1, nd=1), np.random.default_rng(0)
    result = spoilt(plant, lambda y: y + level * rng.standard_normal(), names).run(sizes=1)
    assert_right(result, plant.truth)


def test_a_model_that_fails_on_one_side_of_the_optimum():
    def model(v):
        return toy(v) if v["u"] <= 0 else {"J": np.nan}

    result = toy_study(model=model).supply(optimum={"u": 0}).run(sizes=1)
    assert result.rankings[1][0].worst_case_loss == pytest.approx(0.26, rel=1e-3)


def steep(v):
    return toy(v) | {"J": 2 * np.cosh(v["u"] - 1 - v["d"])}


@pytest.mark.parametrize("bounds", [(0, 1e9), (-1e20, 1e20)])
def test_bounds_that_stand_for_none(bounds):
    study = toy_study(
        model=steep,
        inputs={"u": Input(bounds, 1)},
        disturbances={"d": Disturbance(0, 1, bounds=(-1e9, 1e9))},
    )
    result = study.run(sizes=1)
    assert result.reliable
    assert result.rankings[1][0].worst_case_loss == pytest.approx(0.26, rel=1e-3)


def test_a_disturbance_much_smaller_than_its_magnitude():
    rng = np.random.default_rng(0)
    study = toy_study(
        model=lambda v: {k: y + 1e-5 * rng.standard_normal() for k, y in toy(v).items()},
        disturbances={"d": Disturbance(0.002, 1)},
    )
    result = study.supply(optimum={"u": 0.002}).run(sizes=1)
    assert result.local_model.Jud[0, 0] == pytest.approx(-2, rel=0.02)


def test_an_unbounded_input_near_zero_is_told_to_have_bounds():
    study = toy_study(model=lambda v: toy(v) | {"J": 7 + toy(v)["J"]}, inputs={"u": Input()})
    result = study.supply(optimum={"u": 1e-9}).run(sizes=1)
    assert not result.reliable
    assert "finite bounds for u" in " ".join(result.warnings)


def test_a_stated_optimum_just_short_of_its_constraint_is_not_sent_past_it():
    result = toy_study(constraints=["y2 <= -2"]).supply(optimum={"u": -0.11}).run(sizes=1)
    assert not result.reliable
    assert "until it meets y2 <= -2" in result.warnings[0]


def table(copies=1, **columns):
    u, d = doe.latin_hypercube([(-0.1, 0.1)] * 2, 14, rng=0).T
    exact = {"u": u, "d": d, **toy({"u": u, "d": d}), **columns}
    samples = {name: np.tile(values.round(4), copies) for name, values in exact.items()}
    return toy_study(model=None, samples=samples).supply(optimum={"u": 0})


def test_copies_of_rows_do_not_narrow_the_errors():
    once, often = table().run(sizes=1), table(copies=5).run(sizes=1)
    assert often.errors.Juu == pytest.approx(once.errors.Juu)
    x = np.linspace(-1, 1, 9)[:, None]
    y = np.random.default_rng(0).standard_normal((9, 1))
    a, b = (derivatives.from_samples(np.tile(x, (k, 1)), np.tile(y, (k, 1)), [0]) for k in (1, 4))
    assert b.covariance == pytest.approx(a.covariance)


def test_a_measurement_that_never_changes_is_named():
    assert "No sample changes y1" in " ".join(table(y1=np.ones(14)).run(sizes=1).warnings)


def test_a_known_noise_gives_a_constant_output_an_error():
    x = np.linspace(-1, 1, 9)[:, None]
    found = derivatives.from_samples(x, np.ones(9), [0], least_noise=0.1)
    assert found.noise == pytest.approx([0.1])
    assert np.sqrt(found.covariance[0, 1, 1]) >= 0.1 / np.linalg.norm(x)
    with pytest.raises(ValueError, match="least_noise"):
        derivatives.from_samples(x, np.ones(9), [0], least_noise=[1, 2])


@pytest.mark.parametrize(("name", "reliable"), [("J", False), ("y3", False), ("y1", True)])
def test_a_kink_at_the_optimum_is_named(name, reliable):
    def model(v):
        return toy(v) | {name: toy(v)[name] + 0.5 * abs(v["u"] + v["d"]) * (1 + 9 * (name == "y3"))}

    result = toy_study(model=model).supply(optimum={"u": 0}).run(sizes=1, exclude=["y1", "y2", "u"])
    assert f"kink or a jump in {'the cost' if name == 'J' else name}" in " ".join(result.warnings)
    assert result.reliable == reliable


def test_a_solver_step_does_not_pass_for_a_cross_term():
    def model(v):
        return toy(v) | {"J": toy(v)["J"] + 1e-4 * (v["d"] > 1e-5)}

    result = toy_study(model=model).supply(optimum={"u": 0}).run(sizes=1)
    assert result.reliable
    assert result.local_model.Jud[0, 0] == pytest.approx(-2, rel=0.1)


@pytest.mark.parametrize("method", ["splines", "differences"])
def test_other_methods_with_an_input_on_its_bound(method):
    plant = curved_plant(0, nu=2, nd=2, active=1, pinned=1)
    result = plant.study.supply(optimum=plant.optimum).run(sizes=2, derivatives=method)
    assert_right(result, plant.truth, rel=0.01)


def test_steps_out_of_order_say_what_they_need():
    study = table()
    near = find_active(study)
    with pytest.raises(TypeError, match="Estimate that differentiate returns"):
        rank(near)
    for step in (sample, differentiate):
        with pytest.raises(TypeError, match="Neighbourhood that find_active"):
            step(near.optimum)
    with pytest.raises(TypeError, match="Optimum that optimize returns"):
        find_active(study, {"u": 0})


def test_the_edge_of_a_failing_region_is_not_an_optimum():
    result = toy_study(model=lambda v: toy(v) if v["u"] > 0.3 else {"J": np.nan}).run(sizes=1)
    assert not result.reliable
    assert "falling towards runs that fail" in " ".join(result.warnings)
    assert "beside runs that fail" in result.optimum.message
    assert result.optimum.inputs["u"] == pytest.approx(0.31, abs=0.01)
    assert result.n_runs < 150


def test_a_flat_cost_is_not_said_to_fall_away():
    study = curved_plant(0, active=0).study.supply(cost="(u0 - 3*u1 - d0)^2")
    for u1 in (0.1, 0.3, 0.7):
        inputs = {"u0": Input(optimum=3 * u1 + study.disturbances["d0"].nominal)}
        result = study.supply(inputs=inputs | {"u1": Input(optimum=u1)}).run(sizes=2)
        assert not result.reliable
        assert "falls away" not in " ".join(result.warnings)
