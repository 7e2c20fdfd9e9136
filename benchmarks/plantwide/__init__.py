"""Time, memory and runs of whole studies with default options, beside the first release."""

import tempfile
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np

from benchmarks._reference import truth
from benchmarks.error_bars import PLANTS as PLANTS_WITH_TRUTH
from benchmarks.plantwide._synthetic import synthetic
from benchmarks.plantwide._versions import GIGABYTES, RELEASE, ROOT, release_source, version
from socsurrogate import Study, plants, soc
from socsurrogate._common.tables import text_table

SIZES = ((5, 4, 50), (10, 8, 100), (20, 10, 200), (30, 15, 300))
# The method was developed on other seeds.
FIRST_SEED = 100
RELEASE_SECONDS = 60
SECONDS = 900


def _accuracy(found, model):
    """Return the worst relative error of a loss, and the share of the intervals that hold."""
    errors, held = [], []
    for indices, loss, low, high in (s for one in found for s in one["structures"]):
        true = soc.exact_local(model, indices).worst_case_loss
        errors.append(abs(loss / true - 1))
        held.append(low <= true <= high)
    return [f"{max(errors):.0e}", f"{np.mean(held):.0%}"]


def growth(sources, sizes, seed=FIRST_SEED):
    """Run each size in a fresh process, until a version passes its limits."""
    rows, sources = [], dict(sources)
    for size in sizes:
        plant = synthetic(*size, seed)
        for label, source in list(sources.items()):
            seconds = RELEASE_SECONDS if label == RELEASE else SECONDS
            with version(source, seconds) as run:
                found = run(plant.study, seed)
            row = ["/".join(map(str, size)), label]
            if found is None:
                row += [None, f"over {seconds} s or {GIGABYTES} GB", *[None] * 4]
                del sources[label]
            else:
                row += [found["runs"], f"{found['seconds']:.1f}", round(found["megabytes"])]
                row += [*_accuracy([found], plant.truth), f"{found['gap']:.0%}"]
            rows.append(row)
    header = ["inputs/disturbances/measurements", "version", "runs", "CPU seconds", "MB"]
    print(text_table([*header, "worst loss error", "intervals hold", "gap"], rows), flush=True)


def run_counts(sources, studies):
    """Compare the median runs of (name, study, seeds)."""
    rows, ratios = [], []
    with ExitStack() as stack:
        versions = {k: stack.enter_context(version(s, SECONDS)) for k, s in sources.items()}
        for name, study, seeds in studies:
            medians = []
            for label, run in versions.items():
                found = [run(study, FIRST_SEED + seed) for seed in range(seeds)]
                medians.append(np.median([one["runs"] for one in found]))
                reliable = f"{sum(one['reliable'] for one in found)} of {seeds}"
                known = name in PLANTS_WITH_TRUTH
                accuracy = _accuracy(found, truth(name)[0]) if known else [None, None]
                rows.append([name, label, medians[-1], reliable, *accuracy])
            ratios.append(medians[0] / medians[-1])
    header = ["plant", "version", "median runs", "reliable", "worst loss error", "intervals hold"]
    print(f"\n{text_table(header, rows)}")
    if RELEASE in sources:
        print(f"Runs over the release's, geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def _studies():
    for name in plants.NAMES:
        yield name, Study.from_plant(name), 11 if name == "evaporator" else 3
    if find_spec("tep_studio"):
        from benchmarks.tennessee_eastman import study

        yield "tennessee_eastman", study(), 3
    else:
        print("Tennessee Eastman is left out: it needs tep-studio.")


def main(quick: bool) -> None:
    if find_spec("resource") is None:
        print("Skipped: this system cannot limit or measure a process's resources.")
        return
    sources = {"this": ROOT / "src"}
    if quick:
        growth(sources, SIZES[:1])
        return
    with tempfile.TemporaryDirectory() as folder:
        sources[RELEASE] = release_source(folder)
        growth(sources, SIZES)
        for seed in (FIRST_SEED + 1, FIRST_SEED + 2):
            growth(sources, SIZES[1:2], seed)
        run_counts(sources, _studies())
