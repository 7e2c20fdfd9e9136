"""Searching for the controlled variables of few terms that lose least."""

import time
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from socsurrogate._common.arrays import FloatArray, checked_count
from socsurrogate.soc._constraints import Measurements, positions, rules
from socsurrogate.soc._linalg import IntArray, Mask
from socsurrogate.soc._models import Model
from socsurrogate.soc._objective import objective
from socsurrogate.soc._patterns import ROUGH, Patterns, RowProblem, best_weights, joined
from socsurrogate.soc._results import Ranking
from socsurrogate.soc._select import controllable
from socsurrogate.soc._solve import Solver, checked_time_limit
from socsurrogate.soc._structured import StructuredH, checked_rounding, described, ratio_value

# Supports of one length that are scored for a row. Pairs of 200 candidates all fit.
_MOST_SUPPORTS = 20_000
# New rows that are tried in each pattern's place, shared among its rows.
_TRIALS = 48
# The search ends when this many of the best patterns, beyond `top`, have had their rows replaced.
_BEAM = 20
_STARTS = 6
# Patterns on the same sensors whose values are this close span one row space.
_SAME = 1e-6
# The subsets that the search starts from need no proof. Each size gets this many seconds, or this
# share of the time that is left.
_SUBSET_SECONDS, _SUBSET_SHARE = 1.0, 0.2
# The share of the remaining time for replacing rows. The rest is for the weights of the best.
_SEARCH_SHARE = 0.8

Key = frozenset[tuple[tuple[int, ...], tuple[float, ...]]]


def _keys(patterns: Patterns) -> Iterator[Key]:
    """Identify each pattern, whatever its order of rows and its free weights."""
    parts = patterns.sensors.tolist(), patterns.weights.tolist(), patterns.free.tolist()
    for pattern in zip(*parts, strict=True):
        yield frozenset(
            (tuple(sorted(sensors[: sum(free)])), ()) if free[0] else (tuple(sensors), (*weights,))
            for sensors, weights, free in zip(*pattern, strict=True)
        )


def _used(patterns: Patterns) -> Mask:
    return patterns.free | (patterns.weights != 0)


