"""The runs that the checks add to a study of a clean model."""

import numpy as np

from benchmarks.plantwide._synthetic import synthetic
from socsurrogate import Study, plants
from socsurrogate._common.tables import text_table

CHECKS = ("history", "range", "confirm")
# The method was developed on seeds below these.
SEEDS = range(200, 205)
SIZES = ((1, 1), (1, 3), (2, 2), (3, 3), (4, 2), (5, 4), (6, 3))


def _studies(quick):
    """Yield a name and a study for each seed. A synthetic plant is another one for each."""
    for name in ["cstr"] if quick else plants.NAMES:
        yield name, [Study.from_plant(name)] * len(SEEDS)
    for n, nd in () if quick else SIZES:
        yield f"{n} inputs, {nd} disturbances", [synthetic(n, nd, n + 4, s).study for s in SEEDS]


def main(quick: bool) -> None:
    rows = []
    for name, studies in _studies(quick):
        pairs = zip(studies, SEEDS, strict=True)
        stages = [one.run(top=1, rng=seed, progress=False).samples.stages for one, seed in pairs]
        checks = np.array([np.isin(one, CHECKS).sum() for one in stages])
        others = np.array([len(one) for one in stages]) - checks
        added = [f"{pick(checks / others):.1%}" for pick in (np.median, np.max)]
        rows.append([name, np.median(others), np.median(checks), *added])
    print(text_table(["plant", "other runs", "checks", "added, median", "and most"], rows))
