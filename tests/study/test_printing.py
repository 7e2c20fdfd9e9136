"""What a result prints."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socsurrogate import cli, report, soc
from socsurrogate._common.digits import interval, known, percent
from socsurrogate._common.tables import text_table
from tests.report.designs import stored
from tests.study.scenarios.plants import OPTIMA, Study, toy


@pytest.fixture(scope="module")
def evaporator():
    return Study.from_plant("evaporator").supply(optimum=OPTIMA["evaporator"]).run()


def test_the_answer_comes_first_and_fits_one_screen(evaporator):
    lines = str(evaporator).splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert "is reliable" in lines[0] and "hold F3 and F200 constant" in " ".join(lines[:2])
    assert any("constant inputs" in line for line in lines)
    assert any("can exceed the worst case" in line for line in lines)
    assert "Study.design" in lines[-1]


def test_the_details_hold_every_ranking_and_warning(evaporator):
    details = evaporator.details()
    assert max(map(len, details.splitlines())) <= 80
    assert details.count("constant inputs") == len(evaporator.rankings)
    assert all(note in " ".join(details.split()) for note in evaporator.warnings)
    assert "F3 stays constant" in details and "F3 by F3" not in str(evaporator.rankings[2])


def test_the_baseline_is_the_loss_of_constant_inputs():
    # With J = (u - d)², u held at zero loses d², and at the mean of d its variance.
    assert toy().run().baseline.worst_case_loss == pytest.approx(1)
    assert toy(distribution="uniform").run().baseline.average_loss == pytest.approx(1 / 3)
    d = np.array([-1.0, 0.0, 0.5, 2.0, 3.0])
    ranked = toy().run(method="global", scenarios=d)
    assert ranked.baseline.average_loss == pytest.approx(d.var(), rel=1e-3)


def test_only_the_known_digits_of_the_cost_are_printed(evaporator):
    optimum = replace(evaporator.optimum, cost=-1563.499, cost_error=30.0)
    assert "cost -1560 " in str(replace(evaporator, optimum=optimum))
    assert known(0.0123456, 2e-5, 7) == "0.01235" and known(0.0123456, None, 3) == "0.0123"


@settings(max_examples=200, derandomize=True)
@given(st.floats(1e-12, 1e12), st.floats(0, 100))
def test_an_interval_is_never_printed_narrower_or_as_a_point(low, width):
    high = low * (1 + width)
    first, second = map(float, interval(low, high, 4).split(" to "))
    assert first < second and first <= low * (1 + 1e-12) and second >= high * (1 - 1e-12)


def test_a_wide_table_is_wrapped_between_words():
    names = ", ".join(f"stage_{k}_temperature" for k in range(12))
    text = text_table(["rank", "measurements", "loss"], [[1, names, 0.5]], most=80)
    assert max(map(len, text.splitlines())) <= 80
    assert all(name in text for name in names.split())


def test_the_command_prints_the_details_when_asked(capsys):
    assert cli.main(["run", "cstr", "--sizes", "1", "--details"]) == 0
    assert "Best structures of size 1" in capsys.readouterr().out


def fits_a_screen(thing):
    lines = str(thing).splitlines()
    return len(lines) <= 24 and max(map(len, lines)) <= 80


def test_feedback_that_constant_inputs_beat_is_not_recommended(tmp_path):
    # Constant u loses 1. Holding y1 or its twin y2 loses 0.25, plus the square of the noise.
    def run(sizes, noise):
        return toy(lambda u, d: {"y2": u - d / 2}, noise=noise).run(sizes=sizes)

    assert run(1, 0.8).recommendation.startswith("Hold y1 constant")
    beaten = run(1, 0.9)
    assert beaten.recommendation.startswith("Leave u constant, for a worst-case loss of 1:")
    report.write_html(beaten, tmp_path / "page.html")
    assert "Leave the free inputs" in (tmp_path / "page.html").read_text(encoding="utf-8")
    larger = run([1, 2], 0.9).recommendation
    assert larger.startswith("Hold the combination c = H y of y1 and y2")
    assert "With fewer sensors, leaving u constant" in larger


def test_a_validation_that_constant_inputs_win_says_so():
    result = toy().run(sizes=1)
    worse = toy().supply(noise={"y1": 40, "y2": 40}).validate(result, scenarios=8, sweep=0)
    assert "So leave the inputs constant" in replace(result, validation=worse).recommendation
    better = toy().validate(result, scenarios=8, sweep=0)
    assert "So leave" not in replace(result, validation=better).recommendation
    assert fits_a_screen(better) and "worst loss" in better.details()


def test_a_bare_ranking_fits_a_screen_and_ends_with_the_baseline(evaporator):
    model = evaporator.local_model
    worst = (
        np.linalg.eigvalsh((S := model.Jud * model.Wd).T @ np.linalg.solve(model.Juu, S))[-1] / 2
    )
    for table in (evaporator.rankings[3], soc.select(model, 4), soc.pareto_front(model)):
        assert fits_a_screen(table) and "constant inputs" in str(table).splitlines()[-1]
        assert table.baseline.worst_case_loss == pytest.approx(worst)
    assert fits_a_screen(evaporator.rankings[4][0])


def test_a_design_fits_a_screen_and_counts_its_runs():
    design = stored()
    assert fits_a_screen(design) and f"({design.n_runs} simulator runs)" in str(design)
    assert "active at the optimum" in design.details()
    assert design.details().count("Alternative with") == len(design.alternatives) - 1


def test_columns_that_do_not_fit_follow_in_another_table():
    header, row = ["H", *(f"c{j}" for j in range(20))], ["T1", *np.linspace(-1.2345, 9.8765, 20)]
    text = text_table(header, [row], most=80)
    assert max(map(len, text.splitlines())) <= 80 and text.count("T1") == 3
    assert [word for word in text.split() if word[0] == "c"] == header[1:]
    assert all(f"{value:.5g}" in text for value in row[1:])


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0"), (0.00123, "0.12"), (0.414, "41"), (0.9996, "99.96"), (1, "100")]
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == f"{text} %"


def test_new_scenarios_replace_the_warnings_of_the_old():
    study = toy().supply(notes=["Kept."])
    few = study.run(method="global", scenarios=3)
    assert any("are few" in text for text in few.scenario_warnings)
    assert study.rank_globally(few, 16).warnings == study.run().warnings == ("Kept.",)
