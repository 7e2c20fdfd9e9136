from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from socsurrogate import soc
from tests.soc.reference import losses, random_model, sensitivity

seeds = st.integers(0, 10**6)


def toy(Wn):
    return soc.LocalModel([0.1, 20, 10, 1], [-0.1, 0, -5, 0], 2, -2, 1, Wn)


def test_single_measurements_of_the_toy_example():
    found = [soc.exact_local(toy(np.eye(4)), [i]).worst_case_loss for i in range(4)]
    assert_allclose(found, [100, 1.0025, 0.26, 2])


@pytest.mark.parametrize("method", [soc.exact_local, soc.nullspace, soc.extended_nullspace])
def test_noise_free_pair_has_no_loss(method):
    structure = method(toy(0), [1, 2])
    assert structure.worst_case_loss == structure.average_loss == 0
    assert_allclose(structure.H[0] / structure.H[0, 0], [1, -4])


@given(seeds, st.integers(1, 3), st.integers(0, 3), st.integers(1, 4))
def test_exact_local_follows_the_formula(seed, nu, nd, extra):
    model = random_model(seed, 8, nu, nd, nominal=np.arange(8.0))
    subset = list(range(nu + extra))
    structure = soc.exact_local(model, subset)
    for expected in (losses(model, subset), losses(model, subset, structure.H)):
        assert_allclose([structure.worst_case_loss, structure.average_loss], [*expected.values()])
    assert_allclose(structure.H @ model.Gy[subset], sqrtm(model.Juu), atol=1e-9)
    assert_allclose(structure.setpoints, structure.H @ subset)
    assert_allclose(structure.F, sensitivity(model)[subset], atol=1e-10)


@given(seeds)
def test_any_h_is_evaluated_in_the_order_given(seed):
    model, H = random_model(seed), np.random.default_rng(seed + 1).normal(size=(2, 3))
    structure = soc.evaluate(model, H, ["y5", 0, 2])
    assert structure.indices == (0, 2, 5)
    assert_allclose(structure.H, H[:, [1, 2, 0]])
    assert_allclose(structure.average_loss, losses(model, [5, 0, 2], H)["average"])


@given(seeds, st.integers(3, 8))
def test_extended_nullspace_follows_the_formula(seed, size):
    model, subset = random_model(seed), list(range(size))
    root, weights = sqrtm(model.Juu), np.diag(1 / model.Wn[subset])
    gains = np.hstack([model.Gy, model.Gyd])[subset]
    H = np.hstack([root, np.linalg.solve(root, model.Jud)]) @ np.linalg.pinv(weights @ gains)
    structure = soc.extended_nullspace(model, subset)
    assert_allclose(structure.H, H @ weights, atol=1e-8)
    assert_allclose(structure.worst_case_loss, losses(model, subset, H @ weights)["worst_case"])
    if size >= 4:
        assert_allclose(soc.nullspace(model, subset).H @ model.F[subset], 0, atol=1e-8)
    else:
        with pytest.raises(ValueError, match="H F = 0"):
            soc.nullspace(model, subset)


@given(seeds)
def test_losses_do_not_depend_on_units(seed):
    model, rng = random_model(seed, nu=3), np.random.default_rng(seed)
    u, y = 10.0 ** rng.uniform(-8, 8, 3), 10.0 ** rng.uniform(-8, 8, (8, 1))
    scaled = soc.LocalModel(
        model.Gy * u * y,
        model.Gyd * y,
        model.Juu * u * u[:, None],
        model.Jud * u[:, None],
        model.Wd,
        model.Wn * y[:, 0],
    )
    assert not scaled.warnings
    for method in (soc.exact_local, soc.nullspace):
        assert_allclose(method(scaled).worst_case_loss, method(model).worst_case_loss, rtol=1e-8)


def test_identical_noise_free_sensors_share_their_weight():
    model = soc.LocalModel([3, 3, 1], [[1, 2], [1, 2], [0.3, -1]], 2, [1, 1], 1, [0, 0, 0.1])
    twins, single = soc.exact_local(model), soc.exact_local(model, [0, 2])
    assert_allclose(twins.average_loss, single.average_loss)
    assert_allclose([np.abs(twins.H[0, :2]).sum(), twins.H[0, 2]], single.H[0])


def test_average_loss_conventions():
    normal, uniform, ball = (
        soc.exact_local(random_model(0, distribution=name), range(3)).average_loss
        for name in ("normal", "uniform", "ball")
    )
    assert_allclose([uniform, ball], [normal / 3, normal / 15])


@pytest.mark.parametrize("criterion", ["worst_case", "average", "min_singular_value"])
def test_ensemble_equals_one_model_at_a_time(criterion):
    model = random_model(0)
    draws = [random_model(seed, Wd=model.Wd, Wn=model.Wn) for seed in range(5)]
    stacks = {n: np.array([getattr(m, n) for m in draws]) for n in ("Gy", "Gyd", "Juu", "Jud")}
    stacks["Juu"][3] *= -1
    stacks["Gy"][4, :3] = [1, 2]
    subsets = [(0, 1, 2), (2, 5, 7)]
    found = soc.ensemble_losses(model, subsets, **stacks, criterion=criterion)
    assert np.isinf(found[3:]).tolist() == [[True, True], [True, False]]
    for draw, row in zip(draws[:3], found, strict=False):
        for subset, loss in zip(subsets, row, strict=True):
            best = soc.select(draw, 3, criterion=criterion, include=subset)[0]
            rule = best.min_singular_value
            assert_allclose(loss, 0.5 / rule**2 if rule else getattr(best, f"{criterion}_loss"))


def test_ensemble_refuses_a_repeated_measurement_and_a_global_model():
    model = random_model(0)
    stacks = {n: getattr(model, n)[None] for n in ("Gy", "Gyd", "Juu", "Jud")}
    with pytest.raises(ValueError, match="Row 1 of subsets repeats"):
        soc.ensemble_losses(model, [(0, 1, 2), (5, 2, 5)], **stacks)
    with pytest.raises(TypeError, match="must be a LocalModel"):
        soc.ensemble_losses(soc.GlobalModel(model.F.T, model.Gy, model.Juu, 1), [(0, 1)], **stacks)


def test_results_print_their_optional_figures_and_escape_names():
    ranking = soc.select(random_model(0, measurements=[f"<T{i}>" for i in range(8)]), 3)
    assert "interval" not in str(ranking)
    first = replace(
        ranking[0], loss_interval=(1.04, 1.96), chance_near_best=0.5, pairing=(("c1", "L"),)
    )
    for result in (first, replace(ranking, structures=(first, *ranking[1:]))):
        text = " ".join(str(result).split())
        assert all(part in text for part in ("1.0 to 2.0", "50 %", first.names[0]))
        assert "<T" not in result._repr_html_()
    assert "L controls c1" in " ".join(str(first).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: soc.exact_local(m, [0]), "need at least 2"),
        (lambda m: soc.exact_local(m, [0, "y0"]), "repeats y0"),
        (lambda m: soc.exact_local(m, [0, 8]), "from 0 to 7"),
        (lambda m: soc.exact_local(m, ["Y1", 0]), "Did you mean 'y1'"),
        (lambda m: soc.evaluate(m, np.ones((2, 8))), "H Gy is singular"),
        (lambda m: soc.evaluate(m, np.ones((2, 3))), r"shape \(2, 8\)"),
        (lambda m: soc.exact_local(replace(m, Gy=m.Gy[:, [0, 0]])), "rank deficient"),
        (lambda m: soc.select(replace(m, Gy=m.Gy * [1, 0])), "responds to u1"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(random_model(0))
