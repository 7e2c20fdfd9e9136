import csv
import zlib
from functools import partial

import numpy as np
import pytest

from socsurrogate import surropt

minimize = partial(surropt.minimize, bounds=[(-2, 2), (-2, 2)], rng=0, solver="scipy")


def bowl(x):
    return np.sum((x - 1) ** 2)


def assert_no_repeats(result):
    assert len(np.unique(result.history.x, axis=0)) == len(result.history)


@pytest.mark.parametrize("hole", [0.3, 1.0])
@pytest.mark.parametrize("raises", [False, True])
def test_a_hole_on_the_way_is_passed(hole, raises):
    def function(x):
        if np.linalg.norm(x) >= hole:
            return bowl(x)
        if raises:
            raise RuntimeError("no steady state")
        return np.nan

    result = minimize(function, x0=[-1, -1])
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3)
    inside = np.linalg.norm(result.history.x, axis=1) < hole
    assert inside.any() and (result.history.failed == inside).all()
    assert f"({inside.sum()} failed)" in result.message
    assert_no_repeats(result)


def test_an_optimum_on_the_edge_of_the_failures_is_reported_as_such():
    result = minimize(lambda x: bowl(x) if x.sum() < 1 else np.nan)
    assert result.status == "blocked" and result.fun == pytest.approx(0.5, abs=5e-3)
    assert_no_repeats(result)


def test_one_run_in_five_failing_by_chance():
    def function(x):
        return np.nan if zlib.crc32(x.tobytes()) % 5 == 0 else (np.cosh(x - 1).sum(), [x @ x - 1])

    for seed in range(3):
        result = minimize(function, rng=seed)
        assert result.success and result.x == pytest.approx([0.5**0.5] * 2, abs=1e-2)


def test_a_small_island_of_convergence_is_found():
    result = minimize(lambda x: bowl(x) if np.abs(x - 1.1).max() < 0.3 else np.nan)
    assert result.success and result.fun < 1e-6


def test_placeholder_outputs_are_never_fitted():
    def search(placeholder):
        return minimize(
            lambda x: (np.nan, [placeholder]) if x[0] < 0 else (bowl(x), [x.sum() - 1.5])
        )

    one, other = search(2e-16), search(-1e30)
    np.testing.assert_array_equal(one.history.x, other.history.x)
    assert one.history.failed.any() and np.isnan(one.history.g[one.history.failed]).all()


def test_an_overflowing_output_is_a_failed_run():
    result = minimize(lambda x: 1e200 if x[0] > 1.2 else bowl(x), x0=[1.1, -1])
    assert result.success and result.fun < 1e-6 and result.history.failed.any()


def test_a_model_that_always_raises_has_its_error_shown():
    result = minimize(lambda x: {}["T2"], max_evals=20)
    assert result.status == "failed" and not result.success and not result.feasible
    assert "KeyError: 'T2'" in result.message and np.isnan(result.fun)


def test_real_samples_with_failed_runs_are_built_on(cases):
    with open(cases / "co2_unit" / "wide_design.csv") as stream:
        rows = list(csv.DictReader(stream))
    X = np.array([[row[name] for name in ("mccp", "mcct", "f1t", "f2t")] for row in rows], float)
    f = np.array([row["j"] if row["status"] == "ok" else "nan" for row in rows], float)
    optimizer = surropt.Optimizer(np.column_stack([X.min(0), X.max(0)]), samples=(X, f), rng=0)
    result = optimizer.result()
    assert result.fun == np.nanmin(f) and result.history.failed.sum() == 16 and result.nfev == 0
    (point,) = optimizer.ask()
    nearest = np.linalg.norm((X - point) / np.ptp(X, axis=0), axis=1).argmin()
    assert f[nearest] < np.nanpercentile(f, 20)
