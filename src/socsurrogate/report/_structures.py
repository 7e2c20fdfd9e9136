"""The part of the page about the rankings and each structure in them."""

from collections.abc import Sequence

from socsurrogate._results import Result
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
from socsurrogate.soc import Ranking, Structure

_MOST_NAMES_IN_A_TITLE, _MOST_NAMES_IN_A_ROW = 8, 40


def rankings(result: Result) -> list[object]:
    """Tabulate the structures of each size, each with its H and setpoints."""
    filled = {size: ranking for size, ranking in sorted(result.rankings.items()) if len(ranking)}
    if not filled:
        return []
    parts: list[object] = []
    if not result.reliable:
        caution = "These figures are shown for diagnosis only: the result is not reliable."
        parts.append(tag("p", caution, class_="caution"))
    if len(filled) > 1:
        parts.append(_charts.loss_against_size(filled, result.baseline))
    legend = "Losses have the units of the cost; lower is better."
    if any(s.chance_near_best is not None for ranking in filled.values() for s in ranking):
        legend += (
            " The interval and the chance of being near the best follow from the errors of the "
            "derivatives."
        )
    exceeds = any(
        s.average_loss > 1.001 * s.worst_case_loss for one in filled.values() for s in one
    )
    if exceeds and result.global_model is None:
        legend += (
            " The average can exceed the worst case: there all disturbances and errors together "
            "have a scaled size of one, while in the average each varies by its full magnitude."
        )
    if result.global_model is not None:
        legend += (
            f" They come from the global method, over {len(result.global_model.Y):,} scenarios, "
            "which also optimizes the setpoints. Its worst-case loss is the part of the average "
            "that falls along the worst direction."
        )
    if (baseline := result.baseline) is not None:
        legend += (
            f" Constant inputs lose {number(baseline.worst_case_loss, 4)} in the worst case and "
            f"{number(baseline.average_loss, 4)} on average."
        )
    parts.append(note(legend, " Click a heading to sort, or a structure for its setpoints."))
    for size, ranking in filled.items():
        parts += _ranking(ranking, result.ties.get(size, ()), result)
    return parts


def _ranking(ranking: Ranking, ties: Sequence[Sequence[str]], result: Result) -> list[object]:
    criterion = ranking.criterion
    order = _series.LOSS_NAMES.get(criterion, "minimum singular value")
    parts: list[object] = [tag("h3", f"{counted(ranking.size, 'measurement')}, by {order}")]
    if not ranking.optimal:
        stopped = (
            "The search stopped early. A structure that is not listed may lose up to "
            f"{number(100 * ranking.gap, 3)} % less than the last one here."
        )
        parts.append(tag("p", stopped, class_="caution"))
    losses = [_series.loss(structure, criterion) for structure in ranking]
    spans = [_series.interval(structure, criterion) for structure in ranking]
    ends = [end for span in spans for end in span or ()]
    scale = _charts.Scale.around([*losses, *ends], losses=True)
    tied = {tuple(names) for names in ties} | ({ranking[0].names} if ties else set())
    rows, details = [], []
    for rank, (structure, loss, span) in enumerate(zip(ranking, losses, spans, strict=True), 1):
        anchor, chance = _anchor(ranking, rank), structure.chance_near_best
        link = tag("a", _shortened(structure.names, _MOST_NAMES_IN_A_ROW), href=f"#{anchor}")
        badge = [" ", tag("span", "tie", class_="badge")] if structure.names in tied else None
        rows.append(
            [
                rank,
                Cell([link, badge], style="names"),
                structure.min_singular_value,
                structure.worst_case_loss,
                structure.average_loss,
                Cell(_charts.loss_bar(scale, loss, span), loss),
                span and Cell(f"{number(span[0], 4)} to {number(span[1], 4)}", span[1]),
                None if chance is None else Cell(f"{100 * chance:.0f} %", chance),
                structure.price,
                Cell(number(structure.condition_number, 3), structure.condition_number),
            ]
        )
        title = f"{rank}. {_shortened(structure.names)}"
        details.append(folded(title, combination(structure, result), id=anchor))
    header = [
        *("rank", "measurements", "min singular value", "worst-case loss", "average loss"),
        f"{_series.loss_name(criterion).removesuffix(' loss')}, {scale.caption}",
        *("90 % interval", "near best", "price", "condition"),
    ]
    parts.append(table(header, rows, sortable=True))
    return [*parts, folded("H and setpoints of each structure", details)]


def best_of_each_size(by_size: Sequence[Ranking]) -> Markup:
    """Tabulate the first structure of each ranking."""
    rows = [
        [
            ranking.size,
            Cell(
                tag("a", _shortened(ranking[0].names), href=f"#{_anchor(ranking, 1)}"),
                style="names",
            ),
            _series.loss(ranking[0], ranking.criterion),
        ]
        for ranking in by_size
    ]
    return table(["size", "measurements", _series.loss_name(by_size[0].criterion)], rows)


def _anchor(ranking: Ranking, rank: int) -> str:
    return f"size-{ranking.size}-rank-{rank}"


def _shortened(names: Sequence[str], most: int = _MOST_NAMES_IN_A_TITLE) -> str:
    hidden = len(names) - most
    return ", ".join(names[:most]) + (f" and {hidden} more" * (hidden > 0))


def combination(structure: Structure, result: Result) -> list[Markup]:
    """Show what a structure holds constant, at what value and with which input."""
    controlled = _series.controlled(structure)
    single = tuple(controlled) == structure.names
    setpoints = [None] * len(controlled) if structure.setpoints is None else structure.setpoints
    paired = dict(structure.pairing or ())
    rows = [
        [name, precise(setpoint), result.units.get(name) if single else None, paired.get(name)]
        for name, setpoint in zip(controlled, setpoints, strict=True)
    ]
    rows += [
        [name, "its limit", result.units.get(name), manipulated]
        for name, manipulated in (structure.pairing or ())[len(controlled) :]
    ]
    loops = table(["controlled variable", "setpoint", "unit", "paired input"], rows)
    if single:
        return [loops, note("Each measurement is held by itself: H is the identity.")]
    weights = [
        [name, result.units.get(name), *map(precise, column)]
        for name, column in zip(structure.names, structure.H.T, strict=True)
    ]
    return [
        tag("div", loops, table(["measurement", "unit", *controlled], weights), class_="beside"),
        note("Each c is the sum of the measurements times the weights in its column, a row of H."),
    ]