class _RowSearch:
    """Best-first search, in which a pattern's neighbours have one row replaced."""

    def __init__(
        self,
        problem: RowProblem,
        allowed: IntArray,
        terms: int,
        sensors: int,
        pairs: IntArray,
        weights: FloatArray,
    ) -> None:
        self.problem, self.allowed, self.terms, self.sensors = problem, allowed, terms, sensors
        self.width = max(terms, 2)
        self.pairs = self.padded(pairs, weights, free=False)  # the ratios and differences
        self.seen: set[Key] = set()

    def padded(self, sensors: IntArray, weights: FloatArray, free: bool) -> Patterns:
        """Return rows as patterns of one row and the common width."""
        pad = (0, 0), (0, self.width - sensors.shape[1])
        parts = sensors, weights, np.full(sensors.shape, free)
        return Patterns(*(np.pad(part, pad)[:, None] for part in parts))

    def start(self, subset: IntArray, H: FloatArray) -> Patterns:
        """Eliminate within an H until each row has a sensor of its own, and cut the rows short."""
        H = H * self.problem.units[subset]
        for row in range(len(H)):
            pivot = np.abs(H[row]).argmax()
            H[row] /= H[row, pivot]
            H -= np.outer(H[:, pivot] - np.eye(len(H))[row], H[row])
        terms = min(self.terms, len(subset) - len(H) + 1)
        kept = np.argsort(-np.abs(H), axis=1, kind="stable")[:, :terms]
        rows = self.padded(subset[kept], np.take_along_axis(H, kept, axis=1), free=True)
        return Patterns(rows.sensors[None, :, 0], rows.weights[None, :, 0], rows.free[None, :, 0])

    def replacements(self, pattern: Patterns, row: int) -> Patterns:
        """Return the pattern with each promising row in place of `row`, best first."""
        everything = np.arange(self.problem.ny)
        covariance, gains, _ = (
            part[0] for part in self.problem.remainder(pattern, row, everything[None])
        )
        own, used = pattern.sensors[0], _used(pattern)[0]
        costs = np.ones(len(gains), dtype=int)
        costs[np.delete(own, row, axis=0)[np.delete(used, row, axis=0)]] = 0
        spare = self.sensors - np.count_nonzero(costs == 0)

        pairs = self.pairs[costs[self.pairs.sensors[:, 0, :2]].sum(axis=1) <= spare]
        sensors, weights = pairs.sensors[:, 0], pairs.weights[:, 0]
        blocks = covariance[sensors[:, :, None], sensors[:, None, :]]
        gain = np.maximum((weights * gains[sensors]).sum(axis=1) ** 2, 1e-200)
        rows, values = [pairs], [np.einsum("ki,kij,kj->k", weights, blocks, weights) / gain]

        parents = np.empty((1, 0), dtype=np.intp)
        for length in range(1, self.terms + 1):
            supports = self.extended(parents)
            supports = supports[costs[supports].sum(axis=1) <= spare]
            blocks = covariance[supports[:, :, None], supports[:, None, :]]
            weights, value = best_weights(blocks, gains[supports], np.ones(supports.shape, bool))
            order = np.argsort(value, kind="stable")
            best = order[: 4 * _TRIALS]
            rows.append(self.padded(supports[best], weights[best], free=True))
            values.append(value[best])
            kin = np.array(list(combinations(own[row, used[row]], length)), dtype=np.intp)
            parents = supports[order[: _MOST_SUPPORTS // len(self.allowed) * 2]]
            parents = np.vstack([parents, kin.reshape(-1, length)])

        ranked = joined(rows)[np.argsort(np.concatenate(values), kind="stable")[: 4 * _TRIALS]]
        changed = pattern[np.zeros(len(ranked), dtype=np.intp)]
        for part in ("sensors", "weights", "free"):
            getattr(changed, part)[:, row] = getattr(ranked, part)[:, 0]
        return changed

    def extended(self, parents: IntArray) -> IntArray:
        """Return every distinct support that is a parent and one more sensor."""
        added = np.tile(self.allowed, len(parents))
        supports = np.sort(np.column_stack([np.repeat(parents, len(self.allowed), 0), added]))
        supports = supports[(np.diff(supports) > 0).all(axis=1)]
        supports = supports[np.lexsort(supports.T)]
        return supports[np.diff(supports, axis=0, prepend=-1).any(axis=1)]

    def unseen(self, patterns: Patterns, most: int) -> Patterns:
        """Return the first few patterns that are new, and remember them."""
        new: list[int] = []
        for position, key in enumerate(_keys(patterns)):
            if key not in self.seen and len(new) < most:
                self.seen.add(key)
                new.append(position)
        return patterns[np.array(new, dtype=np.intp)]

    def run(self, starts: Patterns, beam: int, deadline: float) -> Patterns:
        """Return the `beam` best patterns found, of distinct row spaces."""
        nu = self.problem.nu
        found, values = self.problem.polished(self.unseen(starts, len(starts)), *ROUGH, deadline)
        # Every start is expanded once, however poor, since each may lead to another valley.
        waiting = np.flatnonzero(np.isfinite(values)).tolist()
        done = set(waiting)
        while waiting and time.monotonic() < deadline:
            pattern = found[np.array([waiting.pop(0)])]
            trials = [
                self.unseen(self.replacements(pattern, row), -(-_TRIALS // nu))
                for row in range(nu)
                if not row or time.monotonic() < deadline
            ]
            new, new_values = self.problem.polished(joined(trials), *ROUGH, deadline)
            found, values = joined([found, new]), np.append(values, new_values)
            if not waiting:
                leaders = _distinct(found, values, beam, ROUGH[1])
                waiting = [position for position in leaders.tolist() if position not in done][:1]
                done.update(waiting)
        return found[_distinct(found, values, beam, _SAME)]


def _distinct(patterns: Patterns, values: FloatArray, most: int, tolerance: float) -> IntArray:
    """Return the positions of the best patterns, keeping the plainest of those that are equal."""
    used = _used(patterns)
    effort = used.sum(axis=(1, 2)) + (patterns.free.sum(axis=2) > 1).sum(axis=1) / used.shape[1] / 2
    kept: list[tuple[set[int], float, int]] = []
    for position in np.argsort(values, kind="stable")[: np.isfinite(values).sum()].tolist():
        sensors = set(patterns.sensors[position][used[position]].tolist())
        for place, (others, value, rival) in enumerate(kept):
            if values[position] <= value * (1 + tolerance) and sensors <= others:
                if effort[position] < effort[rival]:
                    kept[place] = sensors, value, position
                break
        else:
            if len(kept) == most:
                break
            kept.append((sensors, values[position], position))
    return np.array([position for _, _, position in kept], dtype=np.intp)


def _pairs(option: str, groups: Iterable[Measurements], model: Model) -> list[tuple[int, int]]:
    """Return each pair of measurements that share a group, the earlier one first."""
    found: dict[frozenset[int], tuple[int, int]] = {}
    for group in groups:
        members = list(dict.fromkeys(positions(option, group, model.measurements)))
        if len(members) < 2:
            raise ValueError(
                f"{option} must be a list of groups of two or more measurements, as in "
                f"[['F1', 'F2', 'F3']]; got {group!r} as a group."
            )
        for pair in combinations(members, 2):
            found.setdefault(frozenset(pair), pair)
    return list(found.values())


def _good_subsets(model: Model, size: int, exclude: Measurements, deadline: float) -> Ranking:
    """Return subsets to start from. Unlike `select`, this passes Ctrl-C on."""
    allowed = rules(model.measurements, (), exclude)
    allowed.check_size(size)
    seconds = min(_SUBSET_SECONDS, _SUBSET_SHARE * max(deadline - time.monotonic(), 0.0))
    goal = objective(model, "average", "exact_local", hessian=True)
    solver = Solver(goal, "branch_and_bound", seconds, progress=False)
    outcome = solver.solve(allowed, size, _STARTS)
    if solver.interrupted or not len(outcome.values):
        raise solver.failure(f"subset of size {size}", allowed, outcome.optimal)
    return solver.ranking(outcome, allowed)


def select_rows(
    model: Model,
    terms: int = 2,
    *,
    sensors: int | None = None,
    top: int = 10,
    ratios: Iterable[Measurements] = (),
    differences: Iterable[Measurements] = (),
    exclude: Measurements = (),
    rounding: float = 0.0,
    time_limit: float | None = None,
) -> tuple[StructuredH, ...]:
    """Find controlled variables of few terms each that give the least average loss.

    The search starts from the best subsets of `select`, and replaces one row at a time while
    that leads to better structures. It gives no proof. The loss of `select` with as many
    measurements is a lower bound.

    Parameters
    ----------
    model : LocalModel or GlobalModel
    terms : int
        The most measurements in a row whose coefficients are free. With 1, every row is a single
        measurement, or one of `ratios` or `differences`.
    sensors : int, optional
        The most measurements in all rows together.
    top : int
        How many structures to return. Of those that span the same rows, as F2/F1 with F3/F1 and
        F2/F1 with F2/F3 do, only one is listed.
    ratios, differences : sequence of sequences of str or int
        Groups of like measurements, such as the flows or the temperatures. Any two of a group
        may form a ratio, with the earlier as numerator, or a difference.
    exclude : sequence of str or int
        Measurements that no row uses.
    rounding : float
        As in `structured`.
    time_limit : float, optional
        Seconds after which to return the best so far. The first answers come however long they
        take, which is about 0.2 s for 12 inputs and 200 candidates.

    Returns
    -------
    tuple of StructuredH
        Best first.
    """
    deadline = time.monotonic() + checked_time_limit(time_limit)
    singles = _good_subsets(controllable(model, "average", True), model.nu, exclude, deadline)
    terms, top = checked_count("terms", terms), checked_count("top", top)
    rounding, problem = checked_rounding(rounding), RowProblem(model)
    allowed = np.setdiff1d(np.arange(model.ny), positions("exclude", exclude, model.measurements))
    most = len(allowed) if sensors is None else checked_count("sensors", sensors, model.nu)
    most = min(most, len(allowed), model.nu * max(terms, 2))

    forms = [(p, -ratio_value(model, *p), True) for p in _pairs("ratios", ratios, model)]
    forms += [(pair, -1.0, False) for pair in _pairs("differences", differences, model)]
    forms = [form for form in forms if form[1] and np.isin(form[0], allowed).all()]
    members = np.array([pair for pair, _, _ in forms], dtype=np.intp).reshape(-1, 2)
    weights = np.reshape([(1.0, second) for _, second, _ in forms], (-1, 2))
    weights = weights * problem.units[members]
    search = _RowSearch(problem, allowed, min(terms, most), most, members, weights)
    by_row = dict(zip(map(tuple, np.hstack([members, weights]).tolist()), forms, strict=True))

    starts = [search.start(np.array(one.indices), one.H) for one in singles]
    for size in sorted({min(model.nu + terms - 1, most), min(model.nu * terms, most)} - {model.nu}):
        ranking = _good_subsets(model, size, exclude, deadline)
        starts += [search.start(np.array(one.indices), one.H) for one in ranking]
    search_until = _SEARCH_SHARE * deadline + (1 - _SEARCH_SHARE) * time.monotonic()
    found = search.run(joined(starts), top + _BEAM, search_until)
    found, values = problem.restarted(found, _STARTS, deadline)

    structures = []
    for position in _distinct(found, values, top, _SAME):
        pattern = found[np.array([position])]
        rows = np.hstack([pattern.sensors[0, :, :2], pattern.weights[0, :, :2]]).tolist()
        free = pattern.free[0, :, 0]
        chosen = [None if free[i] else by_row[tuple(row)] for i, row in enumerate(rows)]
        fixed = [form and (1.0, form[1]) for form in chosen]
        is_ratio = [bool(form and form[2]) for form in chosen]
        structures.append(described(model, problem, pattern, fixed, is_ratio, rounding))
    return tuple(sorted(structures, key=lambda one: one.average_loss))
