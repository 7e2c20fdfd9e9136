import math
from dataclasses import replace

import pytest

from socsurrogate import Disturbance, Input, Measurement, soc
from tests.study.toys import Counted, toy, toy_study, with_noise


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": {"u": Input((5, -3))}}, "'u' has reversed bounds"),
        ({"inputs": {"u": Input((1, 2, 3))}}, "'u' has bounds"),
        ({"inputs": {"u": Input((0, math.nan))}}, "'u' has bounds"),
        ({"inputs": {"u": Input((0, 1), optimum=2)}}, "'u' has optimum = 2, outside"),
        ({"inputs": {"u": (0, 1)}}, r"must be declared as Input\("),
        ({"disturbances": {"d": Disturbance(math.nan, 1)}}, "'d' has nominal = nan"),
        ({"disturbances": {"u": Disturbance(0, 1)}}, "u: declared more than once"),
        ({"measurements": {"y1": Measurement(-1)}}, "'y1' has noise = -1"),
        ({"cost": "J +"}, "Cannot read the cost"),
        ({"model": "toy"}, "model must be a function"),
    ],
)
def test_a_faulty_declaration(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        toy_study(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": "y22"}, "Unknown name 'y22' in the cost.*Did you mean 'y2'"),
        ({"measurements": {"Y3": Measurement(1)}}, "Did you mean 'y3'"),
        ({"definitions": {"a": "b", "b": "a"}, "cost": "a"}, "depend on themselves"),
        ({"constraints": ["y2 >= 200"]}, "infeasible.*'y2 >= 200'"),
        ({"inputs": {"u": Input(optimum=0)}, "constraints": ["y2 >= 5"]}, "violates.*'y2 >= 5'"),
        ({"measurements": {"d": Measurement(1)}}, "Gy is rank deficient.*responds to u"),
        ({"model": lambda v: 1 / 0}, "no usable run.*ZeroDivisionError"),
        ({"model": lambda v: [1.0]}, "return a dict"),
        ({"model": lambda v: {"J": math.nan}, "inputs": {"u": Input(optimum=0)}}, "Too few.*NaN"),
        ({"cost": "log(-1 - J)"}, "undefined in every run"),
        ({"measurements": {"r": Measurement(1, "u/d")}}, "'u/d' has no finite value"),
        (
            {"inputs": {"u": Input()}, "measurements": {"y1": Measurement()}},
            "lacks the noise of y1; finite bounds or the optimum of u",
        ),
    ],
)
def test_a_study_that_cannot_be_answered(changes, message):
    with pytest.raises(ValueError, match=message):
        toy_study(**changes).run()


def test_inputs_that_the_measurements_cannot_tell_apart():
    def model(v):
        total = v["u"] + v["w"]
        return {
            "J": (v["u"] - v["d"]) ** 2 + (v["w"] - 1) ** 2,
            "a": math.exp(total),
            "b": 3 * total,
        }

    inputs = {"u": Input((-1, 1)), "w": Input((0, 2))}
    study = toy_study(model=model, inputs=inputs, measurements=dict.fromkeys("ab", Measurement(1)))
    with pytest.raises(ValueError, match=r"rank deficient.*joint move of u, w"):
        study.run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [9]}, "from 1 to 4"),
        ({"sizes": [1.5]}, "whole number"),
        ({"top": 0}, "top must be"),
        ({"criterion": "worst"}, "'worst_case'"),
        ({"method": "null"}, "'nullspace'"),
        ({"max_run": 5}, "Did you mean 'max_runs'"),
        ({"include": ["y33"]}, "Did you mean 'y3'"),
        ({"groups": [{"members": ["y1", "y22"], "at_most": 1}]}, "y22"),
        ({"budget": 5}, "price"),
        ({"time_limit": -1}, "time_limit"),
        ({"derivatives": "spline"}, "'splines'"),
        ({"free_inputs": ["U"]}, "Did you mean 'u'"),
        ({"optimizer": {"solvr": "scipy"}}, "Did you mean 'solver'"),
        ({"max_runs": 5}, "max_runs = 5 is too few"),
    ],
)
def test_a_faulty_option_costs_no_run(options, message):
    model = Counted(toy)
    with pytest.raises((ValueError, TypeError), match=message):
        toy_study(model=model).run(**options)
    assert model.points == []


def test_a_name_that_the_model_wants_stops_the_study_at_once():
    model = Counted(toy)
    with pytest.raises(ValueError, match=r"If the model needs 'u'.*the study has U, d"):
        toy_study(
            model=model, inputs={"U": Input((0, 1))}, measurements={"y1": Measurement(1)}
        ).run()
    assert len(model.points) <= 3


def test_a_model_that_never_converges_is_not_run_for_ever():
    model = Counted(lambda v: {"J": math.nan})
    with pytest.raises(ValueError, match="Check the units"):
        toy_study(model=model).run()
    assert len(model.points) < 100


def test_an_interrupted_search_cuts_the_other_sizes_short(monkeypatch):
    select, limits = soc.select, []

    def interrupted(model, size=None, *arguments, **options):
        limits.append(options.get("time_limit"))
        return replace(select(model, size, *arguments, **options), optimal=False, gap=0.5)

    monkeypatch.setattr(soc, "select", interrupted)
    result = toy_study(model=with_noise(toy, 1e-3)).run(precision=1e-9)
    # Between rounds of samples a search takes its first answers, and the full one comes once.
    assert [limit for limit in limits if limit] == limits[-3:] == [10.0, 1.0, 1.0]
    assert limits.count(0) <= 3 * 6  # one for each size in each of the usual rounds
    assert any("stopped early" in warning for warning in result.warnings)
