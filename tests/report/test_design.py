import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socsurrogate import report
from socsurrogate.report import _design_series, _diagram
from socsurrogate.study import Loop
from tests.report import designs
from tests.report.pages import part, rows, text
from tests.report.results import AWKWARD


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def with_optima(**changes):
    design = designs.stored()
    return replace(design, optima=replace(design.optima, **changes))


def true_regions():
    """The toy's region in each scenario, by its equations."""
    d, e = designs.stored().optima.disturbances.values()
    p = 2 * (d + e / 5)
    return np.select([p > 1, p < -1.4], ["p <= 1", "p >= -1.4"], "no limit")


def test_the_page_leads_with_the_verdict_and_the_loops(page):
    body = page(designs.stored())
    assert [section.get("id") for section in body.iter("section")][:2] == ["verdict", "loops"]
    verdict = text(part(body, "verdict"))
    assert "is reliable" in verdict and "0.0362 (0.0342 to 0.0384)" in verdict
    assert "broken in 0.29 %" in verdict and "0.666" in verdict
    assert rows(part(body, "loops").find(".//table")) == [
        ["u", "holds", "y", "0.0002", "1", "reverse", ""],
        ["u", "max override", "p", "-1.348", "2", "reverse", "p >= -1.4"],
        ["u", "min override", "p", "0.948", "2", "reverse", "p <= 1"],
    ]
    compared, simplest, baseline = map(rows, part(body, "alternatives").iter("table"))
    assert [row[1] for row in compared] == ["nominal inputs, no overrides", "none", "y the design"]
    assert [row[1] for row in simplest] == ["constant", "max override", "min override"]
    assert [row[1] for row in baseline] == ["constant"]


def test_the_map_marks_each_scenario_with_its_true_region(page):
    marks = part(page(designs.stored()), "regions").findall(".//figure//path")
    assert sorted(map(text, marks)) == sorted(true_regions())


def test_the_map_finds_a_region_at_both_ends_of_a_range_among_many_disturbances():
    values = np.random.default_rng(0).uniform(-1, 1, (12, 256))
    active = np.column_stack([abs(values[7]) > 0.6, (abs(values[7]) <= 0.6) & (values[10] > 0)])
    design = with_optima(disturbances={f"d{k}": v for k, v in enumerate(values)}, active=active)
    assert set(_design_series.telling_pair(design)) == {"d7", "d10"}


def test_one_disturbance_is_mapped_against_the_cost_with_lost_scenarios_marked(page):
    optima = designs.stored().optima
    cost = np.where(np.arange(256) < 5, np.nan, optima.cost)
    body = page(with_optima(disturbances={"d": optima.disturbances["d"]}, cost=cost))
    figure = part(body, "regions").find(".//figure")
    assert "optimal cost" in text(figure) and text(figure).count("no optimum found") == 5
    assert not any("nan" in mark.get("d") for mark in figure.iter("path"))


def test_a_design_with_no_disturbance_and_no_loop(page):
    body = page(designs.toy_study(disturbances="").design(rng=0))
    assert "every input stays constant" in text(part(body, "loops"))
    assert "constant" in text(part(body, "loops").find(".//svg"))
    assert part(body, "regions").find(".//svg") is None


def test_a_design_with_no_steady_state_says_so(page):
    lost = {"average_loss": np.nan, "loss_interval": (np.nan, np.nan), "unsolved_share": 1.0}
    design = designs.stored()
    others = {"alternatives": (replace(design.alternatives[-1], **lost),)}
    design = replace(design, **lost, **others, baseline=replace(design.baseline, **lost))
    body = page(design)
    assert "No scenario has a steady state" in text(part(body, "verdict"))
    assert part(body, "alternatives").find(".//figure") is None


def test_awkward_names_and_long_expressions_stay_whole(page):
    body = page(designs.awkward())
    assert "NOT reliable. It was not verified" in text(part(body, "verdict"))
    assert [text(item) for item in body.iter("li")] == list(AWKWARD)
    listed = rows(part(body, "loops").find(".//table"))
    assert [row[2] for row in listed[:5]] == [designs.LONG, *AWKWARD]
    assert listed[0][3] == "-1234.56789012"
    assert designs.LONG.replace(" ", "") in text(body.find(".//svg")).replace(" ", "")


