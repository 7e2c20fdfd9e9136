import math

import numpy as np
import pytest

from socsurrogate import control
from socsurrogate.control import PID, Loop, Process

A = np.array([[-1, 0.3, 0], [0.2, -0.5, 0.1], [1, 0, -2]])
B = np.array([[1, 0.2], [0.1, 1], [0, 0]])
C = np.array([[0.2, 0, 1], [0, 1, 0]])
BD = np.array([[0.5], [-1], [0]])


def lag(gain=1.0, **options):
    return Process.from_matrices([[-1]], [[gain]], [[1]], Bd=[[1]], **options)


def three_lags():
    return Process.from_matrices(np.eye(3, k=-1) - np.eye(3), [[1], [0], [0]], [[0, 0, 1]])


@pytest.mark.parametrize("method", ["Radau", "BDF"])
@pytest.mark.parametrize("D", [np.zeros((2, 2)), np.array([[0.8, 0.3], [-0.4, 2.0]])])
def test_linear_loop_matches_python_control(D, method):
    ct = pytest.importorskip("control")
    process = Process.from_matrices(A, B, C, D, Bd=BD)
    loops = [
        Loop("y1", "u1", PID(2, 1.5, 0.4, form="parallel"), 1.0),
        Loop("y2", "u2", PID(1, 2), filter_time=0.3),
    ]
    run = control.simulate(process, loops, 20, schedule={0: {"d1": 0.7}}, method=method)

    s = ct.tf("s")
    pi = ct.append(ct.ss(2 * (1 + 1 / (1.5 * s))), ct.ss(1 + 1 / (2 * s)))
    feedback = ct.append(
        ct.ss(2 * (1 + 1 / (1.5 * s) + 0.4 * s / (0.04 * s + 1))),
        ct.ss((1 + 1 / (2 * s)) / (0.3 * s + 1)),
    )
    plant = ct.ss(A, B, C, D)
    sensitivity = ct.feedback(ct.ss([], [], [], np.eye(2)), plant * feedback)
    ones = np.ones_like(run.time)
    expected = ct.forced_response(sensitivity * plant * pi, run.time, [ones, 0 * ones]).outputs
    expected += ct.forced_response(sensitivity * ct.ss(A, BD, C, 0), run.time, 0.7 * ones).outputs
    np.testing.assert_allclose([run["y1"], run["y2"]], expected, atol=1e-5)


@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_accuracy_does_not_depend_on_the_size_of_a_step(size):
    run = control.simulate(lag(), Loop("y1", "u1", PID(2, 1), size), 5)
    np.testing.assert_allclose(run["y1"] / size, 1 - np.exp(-2 * run.time), atol=1e-4)


def test_linearization_returns_the_matrices():
    process = Process(
        lambda x, u, d: [u[0] - d[0] * x[0] ** 2],
        lambda x, u, d: {"y": x[0] * u[0]},
        [2.0],
        {"u": 4.0},
        {"k": 1.0},
    )
    m = process.linearize()
    assert np.ravel([m.A, m.B, m.Bd, m.C, m.D, m.Dd]) == pytest.approx([-4, 1, -4, 4, 2, 0])
    assert m.gain[0, 0] == pytest.approx(3)


def test_integrated_loss_is_exact_on_a_coarse_grid():
    process = Process(
        lambda x, u, d: d - x, lambda x, u, d: {"J": (x[0] - d[0]) ** 2 + d[0]},
        [0.0], {"u": 0.0}, {"d": 0.0}, cost="J",
    )  # fmt: skip
    schedule = {1: {"d": 2}}
    run = control.simulate(
        process, [], 30, schedule=schedule, optimal_cost=lambda d: d["d"], points=3
    )
    assert run.integrated_loss == pytest.approx(2, rel=1e-5)
    assert run.integrated_cost == pytest.approx(60, rel=1e-6)
    assert [(p.start, p.end) for p in run.periods] == [(0, 1), (1, 30)]
    assert "integrated loss" in repr(run)


@pytest.mark.parametrize("settings", [PID(2, 1), control.simc(1, 0, 0.5)])
def test_integral_does_not_wind_up(settings):
    setpoints = {0: {"y1": 5}, 100: {"y1": 0.5}}
    process = lag(limits={"u1": (-1, 1)})
    run = control.simulate(
        process, Loop("y1", "u1", settings), 120, setpoints=setpoints, points=121
    )
    assert run["u1"].max() == 1
    assert run["y1"][115] == pytest.approx(0.5, abs=0.01)
    assert "At t = 100 u1 is at its upper limit" in run.warnings[0]


def test_high_gain_on_a_direct_feedthrough_with_limits():
    process = Process.from_matrices([[-1]], [[1]], [[1]], [[1]], limits={"u1": (0, 1)})
    run = control.simulate(process, Loop("y1", "u1", PID(10, 1), 0.5), 20)
    assert run["u1"][[0, -1]] == pytest.approx([5 / 11, 0.25], abs=1e-6)


@pytest.mark.parametrize(("select", "sign"), [("min", 1), ("max", -1)])
def test_override_takes_over_and_hands_back(select, sign):
    process = Process.from_matrices(-np.eye(2), [[1], [2]], np.eye(2))
    loops = [Loop("y2", "u1", PID(1, 1), sign, select=select), Loop("y1", "u1", PID(1, 1))]
    setpoints = {0: {"y1": 2 * sign}, 30: {"y1": 0.2 * sign}}
    limited, free = control.simulate(process, loops, 60, setpoints=setpoints).periods
    assert limited.values["y2"] == pytest.approx(sign, abs=1e-6)
    assert free.values["y1"] == pytest.approx(0.2 * sign, abs=1e-6)


