"""A clean model is tested in few runs, and faults that only look clean are still found."""

import numpy as np
import pytest

from socsurrogate import Disturbance, Input, Measurement, Study


def three_loads(v):
    u, load = v["u"], v["a"] + 0.5 * v["b"] + 0.3 * v["c"]
    return {"y1": 10 * u - 5 * load, "y2": u + v["a"] * v["b"], "J": 10 + (u - load) ** 2}


def run(model, optimum=None):
    disturbances = dict.fromkeys("abc", Disturbance(1, 0.2))
    measurements = dict.fromkeys(["y1", "y2"], Measurement(0.1))
    return Study(model, {"u": Input((-3, 5), optimum)}, disturbances, measurements, "J").run(1)


def checks_in(result):
    return sum(stage in ("range", "confirm", "history") for stage in result.samples.stages)


@pytest.mark.parametrize("name", ["williams_otto", "column_a", "deethanizer", "cstr"])
def test_the_checks_add_at_most_a_tenth(name):
    result = Study.from_plant(name).run(top=1, rng=2)
    assert result.reliable and result.checks.confirmed
    assert checks_in(result) <= 0.1 * (result.n_runs - checks_in(result))


def test_one_pair_and_a_gradient_test_all_disturbances():
    result = run(three_loads)
    assert result.reliable and checks_in(result) == 3
    assert set(result.checks.far_scenario) == set("abc")


@pytest.mark.parametrize("name", "abc")
def test_a_table_in_any_disturbance_is_found(name):
    def model(v):
        cell = abs(((v[name] - 1) / 0.01 + 0.5) % 2 - 1) - 0.5
        return three_loads(v | {name: v[name] + 0.005 * cell})

    assert run(model).checks.widened


def test_a_lag_that_shows_only_after_a_distant_run_is_found():
    last = [np.array([1.8, 1, 1, 1])]

    def model(v):
        jump, last[0] = np.abs(last[0] - list(v.values())).max(), np.array(list(v.values()))
        return {name: y * (1 + 1e-6 * (jump > 0.05)) for name, y in three_loads(v).items()}

    assert run(model, 1.8).checks.history["J"] == pytest.approx(1e-5, rel=0.01)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("start", [-2, 4])
@pytest.mark.parametrize("output", ["J", "y"])
def test_a_kink_on_either_side_of_an_input_is_found(side, start, output):
    """Whichever side the optimizer came from, and although no disturbance moves the optimum."""

    def model(v):
        outputs = {"J": 10 + (v["u"] - 1) ** 2, "y": v["u"] + v["d"]}
        outputs[output] += 0.3 * max(side * (v["u"] - 1) - 0.01, 0)
        return outputs

    inputs, measurements = {"u": Input((-3, 5), start=start)}, {"y": Measurement(0.1)}
    result = Study(model, inputs, {"d": Disturbance(1, 0.2)}, measurements, "J").run()
    assert result.checks.widened


def two_inputs(bend):
    """The optimum of w leaves its tangent by `bend` d², which no measurement shows."""

    def model(v):
        u, w, d = v["u"], v["w"], v["d"]
        return {"y1": u - d, "y2": w - d, "J": 10 + (u - d) ** 2 + 2 * (w - d - bend * d**2) ** 2}

    inputs, measurements = dict.fromkeys("uw", Input((-3, 5))), ["y1", "y2"]
    return Study(
        model, inputs, {"d": Disturbance(0, 1)}, dict.fromkeys(measurements, Measurement(1e-3)), "J"
    )


def test_one_step_is_enough_where_the_optimum_follows_its_prediction():
    assert np.isclose(two_inputs(0).run().samples.columns["d"], 1).sum() == 2


def test_all_directions_are_tried_before_a_far_loss_is_called_large():
    study = two_inputs(0.02)
    model = study.model
    result = study.supply(model=lambda v: model(v) | {"y1": v["u"] - v["d"] - 0.05 * v["d"] ** 2})
    assert result.run().checks.far_losses[2] == pytest.approx(0.05**2 + 2 * 0.02**2, rel=0.02)
