"""A design as tables and sentences."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.digits import percent
from socsurrogate._common.names import listing
from socsurrogate._common.tables import Figure
from socsurrogate._results._blocks import Heading, Table, gists, the_rest, unbroken

if TYPE_CHECKING:
    from socsurrogate._results._design import Alternative, Design

_MOST_REGIONS = 6


def loss_text(one: Alternative) -> str:
    """Write a loss with its interval."""
    if np.isnan(one.average_loss):
        return "no steady state"
    value, low, high = (f"{float(f'{x:.3g}'):g}" for x in (one.average_loss, *one.loss_interval))
    return f"{value} ({low} to {high})"


def loop_blocks(one: Alternative, order: list[str] | None = None) -> list[Any]:
    """Tabulate the loops with every digit that they have, input by input."""
    rows = []
    for name in order or dict.fromkeys([*(loop.input for loop in one.loops), *one.constant]):
        if name in one.constant:
            rows.append([name, "constant", name, Figure(f"{one.constant[name]:.12g}"), ""])
        for loop in (loop for loop in one.loops if loop.input == name):
            kind = "holds" if loop.select is None else unbroken(f"{loop.select} override")
            # A long expression breaks before a sign.
            terms = re.sub(r"(?<= )[+-] ", lambda sign: unbroken(sign[0]), loop.controlled)
            rows.append(
                [name, kind, terms, Figure(f"{loop.setpoint:.12g}"), Figure(f"{loop.gain:g}")]
            )
    broken = f"A limit is broken in {percent(one.violation_share)} of the scenarios."
    summary = (
        f"Average loss {loss_text(one)}. {broken if one.violation_share else 'No limit is broken.'}"
    )
    return [Table(["input", "loop", "controlled", "setpoint", "gain"], rows), summary]


def summary_blocks(design: Design) -> list[Any]:
    """Give the loops, the verdict, the alternatives and the gist of each warning."""
    notes = list(design.warnings)
    reason = [notes.pop(0)] if notes and not design.reliable else []
    rest = the_rest(notes, "print(design.details()), or --details")
    return [*_answer(design), *reason, _alternatives(design), "\n".join([*gists(notes), rest])]


def detail_blocks(design: Design) -> list[Any]:
    """Add every warning, the regions, and the loops of the other alternatives."""
    blocks = [*_answer(design), *design.warnings, _alternatives(design), *_regions(design)]
    for one in design.alternatives:
        if not is_chosen(one, design):
            title = f"Alternative with {len(one.sensors)} sensor{'s' * (len(one.sensors) != 1)}"
            blocks += [Heading(title), *loop_blocks(one, list(design.bounds))]
    return blocks


def _answer(design: Design) -> list[Any]:
    table, summary = loop_blocks(design, list(design.bounds))
    model = design.range_model
    if model is None or not model.check.n_checks:
        verdict = "NOT verified on a simulator."
    else:
        verdict = f"{'Reliable' if design.reliable else 'NOT reliable'}: checked on the simulator "
        verdict += f"in {model.check.n_checks} new scenarios."
    title = f"Design for {design.result.name}" if design.result.name else "Design"
    runs = f"{design.n_runs} simulator runs" if design.n_runs else "no new simulator run"
    if design.result_runs:
        runs += f", after {design.result_runs} simulator runs for the ranking"
    return [f"{title} ({runs})", table, " ".join([summary, verdict, *design.remarks])]


def is_chosen(one: Alternative, design: Design) -> bool:
    """Whether an alternative is the design itself."""
    return (one.loops, one.constant) == (design.loops, design.constant)


def _alternatives(design: Design) -> Table:
    def row(one: Alternative, mark: str, sensors: str) -> list[str]:
        return [mark, sensors, unbroken(loss_text(one)), Figure(percent(one.violation_share))]

    rows = [row(design.baseline, "", "nominal inputs, no overrides")]
    for one in design.alternatives:
        chosen = is_chosen(one, design)
        rows.append(row(one, "*" * chosen, ", ".join(one.sensors) or "none: loops on limits only"))
    return Table(["", "sensors", "average loss (90 %)", "limit broken"], rows)


def _regions(design: Design) -> list[Any]:
    regions = design.regions
    if len(regions) < 2:
        return []
    always = [text for text in regions[0].active if all(text in r.active for r in regions)]
    rows = []
    for region in regions[:_MOST_REGIONS]:
        others = ", ".join(unbroken(text) for text in region.active if text not in always)
        rows.append([others or "nothing" + " else" * bool(always), Figure(percent(region.share))])
    if rest := regions[_MOST_REGIONS:]:
        rows.append([f"{len(rest)} more regions", Figure(percent(sum(r.share for r in rest)))])
    fixed = [f"Always active at the optimum: {listing(always)}."] * bool(always)
    return [*fixed, Table(["active at the optimum", "scenarios"], rows)]
