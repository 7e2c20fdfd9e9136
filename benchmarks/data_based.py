"""The data-based method on the CSTR of Jäschke and Skogestad, validated on the nonlinear plant."""

import warnings

import numpy as np

from socsurrogate import Study, doe, plants, soc
from socsurrogate._common.tables import text_table

NAMES = ("cA", "cB", "T", "Ti")
NOISE = np.array([0.01, 0.01, 0.5, 0.5])
SEEDS = range(1000, 1020)  # none of which was used in developing the method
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


def _fit(result, seed, *, Ti=(420, 430), share=1.0, noise=0.0, steps="costs", **options):
    rng = np.random.default_rng(seed)
    low, high = [Ti[0], 1 - share / 2, 0], [Ti[1], 1 + share / 2, share / 2]
    Y, cost = _measure(rng.uniform(low, high, (500, 3)))
    Y += noise * NOISE * rng.uniform(-1, 1, Y.shape)
    inputs = result.optimum.inputs["Ti"] + np.linspace(-1, 1, 5)
    readings, costs = _measure([(u, 1, 0) for u in inputs])
    gains = {
        "costs": {"steps": (inputs, readings, costs)},
        "no costs": {"steps": (inputs, readings)},
        "noisy": {"steps": (inputs, readings + NOISE * rng.uniform(-1, 1, (5, 4)), costs)},
        "Gy": {"Gy": result.local_model.Gy},
    }[steps]
    options = {"nominal": result.local_model.nominal, "measurements": NAMES} | gains | options
    with warnings.catch_warnings(action="ignore"):
        return soc.data_based(Y, cost, rng=rng, **options)


def _agreement(result, quick):
    model, centre = result.local_model, result.optimum.inputs["Ti"]
    rows = [["the model", *model.Juu[0].tolist(), *model.Jud[0].tolist(), None]]
    for share in (0.01, 1.0) if quick else (0.01, 0.1, 1.0):
        for levels in (True, False):
            Ti = (centre - 5 * share, centre + 5 * share)
            fit = _fit(result, 0, Ti=Ti, share=share, steps="costs" if levels else "Gy")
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

    _noisy(study, result, quick)
    _linear_plants(quick)


def _noisy(study, result, quick):
    scenarios = doe.scenarios([1, 0.25], [0.5, 0.25], 16 if quick else 128, kind="uniform", rng=0)
    cases = {
        "five step levels with costs": {},
        "by the paper's PLS": {"components": 10, "bootstrap": 20},
        "step tests without costs": {"steps": "no costs"},
        "no known optimum": {"nominal": None},
        "Gy alone, as in the paper": {"steps": "Gy"},
        "noisy step tests": {"steps": "noisy"},
        "three times the noise": {"noise": 3.0},
        "no noise": {"noise": 0.0},
    }
    rows = []
    for label, options in list(cases.items())[: 2 if quick else None]:
        seeds = SEEDS[:2] if quick else SEEDS
        fits = [_fit(result, seed, **{"noise": 1.0} | options) for seed in seeds]
        checked = study.validate(result, fits, scenarios=scenarios, sweep=0)
        losses = np.array([s.average.value for s in checked.structures])
        solved = np.array([not s.unsolved.any() for s in checked.structures])
        constant = checked.baseline.average.value
        rows.append(
            [
                label,
                *(float(f"{x:.2g}") for x in np.nanquantile(losses, [0, 0.5, 1])),
                int(solved.sum()),
                int(np.sum(solved & (losses < constant))),
                sum(fit.reliable for fit in fits),
            ]
        )
    header = [f"{len(fits)} data sets", "least loss", "median", "largest", "always solved"]
    print("\n" + text_table([*header, "and better than constant Ti", "called reliable"], rows))
    print(f"Constant Ti loses {constant:.3g}.")


def _linear_plant(seed, ny, nu, nd, noise):
    """Return the losses of this method and of PLS on a random plant, over the best H's."""
    rng, n = np.random.default_rng(seed), nu + nd
    G, root = rng.normal(size=(ny, n)), rng.normal(size=(n, n))
    G[:nu] = np.eye(n)[:nu]
    Q, slope = root @ root.T / n + 0.3 * np.eye(n), np.r_[np.zeros(nu), 2 * rng.normal(size=nd)]
    sigma = noise * np.linalg.norm(G, axis=1) * np.exp(rng.uniform(-1, 1, ny))

    def record(x, share):
        cost = np.sum(x @ Q * x, axis=1) / 2 + x @ slope + 0.1 * share * rng.normal(size=len(x))
        return x @ G.T + share * sigma * rng.normal(size=(len(x), ny)), cost

    U = np.vstack([np.outer([-2, -1, 0, 1, 2], unit) for unit in np.eye(nu)])
    data = record(3**0.5 * rng.uniform(-1, 1, (500, n)), 1)
    steps = (U, *record(np.pad(U, [(0, 0), (0, nd)]), 0.2))
    model = soc.LocalModel(G[:, :nu], G[:, nu:], Q[:nu, :nu], Q[:nu, nu:], np.ones(nd), sigma)
    with warnings.catch_warnings(action="ignore"):
        ours = soc.data_based(*data, steps=steps, nominal=np.zeros(ny), bootstrap=50)
        path = soc.data_based(*data, steps=steps, components=1, bootstrap=20).cv_error
        pls = soc.data_based(*data, steps=steps, components=int(path.argmin()) + 1, bootstrap=20)
    best = soc.exact_local(model, range(ny)).average_loss
    return [soc.evaluate(model, fit.H).average_loss / best for fit in (ours, pls)]


def _linear_plants(quick):
    rows = []
    for ny, nu, nd in [(3, 1, 2)] if quick else [(3, 1, 2), (6, 2, 2), (12, 2, 3)]:
        for noise in (0.1, 0.3):
            ratios = [
                _linear_plant(seed, ny, nu, nd, noise) for seed in SEEDS[: 1 if quick else None]
            ]
            figures = np.quantile(ratios, [0.5, 1], axis=0).T.ravel().round(2).tolist()
            rows.append([f"{ny}, {nu}, {nd}", f"{noise:.0%}", *figures])
    header = ["ny, nu, nd", "noise", "loss / best: median", "largest", "PLS: median", "largest"]
    print("\n" + text_table(header, rows))
