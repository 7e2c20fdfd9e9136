"""What the user should know about a design, as sentences."""

from collections.abc import Mapping, Sequence

from socsurrogate import _synthesis
from socsurrogate._common.digits import percent
from socsurrogate._common.names import listing
from socsurrogate._declaration import Declaration, constraints_of
from socsurrogate._findings._evidence import Finding
from socsurrogate._results import Alternative, RangeModel, Result
from socsurrogate._synthesis import Performance, Territory
from socsurrogate._translation import where_text

# Shares of the scenarios: one that is worth a warning, and one that makes a design unreliable.
_NOTICEABLE, _TOO_MANY = 0.005, 0.02
_NO_GAIN = 0.95  # of a loss: a gain smaller than this is not worth a sensor


def design_findings(
    study: Declaration,
    result: Result,
    territory: Territory,
    found: Performance,
    model: RangeModel | None,
    failures: str,
) -> list[Finding]:
    """Say where the design is not verified, does not settle, or cannot keep the limits."""
    optima, texts = territory.optima, [c.text for c in constraints_of(study)]
    names, notes = list(study.disturbances), []
    if model is None:
        notes.append(
            Finding(
                "With a table and no simulator, this design is made on the local model: linear "
                "gains and a quadratic cost. Its loss and its limits are not verified over the "
                "range. Give the study a model to have them checked.",
                True,
            )
        )
        notes += [Finding(text, False) for text in result.warnings if not result.reliable]
    elif not model.check.passed:
        size = (
            f"may be off by {percent(model.check.error)}"
            if model.check.n_checks
            else "was not checked"
        )
        notes.append(
            Finding(
                f"After {model.check.n_samples} runs over the range, the loss {size} on the "
                "simulator. Allow more runs with max_runs, or tighten the simulator's tolerances.",
                True,
            )
        )
    for j, text in enumerate(texts):
        if (lost := optima.broken[:, j]).any():
            notes.append(
                Finding(
                    f"In {percent(lost.mean())} of the scenarios "
                    f"({where_text(names, optima.d, lost)}) no inputs can meet all the limits. "
                    f"There {text} gives way, as the order of the constraints says, and those "
                    "scenarios are in no loss.",
                    optima.broken.any(axis=1).mean() > _TOO_MANY,
                )
            )
    if (unknown := optima.fails | optima.outside).any():
        notes.append(
            Finding(
                f"In {percent(unknown.mean())} of the scenarios "
                f"({where_text(names, optima.d, unknown)}) the optimum lies where the simulator "
                f"fails or was not run, so they are in no loss.{failures}",
                unknown.mean() > _TOO_MANY,
            )
        )
    if found.needlessly > _NOTICEABLE:
        broken = listing(
            f"{text} in {percent(s)}" for text, s in zip(texts, found.broken, strict=True) if s
        )
        notes.append(
            Finding(
                f"The loops break limits in {percent(found.breaking)} of the scenarios: {broken}. "
                "Widen an input's bounds, or ask for more back-off with constraint_noise.",
                found.needlessly > _TOO_MANY,
            )
        )
    if found.unsolved > _NOTICEABLE:
        notes.append(
            Finding(
                f"In {percent(found.unsolved)} of the scenarios the loops reach no stable steady "
                "state at which the simulator runs. The loss is over the others.",
                found.unsolved > _TOO_MANY,
            )
        )
    return notes


def unstable(refused: Mapping[int, str], size: int) -> list[Finding]:
    """Say which numbers of sensors gave loops that do not work on the dynamic model."""
    if size in refused:
        text = (
            "Do not use these loops: no settings were found that stabilize them, or any "
            f"alternative, on the dynamic model. {refused[size]} Design.tune shows more."
        )
        return [Finding(text, True)]
    return [
        Finding(
            f"The best loops with up to {count} sensor(s) are not recommended, because they could "
            f"not be stabilized on the dynamic model. {why}",
            False,
        )
        for count, why in refused.items()
    ]


def too_few_sensors(study: Declaration, sensors: int | None, territory: Territory) -> list[str]:
    """Say if there are fewer sensors than inputs left for economics."""
    free = [list(study.inputs)[i] for i in _synthesis.free_inputs(territory)]
    if sensors is None or sensors >= len(free):
        return []
    return [
        f"sensors = {sensors} is too few to give each of the {len(free)} free inputs "
        f"({listing(free)}) a loop, so some stay constant. Allow {len(free)} sensors or more."
    ]


def remarks(
    best: Alternative, others: Sequence[Alternative], most: int, terms: int | None
) -> tuple[str, ...]:
    """Say plainly when feedback, or more sensors, buy nothing."""
    count = len(best.sensors)
    if not count and most:
        lead = "Feedback on the economics buys nothing here: constant inputs"
        return (f"{lead}, with the loops on the limits, do as well as up to {most} sensors.",)
    better = [
        one
        for one in others
        if len(one.sensors) > count and one.average_loss < _NO_GAIN * best.average_loss
    ]
    if most > count and not better:
        short = f" and {terms} terms in a loop" if terms else ""
        return (
            f"More sensors buy nothing: with up to {most}{short}, the loss falls by under 5 %.",
        )
    return ()
