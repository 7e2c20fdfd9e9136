"""Studies of a table with no model."""

import csv
from itertools import product

import numpy as np
import pytest

from socsurrogate import Input, Measurement, Study, doe, soc
from socsurrogate.study import Samples
from tests.release import formats
from tests.study.toys import curved_plant, with_noise

PLANT = curved_plant(7, nu=2, nd=2, active=1)
BEST = soc.select(PLANT.truth, 2)[0]


def table(n=90, width=0.01, noise=0.0, design=None):
    centre = PLANT.optimum | {name: d.nominal for name, d in PLANT.study.disturbances.items()}
    middle = np.array(list(centre.values()))
    if design is None:
        design = doe.latin_hypercube([(-1, 1)] * len(middle), n, method="plain", rng=0)
    points = [dict(zip(centre, row, strict=True)) for row in middle + width * design]
    model = with_noise(PLANT.study.model, noise)
    rows = [point | model(point) for point in points]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def study_of(columns, **options):
    return PLANT.study.supply(
        model=None, samples=Samples(columns, **options), optimum=PLANT.optimum
    )


def test_an_active_constraint_is_eliminated_from_a_plain_box():
    result = study_of(table()).run(2)
    assert (result.optimum.active, result.n_runs, result.reliable) == (("g0",), 0, True)
    assert result.rankings[2][0].indices == BEST.indices
    assert result.rankings[2][0].worst_case_loss == pytest.approx(BEST.worst_case_loss, rel=0.01)


@pytest.mark.parametrize("method", ["kriging", "splines"])
def test_a_grid(method):
    grid = np.array(list(product([-1, 0, 1], repeat=5)), dtype=float)
    best = study_of(table(design=grid)).run(2, derivatives=method).rankings[2][0]
    assert best.worst_case_loss == pytest.approx(BEST.worst_case_loss, rel=0.01)


def test_the_optimum_is_estimated_when_only_bounds_are_given():
    result = PLANT.study.supply(model=None, samples=table(width=0.1)).run(2)
    assert result.optimum.inputs == pytest.approx(PLANT.optimum, abs=2e-3)
    assert result.optimum.active == ("g0",)


def test_a_constraint_that_the_flowsheet_already_holds():
    columns = table() | {"purity": np.full(90, 0.995)}
    result = study_of(columns).supply(constraints=["g0 <= 3", "purity >= 0.995"]).run(2)
    assert set(result.optimum.active) == {"g0", "purity"}
    assert result.local_model.nu == 2


def test_a_box_too_narrow_for_the_noise():
    result = study_of(table(width=1e-3, noise=1e-6)).run(2)
    assert not result.reliable
    assert any("Juu" in warning and "wider box" in warning for warning in result.warnings)
    assert "Choose no structure" in str(result)


def test_failed_rows_are_not_fitted_and_unmarked_ones_are_named():
    columns = table()
    columns["J"][4] = 2.2e-16
    marked = study_of(columns, status=["failed" if i == 4 else "converged" for i in range(90)])
    assert marked.run(2).reliable
    unmarked = study_of(columns).run(2)
    assert not unmarked.reliable
    assert any(warning.startswith("Row 5 ") for warning in unmarked.warnings)


def changed(**changes):
    return {name: values for name, values in (table() | changes).items() if values is not None}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (table(n=20), "Too few converged samples: 20 of the 20 rows.*at least 24"),
        (changed(J=np.append(np.ones(89), np.nan)), "Row 90 .* no number .* 'J'"),
        (changed(d0=None), "no column 'd0'"),
        (changed(d0=np.ones(90)), "d0 is 1 in every usable row"),
        (changed(u0=table()["u0"] + 0.5), "u0 = .* lies far outside"),
        (
            changed(d1=table()["d0"] - table()["d0"].mean() + table()["d1"].mean()),
            "do not determine",
        ),
        (changed(J=np.ones(3)), "Column 'J' .* has shape"),
    ],
)
def test_tables_that_cannot_answer(columns, message):
    with pytest.raises(ValueError, match=message):
        study_of(columns).run()


def test_an_input_held_on_its_bound_throughout():
    study = study_of(table() | {"valve": np.ones(90)})
    result = study.supply(inputs={**study.inputs, "valve": Input((0, 1), optimum=1)}).run(2)
    assert result.optimum.active == ("g0", "valve")
    assert result.optimum.multipliers["valve <= 1"] is None


def test_c3_splitter(cases):
    result = Study.from_file(cases / "c3_splitter/study.toml").run([2, 3, 6, 9, 20])
    model = result.local_model
    with open(cases / "c3_splitter/aspen_gains.csv") as file:
        aspen = {row.pop("measurement"): row for row in csv.DictReader(file)}
    for found, names, published in (
        (model.Gy, model.inputs, 1.67e-5),
        (model.Gyd, model.disturbances, 3.17e-8),
    ):
        expected = [[float(aspen[y][name]) for name in names] for y in model.measurements]
        assert np.mean((found - expected) ** 2) < published
    losses = [ranking[0].worst_case_loss for ranking in result.rankings.values()]
    assert losses == pytest.approx([0.10115, 0.05124, 0.02166, 0.01417, 0.012595], rel=0.01)
    assert result.reliable
    assert {result.rankings[2][0].names, *result.ties[2]} >= {("t132", "vf"), ("t133", "vf")}


def test_co2_unit(cases):
    result = Study.from_file(cases / "co2_unit/study.toml").run(1)
    order = [structure.names[0] for structure in result.rankings[1]]
    assert order == ["mccpout", "s8t", "xco2out", "co2rrcv", "fco2out"]
    assert result.newton_step.optimum["mccp"] == pytest.approx(30.03, abs=0.02)
    assert any("not stationary" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [3, 5])
def test_c4_isomerization(cases, size):
    result = Study.from_file(cases / "c4_isomerization/study.toml").run(size)
    assert not result.reliable
    assert any("Juu" in warning and "wider box" in warning for warning in result.warnings)


def test_check_refuses_what_run_would():
    with pytest.raises(ValueError, match="Too few converged samples"):
        study_of(table(n=20)).check()


def test_a_unit_that_differs_from_the_column_is_named():
    study = study_of(table(), units={"y0": "kmol/h", "y1": "C"})
    units = {"y0": Measurement(200, unit="mol/h"), "y1": Measurement(1, unit="°C")}
    study = study.supply(measurements={**study.measurements, **units})
    assert [w[:23] for w in study.run(2).warnings] == ["y0 is declared in mol/h"]
    assert "y0 is declared in mol/h" in study.check()


@pytest.mark.parametrize("name", ["toy", "evaporator", "williams_otto", "cstr"])
def test_a_studys_own_samples_give_the_same_answer_as_a_table(name):
    """They lie a thousand times closer together than the runs of its search and its checks."""
    study = formats.toy_study() if name == "toy" else Study.from_plant(name)
    first = study.run(top=1)
    samples, order = first.samples, np.random.default_rng(0).permutation(len(first.samples))
    columns = {name: values[order] for name, values in samples.columns.items()}
    shuffled = Samples(columns, [samples.status[i] for i in order])
    again = study.supply(samples=shuffled, model=None).run(top=1)
    assert again.reliable and again.optimum.active == first.optimum.active
    assert again.optimum.multipliers == pytest.approx(first.optimum.multipliers, rel=0.05)
    for size, (best,) in first.rankings.items():
        assert again.rankings[size][0].names == best.names
        assert again.rankings[size][0].loss_interval == pytest.approx(best.loss_interval, rel=0.01)
