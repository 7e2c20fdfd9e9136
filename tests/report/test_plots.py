import io
import warnings

import numpy as np
import pytest

from socsurrogate import Study, control, doe, report, soc, surropt
from socsurrogate.kriging import Kriging
from tests.report import results

matplotlib = pytest.importorskip("matplotlib")
from matplotlib.figure import Figure  # noqa: E402


@pytest.fixture
def ax(monkeypatch):
    """Axes outside pyplot, which must then be left alone, as must the settings."""
    monkeypatch.setattr("socsurrogate.report._axes.new_axes", None)
    settings = dict.copy(matplotlib.rcParams)
    yield Figure().subplots()
    assert dict.copy(matplotlib.rcParams) == settings


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def draw(ax):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_design_of_an_array(ax):
    X = doe.latin_hypercube([(0, 1), (2, 3), (4, 5)], 8, rng=0)
    assert report.plot_design(X, 2, 0, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), X[:, [2, 0]])


def test_design_of_a_result_marks_failures_and_the_optimum(ax):
    result = results.table_only()
    drawn = curves(report.plot_design(result, ax=ax))
    last = [result.samples.columns[name][-1] for name in ("u", "d")]
    assert drawn["failed (1)"].tolist() == [last]
    assert drawn["optimum"].tolist() == [[0, 0]]
    assert len(drawn["converged"]) == 19


def test_design_of_one_stage(ax):
    result = results.searched()
    drawn = curves(report.plot_design(result, "u", "y3", stage="sample", ax=ax))
    assert list(drawn) == ["sample", "optimum"]
    assert len(drawn["sample"]) == result.samples.stages.count("sample")
    assert ax.get_xlabel() == "u (kg/s)"


def test_parity_shows_the_chosen_output(ax):
    X = np.linspace(0, 1, 9)[:, None]
    Y = np.hstack([X, np.sin(5 * X)])
    held_out = Kriging("constant").fit(X, Y).leave_one_out()
    points = report.plot_parity(held_out, 1, ax=ax).lines[0].get_xydata()
    np.testing.assert_allclose(points, np.column_stack([Y[:, 1], held_out.predicted[:, 1]]))


def test_progress_never_counts_an_infeasible_run_as_best(ax):
    found = surropt.minimize(lambda x: (x[0] ** 2, [1 - x[0]]), [(-2, 2)], max_evals=15, rng=0)
    drawn = curves(report.plot_progress(found, ax=ax))
    assert drawn.pop("best feasible so far")[-1, 1] == pytest.approx(found.fun)
    assert found.history.fun.min() < found.fun - 1e-5
    assert sum(map(len, drawn.values())) == found.nfev


def test_loss_against_size_keeps_the_best_of_each_size(ax):
    rankings = results.exact().rankings
    report.plot_loss_against_size(results.exact(), ax=ax)
    mixed = [*rankings[3], *rankings[2]]
    report.plot_loss_against_size(mixed, criterion="average", label="mean", ax=ax)
    worst, average = (line.get_xydata().tolist() for line in ax.lines)
    assert worst == [[size, ranking[0].worst_case_loss] for size, ranking in rankings.items()]
    assert average == [[n, min(s.average_loss for s in rankings[n])] for n in (2, 3)]


def test_a_front_is_drawn_by_its_own_criterion_and_against_its_own_axis(ax):
    model, prices = results.exact().local_model, [1, 2, 3, 1.5, 2, 4]
    front = soc.pareto_front(model, against="price", prices=prices, criterion="average")
    drawn = report.plot_loss_against_size(front, ax=ax).lines[0].get_xydata()
    assert drawn.tolist() == [[s.price, s.average_loss] for s in front]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("price", "average loss")


def test_ranking_shows_intervals_and_keeps_an_unbounded_one(ax):
    ranking = results.awkward().rankings[1]
    report.plot_ranking(ranking, top=3, ax=ax)
    assert list(ax.lines[0].get_xdata()) == [s.worst_case_loss for s in ranking[:3]]
    spans = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert spans[1:] == [[2, 100], [1e-7, 9]] and spans[0][1] > 100
    assert ax.yaxis_inverted() and ax.get_xscale() == "log"


def test_ranking_marks_constant_inputs(ax):
    model = results.exact().local_model
    report.plot_ranking(soc.select(model, 3, criterion="average"), ax=ax)
    assert curves(ax)["constant inputs"][0][0] == soc.constant_inputs(model).average_loss


def test_combination_prints_the_weights(ax):
    structure = results.exact().rankings[3][0]
    report.plot_combination(structure, ax=ax)
    printed = [float(label.get_text()) for label in ax.texts]
    np.testing.assert_allclose(printed, structure.H.T.ravel(), rtol=1e-3)
    assert tuple(label.get_text() for label in ax.get_yticklabels()) == structure.names


@pytest.mark.parametrize(
    "kind", [results.awkward, results.wide, results.zero_loss, results.global_method]
)
def test_odd_names_and_figures_can_be_drawn(kind, ax):
    result, others = kind(), Figure().subplots(4)
    smallest, *_, largest = result.rankings.values()
    assert report.plot_ranking(smallest, ax=ax) is ax
    report.plot_combination(largest[0], ax=others[0])
    report.plot_loss_against_size(result, label="$x^$", ax=others[1])
    if result.samples is not None:
        report.plot_design(result, ax=others[2])
        report.plot_progress(result, ax=others[3])
    draw(ax)
    draw(others[0])


