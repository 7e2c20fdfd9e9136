"""Studies of real simulators at their default tolerances, against their tight versions."""

import importlib
import sys
import warnings

from benchmarks._verdicts import judge, table, true_loss
from benchmarks.flowsheets._truth import Truth
from socsurrogate._common.tables import text_table
from socsurrogate.simulators import Factory

SIMULATORS = dict.fromkeys(["cold_end", "heat_pump", "chiller", "air_compressor"], "tespy")
SIMULATORS |= dict.fromkeys(["flash_recycle", "isomerization"], "biosteam")
SIMULATORS |= dict.fromkeys(["separation", "compression"], "neqsim")
# These two were built after the method was finished.
SIMULATORS |= {"heat_recovery": "tespy", "dew_point": "neqsim"}
SEEDS = (1, 2, 3)
HEADER = ["seed", "runs", "reliable", "good choice", "intervals that hold", "size", "loss"]
HEADER += ["interval", "true", "on the flowsheet", "found"]


def studied(name, seeds):
    """Return the result of each seed, and the truth."""
    module = importlib.import_module(f"benchmarks.flowsheets._{SIMULATORS[name]}")
    build, study = getattr(module, name), getattr(module, name.upper())
    nu, study = len(study.inputs) - len(study.constraints), study.supply(model=Factory(build))
    results = [study.run([nu, nu + 1], top=3, rng=seed, progress=False) for seed in seeds]
    return results, Truth(study, build(tight=True))


def rows(seed, result, truth):
    """Return a row for the first structure of each size."""
    found, checks = judge(result, truth.local_model), result.checks
    traits = ["history"] * bool(checks.history) + ["rough"] * checks.widened
    traits += [f"kink in {variable}" for variable in checks.kinks]
    traits += ["poor guide"] * any("poor guide" in warning for warning in result.warnings)
    verdict = [seed, result.n_runs, *("yes" if found[k] else "no" for k in ("reliable", "good"))]
    return [
        [
            *(*verdict, f"{found['held']:.0%}", size, f"{first.worst_case_loss:.4g}"),
            "{:.4g} to {:.4g}".format(*first.loss_interval),
            *(f"{true_loss(truth.local_model, first):.4g}", f"{truth.real_loss(first):.4g}"),
            ", ".join(traits),
        ]
        for size, (first, *_) in result.rankings.items()
    ]


def main(names):
    warnings.simplefilter("ignore")  # BioSTEAM's, about its own iterations
    verdicts = {}
    for name in names:
        results, truth = studied(name, SEEDS)
        found = [row for pair in zip(SEEDS, results, strict=True) for row in rows(*pair, truth)]
        print(f"{name}\n{text_table(HEADER, found)}\n", flush=True)
        verdicts[name] = [judge(result, truth.local_model) for result in results]
    print(table(verdicts | {"all": [one for group in verdicts.values() for one in group]}))


if __name__ == "__main__":
    main(sys.argv[1:] or SIMULATORS)
