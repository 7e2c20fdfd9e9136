"""What a result prints: a summary that leads with the answer, and the details."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from socsurrogate import soc
from socsurrogate._common.digits import interval, known, written
from socsurrogate._common.tables import Figure
from socsurrogate._results._blocks import Heading, Table, gists, the_rest, unbroken
from socsurrogate._results._recommendation import (
    LOSS_DIGITS,
    loss_digits,
    recommendation,
    spoken,
    spoken_sets,
)
from socsurrogate._results._scenario_display import optima_blocks, validation_blocks

if TYPE_CHECKING:
    from socsurrogate._results._result import Optimum, Result

# What fits on one screen: rows of structures, and inputs named in a sentence.
_SUMMARY_ROWS, _SUMMARY_INPUTS = 4, 6
_COST_DIGITS, _INPUT_DIGITS, _PRICE_DIGITS = 7, 5, 3
_OFTEN = 0.05  # of the scenarios: a rarer change of limits seldom repays selectors
_DESIGN = "The active limits change: use Study.design, or the command design, for loops."
_EXCEEDS = 1.001  # less would not show in the digits printed
_WHY_IT_EXCEEDS = (
    "An average can exceed the worst case, in which all disturbances and errors together reach "
    "one magnitude. In the average each varies by its own."
)


def summary_blocks(result: Result) -> list[Any]:
    """Give the verdict, the advice, the best structures and the gist of each warning."""
    blocks: list[Any] = [f"{_verdict(result)} {recommendation(result)}"]
    notes = list(result.warnings)
    if notes and not result.reliable:
        blocks.append(notes.pop(0))
    optimum = result.optimum
    few = len(optimum.inputs) <= _SUMMARY_INPUTS
    where = ", ".join(
        unbroken(f"{name} = {value}") for name, value in _inputs(result, _INPUT_DIGITS - 1)
    )
    active = f" Active: {', '.join(map(unbroken, optimum.multipliers))}." * bool(
        optimum.multipliers
    )
    blocks[-1] += f"\nOptimum: cost {_cost(optimum)}{f' at {where}' * few}.{active}"
    lines: list[str] = []
    if result.rankings:
        smallest, *larger = (result.rankings[size] for size in sorted(result.rankings))
        shown = [*smallest[: max(1, _SUMMARY_ROWS * result.reliable - len(larger))]]
        shown += [one for ranking in larger for one in ranking[:1]]
        table = _losses(result, "size", [len(one.names) for one in shown], shown, brief=True)
        blocks.append(table)
        lines = _why_average_exceeds(result, shown)
    lines += [
        *gists(notes),
        *_unchecked(result),
        the_rest(notes, "print(result.details()), or --details"),
    ]
    return [*blocks, "\n".join([*lines, *_pointer_to_design(result)])]


def detail_blocks(result: Result) -> list[Any]:
    """Describe a whole result, beginning with what to do."""
    blocks: list[Any] = [f"{_verdict(result)} {recommendation(result)}"]
    if result.warnings:
        blocks += [Heading("Warnings"), *result.warnings]
    blocks += _unchecked(result)
    blocks += optimum_blocks(result.optimum, result.units, _inputs(result, _INPUT_DIGITS))
    for size, ranking in result.rankings.items():
        method = ", global method" * bool(result.global_model)
        blocks.append(Heading(f"Best structures of size {size}{method}"))
        blocks.append(_losses(result, "rank", range(1, len(ranking) + 1), ranking, brief=False))
        if ties := result.ties.get(size):
            blocks.append(f"A tie for first place: {spoken_sets([ranking[0].names, *ties])}.")
        blocks += [block for first in ranking[:1] for block in _loops(first)]
    blocks += _why_average_exceeds(result, [s for one in result.rankings.values() for s in one])
    if result.optima is not None:
        blocks += [Heading("Scenarios of the global method"), *optima_blocks(result.optima)]
    if result.validation is not None:
        notes, own = result.validation.warnings, validation_blocks(result.validation)
        blocks += [block for block in own if not (isinstance(block, str) and block in notes)]
    return [*blocks, *_pointer_to_design(result)]


def optimum_blocks(
    optimum: Optimum, units: Mapping[str, str], inputs: Sequence[tuple[str, str]] = ()
) -> list[Any]:
    """Describe the optimum and its active constraints, with the `inputs` if already written."""
    rows = [[name, value, units.get(name)] for name, value in inputs or optimum.inputs.items()]
    blocks: list[Any] = [
        Heading("Optimum"),
        f"Cost {_cost(optimum)}. {optimum.message}",
        Table(["input", "value", "unit"], rows).without_empty_columns(),
    ]
    if not optimum.multipliers:
        active = f"Active: {spoken(optimum.active)}."
        return [*blocks, active if optimum.active else "No constraint is active."]
    prices = [
        [text, None if price is None else Figure(written(price, _PRICE_DIGITS))]
        for text, price in optimum.multipliers.items()
    ]
    return [*blocks, Table(["active constraint", "cost per unit of back-off"], prices)]


def _verdict(result: Result) -> str:
    basis = f"{result.n_runs} simulator runs"
    if result.samples is not None and len(result.samples) > result.n_runs:
        basis = f"{len(result.samples)} samples, {result.n_runs or 'none'} of them run now"
    subject = f"The result for {result.name}" if result.name else "This result"
    return f"{subject} is {'' if result.reliable else 'NOT '}reliable ({basis})."


def _pointer_to_design(result: Result) -> list[str]:
    """Point to `Study.design` if the active limits change, which no one structure can follow."""
    seen = result.optima if result.validation is None else result.validation.optima
    gains = result.open_loop_gains
    shares = [*(gains.saturation if gains else ()), seen.share_changed if seen else 0]
    changes = result.near_limits or max(shares) > _OFTEN
    return [_DESIGN] if changes and result.reliable else []


def _unchecked(result: Result) -> list[str]:
    return [] if result.checks is None else [result.checks.summary]


def _cost(optimum: Optimum) -> str:
    text, error = known(optimum.cost, optimum.cost_error, _COST_DIGITS), optimum.cost_error or 0.0
    # Two digits are always written, so say if not even the first is known.
    return f"{text} ± {written(error, 1)}" if error > abs(optimum.cost) else text


def _inputs(result: Result, most: int) -> list[tuple[str, str]]:
    """Write each input, and one that was searched for only to its error."""
    step, optimum = result.newton_step, result.optimum
    errors = step.error if step is not None and optimum.solver else {}
    return [(name, Figure(known(x, errors.get(name), most))) for name, x in optimum.inputs.items()]


def _losses(
    result: Result, title: str, keys: Sequence[int], shown: Sequence[soc.Structure], brief: bool
) -> Table:
    """Tabulate structures above the baseline of constant inputs."""
    rows: list[list[Any]] = []
    for key, one in zip(keys, shown, strict=True):
        chance = None if brief else one.chance_near_best
        rows.append(
            [
                key,
                ", ".join(one.names),
                one.min_singular_value,
                *_both_losses(one, loss_digits(one)),
                one.loss_interval and interval(*one.loss_interval, LOSS_DIGITS),
                None if chance is None else Figure(f"{100 * chance:.0f} %"),
                one.price,
            ]
        )
    if (baseline := result.baseline) is not None:
        digits = min(map(loss_digits, shown[:1]), default=LOSS_DIGITS)
        rows.append([None, "constant inputs", None, *_both_losses(baseline, digits), *[None] * 3])
    header: list[Any] = [title, "measurements", "min singular value", "worst-case loss"]
    header += ["average loss", "90 % interval", "near best", "price"]
    if all(one.criterion != "average" for one in result.rankings.values()):
        # The interval stands beside the loss that it belongs to.
        average = header.index("average loss")
        for line in (header, *rows):
            line.insert(average + 1, line.pop(average))
    return Table(header, rows).without_empty_columns()


def _both_losses(structure: soc.Structure, digits: int) -> list[Figure]:
    return [
        Figure(written(x, digits, zeros=True))
        for x in (structure.worst_case_loss, structure.average_loss)
    ]


def _why_average_exceeds(result: Result, shown: Sequence[soc.Structure]) -> list[str]:
    exceeds = any(one.average_loss > _EXCEEDS * one.worst_case_loss for one in shown)
    return [_WHY_IT_EXCEEDS] if exceeds and result.global_model is None else []


def _loops(structure: soc.Structure) -> list[Any]:
    """Say what the first structure holds, at which values, and with which inputs."""
    blocks: list[Any] = []
    setpoints = [] if structure.setpoints is None else structure.setpoints.tolist()
    if len(structure.names) > len(structure.H):
        header = ["H of rank 1", *(f"c{j + 1}" for j in range(len(structure.H)))]
        rows = [[name, *h] for name, h in zip(structure.names, structure.H.T.tolist(), strict=True)]
        blocks.append(Table(header, rows + [["setpoint", *setpoints]] * bool(setpoints)))
    elif setpoints:
        held = [f"{name} at {x:.5g}" for name, x in zip(structure.names, setpoints, strict=True)]
        blocks.append(f"Rank 1 holds {spoken(held)}.")
    if structure.pairing:
        loops = [
            f"{u} stays constant" if c == u else f"{u} controls {c}" for c, u in structure.pairing
        ]
        blocks.append(f"Its pairing: {spoken(loops)}.")
    return blocks
