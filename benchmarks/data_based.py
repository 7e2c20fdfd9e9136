"""The data-based method on the CSTR of Jäschke and Skogestad, validated on the nonlinear plant."""

import warnings

import numpy as np

from socsurrogate import Study, doe, plants, soc
from socsurrogate._common.tables import text_table

NAMES = ("cA", "cB", "T", "Ti")
NOISE = np.array([0.01, 0.01, 0.5, 0.5])
PAPER = {
    "the paper's minimum-loss H": [0.3205, -0.2691, -0.0001, -0.0022],
    "the paper's data-based H": [0.3205, -0.2245, -0.0206, 0.0219],
}


def _measure(points):
    """Return the measurements and the cost at rows of Ti, cA_in and cB_in."""
    named = [dict(zip(("Ti", "cA_in", "cB_in"), point, strict=True)) for point in points]
    runs = [point | plants.cstr(point) for point in named]
    table = np.array([[run[name] for name in (*NAMES, "J")] for run in runs])
    return table[:, :-1], table[:, -1]


def _fit(result, seed, *, Ti=(420, 430), share=1.0, noisy=False, count=500, levels=True):
    rng = np.random.default_rng(seed)
    low, high = [Ti[0], 1 - share / 2, 0], [Ti[1], 1 + share / 2, share / 2]
    Y, cost = _measure(rng.uniform(low, high, (count, 3)))
    Y += noisy * NOISE * rng.uniform(-1, 1, Y.shape)
    inputs = result.optimum.inputs["Ti"] + np.linspace(-1, 1, 5)
    steps = (inputs, _measure([(u, 1, 0) for u in inputs])[0])
    gains = {"steps": steps} if levels else {"Gy": result.local_model.Gy}
    with warnings.catch_warnings(action="ignore"):
        nominal = result.local_model.nominal
        return soc.data_based(Y, cost, **gains, measurements=NAMES, nominal=nominal, rng=rng)


def _agreement(result, quick):
    model, centre = result.local_model, result.optimum.inputs["Ti"]
    rows = [["the model", *model.Juu[0].tolist(), *model.Jud[0].tolist(), None]]
    for share in (0.01, 1.0) if quick else (0.01, 0.1, 1.0):
        for levels in (True, False):
            Ti = (centre - 5 * share, centre + 5 * share)
            fit = _fit(result, 0, Ti=Ti, share=share, levels=levels)
            found = (fit.H @ np.hstack([model.Gy, model.Gyd]))[0]
            # How far the inputs follow each disturbance does not depend on the scale of H.
            moves = (found[1:] / found[0]) / (model.Jud[0] / model.Juu[0])
            label = f"{share:.0%} of the range, {'five step levels' if levels else 'Gy alone'}"
            rows.append([label, *found.tolist(), f"{np.abs(moves - 1).max():.2%}"])
    header = ["noise-free data", "H Gy", "H Gyd, cA_in", "H Gyd, cB_in", "error of the moves"]
    print(text_table(header, rows), end="\n\n")


def main(quick: bool) -> None:
    study = Study.from_plant("cstr")
    result = study.run()
    _agreement(result, quick)

    structures = {label: {"names": NAMES, "H": H} for label, H in PAPER.items()}
    checked = study.validate(result, structures, scenarios=64 if quick else 1024, sweep=0)
    rows = [
        [s.label, str(s.disturbance), str(s.average), s.worst.value, int(s.unsolved.sum())]
        for s in (*checked.structures, checked.baseline)
    ]
    print(text_table(["structure", "without noise", "with noise", "worst", "unsolved"], rows))

    scenarios = doe.scenarios([1, 0.25], [0.5, 0.25], 16 if quick else 128, kind="uniform", rng=0)
    cases = {
        "the paper's data": {"noisy": True},
        "the same without noise": {},
        "noisy, Ti from 385 to 435 K": {"noisy": True, "Ti": (385, 435)},
    }
    rows = []
    for label, options in cases.items():
        fits = [_fit(result, seed, **options) for seed in range(2 if quick else 20)]
        checked = study.validate(result, fits, scenarios=scenarios, sweep=0)
        losses = np.array([s.average.value for s in checked.structures])
        better = (losses < checked.baseline.average.value) & [
            s.feasible for s in checked.structures
        ]
        rows.append(
            [
                label,
                *(float(f"{x:.3g}") for x in np.nanquantile(losses, [0, 0.5, 1])),
                f"{np.mean([s.unsolved.mean() for s in checked.structures]):.0%}",
                f"{better.sum()} of {len(fits)}",
                f"{sum(not fit.reliable for fit in fits)} of {len(fits)}",
            ]
        )
    header = ["500 samples", "least loss", "median", "largest", "unsolved"]
    print("\n" + text_table([*header, "beats constant Ti", "called unreliable"], rows))
