"""What is doubtful about the scenarios' optima and a validation, as sentences."""

from collections.abc import Sequence

from socsurrogate._common.digits import written
from socsurrogate._common.names import listing
from socsurrogate._results import Optima, ValidatedStructure


def optima_warnings(optima: Optima, failure_reason: str, selectors: bool = False) -> list[str]:
    """Say which scenarios have no trustworthy optimum, and which limits lack `selectors`."""
    notes, total = [], len(optima.status)
    for status, consequence in {
        "failed": f"the model did not run, so they are in no loss.{failure_reason}",
        "infeasible": "no inputs were found that meet the constraints, so they are in no loss.",
        "stalled": "the search ended before the optimum, so their losses may be too low."
        + failure_reason,
    }.items():
        if count := optima.status.count(status):
            notes.append(f"In {count} of the {total} scenarios {consequence}")
    changes = [
        f"{limit.text} {'stops being' if limit.nominally_active else 'becomes'} active in "
        f"{100 * abs(limit.share - limit.nominally_active):.3g} % ({limit.where})"
        for limit in optima.limits
        if limit.where
    ]
    if changes and not selectors:
        notes.append(
            f"On the nonlinear plant the active set differs from the nominal one in "
            f"{100 * optima.share_changed:.3g} % of the scenarios: {listing(changes)}. No fixed "
            "structure follows that, so add selectors or narrow the range."
        )
    if (check := optima.surrogate) is not None and not check.passed:
        fault = f"may be off by {written(100 * check.error, 2)} % of a loss"
        notes.append(
            f"The model of the range {fault if check.n_checks else 'could not be checked'}, so do "
            "not trust these losses. Allow it more runs, with a number for surrogate, or leave "
            "surrogate out."
        )
    return notes


def structure_warnings(
    structures: Sequence[ValidatedStructure], baseline: ValidatedStructure
) -> list[str]:
    """Say which structures do not settle, break a limit, or lose more than constant inputs."""
    everything, notes = [*structures, baseline], []
    for flagged, text in (
        (
            [s for s in everything if s.unsolved.any()],
            "In some scenarios no stable steady state was found for {}. The averages are over "
            "the other scenarios, and so may flatter.",
        ),
        (
            [s for s in everything if s.violated.any()],
            "In some scenarios constraints are violated by {}. The losses charge a violation at "
            "its multiplier, but say nothing of whether it is safe.",
        ),
        (
            [s for s in structures if s.average.low > baseline.average.high],
            "Constant inputs lose less than {}.",
        ),
    ):
        if flagged:
            notes.append(text.format(listing(f"{{{s.label}}}" for s in flagged)))
    return notes
