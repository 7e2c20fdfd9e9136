import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from socsurrogate import soc
from tests.soc.reference import random_model


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Gyd": np.ones((7, 2))}, r"Gyd must have shape \(8, 2\)"),
        ({"Gyd": np.ones((2, 8))}, "Gyd .* transpose it"),
        ({"Jud": np.ones((2, 3))}, "Jud must have shape"),
        ({"Juu": [[1, 0], [0, np.nan]]}, r"Juu\[1, 1\] is NaN"),
        ({"Wd": np.ones((2, 2))}, "Wd must be diagonal"),
        ({"Wn": np.ones(3)}, "Wn must hold 8"),
        ({"Wd": [1, -1]}, "Wd is negative for d1"),
        ({"inputs": ["a", "a"]}, "repeats a"),
        ({"measurements": ["a"]}, "8 names"),
        ({"nominal": [1, 2]}, "nominal must have"),
        ({"distribution": "gauss"}, "'normal'"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        random_model(0, **changes)


def test_model_keeps_its_own_unchangeable_copy():
    noise = np.zeros(8)
    model = random_model(0, Wn=noise)
    soc.select(model, 3)
    assert not noise.any()
    assert not np.shares_memory(noise, model.Wn)
    with pytest.raises(ValueError, match="read-only"):
        model.Gy[0, 0] = 1


@pytest.mark.parametrize(
    ("Juu", "message"),
    [
        ([[1, 2], [2, 1]], "repaired"),
        ([[1, 1], [1, 1]], "repaired"),
        ([[0, 0], [0, 0]], "repaired"),
        ([[2, 1], [0, 2]], "not symmetric"),
    ],
)
def test_every_change_to_juu_is_reported(Juu, message):
    with pytest.warns(UserWarning, match=message):
        model = random_model(0, Juu=Juu)
    assert message in model.warnings[0]
    assert np.isfinite(soc.exact_local(model).worst_case_loss)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_repair_is_definite_idempotent_and_free_of_units(seed, nu):
    rng = np.random.default_rng(seed)
    matrix, units = rng.normal(size=(nu, nu)), 2.0 ** rng.integers(-27, 27, nu)
    repaired = soc.repair_hessian(matrix + matrix.T)
    assert np.linalg.eigvalsh(repaired)[0] > 0
    assert_array_equal(soc.repair_hessian(repaired), repaired)
    scale = np.outer(units, units)
    assert_allclose(soc.repair_hessian((matrix + matrix.T) * scale) / scale, repaired, atol=1e-12)


def test_slightly_indefinite_hessian_changes_slightly():
    matrix = np.array([[1, 1], [1, 1 - 1e-6]])
    assert_allclose(soc.repair_hessian(matrix), matrix, atol=3e-6)


def test_import_is_light():
    code = "import sys, socsurrogate.soc; print({'sklearn', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
