"""The parts of the page about a design."""

import math
import re

from socsurrogate._common.digits import percent
from socsurrogate._common.names import listing
from socsurrogate._results import Alternative, Design, is_chosen
from socsurrogate.report import _design_charts, _design_series, _overview
from socsurrogate.report._design_series import BASELINE
from socsurrogate.report._diagram import DIGITS, action, terms
from socsurrogate.report._markup import Cell, Markup, counted, folded, note, number, table, tag

_MOST_REGIONS_BESIDE_THE_MAP = 6  # with more, their names grow too long for half a page


def _sensors(one: Alternative) -> str:
    return ", ".join(one.sensors) or "none"


def _in_pieces(pieces: list[str]) -> Cell:
    """Make a cell that breaks between the pieces before it breaks within one."""
    spans = [[" " * bool(k), tag("span", piece.strip())] for k, piece in enumerate(pieces)]
    return Cell(spans, style="pieces")


def _formula(text: str) -> Cell:
    return _in_pieces(terms(text))


def _interval(one: Alternative) -> str:
    return " to ".join(number(end, 3) for end in one.loss_interval)


def _outcome(one: Alternative) -> str:
    if math.isnan(one.average_loss):
        return "No scenario has a steady state."
    text = f"The average loss is {number(one.average_loss, 3)} ({_interval(one)}). "
    if one.unsolved_share:
        text += f"It leaves out the {percent(one.unsolved_share)} with no stable steady state. "
    if not one.violation_share:
        return text + "No limit is broken."
    return text + f"A limit is broken in {percent(one.violation_share)} of the scenarios."


def verdict(design: Design, warnings: tuple[str, ...]) -> list[object]:
    """Say whether to trust the loops and what they lose, with every warning."""
    trust = "This design is reliable." if design.reliable else "This design is NOT reliable."
    basis = " It was not verified on a simulator."
    if (model := design.range_model) is not None and model.check.n_checks:
        checks = counted(model.check.n_checks, "new scenario")
        basis = f" Its figures are from a model, checked on the simulator in {checks}."
    comparison, baseline = [], design.baseline
    if math.isfinite(baseline.average_loss) and not is_chosen(baseline, design):
        loss = number(baseline.average_loss, 3)
        text = f"With constant inputs and no overrides, the loss is {loss}"
        broken = f" and a limit is broken in {percent(baseline.violation_share)} of the scenarios."
        comparison = [text + (broken if baseline.violation_share else ".")]
    for one in design.alternatives[:1]:
        if not one.sensors and design.sensors and math.isfinite(one.average_loss):
            loss = number(one.average_loss, 3)
            comparison.append(f"With loops on the limits and no further sensor, it is {loss}.")
    remarks = " ".join([*comparison, *design.remarks])
    box = tag(
        "div",
        tag("p", tag("strong", trust), basis),
        tag("p", _outcome(design), class_="advice"),
        tag("p", remarks) if remarks else None,
        class_=f"verdict {'reliable' if design.reliable else 'unreliable'}",
    )
    meaning = note(
        "The loss is the cost above that of re-optimizing for every disturbance. The cost at the "
        f"nominal optimum is {number(design.result.optimum.cost, 5)}."
    )
    return [box, meaning, _overview.warnings(warnings)]


def _loop_table(one: Alternative, design: Design) -> Markup:
    def exact(value: float) -> Cell:
        return Cell(number(value, DIGITS), value)

    rows: list[list[object]] = []
    for name in design.bounds:
        if name in one.constant:
            rows.append([name, "constant", name, exact(one.constant[name]), None, None, None])
        rows += [
            [
                name,
                f"{loop.select} override" if loop.select else "holds",
                _formula(loop.controlled),
                *(exact(loop.setpoint), exact(loop.gain), action(loop)),
                loop.limit,
            ]
            for loop in one.loops
            if loop.input == name
        ]
    return table(["input", "loop", "controlled", "setpoint", "gain", "action", "keeps"], rows)


def _units(design: Design) -> Markup | None:
    """Name the units that the coefficients and setpoints rest on."""
    used = set(design.bounds) | set(design.sensors) | {loop.controlled for loop in design.loops}
    units = [f"{name} in {unit}" for name, unit in design.result.units.items() if name in used]
    return note(f"The numbers hold with {', '.join(units)}.") if units else None


def loops(design: Design) -> list[object]:
    """Give the loops as a table to type in, and as a drawing."""
    legend = note(
        "The setpoints include the back-off from the limits. The gain is the plant's, not the "
        "controller's: the steady change of the controlled variable for a unit of the input, with "
        "the loops that hold limits closed."
    )
    meanings = [[name, _formula(text)] for name, text in design.definitions.items()]
    return [
        _loop_table(design, design),
        legend if design.loops else tag("p", "There is no loop: every input stays constant."),
        _units(design),
        folded("Definitions", table(["name", "stands for"], meanings)) if meanings else None,
        _design_charts.block_diagram(design),
    ]


