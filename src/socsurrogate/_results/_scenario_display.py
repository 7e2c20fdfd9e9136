"""Validations and active sets as tables and sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.digits import written
from socsurrogate._common.tables import Figure
from socsurrogate._results._blocks import Heading, Table, gists, the_rest, unbroken

if TYPE_CHECKING:
    from socsurrogate._results._scenarios import Optima, ValidatedStructure, Validation

_MOST_SWEPT = 5
_SUMMARY_ROWS = 9  # the best three of three sizes, which fit on a screen
MANY_RUNS = 2000  # on the plant: worth a word on the model of the range


def _filled(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
    return Table(header, rows).without_empty_columns()


def optima_blocks(optima: Optima) -> list[Any]:
    """Describe how the active set changes over the scenarios."""
    counts = ", ".join(f"{n} {status}" for status, n in Counter(optima.status).most_common())
    changed = f"differs from the nominal one in {100 * optima.share_changed:.3g} % of them"
    text = f"Re-optimized in {len(optima.status)} scenarios ({counts}). The active set "
    blocks: list[Any] = [f"{text}{changed if optima.share_changed else 'never changes'}."]
    if optima.limits:
        header = ["limit", "nominally", "active in", "differs", "back-off", "its cost"]
        rows = [
            [
                limit.text,
                "active" if limit.nominally_active else "inactive",
                f"{100 * limit.share:.3g} %",
                limit.where,
                "no noise given" if limit.back_off is None else f"{limit.back_off:.4g}",
                limit.back_off_cost,
            ]
            for limit in optima.limits
        ]
        blocks.append(_filled(header, rows))
    if check := optima.surrogate:
        blocks.append(
            f"A kriging model of {check.n_samples} runs stood in for the simulator. By "
            f"{check.n_checks} runs that it had not seen, no average loss is likely to be off by "
            f"more than {written(100 * check.error, 2)} %. It "
            f"{'passed' if check.passed else 'FAILED'} its check."
        )
    return blocks


def structure_blocks(structures: Sequence[ValidatedStructure], ranks: Sequence[Any]) -> list[Any]:
    """Tabulate losses, and the scenarios that went wrong."""
    losses = [
        [rank, s.label, s.predicted_loss, str(s.average)]
        for rank, s in zip(ranks, structures, strict=True)
    ]
    parts = [
        [s.label, *(None if np.isnan(p.value) else p.value for p in pair), str(s.worst)]
        for s in structures
        for pair in [(s.disturbance, s.noise)]
    ]
    blocks: list[Any] = [
        _filled(["rank", "structure", "predicted", "average loss (90 %)"], losses),
        _filled(["loss of", "disturbance", "noise", "worst loss (90 %)"], parts),
    ]
    trouble = [
        [
            s.label,
            *(int(flags.sum()) for flags in (s.unsolved, s.saturated, s.violated)),
            "; ".join(
                f"{text} in {v.scenarios}, by up to {v.largest:.3g}"
                for text, v in s.violations.items()
            ),
        ]
        for s in structures
        if not s.feasible or s.saturated.any()
    ]
    header = ["scenarios of", "unsolved", "saturated", "violating", "constraints"]
    return [*blocks, _filled(header, trouble)] if trouble else blocks


def summary_blocks(validation: Validation) -> list[Any]:
    """Rank the structures above the baseline, with the gist of each warning."""
    ranking, notes = validation.ranking, validation.warnings
    shown: list[tuple[int | None, ValidatedStructure]] = [*enumerate(ranking[:_SUMMARY_ROWS], 1)]
    rows = [
        [
            rank,
            s.label,
            None if s.predicted_loss is None else Figure(written(s.predicted_loss, 4)),
            unbroken(str(s.average)),
            *(int(flags.sum()) or None for flags in (s.violated, s.unsolved)),
        ]
        for rank, s in [*shown, (None, validation.baseline)]
    ]
    header = ["rank", "structure", "predicted", "average loss (90 %)", "violating", "unsolved"]
    where = "a model of the range" if validation.optima.surrogate else "the nonlinear plant"
    title = f"Validation on {where}, in {len(validation.optima.status)} scenarios"
    title += f" ({validation.n_runs} simulator runs)"
    hidden = len(ranking) - len(shown)
    lines = [f"{hidden} more structures rank lower."] * bool(hidden) + gists(notes)
    lines += [*_cheaper(validation), the_rest(notes, "print(validation.details())")]
    return [title, _filled(header, rows), "\n".join(lines)]


def _cheaper(validation: Validation) -> list[str]:
    if validation.optima.surrogate is not None or validation.n_runs < MANY_RUNS:
        return []
    return ["With surrogate=True (--surrogate) this usually takes a few hundred runs."]


def validation_blocks(validation: Validation) -> list[Any]:
    """Describe a whole validation."""
    ranking, baseline = validation.ranking, validation.baseline
    blocks = [
        Heading("Validation on the nonlinear plant"),
        *structure_blocks([*ranking, baseline], [*range(1, len(ranking) + 1), None]),
    ]
    if validation.sweeps:
        shown = [*ranking[:_MOST_SWEPT], baseline]
        header = ["largest loss, one at a time", *(f"rank {k}" for k in range(1, len(shown)))]
        rows = [
            [f"{name} from {x[0]:.5g} to {x[-1]:.5g}", *(_largest(s, name) for s in shown)]
            for name, x in validation.sweeps.items()
        ]
        blocks.append(Table([*header, "baseline"], rows))
    blocks += optima_blocks(validation.optima)
    cost = " ".join([f"This took {validation.n_runs} runs.", *_cheaper(validation)])
    return [*blocks, cost, *validation.warnings]


def _largest(structure: ValidatedStructure, disturbance: str) -> str:
    losses = structure.sweeps[disturbance]
    if np.isnan(losses).any():
        return "unsolved"
    violating = np.any(structure.sweeps_violated.get(disturbance, False))
    return f"{losses.max():.3g}{', violating' if violating else ''}"
