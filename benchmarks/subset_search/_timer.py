"""The CPU time of a search. As a script it serves another release, a case on each line."""

import json
import sys
import time
from unittest import mock

from socsurrogate import soc

TOP = 10
MATRICES = ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn")


def timed(matrices, size, criterion, limit):
    """Return the least time of up to three runs within a second, and what the search found."""
    times = []
    # The limit counts CPU time too, so that a busy machine gives the same answers.
    with mock.patch("time.monotonic", time.process_time):
        while len(times) < 3 and sum(times) < 1:
            model, start = soc.LocalModel(*matrices), time.process_time()
            ranking = soc.select(model, size, TOP, criterion, time_limit=limit, progress=False)
            times.append(time.process_time() - start)
    return {
        "seconds": min(times),
        "proven": ranking.optimal,
        "subsets": [list(structure.indices) for structure in ranking],
    }


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(timed(*json.loads(line))), flush=True)
