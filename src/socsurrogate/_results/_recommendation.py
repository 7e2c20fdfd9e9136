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
_PAYS = 0.999  # of the loss of constant inputs: a smaller gain does not show in those digits


def loss_digits(structure: soc.Structure) -> int:
    """Return how many digits of a structure's losses its interval leaves."""
    low, high = structure.loss_interval or (0.0, 0.0)
    return known_digits((low + high) / 2, (high - low) / 2, LOSS_DIGITS)


def recommendation(result: Result) -> str:
    """Say what to hold constant, or that constant inputs do as well."""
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
    first, best = result.rankings[min(result.rankings)][0], recommended(result)
    baseline, free = result.baseline, spoken(result.local_model.inputs)
    assert baseline is not None
    if best is None:
        sentences.append(
            f"Leave {free} constant, for {_loss(result, baseline, first)}: no structure ranked "
            "does better, since the sensors' errors cost more than feedback gains."
        )
    else:
        size, verb = len(best.names), "Then hold" if active else "Hold"
        sentences.append(f"{verb} {_held(best)} constant, for {_loss(result, best, best)}.")
        if ties := result.ties.get(size):
            sentences.append(f"It ties with {spoken_sets(ties)}.")
        if best is not first:
            sentences.append(
                f"With fewer sensors, leaving {free} constant loses less than feedback."
            )
        elif _is_constant_inputs(result, best):
            better = _first_that_pays(result)
            pays = f"pays from size {len(better.names)} on" if better else "gains nothing"
            sentences.append(
                f"Those are the inputs themselves; feedback {pays}."
                if size > 1
                else f"That is the input itself; feedback {pays}."
            )
    if result.validation is not None:
        sentences += _validated(result.validation, best.names if best else ())
    return " ".join(sentences)


def recommended(result: Result) -> soc.Structure | None:
    """Return the best structure of the least size that constant inputs do not beat, if any."""
    if not result.rankings:
        return None
    first = result.rankings[min(result.rankings)][0]
    # Holding the inputs themselves is the baseline, but for the errors declared for them.
    return first if _is_constant_inputs(result, first) else _first_that_pays(result)


def _is_constant_inputs(result: Result, structure: soc.Structure) -> bool:
    return result.local_model is not None and set(structure.names) == set(result.local_model.inputs)


def _first_that_pays(result: Result) -> soc.Structure | None:
    baseline = result.baseline
    assert baseline is not None
    firsts = (one for size in sorted(result.rankings) for one in result.rankings[size][:1])
    level = _PAYS * _ranked_loss(result, baseline)
    return next((one for one in firsts if _ranked_loss(result, one) < level), None)


def _by_average(result: Result) -> bool:
    return any(ranking.criterion == "average" for ranking in result.rankings.values())


def _ranked_loss(result: Result, structure: soc.Structure) -> float:
    return structure.average_loss if _by_average(result) else structure.worst_case_loss


def _loss(result: Result, structure: soc.Structure, as_precise_as: soc.Structure) -> str:
    value = written(_ranked_loss(result, structure), loss_digits(as_precise_as))
    return f"{'an average' if _by_average(result) else 'a worst-case'} loss of {value}"


def _held(structure: soc.Structure) -> str:
    names, loops = spoken(structure.names), len(structure.H)
    if len(structure.names) == loops:
        return names
    return f"the combination{'s' * (loops > 1)} c = H y of {names}"


def _validated(validation: Validation, names: Sequence[str]) -> list[str]:
    """Say how the recommended structure fares on the nonlinear plant, and what does better."""
    if validation.optima.surrogate is not None and not validation.optima.surrogate.passed:
        return ["The validation cannot be trusted: see the warnings."]
    ranking, sentences = validation.ranking, []
    own = next((one for one in ranking if one.names == tuple(names)), None)
    if own is not None:
        sentences.append(
            "This loss is the local model's, for changes within their magnitudes. On the "
            f"nonlinear plant, in scenarios that may go beyond them, it {_fares(own)}."
        )
        rival = next(one for one in ranking if len(one.names) <= len(names))
        if rival is not own and rival is not ranking[0]:
            sentences.append(f"{{{rival.label}}} ranks higher there: it {_fares(rival)}.")
    if ranking and ranking[0] is not own:
        sentences.append(f"The best validated is {{{ranking[0].label}}}: it {_fares(ranking[0])}.")
    baseline = validation.baseline
    sentences.append(f"The baseline of constant inputs {_fares(baseline)}.")
    if ranking and names and all(_beats(baseline, one) for one in ranking):
        sentences.append("So leave the inputs constant: no structure validated does better.")
    return sentences


def _beats(one: ValidatedStructure, other: ValidatedStructure) -> bool:
    faults = [int((s.violated | s.unsolved).sum()) for s in (one, other)]
    return faults[0] <= faults[1] and one.average.value < other.average.value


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
