"""The runs that the checks add to a study of a clean model."""

import numpy as np

from socsurrogate import Study, plants
from socsurrogate._common.tables import text_table

CHECKS = ("history", "range", "confirm")
# The method was developed on seeds below these.
SEEDS = range(100, 105)


def main(quick: bool) -> None:
    rows = []
    for name in ["cstr"] if quick else plants.NAMES:
        study = Study.from_plant(name)
        stages = [study.run(top=1, rng=seed, progress=False).samples.stages for seed in SEEDS]
        checks = np.array([np.isin(one, CHECKS).sum() for one in stages])
        others = np.array([len(one) for one in stages]) - checks
        added = [f"{pick(checks / others):.1%}" for pick in (np.median, np.max)]
        rows.append([name, np.median(others), np.median(checks), *added])
    print(text_table(["plant", "other runs", "checks", "added, median", "and most"], rows))
