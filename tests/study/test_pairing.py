import numpy as np
import pytest

from socsurrogate import Disturbance, Input, Measurement, Study, control


def test_the_constraint_is_paired_together_with_the_structure():
    # "a" moves the constraint most, yet that pairing has a relative gain of -1.
    gains = np.array([[4.0, 1.0], [2.0, 1.0]])

    def model(v):
        y, limit = gains @ [v["a"] - 1, v["b"] - 1]
        return {"y": y, "limit": limit, "J": (y - v["d"]) ** 2 - limit}

    inputs = dict.fromkeys("ab", Input(optimum=1))
    study = Study(
        model, inputs, {"d": Disturbance(0, 1)}, {"y": Measurement(1)}, "J", ["limit <= 0"]
    )
    result = study.run()
    best = result.rankings[1][0]
    assert result.optimum.held_by == {"limit": "a"}
    assert best.pairing == (("y", "a"), ("limit", "b"))
    assert result.open_loop_gains.of(best) == pytest.approx(gains)
    assert control.niederlinski(result.open_loop_gains.of(best)) > 0
