import numpy as np
import pytest

from socsurrogate import Study, soc
from socsurrogate import study as steps
from socsurrogate.kriging import Kriging
from socsurrogate.simulators import Runner
from tests.study.toys import Counted, with_noise

OPTIMUM = {"F1": 9.4690, "F3": 24.7211, "P100": 400, "F200": 217.7393}
BEST_LOSS = 56.7126


@pytest.fixture(scope="module")
def evaporator():
    return Study.from_plant("evaporator")


@pytest.mark.parametrize(("seed", "solver"), [(0, "auto"), (1, "scipy"), (2, "auto")])
def test_from_the_function_alone(evaporator, seed, solver):
    model = Counted(evaporator.model)
    result = evaporator.supply(model=model).run([2, 3, 10], rng=seed, optimizer={"solver": solver})
    assert result.optimum.cost == pytest.approx(-582.23308, rel=1e-6)
    assert result.optimum.active == ("X2", "P100")
    assert result.optimum.inputs == pytest.approx(OPTIMUM, rel=1e-4)
    assert result.rankings[2][0].names == ("F3", "F200")
    losses = [ranking[0].worst_case_loss for ranking in result.rankings.values()]
    assert losses == pytest.approx([BEST_LOSS, 11.6643, 7.5015], rel=1e-3)
    assert result.reliable
    assert any("P2 >= 40" in warning for warning in result.warnings)
    assert result.n_runs == len(model.points) == len(result.samples) <= 220
    assert len({tuple(point.values()) for point in model.points}) == result.n_runs
    for name, declared in evaporator.inputs.items():
        assert all(declared.bounds[0] <= p[name] <= declared.bounds[1] for p in model.points)


def test_matrices_in_the_published_inputs(evaporator):
    result = evaporator.supply(optimum=OPTIMUM).run(2, free_inputs=["F200", "F1"])
    model = result.local_model
    assert result.optimum.inputs == OPTIMUM
    assert (model.inputs, result.optimum.held_by) == (("F1", "F200"), {"X2": "F3"})
    assert model.Juu.ravel() == pytest.approx([16.736625, -0.133386, -0.133386, 0.005564], rel=1e-3)
    assert model.Jud[0] == pytest.approx([-158.3726, -1.1614, 1.4839], rel=1e-3)
    assert model.Gy[0] == pytest.approx([11.6785, -0.0931], rel=1e-3)
    assert model.Gyd[0] == pytest.approx([-3.6257, 0, 1.9724], abs=1e-3)


def test_an_optimum_typed_with_three_digits(evaporator):
    rounded = {"F1": 9.47, "F3": 24.7, "P100": 400, "F200": 218}
    result = evaporator.supply(optimum=rounded).run(2)
    assert result.optimum.active == ("X2", "P100")
    assert result.rankings[2][0].worst_case_loss == pytest.approx(BEST_LOSS, rel=0.01)
    assert result.newton_step.optimum == pytest.approx(OPTIMUM, rel=1e-3)


@pytest.mark.parametrize("method", ["splines", "differences", Kriging(trend="quadratic")], ids=str)
def test_other_ways_to_differentiate(evaporator, method):
    result = evaporator.supply(optimum=OPTIMUM).run(2, derivatives=method)
    assert result.rankings[2][0].worst_case_loss == pytest.approx(BEST_LOSS, rel=0.01)


def test_a_noisy_simulator(evaporator):
    noisy = evaporator.supply(model=with_noise(evaporator.model, 1e-6), optimum=OPTIMUM)
    result = noisy.run(2)
    low, high = result.rankings[2][0].loss_interval
    assert result.reliable
    assert 0.97 * low < BEST_LOSS < 1.03 * high < 1.15 * low


def test_too_much_noise_for_the_budget_is_admitted(evaporator):
    noisy = evaporator.supply(model=with_noise(evaporator.model, 1e-3), optimum=OPTIMUM)
    result = noisy.run(2, max_runs=250)
    assert not result.reliable
    assert result.n_runs <= 250
    assert "convergence tolerances" in " ".join(result.warnings)


def test_one_run_in_eight_fails(evaporator):
    rng = np.random.default_rng(3)

    def flaky(values):
        if rng.random() < 1 / 8:
            raise RuntimeError("no convergence")
        return evaporator.model(values)

    result = evaporator.supply(model=flaky).run(2)
    assert result.rankings[2][0].worst_case_loss == pytest.approx(BEST_LOSS, rel=0.01)
    assert any("no convergence" in message for message in result.samples.messages)
    assert any("left out" in warning for warning in result.warnings)


def test_the_steps_alone_give_what_run_gives(evaporator):
    with Runner(evaporator.model) as runner:
        plant = steps.Plant(evaporator, runner)
        near = steps.find_active(plant, steps.optimize(plant))
        assert near.optimum.active == ("X2", "P100")
        estimate = steps.differentiate(steps.sample(near))
    by_steps, whole = steps.rank(estimate, sizes=2), evaporator.run(sizes=2)
    assert np.array_equal(by_steps.local_model.Juu, whole.local_model.Juu)
    assert by_steps.rankings[2][0].loss_interval == whole.rankings[2][0].loss_interval
    assert soc.select(estimate.local_model, 2)[0].names == ("F3", "F200")
    assert "F3, F200" in str(whole)
    assert "<table>" in whole._repr_html_()