def test_a_validation_joins_the_page_with_its_warnings_first(page):
    design = designs.stored()
    found = designs.toy_study().validate(design, scenarios=8, rng=0)
    body = page(design, validation=replace(found, warnings=("Take care.",)))
    assert len(rows(part(body, "validation").find(".//table"))) == 2
    assert "Take care." in text(part(body, "verdict"))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from(["min", "max"]), st.text(max_size=80)), max_size=5))
def test_each_override_runs_into_its_own_selector_in_order_and_no_boxes_overlap(overrides):
    loops = [Loop("u", f"y{name}", k, 1, kind) for k, (kind, name) in enumerate(overrides)]
    design = replace(designs.stored(), loops=tuple(loops), constant={"u": 0.5})
    drawing = _diagram.block_diagram(design)
    signals = [shape.points for shape in drawing.shapes if shape.style == "signal"]
    placed = {label.text: label for label in drawing.labels}
    selectors = [label for label in drawing.labels if label.text in ("MIN", "MAX")]
    assert [label.text.lower() for label in selectors] == [kind for kind, _ in overrides]
    assert all(first.x < second.x for first, second in pairwise(selectors))
    for k, selector in enumerate(selectors):
        (line,) = (points for points in signals if points[-1][0] == selector.x)
        assert abs(line[0][1] - placed[f"SP {k}"].y) < 10
    kinds = ("block", "regular", "override")
    boxes = np.array([shape.points[::2] for shape in drawing.shapes if shape.style in kinds])
    crossing = (boxes[:, None, 0] < boxes[None, :, 1]).all(axis=2)
    assert (crossing & crossing.T).sum() == len(boxes)
    assert boxes.min() >= 0 and (boxes[:, 1] <= [drawing.width, drawing.height]).all()


def test_the_plotted_diagram_has_the_text_of_the_page(page, ax):
    design = replace(designs.stored(), bounds={"u": (0, 1), "$x^$": (0, 1)}, constant={"$x^$": 1})
    assert report.plot_design(design, ax=ax) is ax
    written = [patch.get_label() for patch in ax.patches if patch.get_label()]
    assert written == [text(node) for node in page(design).find(".//svg").iter("text")]
    pickle.loads(pickle.dumps(ax.figure)).draw_without_rendering()
    with pytest.raises(ValueError, match=r"design\.result"):
        report.plot_design(design, "u", ax=ax)


def test_the_plotted_map_has_each_region(ax):
    design = designs.stored()
    report.plot_active_sets(design, y="d", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) == ("e", "d", 3)
    for line in ax.lines:
        inside = true_regions() == line.get_label().split(" (")[0]
        np.testing.assert_array_equal(line.get_ydata(), design.optima.disturbances["d"][inside])
    with pytest.raises(ValueError, match="no disturbance"):
        report.plot_active_sets(with_optima(disturbances={}), ax=ax)


def test_the_plotted_losses_stand_beside_constant_inputs(ax):
    design = designs.stored()
    front, chosen, constant = report.plot_loss_against_size(design, ax=ax).lines
    np.testing.assert_allclose(front.get_xydata(), [[0, 0.666], [1, 0.0362]], rtol=2e-3)
    assert chosen.get_xydata().tolist() == [[1, design.average_loss]]
    assert constant.get_ydata()[0] == design.baseline.average_loss
    with pytest.raises(ValueError, match="average"):
        report.plot_loss_against_size(design, criterion="worst_case", ax=ax)


def test_the_page_gives_the_units_the_whole_count_of_runs_and_the_judged_range(tmp_path):
    study = designs.toy_study("d", constraints=[])
    result = replace(study.run(), name="")
    design = study.design(sensors=1, result=result)
    assert str(design).startswith(f"Design for toy ({design.n_runs} simulator runs, after ")
    report.write_html(design, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"so {design.n_runs + result.n_runs} in all" in page and "u in kg/h" in page
    assert ">0 ± 1<" in page
    assert f"to {design.optima.disturbances['d'].max():.4g}<" in page
