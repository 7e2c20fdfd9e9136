"""Whether a study's intervals and its verdict hold, on plants whose true losses are known."""

import numpy as np

from benchmarks._reference import noisy, truth
from socsurrogate import soc
from socsurrogate._common.tables import text_table

PLANTS = ("evaporator", "williams_otto", "cstr", "column_a")
LEVELS = (0.0, 1e-8, 1e-6, 1e-5, 1e-4)


def _true_loss(model, structure):
    try:
        return soc.exact_local(model, structure.indices).worst_case_loss
    except ValueError:
        return np.inf


def trial(name, level, seed):
    """Run a whole study from the bounds alone, and judge it against the truth."""
    model, _ = truth(name)
    sizes = [model.nu, model.nu + 1]
    try:
        result = noisy(name, level, seed).run(sizes=sizes, top=3, rng=seed)
    except ValueError:
        # A refusal counts against the intervals and is not a reliable answer.
        return {"held": 0.0, "reliable": False, "good": False, "runs": np.nan, "error": np.inf}
    held, regrets, errors = [], [], []
    for size, ranking in result.rankings.items():
        losses = [_true_loss(model, structure) for structure in ranking]
        pairs = zip(ranking, losses, strict=True)
        held += [s.loss_interval[0] <= loss <= s.loss_interval[1] for s, loss in pairs]
        regrets.append(losses[0] / soc.select(model, size, top=1)[0].worst_case_loss)
        errors.append(abs(ranking[0].worst_case_loss / losses[0] - 1))
    return {
        "held": np.mean(held or 0.0),
        "reliable": result.reliable,
        "good": max(regrets, default=np.inf) <= 1.25,
        "runs": result.n_runs,
        "error": max(errors, default=np.inf),
    }


def _row(label, trials):
    reliable = [t for t in trials if t["reliable"]]
    return [
        label,
        len(trials),
        f"{np.mean([t['held'] for t in trials]):.1%}",
        len(reliable),
        sum(t["good"] for t in reliable),
        f"{np.median([t['error'] for t in trials]):.1e}",
        round(np.nanmedian([t["runs"] for t in trials])),
    ]


def main(quick: bool) -> None:
    names, levels, seeds = (PLANTS[1:3], LEVELS[::2], 1) if quick else (PLANTS, LEVELS, 10)
    trials = {
        (name, level): [trial(name, level, 100 * k + seed) for seed in range(seeds)]
        for name in names
        for k, level in enumerate(levels)
    }

    def of(wanted):
        return [t for key, group in trials.items() if wanted in (*key, "all") for t in group]

    rows = [_row(f"noise {level:g}", of(level)) for level in levels]
    rows += [_row(name, of(name)) for name in (*names, "all")]
    header = ["", "studies", "intervals that hold", "called reliable", "of those within 25 %"]
    print(text_table([*header, "median loss error", "median runs"], rows))
