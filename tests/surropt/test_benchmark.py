import numpy as np
import pytest

from benchmarks.optimizer._problems import PROBLEMS, Instance


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_listed_optimum_is_reachable_in_the_failing_setting_and_the_start_runs(name):
    instance = Instance(name, "failing", 0)
    f, g, h = instance.exact(PROBLEMS[name].best_x)
    assert f == pytest.approx(PROBLEMS[name].best_cost, rel=1e-4, abs=1e-4)
    assert np.hstack([0, g, np.abs(h)]).max() < 1e-2
    assert np.isfinite(instance(instance.start)[0]) and instance.calls == 1
    assert np.isnan(instance((instance.start + PROBLEMS[name].best_x) / 2)[0])
