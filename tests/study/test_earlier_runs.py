"""A journal's runs serve a study that would have chosen other points."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from socsurrogate import Input, Study, soc
from tests.release.test_files import model_of
from tests.study.scenarios.plants import unreliable
from tests.study.toys import curved_plant

PLANT = curved_plant(5, nu=2, nd=1, active=1, pinned=1)
LOSS = soc.select(PLANT.truth, 2)[0].worst_case_loss
OPTIONS = {"sizes": 2, "top": 1, "identity": "curved"}


def loss(result):
    return result.rankings[2][0].worst_case_loss


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "runs.db"
    return PLANT.study.run(journal=path, **OPTIONS), path


@pytest.fixture
def journal(first, tmp_path):
    return shutil.copy(first[1], tmp_path / "runs.db")


def with_bounds(name, below, above):
    bounds = np.add(PLANT.optimum[name], (below, above))
    return PLANT.study.supply(inputs={**PLANT.study.inputs, name: Input(tuple(bounds))})


@pytest.mark.parametrize(
    ("study", "seed"),
    [
        (PLANT.study, 1),
        (with_bounds("u0", -0.5, 1.2), 0),
        (PLANT.study.supply(optimum=PLANT.optimum), 0),
    ],
    ids=["seed", "bounds", "stated"],
)
def test_a_changed_study_needs_under_half_the_runs(study, seed, first, journal):
    result = study.run(rng=seed, journal=journal, **OPTIONS)
    assert result.n_runs <= first[0].n_runs / 2
    assert result.reliable and loss(result) == pytest.approx(LOSS, rel=0.01)
    assert result.optimum.multipliers == pytest.approx(first[0].optimum.multipliers, rel=0.01)


def test_samples_around_another_optimum_are_not_adopted(journal):
    study = with_bounds("u0", 0.1, 0.5)
    result, fresh = study.run(journal=journal, **OPTIONS), study.run(sizes=2, top=1)
    assert result.optimum.active == fresh.optimum.active and "u0" in fresh.optimum.active
    assert result.optimum.inputs == pytest.approx(fresh.optimum.inputs, abs=1e-3)
    assert loss(result) == pytest.approx(loss(fresh), rel=0.01)


def test_a_study_that_borrows_ends_alike_however_often_it_is_interrupted(journal, tmp_path):
    whole = PLANT.study.run(rng=1, journal=shutil.copy(journal, tmp_path / "other.db"), **OPTIONS)
    calls = []

    def model(point):
        calls.append(point)
        if len(calls) in (2, 6, whole.n_runs + 2):
            raise KeyboardInterrupt
        return PLANT.study.model(point)

    study = replace(PLANT.study, model=model)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            study.run(rng=1, journal=journal, **OPTIONS)
    resumed = study.run(rng=1, journal=journal, **OPTIONS)
    assert len(calls) == whole.n_runs + 3
    np.testing.assert_equal(dict(resumed.samples.columns), dict(whole.samples.columns))
    assert loss(resumed) == loss(whole)


def test_a_noisy_model_borrows_too(tmp_path):
    study = replace(PLANT.study, model=unreliable(PLANT.study.model, noise=1e-6))
    old, new = (study.run(rng=seed, journal=tmp_path / "runs.db", **OPTIONS) for seed in (1, 2))
    assert not old.checks.widened  # samples that fail the checks are taken again by every study
    assert new.n_runs <= old.n_runs / 2
    assert new.reliable and loss(new) == pytest.approx(LOSS, rel=0.05)


def test_a_journal_of_the_first_release(tmp_path):
    stored = Path(__file__).parents[1] / "release/snapshots/57adb97/files/study.sqlite"
    journal = shutil.copy(stored, tmp_path)
    model_of(Path(journal))  # skips under a Python that compiles the plant differently
    result = Study.from_plant("evaporator").run(sizes=2, top=1, journal=journal)
    assert result.n_runs <= 40
    assert result.reliable and loss(result) == pytest.approx(56.7126, rel=1e-3)
