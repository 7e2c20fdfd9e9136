import time
import tracemalloc

import pytest

from socsurrogate import soc
from socsurrogate.soc import _solve
from socsurrogate.soc._patterns import RowProblem
from socsurrogate.soc._search import _narrow, _tree
from tests.soc.reference import random_model, ranked


def interrupt_at(monkeypatch, call):
    """Press Ctrl-C in the middle of a batch."""
    calls = iter(range(10**9))

    def interrupting(function):
        def interrupted(*arguments, **options):
            if next(calls) == call:
                raise KeyboardInterrupt
            return function(*arguments, **options)

        return interrupted

    monkeypatch.setattr(_tree.Search, "_branch", interrupting(_tree.Search._branch))
    monkeypatch.setattr(_narrow, "decided", interrupting(_narrow.decided))


@pytest.mark.parametrize("criterion", ["worst_case", "average"])
@pytest.mark.parametrize("call", [None, 0, 4])
@pytest.mark.parametrize("seed", range(3))
def test_an_early_stop_gives_a_true_gap(monkeypatch, criterion, call, seed):
    model = random_model(seed, 26, 6, 3)
    full = soc.select(model, 7, 40, criterion)
    if call is not None:
        interrupt_at(monkeypatch, call)
    early = soc.select(model, 7, 10, criterion, time_limit=0 if call is None else None)
    assert not early.optimal
    assert 0 < early.gap < 1
    assert "stopped early" in str(early)
    listed = {s.indices for s in early}
    best_left_out = next(
        v for s, v in zip(full, ranked(full), strict=True) if s.indices not in listed
    )
    assert best_left_out >= (1 - early.gap) * ranked(early)[-1]


def test_ctrl_c_ends_a_whole_front(monkeypatch):
    interrupt_at(monkeypatch, 0)
    front = soc.pareto_front(random_model(0, 26, 6, 3), sizes=[7, 8])
    assert not front.optimal
    assert not any(ranking.optimal for ranking in front.rankings.values())


def test_progress_is_shown_only_when_wanted(monkeypatch, capsys):
    monkeypatch.setattr(_solve, "_QUIET_SECONDS", 0)
    soc.select(random_model(0, 26, 6, 3), 7)
    assert not capsys.readouterr().err
    soc.select(random_model(0, 26, 6, 3), 7, progress=True)
    assert "Searching size 7" in capsys.readouterr().err


def test_memory_does_not_follow_the_size_of_the_tree(monkeypatch):
    peaks, branch = [], _tree.Search._branch

    def watched(search, *arguments):
        peaks.append(tracemalloc.get_traced_memory()[0])
        if search.visited > 40_000:
            raise KeyboardInterrupt
        return branch(search, *arguments)

    monkeypatch.setattr(_tree.Search, "_branch", watched)
    monkeypatch.setattr(_tree.Roaming, "is_due", lambda *_: False)
    tracemalloc.start()
    try:
        assert not soc.select(random_model(0, 70, 14, 3), 16).optimal
    finally:
        tracemalloc.stop()
    assert max(peaks) < 60e6


def press_ctrl_c(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("search", [soc.select, soc.pareto_front])
def test_ctrl_c_passes_through_a_search_that_was_given_no_time(monkeypatch, search):
    monkeypatch.setattr(_tree.Swaps, "polish", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        search(random_model(0, 26, 6, 3), time_limit=0)
    assert not search(random_model(0, 26, 6, 3), time_limit=60).optimal


def test_ctrl_c_ends_a_search_for_rows(monkeypatch):
    interrupt_at(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        soc.select_rows(random_model(0, 26, 6, 3))


@pytest.mark.parametrize("limit", [0, 40])
def test_a_search_for_rows_keeps_to_its_time_limit(monkeypatch, limit):
    """The clock ticks once for each batch of nodes, and for each cycle through the weights."""
    now = [0]

    def ticking(function):
        def ticked(*arguments):
            now[0] += 1
            return function(*arguments)

        return ticked

    monkeypatch.setattr(time, "monotonic", lambda: now[0] / 100)
    monkeypatch.setattr(_narrow.NarrowSearch, "advance", ticking(_narrow.NarrowSearch.advance))
    monkeypatch.setattr(RowProblem, "values", ticking(RowProblem.values))
    assert soc.select_rows(random_model(0, 34, 10, 4), time_limit=limit / 100)
    assert now[0] <= limit + 6
