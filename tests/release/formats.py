"""Every stored format: how a release writes examples of it, and what they hold when opened.

Only the public interface is used, so that this file runs under any release.
"""

import dataclasses
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from socsurrogate import (
    Disturbance,
    Input,
    Measurement,
    Result,
    Study,
    doe,
    io,
    plants,
    simulators,
    soc,
)
from socsurrogate.kriging import Kriging
from tests.release import models

POINTS = [{"u": u, "w": 0.25, "d": 1 / 3} for u in (0.1, 5.0, -2.0, 0.1)]
TARGETS = np.array([[0.3, 0.7], [0.9, 0.15]])
JOURNAL_MODELS = {
    "function": lambda: models.toy,
    "with_state": models.with_state,
    "simulator": models.Flowsheet,
    **{name: lambda name=name: plants.declaration(name)["model"] for name in plants.NAMES},
}


def toy_study(**changes):
    fields = {
        "model": models.toy,
        "inputs": {"u": Input((-3, 5), start=0.5, unit="kg/h"), "w": Input((0, 2))},
        "disturbances": {"d": Disturbance(1, 0.5, bounds=(-2, np.inf))},
        "measurements": {
            "y1": Measurement(1, price=50),
            "y2": Measurement(1, price=200),
            "T °C": Measurement(0.1, price=10, unit="°C"),
            "ratio": Measurement(0.05, "gap / (1 + w)", price=20),
        },
        "cost": "J",
        "constraints": ["w <= 0.5", "-40 <= y1 <= 30"],
        "definitions": {"gap": "y1 - y2"},
        "name": "Étude",
    }
    return Study(**fields | changes)


