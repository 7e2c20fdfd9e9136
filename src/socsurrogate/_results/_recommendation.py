"""What a result advises, in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from socsurrogate import soc
from socsurrogate._common.digits import known_digits, written

if TYPE_CHECKING:
    from socsurrogate._results._result import Result
    from socsurrogate._results._scenarios import ValidatedStructure, Validation

LOSS_DIGITS = 4  # a local loss is only an approximation, however exact its matrices


def loss_digits(structure: soc.Structure) -> int:
    """Return how many digits of a structure's losses its interval leaves."""
    low, high = structure.loss_interval or (0.0, 0.0)
    return known_digits((low + high) / 2, (high - low) / 2, LOSS_DIGITS)


def recommendation(result: Result) -> str:
    """Say what to hold constant, from the smallest structures ranked."""
    active = spoken(result.optimum.active)
    if not result.reliable:
        seems = f"{active} seem{'s' * (len(result.optimum.active) == 1)} to be at the limit. "
        return f"{seems * bool(active)}Choose no structure from this result: see the warnings."
    sentences = [f"Hold {active} at the limit."] if active else []
    if result.optimum.flat:
        sentences.append(f"Leave {spoken(result.optimum.flat)} constant.")
    if result.local_model is None:
        whole = "No free input is left, so the active constraints are the whole control structure."
        return " ".join([*sentences, whole])
    ranking = result.rankings[min(result.rankings)]
    best = ranking[0]
    held = spoken(best.names)
    if len(best.names) > len(best.H):
        held = f"the combination{'s' * (len(best.H) > 1)} c = H y of {held}"
    average = ranking.criterion == "average"
    loss = f"an average loss of {written(best.average_loss, loss_digits(best))}"
    if not average:
        loss = f"a worst-case loss of {written(best.worst_case_loss, loss_digits(best))}"
    sentences.append(f"{'Then hold' if active else 'Hold'} {held} constant, for {loss}.")
    if ties := result.ties.get(min(result.rankings)):
        sentences.append(f"It ties with {spoken_sets(ties)}.")
    if result.validation is not None:
        sentences += _validated(result.validation, best.names)
    return " ".join(sentences)


def _validated(validation: Validation, names: Sequence[str]) -> list[str]:
    """Say how the recommended structure fares on the nonlinear plant, and what does better."""
    if validation.optima.surrogate is not None and not validation.optima.surrogate.passed:
        return ["The validation cannot be trusted: see the warnings."]
    ranking, sentences = validation.ranking, []
    own = next((one for one in ranking if one.names == tuple(names)), None)
    if own is not None:
        sentences.append(
            "That is the local model's figure, for changes within their magnitudes. On the "
            f"nonlinear plant, in scenarios that may go beyond them, it {_fares(own)}."
        )
        rival = next(one for one in ranking if len(one.names) <= len(names))
        if rival is not own and rival is not ranking[0]:
            sentences.append(f"{{{rival.label}}} ranks higher there: it {_fares(rival)}.")
    if ranking and ranking[0] is not own:
        sentences.append(f"The best validated is {{{ranking[0].label}}}: it {_fares(ranking[0])}.")
    return [*sentences, f"The baseline of constant inputs {_fares(validation.baseline)}."]


def _fares(structure: ValidatedStructure) -> str:
    if math.isnan(structure.average.value):
        return "has no scenario that is solved for every noise draw"
    faults = {
        "violates a constraint": structure.violated,
        "has no steady state": structure.unsolved,
    }
    return f"loses {structure.average.value:.4g} on average" + "".join(
        f" and {fault} in {flags.sum()} of {len(flags)} scenarios"
        for fault, flags in faults.items()
        if flags.any()
    )


def spoken_sets(structures: Sequence[Sequence[str]]) -> str:
    """Write sets of measurements in braces."""
    return spoken([f"{{{', '.join(names)}}}" for names in structures])


def spoken(names: Sequence[str]) -> str:
    """Join names with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
