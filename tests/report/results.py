"""Results of every kind, small enough to make in a moment."""

from dataclasses import replace
from functools import cache

import numpy as np

from socsurrogate import Disturbance, Input, Measurement, Result, Study, doe, soc
from socsurrogate.derivatives import Derivatives
from socsurrogate.study import (
    Limit,
    Loss,
    MatrixErrors,
    Optima,
    Optimum,
    Samples,
    SearchHistory,
    SurrogateCheck,
    ValidatedStructure,
    Validation,
    Violation,
)

AWKWARD = (
    "<script>document.title='ran'</script>",
    '"><img src=x onerror="document.title=1">',
    "T < 5 & P > 3 &amp; $/kg $x^$",
    "</td></table><!-- 温度 °C",
)


def toy(values):
    u, d = values["u"], values["d"]
    if u < -1.2:
        raise ArithmeticError("no steady state")
    return {"J": (u - d) ** 2 + 3, "y1": 0.1 * (u - d), "y2": 20 * u + 7, "y3": 10 * u - 5 * d}


def toy_study(**changes):
    fields = {
        "model": toy,
        "inputs": {"u": Input(bounds=(-2, 2), unit="kg/s")},
        "disturbances": {"d": Disturbance(nominal=0, magnitude=1)},
        "measurements": {name: Measurement(noise=1) for name in ("y1", "y2", "y3", "u")},
        "cost": "J",
        "name": "toy",
    }
    return Study(**fields | changes)


@cache
def searched():
    return toy_study().run()


@cache
def validated():
    """By the global method, with a constraint that some scenarios make active."""
    study = toy_study(constraints=["y2 <= 15"], inputs={"u": Input(bounds=(-1, 2))})
    return study.run(sizes=[1, 2], method="global", scenarios=16, validate=8)


@cache
def no_free_input():
    return toy_study(inputs={"u": Input(bounds=(1.5, 2))}).run()


@cache
def table_only():
    u, d = doe.latin_hypercube([(-1, 1), (-1, 1)], 20, rng=0).T
    rows = [toy({"u": a, "d": b}) for a, b in zip(u, d, strict=True)]
    columns = {"u": u, "d": d} | {name: [row[name] for row in rows] for name in rows[0]}
    samples = Samples(columns, ["converged"] * 18 + ["warning", "failed"])
    return toy_study(model=None, samples=samples, inputs={"u": Input(optimum=0)}).run()


@cache
def given_derivatives():
    gradients = [[0.1, -0.1], [20, 0], [10, -5], [0, 0]]
    hessians = [*np.zeros((3, 2, 2)), [[2, -2], [-2, 2]]]
    names = {"variables": ["u", "d"], "outputs": ["y1", "y2", "y3", "J"]}
    given = Derivatives([0, 0], np.zeros(4), gradients, hessians, **names)
    return toy_study(model=None, inputs={"u": Input(optimum=0)}).run(derivatives=given)


def _of(model, sizes, top=4, **options):
    rankings = {size: soc.select(model, size, top, **options) for size in sizes}
    return Result(Optimum(dict.fromkeys(model.inputs, 1.0), 2.5), model, rankings, True, (), 0)


def random_model(ny, nu=2, nd=3, **names):
    Gy, Gyd, Jud, y = (
        np.random.default_rng(seed).normal(size=shape)
        for seed, shape in enumerate([(ny, nu), (ny, nd), (nu, nd), ny])
    )
    return soc.LocalModel(Gy, Gyd, np.eye(nu), Jud, 1, 0.1, nominal=300 + y, **names)


@cache
def exact():
    return _of(random_model(6), (2, 3, 6))


@cache
def by_singular_value():
    return _of(random_model(6), (2,), criterion="min_singular_value")


@cache
def zero_loss():
    return _of(soc.LocalModel([1, 2], np.zeros((2, 0)), 1, np.zeros((1, 0)), [], 0), (1, 2))


