import math

import numpy as np
import pytest
from scipy.optimize import minimize

from socsurrogate import control
from socsurrogate.control import PID, QDMC, Loop, Process, StepResponse

MATRICES = np.diag([-1, -0.5]), np.array([[1, 0.6], [-0.2, 0.5]]), np.eye(2)
PROCESS = Process.from_matrices(*MATRICES, Bd=[[1], [0.3]], limits={"u1": (-2, 2), "u2": (-2, 0.8)})
TIME = np.linspace(0, 20, 41)


def exact(t):
    rates = np.array([[1], [0.5]])
    return (1 - np.exp(-rates * np.maximum(t, 0))) / rates * MATRICES[1]


STEPS = StepResponse(TIME, [exact(t) for t in TIME], ["y1", "y2"], ["u1", "u2"])
FIRST_INPUT = StepResponse(TIME, STEPS.response[..., :1], ["y1", "y2"], ["u1"])


def test_moves_equal_those_of_a_general_optimizer():
    design = QDMC(
        STEPS, 0.5, horizon=8, moves=3, setpoints={"y1": 1, "y2": 0.7},
        output_weights={"y1": 1, "y2": 3}, move_weights={"u1": 0.2, "u2": 0.1},
        max_moves={"u2": 0.5}, output_limits={"y1": (None, 0.9)}, penalty=math.inf,
    )  # fmt: skip
    run = control.simulate(PROCESS, design, 2, points=5)
    past = np.empty((0, 2))
    for now in range(4):

        def predicted(plan, past=past, now=now):
            moves = list(enumerate(np.r_[past, plan.reshape(3, 2)]))
            return np.array(
                [sum(exact((now + i - k) / 2) @ m for k, m in moves) for i in range(1, 9)]
            )

        def slack(plan, past=past):
            u2 = past[:, 1].sum() + np.cumsum(plan[1::2])
            return np.r_[0.9 - predicted(plan)[:, 0], 0.8 - u2, 0.5 - plan[1::2], 0.5 + plan[1::2]]

        best = minimize(
            lambda p: np.sum((predicted(p) - [1, 0.7]) ** 2 * [1, 3]) + p**2 @ ([0.2, 0.1] * 3),
            np.zeros(6), constraints={"type": "ineq", "fun": slack}, tol=1e-13,
        )  # fmt: skip
        past = np.r_[past, [best.x[:2]]]
        assert [run["u1"][now], run["u2"][now]] == pytest.approx(past.sum(axis=0), abs=1e-4)


def test_no_offset_despite_a_wrong_model_and_a_disturbance():
    wrong = StepResponse(TIME, 1.4 * STEPS.response, STEPS.outputs, STEPS.inputs)
    changes = {"schedule": {5: {"d1": 0.5}}, "setpoints": {10: {"y2": 0.4}}}
    run = control.simulate(PROCESS, QDMC(wrong, 1), 80, **changes)
    assert (run["y1"][-1], run["y2"][-1]) == pytest.approx((0, 0.4), abs=1e-4)
    assert run.setpoints["y2"][[0, -1]].tolist() == [0, 0.4]


def test_default_weights_do_not_depend_on_units():
    runs = []
    for unit in (1, 1e-6):
        process = PROCESS.combine(np.diag([unit, 1 / unit]), ["y1", "y2"])
        steps = StepResponse(
            TIME, STEPS.response * [[unit], [1 / unit]], ["c1", "c2"], STEPS.inputs
        )
        runs.append(control.simulate(process, QDMC(steps, 1), 8, schedule={0: {"d1": 1}})["u1"])
    np.testing.assert_allclose(*runs, atol=1e-8)


def test_soft_limit_prevails_over_a_setpoint():
    design = QDMC(FIRST_INPUT, 1, setpoints={"y1": 1}, output_limits={"y2": (-0.2, None)})
    run = control.simulate(PROCESS, design, 40)
    assert (run["y1"][-1], run["y2"][-1]) == pytest.approx((0.5, -0.2), abs=1e-3)


def test_only_hard_limits_can_be_infeasible():
    options = {"output_limits": {"y1": (None, 0.1)}, "max_moves": {"u1": 0.1}}
    upset = {"schedule": {2: {"d1": 1.5}}}
    with pytest.raises(RuntimeError, match=r"infeasible at t = 3.*y1"):
        control.simulate(PROCESS, QDMC(FIRST_INPUT, 1, penalty=math.inf, **options), 40, **upset)
    run = control.simulate(PROCESS, QDMC(FIRST_INPUT, 1, **options), 40, **upset)
    assert np.abs(np.diff(run["u1"])).max() <= 0.1 + 1e-12
    assert run["y1"][-1] == pytest.approx(0.1, abs=1e-3)


def test_beside_a_loop_and_with_noise():
    loop = Loop("y2", "u2", PID(1, 2))
    design = QDMC(control.step_test(PROCESS, "y1", 30, loops=[loop]), 1, setpoints={"y1": 0.5})
    run = control.simulate(PROCESS, [loop, design], 60, noise={"y1": 0.01}, rng=0)
    assert run["y1"][250:].mean() == pytest.approx(0.5, abs=0.01)
    assert run["y1"][250:].std() > 1e-4


@pytest.mark.parametrize("factor", [-1, 0.05])
def test_unstable_design_is_refused(factor):
    wrong = StepResponse(TIME, factor * STEPS.response, STEPS.outputs, STEPS.inputs)
    with pytest.raises(RuntimeError, match="QDMC is unstable"):
        control.simulate(PROCESS, QDMC(wrong, 1), 10)


RAMP = StepResponse(TIME, TIME[:, None, None], "y1", "u1")


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        (lambda: QDMC(RAMP, 1), "not settled"),
        (lambda: QDMC(STEPS, 1, horizon=2, moves=3), "more than the horizon"),
        (lambda: QDMC(STEPS, 1, max_moves={"u3": 1}), "max_moves"),
        (lambda: [QDMC(STEPS, 1), Loop("y1", "u1", PID(1))], "Both a loop and the QDMC"),
    ],
)
def test_refusals(controllers, message):
    with pytest.raises(ValueError, match=message):
        control.simulate(PROCESS, controllers(), 5)
