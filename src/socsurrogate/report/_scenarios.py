"""The parts of the page about the nonlinear plant: validated losses and changing active sets."""

import math

from socsurrogate._results import Loss, Result, ValidatedStructure, Validation
from socsurrogate.report import _charts, _series
from socsurrogate.report._markup import Cell, Markup, counted, folded, note, number, table, tag


def _loss(loss: Loss) -> Cell:
    limits = tag("div", f"{number(loss.low, 3)} to {number(loss.high, 3)}", class_="error")
    solved = not math.isnan(loss.value)
    return Cell([number(loss.value, 4), limits] if solved else "none solved", loss.value)


def validation(found: Validation | None, warned: tuple[str, ...]) -> list[object]:
    """Tabulate what each structure loses on the nonlinear plant, with any new warnings."""
    if found is None:
        return []
    structures = [*found.ranking, found.baseline]
    averages = [one.average for one in structures]
    scale = _charts.Scale.around([loss.value for loss in averages], losses=True)
    scale = scale.widened([end for loss in averages for end in (loss.low, loss.high)])
    rows = [
        [
            None if one is found.baseline else rank,
            Cell([one.label, tag("div", _series.trouble(one), class_="trouble")], style="names"),
            _loss(one.average),
            Cell(_charts.loss_bar(scale, loss.value, (loss.low, loss.high)), loss.value),
            one.predicted_loss,
            *map(_loss, (one.disturbance, one.noise, one.worst)),
        ]
        for rank, (one, loss) in enumerate(zip(structures, averages, strict=True), 1)
    ]
    header = ["rank", "structure", "average loss", scale.caption, "predicted"]
    header += ["from disturbances", "from noise", "worst loss"]
    scenarios, draws = found.baseline.losses.shape
    legend = (
        f"The loops were solved at steady state on the nonlinear plant, for "
        f"{counted(scenarios, 'scenario')} with {counted(draws, 'draw')} of the noise each. Below "
        "each loss are its 90 % confidence limits. Below a structure are the scenarios in which it "
        "found no steady state, violated a constraint or saturated an input. Those with neither "
        "of the first two rank first."
    )
    cautions = [tag("p", w, class_="caution") for w in found.warnings if w not in warned]
    return [note(legend), cautions, table(header, rows, sortable=True), _violations(structures)]


def _violations(structures: list[ValidatedStructure]) -> Markup | None:
    rows = [
        [Cell(one.label, style="names"), constraint, violation.scenarios, violation.largest]
        for one in structures
        for constraint, violation in one.violations.items()
    ]
    header = ["structure", "constraint", "scenarios", "largest violation"]
    return folded("Violated constraints", table(header, rows, sortable=True)) if rows else None


def active_sets(result: Result) -> list[object]:
    """Say where among the scenarios the optimum has other active constraints."""
    optima = _series.optima_of(result)
    if optima is None:
        return []
    found, total = int(optima.found.sum()), len(optima.found)
    summary = (
        f"The active constraints differ from the nominal ones in {optima.changed.sum()} of "
        f"{counted(found, 're-optimized scenario')}."
    )
    if found < total:
        summary += f" No optimum was found in {total - found} more."
    rows = [
        [
            limit.text,
            "active" if limit.nominally_active else "inactive",
            Cell(f"{100 * limit.share:.3g} %", limit.share),
            Cell(limit.where, style="names"),
            *(limit.noise, limit.back_off, limit.back_off_cost),
        ]
        for limit in optima.limits
    ]
    header = ["limit", "nominally", "active in", "differs where", "noise", "back-off", "its cost"]
    parts: list[object] = [tag("p", summary), table(header, rows) if rows else None]
    if optima.changed.any() and len(optima.disturbances) > 1:
        parts.append(_charts.active_set_map(optima))
    if (check := optima.surrogate) is not None:
        text = (
            f"A kriging model of {counted(check.n_samples, 'run')} stood in for the simulator. By "
            f"{counted(check.n_checks, 'run')} that it had not seen, no average loss is likely to "
            f"be off by more than {number(100 * check.error, 2)} %."
        )
        parts.append(tag("p", text, class_="note" if check.passed else "caution"))
    return parts
