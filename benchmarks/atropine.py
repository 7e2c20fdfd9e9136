"""The whole procedure of the NTNU thesis on atropine synthesis, beside its published losses."""

import time

from socsurrogate import Study, soc
from socsurrogate._common.tables import text_table

# Its Tables 4.2 to 4.4, in mg of waste per 100 mg of product: the local and global predictions,
# then the validated losses. "all" is 39 measurements there and 36 here.
THESIS = {
    4: (0.6143, 1.4427, 5.0471, 4.5428),
    5: (0.4547, 1.2990, 5.1331, 4.3177),
    6: (0.4106, 1.1725, 4.9944, 2.6753),
    7: (0.3765, 1.0690, 4.8052, 2.5654),
    8: (0.3624, 1.0090, 4.4934, 2.5033),
    9: (0.3465, 0.9734, 3.8306, 2.3614),
    10: (0.3333, 0.9392, 3.8292, 2.2716),
    "all": (0.2828, 0.7706, 3.6909, 2.0855),
}
TOP = 4


def _per_hundred(loss):
    return f"{100 * loss.value:.3f} ({100 * loss.low:.2f} to {100 * loss.high:.2f})"


def main(quick: bool) -> None:
    study, stages = Study.from_plant("atropine"), []
    most = len(study.measurements)
    sizes = [4, most] if quick else list(range(4, most + 1))
    checked = [size for size in sizes if size <= 10 or size == most]

    def timed(label, work, runs=lambda found: None):
        wall, cpu = time.perf_counter(), time.process_time()
        found = work()
        seconds = (round(time.perf_counter() - wall, 1), round(time.process_time() - cpu, 1))
        stages.append([label, runs(found), *seconds])
        return found

    result = timed(
        "optimize and differentiate",
        lambda: study.run(sizes=4, top=TOP, criterion="average"),
        lambda found: found.n_runs,
    )
    count = 100 if quick else 1000
    wide = timed(
        f"re-optimize {count} scenarios",
        lambda: study.rank_globally(result, count),
        lambda found: found.n_runs - result.n_runs,
    )
    rankings = {
        method: timed(
            f"{method} top {TOP} of {len(sizes)} sizes",
            lambda model=model: {size: soc.select(model, size, TOP, "average") for size in sizes},
        )
        for method, model in (("local", result.local_model), ("global", wide.global_model))
    }
    structures = {
        f"{method} {size} {rank}": structure
        for method, by_size in rankings.items()
        for size in checked
        for rank, structure in enumerate(by_size[size])
    }
    count = 16 if quick else 100
    validation = timed(
        f"validate {len(structures)} structures in {count} scenarios",
        lambda: study.validate(result, structures, scenarios=count, sweep=0 if quick else 2),
        lambda found: found.n_runs,
    )

    def best(method, size):
        return next(s for s in validation.ranking if s.label.startswith(f"{method} {size} "))

    rows = []
    for size in checked:
        label = "all" if size == most else size
        ours = [f"{100 * by_size[size][0].average_loss:.3f}" for by_size in rankings.values()]
        ours += [_per_hundred(best(method, size).average) for method in rankings]
        rows.append([label, *(x for pair in zip(ours, THESIS[label], strict=True) for x in pair)])
    titles = ["local", "global", "local, validated", "global, validated"]
    print("Average loss in mg of waste per 100 mg of product")
    print(text_table(["size", *(x for title in titles for x in (title, "thesis"))], rows))
    baseline = validation.baseline
    print(f"\nConstant inputs: {_per_hundred(baseline.average)}", end="")
    print(f"; predicted {100 * baseline.predicted_loss:.3f}\n")
    sets = [[n, *(", ".join(best(m, n).names) for m in rankings)] for n in checked[:-1]]
    print(text_table(["size", "best validated, local", "best validated, global"], sets))
    if validation.sweeps:
        swept = best("global", 6).sweeps
        largest = sorted(swept, key=lambda name: -swept[name].max())[:3]
        print("\nLargest losses of the best global six, one disturbance at a time:", end=" ")
        print(", ".join(f"{name} {100 * swept[name].max():.2f}" for name in largest))
    proven = all(r.optimal for by_size in rankings.values() for r in by_size.values())
    unsolved = sum(int(s.unsolved.sum()) for s in validation.structures)
    print(f"\nEvery ranking proven: {proven}. Scenarios unsolved: {unsolved}.")
    print("\n".join([*wide.warnings, *validation.warnings]))
    total = [round(sum(stage[k] or 0 for stage in stages), 1) for k in (1, 2, 3)]
    print(text_table(["stage", "runs", "seconds", "CPU seconds"], [*stages, ["total", *total]]))
