"""A small result with awkward content, and an exact comparison of two."""

import dataclasses
from pathlib import Path

import numpy as np

from socsurrogate import soc
from socsurrogate.study import MatrixErrors, Optimum, Result, Samples, SearchHistory

# A global, validated study of J = (u - d)² + (v - 1)² with v <= 0.5, y1 = 20 u, y2 = 10 u - 5 d.
SAVED_V1 = Path(__file__).parent / "data" / "result_v1.json"
NAMES = ("=1+1", "T °C", "#N/A", "-flow")


def small_result(Juu=2.0):
    Gy, Gyd = [0.1, 20, 10, 1], [-0.1, 0, -5, 0]
    model = soc.LocalModel(Gy, Gyd, Juu, -2, 1, 1, NAMES, ["u"], ["d"], nominal=[1, 2, 3, 4])
    rankings = {size: soc.select(model, size=size, top=3) for size in (1, 2)}
    best = dataclasses.replace(
        rankings[1][0], loss_interval=(0.25, np.inf), pairing=(("#N/A", "u"),)
    )
    rankings[1] = dataclasses.replace(rankings[1], structures=(best, *rankings[1][1:]))
    return Result(
        Optimum({"u": np.float64(1 / 3)}, -5.5, ("x",), {"x >= 1": 2.0}, {"d": 0.0}, {"x": 1.0}),
        model,
        rankings,
        reliable=np.True_,
        warnings=("@home\x07 is a warning.",),
        n_runs=np.int64(2),
        ties={1: (("#N/A",),)},
        errors=MatrixErrors(np.ones((4, 1)), np.ones((4, 1)), np.ones((1, 1)), np.ones((1, 1))),
        samples=Samples(
            {"u": [0.1, 0.2], "=1+1": [np.nan, 1e-300]},
            ["timeout", "converged"],
            messages=["=cmd|'x'", "nan"],
        ),
        search=SearchHistory(np.array([np.nan, -np.inf]), np.zeros(2)),
        name="<b>étude</b>",
    )


def assert_same(first, second, where="value"):
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second), where
        for name in (field.name for field in dataclasses.fields(first)):
            assert_same(getattr(first, name), getattr(second, name), f"{where}.{name}")
    elif isinstance(first, dict):
        assert list(first) == list(second), where
        assert_same(list(first.values()), list(second.values()), where)
    elif isinstance(first, list | tuple):
        assert type(first) is type(second), where
        for one, other in zip(first, second, strict=True):
            assert_same(one, other, where)
    else:
        assert isinstance(first, np.ndarray) == isinstance(second, np.ndarray), where
        assert np.shape(first) == np.shape(second), where
        np.testing.assert_array_equal(first, second, where)
