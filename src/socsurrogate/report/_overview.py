"""The parts of the page about the verdict, the optimum and the runs."""

from collections import Counter

import numpy as np

from socsurrogate._declaration import Samples
from socsurrogate._results import Result, recommended
from socsurrogate.report import _charts, _series
from socsurrogate.report._markup import (
    Cell,
    Markup,
    counted,
    folded,
    note,
    number,
    precise,
    table,
    tag,
)
from socsurrogate.report._structures import best_of_each_size, combination

_MOST_RUNS_LISTED = 500


def warnings(texts: tuple[str, ...]) -> list[Markup]:
    """List the warnings under a heading, if there are any."""
    listed = tag("ul", (tag("li", text) for text in texts), class_="warnings")
    return [tag("h3", "Warnings"), listed] if texts else []


def verdict(result: Result) -> list[object]:
    """Say what to do, whether to trust it, and every warning."""
    basis = counted(result.n_runs, "simulator run") if result.n_runs else "no simulator run"
    if result.samples is not None and len(result.samples) > result.n_runs:
        basis = counted(len(result.samples), "sample")
    trust = "This result is reliable." if result.reliable else "This result is NOT reliable."
    parts: list[object] = [
        tag(
            "div",
            tag("p", tag("strong", trust), f" It rests on {basis}."),
            tag("p", result.recommendation, class_="advice"),
            class_=f"verdict {'reliable' if result.reliable else 'unreliable'}",
        )
    ]
    parts += warnings(result.warnings)
    if result.near_limits:
        command = tag("code", "socsurrogate design")
        advice = " finds loops and selectors that keep the limits over the whole range."
        parts.append(tag("p", "The active limits change with the disturbances. ", command, advice))
    rankings = [ranking for _, ranking in sorted(result.rankings.items()) if len(ranking)]
    if result.reliable and rankings:
        first = rankings[0]
        parts.append(tag("h3", "What to hold constant"))
        if limits := ", ".join(result.optimum.multipliers or result.optimum.active):
            parts.append(
                tag("p", f"First the active constraints, at their limits: {limits}. Then:")
            )
        if (best := recommended(result)) is not None:
            parts.append(combination(best, result))
        else:
            parts.append(tag("p", "Leave the free inputs at their optimal values, given below."))
        parts.append(
            note(
                f"The {_series.loss_name(first.criterion)} is how much more it costs to hold these "
                "setpoints than to re-optimize, as the disturbances and measurement errors vary. "
                "It has the units of the cost."
            )
        )
        if len(rankings) > 1:
            parts += [tag("h3", "What more measurements buy"), best_of_each_size(rankings)]
    return parts


def _values(kind: str, values: dict[str, float], result: Result) -> Markup:
    active = result.optimum.active
    rows = [
        [name, Cell(number(value, 6), value), result.units.get(name), "active" * (name in active)]
        for name, value in values.items()
    ]
    return table([kind, "value", "unit", "limit"], rows, sortable=len(rows) > 12)


def optimum(result: Result) -> list[object]:
    """Describe the nominal optimum, its active constraints and how it was found."""
    point = result.optimum
    cost = tag("strong", number(point.cost, 7))
    tables = [_values("input", point.inputs, result)]
    if point.disturbances:
        tables.append(_values("disturbance", point.disturbances, result))
    parts: list[object] = [
        tag("p", "The cost at the optimum is ", cost, f". {point.message}"),
        tag("div", tables, class_="beside"),
        tag("h3", "Active constraints"),
    ]
    if point.multipliers:
        rows = [
            [name, "unknown" if price is None else price]
            for name, price in point.multipliers.items()
        ]
        parts.append(table(["constraint", "cost per unit of back-off"], rows))
    else:
        parts.append(tag("p", f"{', '.join(point.active) or 'None'}."))
    if point.held_by:
        held = "; ".join(f"{name} in place of {holder}" for name, holder in point.held_by.items())
        parts.append(note(f"The derivatives are taken with these specified: {held}."))
    if result.search is not None:
        parts.append(_charts.search_progress(result.search, point.cost))
    if point.outputs:
        summary = f"{counted(len(point.outputs), 'output')} at the optimum"
        parts.append(folded(summary, _values("output", point.outputs, result)))
    return [*parts, _stationarity(result)]


def _stationarity(result: Result) -> Markup | None:
    newton = result.newton_step
    if newton is None or not newton.step:
        return None
    finding = "is within its error."
    if newton.significant:
        finding = f"stands out from its error. Making it would save {number(newton.cost, 2)}."
    rows = [
        [name, move, Cell(number(newton.error[name], 2), 0), precise(newton.optimum.get(name))]
        for name, move in newton.step.items()
    ]
    return folded(
        "Is the point stationary?",
        tag("p", f"The move to where the derivatives put the optimum {finding}"),
        table(["input", "move", "standard error", "after the move"], rows),
    )


def runs(result: Result) -> list[object]:
    """Count the runs by step and status, and list those that did not converge."""
    samples = result.samples
    if samples is None or not len(samples):
        return []
    status = samples.status or ["converged"] * len(samples)
    stages = samples.stages or [""] * len(samples)
    counts, kinds = Counter(zip(stages, status, strict=True)), list(dict.fromkeys(status))
    rows = [[stage, *(counts[stage, kind] for kind in kinds)] for stage in dict.fromkeys(stages)]
    parts: list[object] = [table(["step", *kinds], rows)]
    if result.validation is not None or result.optima is not None:
        parts.append(note("The runs for the scenarios are not among these."))
    failed = np.flatnonzero(~samples.usable()).tolist()
    warned = [i for i, kind in enumerate(status) if kind == "warning"]
    parts.append(tag("h3", "Failed runs"))
    parts.append(_run_table(samples, failed, result) if failed else tag("p", "No run failed."))
    if warned:
        summary = f"{counted(len(warned), 'run')} ended with a warning"
        parts.append(folded(summary, _run_table(samples, warned, result)))
    return parts


def _run_table(samples: Samples, indices: list[int], result: Result) -> list[Markup]:
    varied = [*result.optimum.inputs, *result.optimum.disturbances]
    names = [name for name in varied if name in samples.columns]
    labels = (samples.stages, samples.status, samples.messages)
    rows = []
    for i in indices[:_MOST_RUNS_LISTED]:
        stage, status, message = (None if entries is None else entries[i] for entries in labels)
        values = (precise(samples.columns[name][i]) for name in names)
        rows.append([samples.row_number(i), stage, status, Cell(message, style="prose"), *values])
    parts = [table(["row", "step", "status", "message", *names], rows, sortable=True)]
    if len(indices) > len(rows):
        parts.append(
            note(f"These are the first {len(rows)} of {len(indices):,}. The JSON result has all.")
        )
    return parts