@cache
def global_method():
    Y = np.random.default_rng(0).normal(size=(30, 6))
    local = random_model(6)
    model = soc.GlobalModel(Y, local.Gy, local.Juu, local.Wn)
    return replace(_of(model, (2, 3), criterion="average"), local_model=local, global_model=model)


@cache
def wide():
    model = random_model(400, nu=1)
    result = _of(model, (1,))
    everything = soc.Ranking((soc.exact_local(model),), 400, "worst_case", False, 0.25)
    return replace(result, rankings={**result.rankings, 400: everything})


def _troubled_validation(structures, names):
    """Four scenarios: as nominal, with another active set twice, and without an optimum."""
    cost, last = np.array([1, 2, 3, np.nan]), np.array([False, False, False, True])
    optima = Optima(
        {"idle": np.array([1.0, 0, 2, 1]), names[1]: np.array([0.0, 2, 3, 1])},
        {names[0]: cost},
        {},
        cost,
        ("optimal", "optimal", "stalled", "failed"),
        (Limit(names[2], True, 1.0, "", 0.1, 0.2, 3.0), Limit(names[3], False, 2 / 3, names[1])),
        np.array([[1, 0], [1, 1], [1, 1], [0, 0]], dtype=bool),
        SurrogateCheck(40, 5, 0.3, False),
    )

    def entry(structure, label, value):
        loss, losses = Loss(value, -np.inf, 2 * value), value * cost / 2
        return ValidatedStructure(
            *(label, structure.names, structure.H, structure.setpoints, structure.average_loss),
            *(loss, loss, loss, Loss(1.5 * value, value, np.inf), losses[:, None], losses),
            *(np.isnan(losses), last[::-1], last & False, {names[2]: Violation(1, 0.5)}),
            {names[1]: losses},
            {names[1]: last[::-1]},
        )

    first, second, third = structures[:3]
    tried = entry(first, names[0], 7.0), entry(second, names[1], 0.25)
    tried += (entry(third, names[2], np.nan),)
    baseline = replace(entry(first, "constant inputs", 90.0), predicted_loss=None)
    return Validation(tried, baseline, optima, {names[1]: np.arange(4.0)}, (names[0], "Mind."), 9)


@cache
def awkward(names=AWKWARD):
    """Every string that a user can supply is one of `names`, and some figures are not finite."""
    model = random_model(4, 1, 1, measurements=names, inputs=names[:1], disturbances=names[1:2])
    result = _of(model, (1, 2))
    spans = [(0.5, np.inf), (2.0, 100.0), (1e-7, 9.0), (3.0, 20.0)]
    singles = [
        replace(s, loss_interval=span, chance_near_best=0.5, pairing=((s.names[0], names[0]),))
        for s, span in zip(result.rankings[1], spans, strict=False)
    ]
    return replace(
        result,
        optimum=Optimum(
            {names[0]: 1.0},
            np.nan,
            names[2:],
            {names[2]: None, names[3]: 2.0},
            {names[1]: 0.0},
            dict.fromkeys(names, 3.0),
            {names[2]: names[0]},
            message=names[1],
        ),
        rankings={**result.rankings, 1: replace(result.rankings[1], structures=tuple(singles))},
        warnings=names,
        ties={1: (singles[1].names,)},
        errors=MatrixErrors(np.ones((4, 1)), np.ones((4, 1)), np.ones((1, 1)), np.ones((1, 1))),
        samples=Samples(
            {names[0]: [0.1, 0.2, 0.3, 0.4], names[1]: [np.nan, 1e-300, 0, 1]},
            ["timeout", "converged", "crashed", "warning"],
            rows=[7, 8, 10, 11],
            messages=names,
            stages=names,
        ),
        search=SearchHistory(np.array([np.nan, -np.inf, 2, 1]), np.array([np.nan, 0, 0, 1])),
        name=names[0],
        validation=_troubled_validation(singles, names),
        units=dict.fromkeys(names, names[2]),
    )


KINDS = [
    *(searched, no_free_input, table_only, exact, by_singular_value, validated),
    *(zero_loss, global_method, wide, awkward, given_derivatives),
]
