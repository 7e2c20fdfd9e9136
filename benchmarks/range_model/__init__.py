"""The model of the whole range, against validation on the plant in the same scenarios."""

import functools
import resource
import time
import zlib
from dataclasses import replace

import numpy as np

from benchmarks.range_model._unseen import UNSEEN
from socsurrogate import Study, plants
from socsurrogate._common.tables import text_table

NOISES = (0.0, 1e-6)
SEEDS = range(61, 71)  # those below, and from 100 on, served to develop the method
FAR_OFF = 0.25


class Simulator:
    """A model with relative noise that depends on the point, and a clock of its own."""

    def __init__(self, model, noise):
        self.model, self.noise, self.seconds = model, noise, 0.0

    def __call__(self, point):
        start = time.process_time()
        rng = np.random.default_rng(zlib.crc32(np.array(list(point.values())).tobytes()))
        outputs = {k: y * (1 + self.noise * rng.normal()) for k, y in self.model(point).items()}
        self.seconds += time.process_time() - start
        return outputs


@functools.cache
def studied(name):
    """Return a study, its result, and the best three structures of the two smallest sizes."""
    study = UNSEEN[name]() if name in UNSEEN else Study.from_plant(name)
    result = study.run(top=3)
    sizes = sorted(result.rankings)[:2]
    return study, result, [one for size in sizes for one in result.rankings[size]]


def on_plant(name, seed, scenarios):
    """Return the average losses on the plant itself, and the runs that they took."""
    study, result, structures = studied(name)
    real = study.validate(result, structures, scenarios=scenarios, rng=seed, sweep=0)
    return np.array([one.average.value for one in (*real.structures, real.baseline)]), real.n_runs


def trials(name, seed, scenarios=128):
    """Validate on the plant once, and on a model of it at each level of noise."""
    study, result, structures = studied(name)
    truth, plant_runs = on_plant(name, seed, scenarios)
    for noise in NOISES:
        simulator, start = Simulator(study.model, noise), time.process_time()
        found = replace(study, model=simulator).validate(
            result, structures, scenarios=scenarios, rng=seed, surrogate=True
        )
        seconds, rows = time.process_time() - start, (*found.structures, found.baseline)
        averages = np.array([[s.average.value, s.average.low, s.average.high] for s in rows])
        yield {
            "plant": name,
            "noise": noise,
            "truth": truth,
            "errors": np.abs(averages[:, 0] / truth - 1),
            "held": np.abs(averages[:, 0] - truth) <= [one.model_error for one in rows],
            "limits": averages[:, 1:],
            "passed": found.range_model.check.passed,
            "runs": found.n_runs,
            "plant runs": plant_runs,
            "seconds": seconds - simulator.seconds,
        }


def _row(group):
    every = {key: np.array([one[key] for one in group]) for key in group[0]}
    return [
        *(group[0]["plant"], f"{group[0]['noise']:g}", len(group)),
        f"{np.median(every['plant runs']):.0f}",
        f"{np.median(every['runs']):.0f}",
        int(every["runs"].max()),
        f"{np.median(every['errors']):.2%}",
        f"{every['errors'].max():.2%}",
        f"{every['held'].mean():.0%}",
        int(every["passed"].sum()),
        f"{np.median(every['seconds']):.1f}",
        f"{every['seconds'].max():.1f}",
    ]


def report(title, found):
    """Print a row for each plant and noise, and how often the intervals held in all."""
    groups = {}
    for one in found:
        groups.setdefault((one["plant"], one["noise"]), []).append(one)
    header = ["plant", "noise", "seeds", "plant's runs", "runs", "most", "error", "largest"]
    header += ["within model_error", "passed", "own s", "most"]
    print(f"\n{title}\n{text_table(header, list(map(_row, groups.values())))}")
    # The mean over all seeds stands in for the loss in infinitely many scenarios.
    overall = [
        (one["limits"][:, 0] <= mean) & (mean <= one["limits"][:, 1])
        for group in groups.values()
        for mean in [np.mean([one["truth"] for one in group], axis=0)]
        for one in group
    ]
    held = np.concatenate([one["held"] for one in found])
    fooled = sum(one["passed"] and not one["errors"].max() <= FAR_OFF for one in found)
    print(f"Of {len(held)} averages, {held.mean():.1%} are within model_error of the plant's.")
    print(f"{np.concatenate(overall).mean():.1%} of the intervals hold its mean over all seeds.")
    print(f"{fooled} models that are off by over {FAR_OFF:.0%} passed their check.")


def reuse(name, count):
    """Print the time for one structure and the baseline on a stored model."""
    study, result, structures = studied(name)
    model = study.validate(result, structures, surrogate=True).range_model
    rng, seconds = np.random.default_rng(0), []
    for rows in (8, count):
        table = {
            key: rng.normal(one.nominal, one.magnitude, rows).clip(*model.ranges[key])
            for key, one in study.disturbances.items()
        }
        start = time.process_time()
        found = study.validate(
            result, structures[-3:-2], scenarios=table, surrogate=model, sweep=0, noise_draws=0
        )
        seconds.append(time.process_time() - start)
    print(
        f"\nOn a stored model of {name}, in {found.n_runs} runs: 8 scenarios take "
        f"{seconds[0]:.1f} s with the fit, and {count} take {seconds[1]:.1f} s."
    )


def main(quick: bool) -> None:
    for title, names in {"Built-in plants": plants.NAMES, "Further plants": UNSEEN}.items():
        found = [
            one
            for name in (sorted(names)[-1:] if quick else names)
            for seed in SEEDS[: 1 if quick else None]
            for one in trials(name, seed, 8 if quick else 128)
        ]
        report(title, found)
    reuse(*(("cstr", 100) if quick else ("evaporator", 1000)))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
