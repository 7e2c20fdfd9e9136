import numpy as np
import pytest

from socsurrogate.simulators import CallableSimulator, Run, Runner


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (np.nan, "y = NaN"),
        (-np.inf, "y = -inf"),
        (None, "y = None"),
        ("1.5", "y = '1.5'"),
        (np.complex128(1j), "1j"),
        (np.zeros(2), "array"),
    ],
)
def test_an_output_that_is_not_a_finite_number_fails_the_run(value, shown):
    run = CallableSimulator(lambda u: {"y": value, "z": 1}).run({"x": 1.0})
    assert run.status == "failed"
    assert shown in run.message
    assert run.outputs == {"z": 1.0}


@pytest.mark.parametrize("value", [2, np.float32(2), np.array(2.0), np.array([2.0])])
def test_numbers_of_any_type_become_floats(value):
    run = CallableSimulator(lambda u: {"y": value}).run({"x": 1.0})
    assert run == Run({"x": 1.0}, {"y": 2.0})
    assert type(run.outputs["y"]) is float


def test_a_model_cannot_change_the_recorded_point():
    run = CallableSimulator(lambda u: {"y": u.pop("x")}).run({"x": 1.0})
    assert run.inputs == {"x": 1.0}


def test_a_model_that_forgets_the_names_is_told_so():
    assert "dict of named outputs" in CallableSimulator(lambda u: 3.0).run({"x": 1.0}).message


def test_a_closure_is_called_here_and_a_failure_does_not_stop_the_batch():
    calls = []

    def model(u):
        calls.append(u["x"])
        return {"y": 1 / u["x"]}

    with Runner(model) as runner:
        runs = runner.run([{"x": 1}, {"x": 0}, {"x": 2}])
    assert [run.status for run in runs] == ["converged", "failed", "converged"]
    assert runs[1].message.startswith("ZeroDivisionError")
    assert (calls, runner.n_calls, runner.history) == ([1, 0, 2], 3, runs)
