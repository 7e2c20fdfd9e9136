"""Whether "reliable" holds on simulators with lag, steps, knots, rounding and failures."""

import numpy as np

from benchmarks._reference import truth
from benchmarks._verdicts import REFUSED, judge, table
from benchmarks.vices._vices import VICES
from socsurrogate import Study

PLANTS = ("evaporator", "williams_otto", "cstr", "column_a")
# Nine seeds give each severity three times. The method was developed on seeds below these.
SEEDS = range(1200, 1209)


def result_of(name, vice, seed):
    """Run a whole study from the bounds alone."""
    nu = truth(name)[0].nu
    model = VICES[vice](name, seed % 3, np.random.default_rng([seed, 7]))
    study = Study.from_plant(name).supply(model=model)
    return study.run(sizes=[nu, nu + 1], top=3, rng=seed, progress=False)


def trial(name, vice, seed):
    try:
        return judge(result_of(name, vice, seed), truth(name)[0])
    except ValueError:
        return REFUSED


def main(quick: bool) -> None:
    names, seeds = (["cstr"], SEEDS[1:2]) if quick else (PLANTS, SEEDS)
    trials = {(n, v, s): trial(n, v, s) for n in names for v in VICES for s in seeds}
    labels = (*VICES, *names, "all")
    print(table({x: [t for key, t in trials.items() if x in (*key, "all")] for x in labels}))