def toy_table():
    """Runs around the toy's optimum."""
    points = doe.latin_hypercube([(0.9, 1.1), (0.45, 0.55), (0.9, 1.1)], 24, rng=0)
    rows = [
        (point := dict(zip("uwd", x, strict=True))) | models.toy(point) for x in points.tolist()
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def fmu(folder):
    """A model that a journal knows by its file. It is no FMU, so it can only be replayed."""
    return simulators.FMU(folder / "plant.fmu", {"u": "u", "w": "w", "d": "d"}, {"y": "y"})


def file_models(folder):
    inputs = {name: rf"\Data\Streams\FEED\Input\{name}" for name in POINTS[0]}
    return {
        "fmu": fmu(folder),
        "aspen": simulators.AspenPlus(folder / "plant.bkp", inputs, {"y": r"\Data\Output\y"}),
        "proii": simulators.ProII(
            folder / "plant.prz", {n: f"Stream/FEED/{n}" for n in inputs}, {"y": "Flash/F1/y"}
        ),
    }


def write_all(folder):
    """Write examples of each format, with as many of its parts in use as possible."""
    for write in (_results, _journals, _studies, _krigings, _local_models):
        write(folder)


def _results(folder):
    study = toy_study()
    study.run(top=2, validate=4).save(folder / "validated.result.json")
    study.run(top=2, validate=4, surrogate=30).save(folder / "surrogate.result.json")
    study.run(top=2, method="global", scenarios=8).save(folder / "global.result.json")
    study.design(sensors=1).save(folder / "toy.design.json")
    table = study.supply(samples=toy_table(), model=None)
    table.run(top=2, sizes=2, criterion="average", budget=100).save(folder / "table.result.json")
    Study.from_plant("evaporator").run(top=2, journal=folder / "study.sqlite").save(
        folder / "evaporator.result.json"
    )


def _journals(folder):
    def record(name, model, points, **options):
        with simulators.Runner(model, journal=folder / f"{name}.sqlite", **options) as runner:
            runner.run(points, label="design")

    for name, make in JOURNAL_MODELS.items():
        record(name, make(), [_start_of(name)] if name in plants.NAMES else POINTS)
    record("identity", models.toy, POINTS, identity="toy, revision B", retries=1)
    for name in ("plant.fmu", "plant.bkp", "plant.prz"):
        (folder / name).write_bytes(b"A stand-in for a model file.")
    for name, adapter in file_models(folder).items():
        kind, stand_in = type(adapter), models.Flowsheet()
        methods = {key: staticmethod(getattr(stand_in, key)) for key in ("open", "run", "close")}
        adapter.__class__ = type(kind.__name__, (kind,), methods)
        record(name, adapter, POINTS)


def _start_of(plant):
    declared = plants.declaration(plant)
    point = {name: one["nominal"] for name, one in declared["disturbances"].items()}
    for name, one in declared["inputs"].items():
        point[name] = one.get("optimum", one.get("start", sum(one["bounds"]) / 2))
    return point


def _studies(folder):
    options = {"sizes": [1, 2], "top": 3, "retries": 1, "validate": {"scenarios": 4, "sweep": 0}}
    study = toy_study(distribution="uniform", options=options, notes=["From the 3 March runs."])
    shutil.copy(models.__file__, folder / "model.py")
    python = simulators.from_settings({"function": "model.py:toy"}, folder)
    io.write_study(study.supply(model=python), folder / "function.toml")
    table = study.supply(model=None, samples=toy_table(), options={})
    io.write_study(table, folder / "table.toml")
    io.write_study(Study.from_plant("evaporator"), folder / "plant.toml")
    for name, adapter in file_models(folder).items():
        io.write_study(study.supply(model=adapter), folder / f"{name}.toml")
    with simulators.Runner(python, journal=folder / "study_file.sqlite") as runner:
        runner.run(POINTS)


def _krigings(folder):
    rng = np.random.default_rng(0)
    X = rng.random((14, 2))
    y = np.column_stack([np.sin(4 * X[:, 0]) * X[:, 1], np.abs(X[:, 0] - X[:, 1])])
    y += 0.01 * rng.normal(size=y.shape)
    Kriging(rng=0).fit(X, y).save(folder / "two_outputs.kriging.json")
    for kernel, trend in (("matern52", "linear"), ("matern32", "constant")):
        model = Kriging(trend=trend, kernel=kernel, nugget=1e-4, rng=0)
        model.fit(X, y[:, 0]).save(folder / f"{kernel}.kriging.json")
    model = Kriging(trend="quadratic", kernel="power_exponential", power=1.5, rng=0)
    model.fit(X, y[:, 1]).save(folder / "power.kriging.json")


def _local_models(folder):
    evaporator = Result.load(folder / "evaporator.result.json").local_model
    small = soc.LocalModel([20, 10], [0, -5], 2, -2, 1, [1, 0], ["T °C", "y 2"], ["u"], ["d"])
    for suffix in ("mat", "npz"):
        evaporator.save(folder / f"evaporator.{suffix}")
        small.save(folder / f"small.{suffix}")


def content(file):
    """Open a file, and return what a program could then read, or None for a mere companion."""
    if file.name.endswith(".result.json"):
        return plain(Result.load(file))
    if file.name.endswith(".design.json"):
        return plain(io.load_design(file))
    if file.name.endswith(".kriging.json"):
        model = Kriging.load(file)
        fitted = {name: getattr(model, name) for name in ("trend_", "length_scale_", "nugget_")}
        computed = {"prediction": model.predict(TARGETS, return_std=True)}
        return plain({**model.get_params(), **fitted, "computed": computed})
    if file.suffix == ".sqlite":
        journal = simulators.read_journal(file)
        return plain({"model": journal.model, "runs": journal.runs, "labels": journal.labels})
    if file.suffix == ".toml":
        study = Study.from_file(file)
        model = study.model
        model = model.settings() if hasattr(model, "settings") else model and model.__name__
        if isinstance(model, dict):
            model["file"] = Path(model["file"]).name
        samples = study.samples and dataclasses.replace(study.samples, source="", problems={})
        return plain(study.supply(model=None, samples=samples)) | {"model": model}
    if file.suffix in (".mat", ".npz"):
        return plain(soc.LocalModel.load(file))
    return None


def plain(value):
    """Return a value as JSON can hold it, without the help of the code that is being tested."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {"class": type(value).__name__} | {n: plain(getattr(value, n)) for n in names}
    if isinstance(value, np.ndarray):
        cells = plain(value.ravel().tolist())
        return {"class": f"array {value.dtype.kind} {value.shape}", "cells": cells}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return repr(value) if isinstance(value, float) and not np.isfinite(value) else value


def differences(old, new, where=""):
    """List where `new` lacks a value of `old`. It may have more fields, settings and options."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            fault
            for key, item in old.items()
            for fault in differences(item, new.get(key, "missing"), f"{where}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [d for i, item in enumerate(old) for d in differences(item, new[i], f"{where}[{i}]")]
    if ".computed" in where and isinstance(old, float) and isinstance(new, float):
        same = np.isclose(old, new, rtol=1e-6, atol=0)  # Rounding differs between machines.
    else:
        same = old == new and isinstance(old, bool) == isinstance(new, bool)
    return [] if same else [f"{where} was {old!r:.80} and is {new!r:.80}"]
