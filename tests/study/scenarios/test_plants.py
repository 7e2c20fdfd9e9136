"""Validation and the global method on the built-in plants."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from socsurrogate import plants, soc
from tests.study.scenarios.plants import studied, unreliable

CSTR = ("cA", "cB", "T", "Ti")


@pytest.mark.parametrize("name", plants.NAMES)
def test_small_disturbances_give_the_local_losses(name):
    study, result = studied(name)
    local, shrink = result.local_model, 0.003
    small = study.supply(
        magnitudes=dict(zip(local.disturbances, shrink * local.Wd, strict=True)),
        noise=dict(zip(local.measurements, shrink * local.Wn, strict=True)),
    )
    best = result.rankings[local.nu][0]
    found = small.validate(result, [best.names], scenarios=128, sweep=0)
    for one in (*found.structures, found.baseline):
        assert one.feasible
        assert one.average.value == pytest.approx(one.predicted_loss, rel=0.1)
    assert found.structures[0].predicted_loss == pytest.approx(shrink**2 * best.average_loss)

    Y = np.column_stack(list(found.optima.measurements.values()))
    model = soc.GlobalModel(
        Y, local.Gy, local.Juu, shrink * local.Wn, distribution=study.distribution
    )
    if name == "cstr":  # optimal setpoints move to the middle of the one-sided range of cB_in
        local = replace(local, Wd=local.Wd * [1, 0.5])
    for subset in (best.indices, None):
        expected = shrink**2 * soc.exact_local(local, subset).average_loss
        assert soc.exact_local(model, subset).average_loss == pytest.approx(expected, rel=0.1)


def test_cstr_minimum_loss_combination_loses_the_recomputed_figure():
    study, result = studied("cstr")
    H = [0.3205, -0.2691, -0.0001, -0.0022]
    found = study.validate(result, {"names": CSTR, "H": H})
    assert found.structures[0].disturbance.value == pytest.approx(0.00078, rel=0.1)
    assert found.structures[0].average.value == pytest.approx(0.00087, rel=0.1)
    assert found.baseline.average.value == pytest.approx(0.0163, rel=0.05)
    assert found.sweeps["cB_in"].tolist() == [0, 0.25, 0.5]
    assert found.n_runs < 14 * 128


def test_global_selection_equals_enumeration_of_the_closed_form():
    study, local = studied("williams_otto")
    result = study.rank_globally(local, 64, sizes=3, top=5)
    model = result.global_model
    assert result.n_runs - local.n_runs < 8 * 64
    losses = {}
    for subset in itertools.combinations(range(model.ny), 3):
        rows = list(subset)
        data = np.column_stack([np.ones(64), model.Y[:, rows]]) / 8
        stacked = np.vstack([data, np.diag([0, *model.Wn[rows]])])
        gain = np.vstack([np.zeros(2), model.Gy[rows]])
        information = gain.T @ np.linalg.solve(stacked.T @ stacked, gain)
        losses[subset] = np.trace(np.linalg.solve(information, model.Juu)) / 2
    expected = sorted(losses, key=losses.get)[:5]
    assert [s.indices for s in result.rankings[3]] == expected
    assert [s.average_loss for s in result.rankings[3]] == pytest.approx(
        [losses[subset] for subset in expected], rel=1e-5
    )


def test_global_method_beats_the_local_one_on_the_cstr():
    study, local = studied("cstr")
    result = study.run(sizes=3, method="global", scenarios=64, validate=32)
    assert result.rankings[3].criterion == "average" and result.reliable
    best = result.validation.ranking[0]
    assert best.average.value == pytest.approx(best.predicted_loss, rel=0.3)
    (rival,) = study.validate(local, [CSTR], scenarios=32).structures
    assert best.average.high < rival.average.low
    assert "may go beyond them, it loses" in result.recommendation


@pytest.fixture(scope="module")
def evaporator():
    study, result = studied("evaporator")
    return study.validate(result, [["F3", "F200"], ["F2", "F100", "F200"]], scenarios=32, sweep=0)


def test_evaporator_pressure_limit_becomes_active(evaporator):
    limits = {limit.text: limit for limit in evaporator.optima.limits}
    assert limits["X2 >= 35.5"].share == 1 and limits["X2 >= 35.5"].back_off is None
    assert 0 < limits["P2 >= 40"].share < 0.5 and not limits["P2 >= 40"].nominally_active
    assert limits["P2 >= 40"].back_off == pytest.approx(2 * 0.025 * 51.4117)
    assert "P2 >= 40 becomes active" in " ".join(evaporator.warnings)
    assert "P2 >= 40" in evaporator.structures[1].violations
    assert min(np.nanmin(one.losses) for one in evaporator.structures) > -0.01


def test_evaporator_optima_equal_those_of_slsqp(evaporator):
    optima = evaporator.optima
    for i in range(12):
        d = {name: column[i] for name, column in optima.disturbances.items()}
        found = np.array([column[i] for column in optima.inputs.values()])

        def outputs(z, d=d, found=found):
            return plants.evaporator(
                d | dict(zip(optima.inputs, found * (1 + z / 100), strict=True))
            )

        def slack(z):
            y = outputs(z)
            return [y["X2"] - 35.5, y["P2"] - 40, 80 - y["P2"]]

        limits = np.array([(8.5, 20), (0, 100), (0, 400), (0, 400)]) / found[:, None]
        peer = minimize(
            lambda z: outputs(z)["J"] / 100,
            np.array([-1.0, 1, -1, 1]),
            method="SLSQP",
            jac="3-point",
            bounds=np.clip(100 * (limits - 1), -10, 10),
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-10},
        )
        assert min(slack(peer.x)) > -1e-5
        assert optima.cost[i] == pytest.approx(100 * peer.fun, abs=0.03)


@pytest.mark.parametrize("faults", [{"noise": 1e-6}, {"failures": 0.1}])
def test_noise_and_failed_runs_change_little(evaporator, faults):
    study, result = studied("evaporator")
    faulty = replace(study, model=unreliable(study.model, **faults))
    found = faulty.validate(result, evaporator.structures, scenarios=32, sweep=0)
    assert set(found.optima.status) == {"optimal"} and found.n_runs < 2.5 * evaporator.n_runs
    np.testing.assert_allclose(found.optima.cost, evaporator.optima.cost, atol=0.2)
    for one, exact in zip(found.structures, evaporator.structures, strict=True):
        assert one.average.value == pytest.approx(exact.average.value, rel=0.05)


def test_noise_that_blurs_the_losses_is_named():
    study, result = studied("williams_otto")
    noisy = replace(study, model=unreliable(study.model, noise=1e-4))
    found = noisy.validate(result, top=1, scenarios=8, sweep=0)
    assert "simulator's own noise" in found.warnings[0]


def test_kriging_model_saves_runs_and_passes_its_check():
    study, result = studied("cstr")
    real, kriged = (study.validate(result, [CSTR], surrogate=s) for s in (False, True))
    assert kriged.optima.surrogate.passed and kriged.n_runs < real.n_runs / 8
    assert kriged.structures[0].average.value == pytest.approx(
        real.structures[0].average.value, rel=0.05
    )


def test_kriging_model_with_too_few_runs_fails_its_check():
    study, local = studied("evaporator")
    result = study.rank_globally(local, 16, surrogate=60)
    assert not result.optima.surrogate.passed and not result.reliable
    assert "do not trust these losses" in result.warnings[-1]
