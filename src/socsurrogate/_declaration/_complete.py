"""The check that a declaration is complete, and small enough to be sampled."""

import numpy as np

from socsurrogate._common.names import listing
from socsurrogate._declaration._fields import Declaration

# The most that a study samples. A fit's time grows with the cube of the entries of Juu and Jud, and
# its memory with their square and with the number of gains.
_MOST_INPUTS = 50
_MOST_DISTURBANCES = 60
_MOST_MEASUREMENTS = 2000
_MOST_CURVATURES = 2000


def check_size(study: Declaration) -> None:
    """Refuse a model that is too large to sample, before any run is spent on it."""
    n, nd = len(study.inputs), len(study.disturbances)
    for count, what, most in (
        (n, "inputs", _MOST_INPUTS),
        (nd, "disturbances", _MOST_DISTURBANCES),
        (len(study.measurements), "measurements", _MOST_MEASUREMENTS),
        (n * (n + 1) // 2 + n * nd, "entries of Juu and Jud", _MOST_CURVATURES),
    ):
        if count > most:
            raise ValueError(
                f"The study has {count:,} {what}, and the limit is {most:,}. Study the plant in "
                "sections, fix the inputs that always lie on a bound, or leave out the least "
                "important disturbances and measurements."
            )


def check_complete(study: Declaration, needs_runs: bool = True) -> None:
    """Name all that a study lacks before it can be run."""
    lacking = {
        "a model or a table of samples": needs_runs
        and study.model is None
        and study.samples is None,
        "a cost": study.cost is None,
        "inputs": not study.inputs,
        "measurements": not study.measurements,
    }
    missing = [what for what, lacks in lacking.items() if lacks]
    for what, field, declared in (
        ("the nominal value", "nominal", study.disturbances),
        ("the magnitude", "magnitude", study.disturbances),
        ("the noise", "noise", study.measurements),
    ):
        if names := [name for name, one in declared.items() if getattr(one, field) is None]:
            missing.append(f"{what} of {listing(names)}")
    unknown = [name for name, one in study.inputs.items() if one.optimum is None]
    unbounded = [n for n in unknown if not np.isfinite(study.inputs[n].bounds or np.inf).all()]
    if 0 < len(unknown) < len(study.inputs):
        missing.append(
            f"the optimum of {listing(unknown)} (state it for every input or for none; a first "
            "guess goes in start)"
        )
    elif unbounded:
        missing.append(f"finite bounds or the optimum of {listing(unbounded)}")
    if missing:
        raise ValueError(
            f"The study cannot run, as it lacks {'; '.join(missing)}. Add what is missing to the "
            "declaration or the study file, or use Study.supply."
        )
    if needs_runs and study.samples is None:
        check_size(study)
