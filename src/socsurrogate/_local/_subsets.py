"""How long a study searches for the best subsets."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from socsurrogate import soc

# With up to this many candidates or subsets a proof is usually within reach, and is waited for.
_FEW_CANDIDATES = 60
_FEW_SUBSETS = 1e8
_SECONDS_FOR_PROOF = 10.0
# Otherwise the time is what finding the best subsets takes: a second for this many gains, growing
# with this power of their number.
_GAINS_IN_A_SECOND, _GROWTH = 1400, 1.4
_SECONDS_FOR_FINDING = (0.3, 10.0)
# Ctrl-C ends one search with its best so far; the remaining sizes then get only a moment.
_SECONDS_AFTER_INTERRUPT = 1.0


def default_time_limit(n_inputs: int, n_candidates: int, size: int) -> float:
    """Return the seconds for the search of one size, if the user sets no limit."""
    if n_candidates <= _FEW_CANDIDATES or math.comb(n_candidates, size) <= _FEW_SUBSETS:
        return _SECONDS_FOR_PROOF
    least, most = _SECONDS_FOR_FINDING
    return min(max((n_inputs * n_candidates / _GAINS_IN_A_SECOND) ** _GROWTH, least), most)


@dataclass
class SubsetSearch:
    """Searches one size after another, with the `options` of `soc.select`.

    A `quick` one takes the first answers, which do not depend on the clock. They are enough to
    tell whether more samples are needed.
    """

    options: Mapping[str, Any]
    quick: bool = False
    interrupted: bool = False

    def __call__(self, model: soc.LocalModel | soc.GlobalModel, size: int, top: int) -> soc.Ranking:
        """Return the best `top` subsets that are found in the time allowed."""
        if self.quick:
            first = {**self.options, "time_limit": 0, "backend": "branch_and_bound"}
            try:
                return soc.select(model, size, top, **first)
            except TimeoutError:
                pass  # Strict rules can make even one subset hard to find.
        limit = self.options.get("time_limit")
        if limit is None:
            limit = default_time_limit(model.nu, model.ny, size)
        if self.interrupted:
            limit = min(limit, _SECONDS_AFTER_INTERRUPT)
        start = time.monotonic()
        found = soc.select(model, size, top, **{**self.options, "time_limit": limit})
        self.interrupted |= not found.optimal and time.monotonic() - start < limit
        return found