def test_validation_lists_the_best_first_and_counts_the_trouble(ax):
    report.plot_validation(results.awkward(), ax=ax)
    drawn = curves(ax)
    np.testing.assert_array_equal(drawn["average, with 90 % limits"][:, 0], [0.25, 7, np.nan, 90])
    np.testing.assert_array_equal(drawn["worst"][:, 0], [0.375, 10.5, np.nan, 135])
    assert ax.get_yticklabels()[-1].get_text() == "constant inputs\n1 unsolved, 1 violated"
    draw(ax)


def test_with_one_disturbance_the_map_shows_the_optimal_cost(ax):
    optima = results.validated().optima
    drawn = curves(report.plot_active_sets(results.validated(), ax=ax))
    limited = next(points for label, points in drawn.items() if label.startswith("with y2"))
    d = optima.disturbances["d"]
    np.testing.assert_array_equal(limited[:, 0], d[d > 0.4])
    np.testing.assert_allclose(limited[:, 1], 3 + (limited[:, 0] - 0.4) ** 2, rtol=1e-5)


def test_sweep_has_a_curve_for_each_structure_and_the_baseline(ax):
    report.plot_sweep(results.awkward().validation, results.AWKWARD[1], top=1, ax=ax)
    assert [line.get_ydata()[1] for line in ax.lines[:2]] == [0.25, 90]
    assert curves(ax)["violates a constraint"].tolist() == [[0, 0.125], [0, 45]]


def test_sweep_of_a_result_shows_the_recommended_structure(ax):
    result = Study.from_plant("williams_otto").run(top=1, validate=8)
    report.plot_sweep(result, "FA", top=1, ax=ax)
    assert ", ".join(result.rankings[2][0].names) in [line.get_label() for line in ax.lines[1:]]


def test_active_sets_keep_every_scenario_and_find_the_telling_disturbance(ax):
    drawn = curves(report.plot_active_sets(results.awkward(), ax=ax))
    assert {label: points.tolist() for label, points in drawn.items()} == {
        "as nominal (1)": [[0, 1]],
        f"with {results.AWKWARD[3]} (2)": [[2, 0], [3, 2]],
        "no optimum (1)": [[1, 1]],
    }


@pytest.fixture(scope="module")
def trajectory():
    process = control.Process(
        lambda x, u, d: u + d - x,
        lambda x, u, d: {"y": x[0], "J": u[0] ** 2},
        state=[0.0],
        inputs={"u": 0.0},
        disturbances={"d": 0.0},
        cost="J",
    )
    loop = control.Loop("y", "u", control.simc(1, 1, 0, 0.5))
    return control.simulate(process, [loop], 10, schedule={2: {"d": 1.0}})


def test_trajectory_has_one_panel_for_each_variable(trajectory, ax):
    grid = Figure().subplots(3, 1)
    panels = report.plot_trajectory(trajectory, axes=grid)
    assert panels == list(grid) and [p.get_ylabel() for p in panels] == ["y", "u", "cost"]
    np.testing.assert_array_equal(panels[1].lines[0].get_ydata(), trajectory["u"])
    assert [len(panel.lines) for panel in panels] == [3, 2, 2]
    assert report.plot_trajectory(trajectory, "d", axes=ax) == [ax]
    with pytest.raises(ValueError, match="y, u, cost: 3, not 1"):
        report.plot_trajectory(trajectory, axes=ax)


def test_without_axes_a_plot_opens_its_own_figure():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    first, second = (report.plot_ranking(results.exact().rankings[2]) for _ in range(2))
    assert first.figure is not second.figure and pyplot.fignum_exists(second.figure.number)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("plot", "arguments", "error", "message"),
    [
        (report.plot_design, lambda: [results.searched(), "U"], ValueError, "Did you mean 'u'"),
        (report.plot_design, lambda: [np.eye(2), 0, 2], ValueError, "from 0 to 1"),
        (report.plot_design, lambda: [results.exact()], ValueError, "holds no runs"),
        (report.plot_parity, lambda: [Kriging()], TypeError, "leave_one_out"),
        (report.plot_progress, lambda: [results.table_only()], ValueError, "ran no search"),
        (report.plot_ranking, lambda: [results.exact()], TypeError, r"rankings\[size\]"),
        (report.plot_validation, lambda: [results.exact()], ValueError, "not validated"),
        (report.plot_sweep, lambda: [results.awkward(), "d"], ValueError, "must be one of"),
        (report.plot_active_sets, lambda: [results.exact()], ValueError, "no scenarios"),
        (report.plot_combination, lambda: [np.eye(2)], TypeError, "a Structure"),
        (report.plot_loss_against_size, lambda: [results.no_free_input()], ValueError, "no struc"),
        (report.plot_loss_against_size, lambda: [[1.0]], TypeError, "Structure or a Ranking"),
    ],
)
def test_what_cannot_be_drawn_is_named(plot, arguments, error, message, ax):
    with pytest.raises(error, match=message):
        plot(*arguments(), ax=ax)
    assert not ax.has_data()


def test_the_colours_of_a_combination_do_not_depend_on_units(ax):
    def colours(unit):
        scale = np.array([1, unit])
        model = soc.LocalModel([[1], [2 * unit]], [[1], [-unit]], 2, -2, 1, 0.1 * scale)
        return report.plot_combination(soc.exact_local(model), ax=ax).images[-1].get_array()

    np.testing.assert_allclose(colours(1000), colours(1))