def regions(design: Design) -> list[object]:
    """Say which limits are active at the optimum, and where."""
    if not design.regions:
        return []
    always, found = _design_series.always_active(design), _design_series.region_map(design)
    fixed = f"Always active at the optimum: {listing(always)}." if always else ""
    if len(design.regions) == 1:
        same = "The active limits do not change over the range."
        text = f"{same} {fixed}" if always else "No limit is active at any optimum."
        if found is None or len(found.groups) < 2:
            return [tag("p", text)]
        return [tag("p", text), _design_charts.region_map(found)]
    names, units = list(design.optima.disturbances), design.result.units
    rows = [
        [
            _design_charts.region_key(min(k, _design_series.OTHER)) if found else None,
            _in_pieces(re.split("(?<=,) ", name)),
            Cell(percent(region.share), region.share),
            *(Cell(number(region.centre[d], 4), 0) for d in names),
        ]
        for k, (region, name) in enumerate(
            zip(design.regions, _design_series.region_names(design), strict=True)
        )
    ]
    header = ["", "also active" if always else "active", "scenarios"]
    header += [f"{d} ({units[d]})" if units.get(d) else d for d in names]
    lead = "A region is a part of the range in which the same limits are active at the optimum."
    legend = "The disturbances are those of a typical scenario in the region."
    if len(names) > 2:
        legend += " The map shows the two that tell the regions apart best. Regions overlap in it "
        legend += "where the others matter too."
    picture = found and _design_charts.region_map(found)
    listed = tag("div", table(header, rows), note(legend))
    both = tag("div", picture, listed, class_="beside pictured")
    narrow = len(design.regions) <= _MOST_REGIONS_BESIDE_THE_MAP
    return [tag("p", f"{lead} {fixed}"), both if narrow else [picture, listed]]


def alternatives(design: Design) -> list[object]:
    """Compare the alternatives with constant inputs, and give the loops of each."""

    def row(one: Alternative, count: int | None, name: object) -> list[object]:
        loss = [number(one.average_loss, 3), tag("div", _interval(one), class_="error")]
        return [
            count,
            Cell(name, style="names"),
            Cell("no steady state" if math.isnan(one.average_loss) else loss, 0),
            Cell(percent(one.violation_share), 0),
            Cell(percent(one.unsolved_share), 0) if one.unsolved_share else None,
        ]

    rows, details = [row(design.baseline, None, BASELINE)], []
    for one in design.alternatives:
        badge = [" ", tag("span", "the design", class_="badge")] * is_chosen(one, design)
        rows.append(row(one, len(one.sensors), [_sensors(one), badge]))
        if not badge:
            title = f"{counted(len(one.sensors), 'sensor')}: {_sensors(one)}"
            summary = f"The loops with {title if one.sensors else 'no sensors'}"
            details.append(folded(summary, _loop_table(one, design), tag("p", _outcome(one))))
    details.append(folded(f"The loops with {BASELINE}", _loop_table(design.baseline, design)))
    header = ["", "sensors", "average loss", "limit broken", "no steady state"]
    legend = note(
        "Each loss includes noise and back-off, and has the units of the cost. Below it is its "
        "90\u00a0% interval. Limited variables that a loop holds do not count as sensors."
    )
    listed = tag("div", table(header, rows), legend)
    picture = _design_charts.loss_against_sensors(design)
    return [tag("div", picture, listed, class_="beside pictured"), details]


def _ranges(design: Design, modelled: dict[str, tuple[float, float]]) -> list[Markup]:
    """Set the declared range beside that of the scenarios and the wider one of the model."""
    result, rows = design.result, []
    model, nominal = result.local_model, result.optimum.disturbances
    magnitudes = dict(zip(model.disturbances, model.Wd.tolist(), strict=True)) if model else {}
    for name, values in design.optima.disturbances.items():
        declared = None
        if name in magnitudes:
            declared = f"{number(nominal[name], 5)} ± {number(magnitudes[name], 5)}"
        spans = (values.min(), values.max()), modelled[name]
        texts = [f"{number(low, 4)} to {number(high, 4)}" for low, high in spans]
        rows.append([name, declared, *texts, result.units.get(name)])
    legend = (
        "The losses and limits are judged in scenarios that follow the study's magnitudes. The "
        "spread given is that of the ones on the map. The model's runs may reach further."
    )
    header = ["disturbance", "declared for the ranking", "scenarios", "modelled", "unit"]
    return [table(header, rows), note(legend)]


def _runs(design: Design) -> str:
    text = counted(design.n_runs, "simulator run")
    if design.result_runs:
        total = design.n_runs + design.result_runs
        text += f", and the ranking before it {design.result_runs:,}, so {total:,} in all"
    return text


def basis(design: Design) -> list[object]:
    """Say what the figures rest on."""
    model, parts = design.range_model, list[object]()
    if model is None:
        text = "The figures are from the local model: linear gains and a quadratic cost."
    else:
        text = (
            f"The design took {_runs(design)}. Its figures are from a model of the whole range, "
            f"fitted to {counted(model.check.n_samples, 'run')}, new or earlier."
        )
        if model.check.n_checks:
            text += f" The model's error in the loss is about {percent(model.check.error)}."
        if model.ranges:
            parts += _ranges(design, model.ranges)
    local = [text for text in design.result.warnings if text not in design.warnings]
    if local:
        cautions = (tag("p", text, class_="caution") for text in local)
        scope = note("Any loss named here is that of a local ranking, not of the design.")
        summary = f"{counted(len(local), 'warning')} of the local study"
        parts.append(folded(summary, scope, cautions))
    optimum = folded("The nominal optimum", _overview.optimum(design.result))
    return [tag("p", text, " All of them are for steady state."), parts, optimum]