def test_integrating_process_of_negative_gain():
    process = Process.from_matrices([[0]], [[-2]], [[1]], Bd=[[1]])
    loop = Loop("y1", "u1", control.simc(-2, math.inf, 0, tau_c=1))
    run = control.simulate(process, loop, 50, schedule={1: {"d1": 1}})
    assert (run["y1"][-1], run["u1"][-1]) == pytest.approx((0, 0.5), abs=1e-6)


def test_noise_is_held_and_reaches_combinations():
    process = Process.from_matrices([[-1]], [[0]], [[1], [1]]).combine([[3, 4]], ["y1", "y2"])
    options = {"noise": {"y1": 0.1, "y2": 0.1}, "sample_time": 0.1, "points": 601}
    loop = Loop("c1", "u1", PID(1))
    u = control.simulate(process, loop, 30, rng=1, **options)["u1"][:-1]
    np.testing.assert_array_equal(u[::2], u[1::2])
    assert u.std() == pytest.approx(0.5, rel=0.1)
    np.testing.assert_array_equal(
        control.simulate(process, loop, 30, rng=1, **options)["u1"][:-1], u
    )


@pytest.mark.parametrize(
    ("process", "settings", "message"),
    [
        (lag(), PID(-0.5, 1), "unstable.*sign"),
        (lag(limits={"u1": (-1, 1)}), PID(-0.5, 1), "unstable.*sign"),
        (three_lags(), PID(6, 1), "unstable.*slower"),
        (Process.from_matrices([[-1]], [[1]], [[3]], [[-1]]), PID(2, 1), "unstable"),
    ],
)
def test_unstable_loops_are_refused(process, settings, message):
    with pytest.raises(RuntimeError, match=message):
        control.simulate(process, Loop("y1", "u1", settings, 1.0), 50)


def test_limit_cycle_after_a_disturbance_is_refused():
    process = Process(
        lambda x, u, d: np.r_[d * u, x[:2]] - x, lambda x, u, d: {"y": x[2]},
        [1, 1, 1], {"u": 1}, {"gain": 1}, limits={"u": (0, 2)},
    )  # fmt: skip
    arguments = process, Loop("y", "u", PID(1, 2)), 120
    with pytest.raises(RuntimeError, match="unstable from t = 20"):
        control.simulate(*arguments, schedule={20: {"gain": 8}}, rtol=1e-4)
    run = control.simulate(*arguments, schedule={20: {"gain": 8}}, rtol=1e-4, check_stability=False)
    assert np.ptp(run["y"][-100:]) > 0.3


def test_a_failing_model_is_reported_with_the_time():
    process = Process(lambda x, u, d: [-1.0], lambda x, u, d: {"y": math.log(x[0])}, [2], {"u": 0})
    with pytest.raises(RuntimeError, match=r"near t = (2|1\.99).*domain|positive"):
        control.simulate(process, [], 5)


def test_step_test_gives_the_responses():
    process = Process.from_matrices(A, B, C, limits={"u1": (-1, 0)})
    steps = control.step_test(process, ["y1", "y2"], 40)
    np.testing.assert_allclose(steps.gain, -C @ np.linalg.solve(A, B), atol=1e-4)
    model = control.step_test(lag(-3), "y1", 10).fit("y1", "u1")
    assert (model.gain, model.tau, model.delay) == pytest.approx((-3, 1, 0), abs=1e-3)


def test_step_test_with_a_loop_closed_gives_the_relative_gain():
    process = Process.from_matrices(A, B, C)
    closed = control.step_test(process, "y1", 60, loops=[Loop("y2", "u2", PID(1, 2))])
    G = process.linearize().gain
    assert G[0, 0] / closed.gain[0, 0] == pytest.approx(control.rga(G)[0, 0], rel=1e-4)


LOOP = Loop("y1", "u1", PID(1, 1))
UNSTEADY = Process(lambda x, u, d: u - x, lambda x, u, d: {"y": x[0]}, [2], {"u": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: control.step_test(Process.from_matrices([[0]], [[1]], [[1]]), "y1", 9),
            "not settled",
        ),
        (lambda: control.step_test(lag(), "y1", 2), "y1 to u1 has not settled"),
        (lambda: control.step_test(UNSTEADY, "y", 20), "not steady"),
        (lambda: control.simulate(lag(), Loop("y11", "u1", PID(1)), 1), "Did you mean 'y1'"),
        (lambda: control.simulate(lag(), [LOOP, LOOP], 1), "Two loops move u1"),
        (lambda: control.simulate(lag(), LOOP, 1, schedule={0: {"u1": 1}}), "manual input"),
        (lambda: control.simulate(lag(), LOOP, 1, schedule={2: {"d1": 1}}), "outside"),
        (lambda: control.simulate(lag(), LOOP, 1, noise={"y1": 1}), "sample_time"),
        (lambda: control.simulate(lag(), LOOP, 1, optimal_cost=0), "needs a cost"),
        (lambda: Loop("y1", "u1", PID(1), select="min"), "its limit"),
        (lambda: lag(limits={"u1": (1, 2)}), "u1 starts at 0"),
        (lambda: lag().combine([[1, 2]], ["y1"]), "H must have"),
        (lambda: Process.from_matrices(A, B[:2], C), "B must have shape"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
