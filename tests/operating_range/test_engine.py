"""The engine on plain arrays, with no study, against losses known in closed form."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from socsurrogate import _operating_range as operating_range
from socsurrogate import soc
from socsurrogate._operating_range._whole._aiming import onto_limits
from socsurrogate._operating_range._whole._chart import Chart, Layout, Stakes
from socsurrogate._operating_range._whole._tails import Tails


def plant(points, stage):
    """J = (u - d)², with the limit u <= 1 and the measurement y = u - d/2."""
    u, d = points.T
    return np.column_stack([(u - d) ** 2, u - 1, u - d / 2, u])


PROBLEM = operating_range.Problem(
    operating_range.Box(1, np.array([-9.0, -9.0]), np.array([9.0, 9.0]), np.ones(2)),
    point=np.zeros(2),
    magnitudes=np.ones(1),
    active=operating_range.ActiveLimits({}, (), (), free=[0]),
    model=soc.LocalModel(Gy=1, Gyd=-0.5, Juu=2, Jud=-2, Wd=1, Wn=0.1),
    equality=np.array([False]),
    multipliers=np.zeros(1),
)


def test_optima_steady_states_and_losses():
    d = np.array([-2.0, -0.5, 0.5, 1.5, 3.0])
    nominal = operating_range.probe(PROBLEM, plant)
    loops = [
        operating_range.regular_loops(nominal, np.eye(4)[[2]], np.zeros(1), [0]),
        operating_range.constant_inputs(nominal),
    ]
    outcome = operating_range.solve(nominal, d[:, None], loops, np.zeros((5, 0, 4)), plant)

    best = np.minimum(d, 1)
    assert [one.values[-1] for one in outcome.optima] == pytest.approx(best, abs=1e-3)
    active = operating_range.active_sets(nominal, outcome.optima)[:, 0]
    assert operating_range.best_threshold(d[:, None], active) == (0, 1.0, False, True)
    held, constant = (operating_range.summarize(outcome, k, 5) for k in range(2))
    assert constant.without_noise == pytest.approx(d**2 - (best - d) ** 2, abs=1e-3)
    assert held.violations[:, 0] == pytest.approx([0, 0, 0, 0, 0.5], abs=1e-3)
    assert held.without_noise[:4] == pytest.approx((d**2 / 4 - (best - d) ** 2)[:4], abs=1e-3)


def test_a_doubtful_steady_state_that_rules_an_average_is_solved_on_the_plant():
    def bent(points, stage=""):
        return plant(points, stage) - np.outer(0.3 * np.sin(3 * points[:, 1]) ** 3, [0, 0, 1, 0])

    nominal = operating_range.probe(PROBLEM, bent)
    law = operating_range.regular_loops(nominal, np.eye(4)[[2]], np.zeros(1), [0])
    d = np.r_[np.linspace(-0.5, 0.5, 7), -0.95]
    demand = operating_range.Demand(d[:, None], np.zeros((len(d), 1, 4)), [law])
    log = operating_range.RunLog(nominal, bent, 60)
    survey = operating_range.Survey(log, np.zeros(4), demand, [law], np.random.default_rng(0))
    survey.start(demand, (np.zeros((0, 2)), np.zeros((0, 4))))
    exact = (0.3 * np.sin(3 * d[-1]) ** 3 - d[-1] / 2) ** 2

    (alone, (wide,)), (helped, (narrow,)) = (
        operating_range.solve_on_model(survey.atlas, demand, len(d), tails)
        for tails in (None, Tails(log))
    )
    found = [outcome.values[0, -1, 0, 0] for outcome in (alone, helped)]
    assert found[0] != pytest.approx(exact, rel=0.01)
    assert found[1] == pytest.approx(exact, rel=1e-3)
    assert narrow.average < wide.average / 2


def test_loops_without_a_steady_state_are_left_at_their_fold():
    def folding(points, stage=""):
        u, d = points.T
        return np.column_stack([(u - d / 3) ** 2, u - 8, u - u**2 / 4 - d / 2, u])

    model = soc.LocalModel(Gy=1, Gyd=-0.5, Juu=2, Jud=-2 / 3, Wd=1, Wn=0.1)
    nominal = operating_range.probe(replace(PROBLEM, model=model), folding)
    law = operating_range.regular_loops(nominal, np.eye(4)[[2]], np.zeros(1), [0])
    d = np.array([[-1.0], [0.5], [1.9], [2.2]])
    demand = operating_range.Demand(d, np.zeros((4, 1, 4)), [law])
    log = operating_range.RunLog(nominal, folding, 60)
    survey = operating_range.Survey(log, np.zeros(4), demand, [law], np.random.default_rng(0))
    survey.start(demand, (np.zeros((0, 2)), np.zeros((0, 4))))
    survey.refine(demand, 1e-3, 0)
    states = survey.atlas.losses(law, survey.atlas.optimize(d), demand.errors).states
    assert states.solved.tolist() == [True, True, True, False]
    assert states.values[:3, -1] == pytest.approx(2 - 2 * np.sqrt(1 - d[:3, 0] / 2), abs=0.01)
    assert states.values[3, -1] == pytest.approx(2, abs=0.3)
    assert abs(states.residuals()[0][3, 0]) == pytest.approx(0.1, abs=0.02)


def test_a_run_that_misses_a_limit_as_others_have_is_brought_onto_it():
    def levelling(points, stage=""):
        u, d = points.T
        return np.column_stack([-u, np.tanh(u) - 0.5 * d, u, u])

    held = operating_range.ActiveLimits({}, (0,), (), free=[])
    problem = replace(PROBLEM, active=held, model=None, multipliers=np.ones(1))
    log = operating_range.RunLog(
        nominal := operating_range.probe(problem, levelling), levelling, 20
    )
    log.record(np.array([[-0.5, -1], [0.2, 0.5], [0.4, 1], [0.9, 1.9], [-0.2, -0.5]]), 0)
    layout, stakes = Layout(np.eye(4)[[1]], np.full(2, np.nan)), Stakes(np.zeros(4), np.eye(4))
    chart = Chart(nominal, stakes, layout, log.runs.points[:, 1:], log.runs.values)
    points, values = log.record(np.array([[0.9, 1.9], [-0.9, -1.9]]), 0)
    onto_limits(log, 0, chart, (points, values), values * [1, 0, 1, 1])
    # The second missed by as much, but where the chart had no run.
    assert set(log.runs.points[8:, 1]) == {1.9}
    assert abs(log.runs.values[-1, 1]) < 0.3 * abs(values[0, 1])


def test_a_plant_that_never_runs():
    with pytest.raises(operating_range.RunsFailed, match="does not run at"):
        operating_range.probe(PROBLEM, lambda points, stage: np.full((len(points), 4), np.nan))


def test_the_engine_does_not_load_study():
    code = (
        "import sys, socsurrogate._operating_range; sys.exit('socsurrogate.study' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
