"""Time pySOC's pb3wc on the case given on standard input. Runs in the peer's environment."""

import json
import os
import sys
import threading
import time

import numpy as np
from pysoc.bnb import pb3wc


def give_up() -> None:
    print(json.dumps({"seconds": case["cap"], "capped": True}), flush=True)
    os._exit(0)


case = json.load(sys.stdin)
matrices = [np.array(case[name]) for name in ("Gy", "Gyd", "Wd", "Wn", "Juu", "Jud")]
times = []
while len(times) < 3 and sum(times) < 1:
    # pb3wc's own tlimit raises a TypeError when it is reached.
    timer = threading.Timer(case["cap"], give_up)
    timer.daemon = True
    timer.start()
    start = time.perf_counter()
    losses, subsets, *_ = pb3wc(*matrices, case["size"], nc=case["top"])
    times.append(time.perf_counter() - start)
    timer.cancel()
answer = {"losses": losses.tolist(), "subsets": (subsets.astype(int) - 1).tolist()}
print(json.dumps({"seconds": min(times), "capped": False, **answer}))
