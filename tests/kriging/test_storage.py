import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from socsurrogate.kriging import Kriging

VERSION_1 = Path(__file__).with_name("model_v1.json")  # y = sin(3 x1) + x2², 30 samples
READER = """
import json, sys
from socsurrogate.kriging import Kriging
model, Z = Kriging.load(sys.argv[1]), [[0.3, 0.6]]
print(json.dumps([f(Z).tolist() for f in (model.predict, model.gradient, model.hessian)]))
"""


def test_a_new_process_reads_the_same_model(tmp_path):
    X = np.random.default_rng(0).uniform(size=(30, 2))
    model = Kriging(rng=np.random.default_rng(1)).fit(X, np.sin(3 * X) * X[:, ::-1])
    model.save(path := tmp_path / "model.json")
    output = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, check=True)
    methods = model.predict, model.gradient, model.hessian
    assert json.loads(output.stdout) == [method([[0.3, 0.6]]).tolist() for method in methods]


def test_names_added_points_and_the_fitted_kernel_survive(tmp_path):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(np.random.default_rng(0).uniform(size=(20, 2)), columns=["p", "t"])
    y = np.sin(4 * table.p) + table.t
    model = Kriging(kernel="matern32").fit(table[:12], y[:12]).add_points(table[12:], y[12:])
    model.set_params(kernel="gaussian").save(tmp_path / "model.json")
    loaded = Kriging.load(tmp_path / "model.json")
    assert list(loaded.feature_names_in_) == ["p", "t"]
    assert loaded.gradient(table / 2) == pytest.approx(model.gradient(table / 2))


def test_reads_version_1():
    gradient = Kriging.load(VERSION_1).gradient([[0.3, 0.6]])[0]
    assert gradient == pytest.approx([3 * np.cos(0.9), 1.2], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "not a saved kriging model"),
        ({"outputs": []}, "is damaged"),
        ({"y": [1, 2]}, "is damaged"),
    ],
)
def test_refuses_other_files(tmp_path, change, message):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        Kriging.load(path)
