"""What to say of a table that does not settle the answer."""

import math
from collections.abc import Iterator

import numpy as np

from socsurrogate import _local
from socsurrogate._common.names import listing
from socsurrogate._findings._evidence import Fitted

NEXT_RUNS = "Study.next_runs, or the command next-runs, writes the runs to make."
# A row is better than the optimum only by more than this many standard errors.
_CLEARLY_BETTER = 5
_REASONS = {
    "narrower": "The plant is far from quadratic across the samples, so sample a narrower box",
    "wider": "The samples lie too close together for the simulator's noise, so tighten its "
    "convergence tolerances or sample a wider box",
    "same": "The simulator is too noisy for so few samples, so tighten its convergence tolerances "
    "or sample this box again",
}


def table_advice(near: Fitted) -> str:
    """Say which box to sample next, and why."""
    box, names = _local.next_box(near.fit), near.fit.space.names
    ranges = [
        f"{name} from {_edge(low, high - low)} to {_edge(high, high - low)}"
        for name, (low, high) in zip(names, box.ranges, strict=True)
        if low < high
    ]
    count = _local.runs_for_box(len(ranges))
    return f"{_REASONS[box.change]}, with about {count} runs: {', '.join(ranges)}. {NEXT_RUNS}"


def _edge(value: float, width: float) -> str:
    """Round to a tenth of the width or finer."""
    return f"{round(value, 1 - math.floor(math.log10(width))) + 0.0:.15g}"


def coarse_table(near: Fitted) -> str:
    """Say that the rows lie too far apart for derivatives, and what they do show."""
    assert near.table is not None
    samples, guesses = near.study.samples, "the ranking is only a first guess"
    if near.origin.solver:
        guesses = "the optimum, its active constraints and the ranking are only first guesses"
    best = ""
    if near.table.best is not None:
        row, cost = near.table.best
        best = f"The best feasible row is {samples.row_number(row)}, at a cost of {cost:.6g}. "
    return (
        f"The rows of {samples.source} lie too far apart, so {guesses}. {best}{table_advice(near)}"
    )


def table_faults(near: Fitted, loss: float) -> Iterator[str]:
    """Say what a table holds against its optimum, beyond the errors of the matrices."""
    if near.table is None:
        return
    fit, samples = near.fit, near.study.samples
    if near.table.best is not None:
        (row, cost), r = near.table.best, fit.reduction
        error = np.hypot(_local.spread(r.cost), r.expansion.lagrangian_noise)
        own = cost in fit.formulas.costs(fit.rows)
        if not own and cost < r.cost[0] - loss - _CLEARLY_BETTER * error:
            yield (
                f"Row {samples.row_number(row)} of {samples.source} meets every limit at a cost of "
                f"{cost:.6g}, against {r.cost[0]:.6g} at the optimum. If that run is sound, the "
                "optimum lies near it: sample there."
            )
    if fit.problem.movable and not fit.active.free:
        # No ranking is left whose errors would show that the corner is the wrong one.
        weak = _local.weak_limits(fit, np.zeros(len(near.study.disturbances)), loss)
        if labels := [one.label for one in weak if one.kind == "weak"]:
            yield f"The samples cannot tell whether to hold {listing(labels)}. {table_advice(near)}"
