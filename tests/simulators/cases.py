"""Model files for the COM doubles, and FMUs built from source."""

import json
import os
import subprocess
import sys

import pytest

from socsurrogate import Study
from socsurrogate.plants import evaporator
from socsurrogate.simulators import AspenPlus, Hysys, ProII
from tests.simulators.helpers import logged

# The values of x at which the doubles' small flowsheet gets into trouble.
WARNS, BLOCK_ERROR, UNCONVERGED, NO_VALUE, HANGS, DIES, NO_LICENCE = range(101, 108)
BLOCK = r"\Data\Blocks\B1"
SMALL = {"flowsheet": "small", "inputs": {"x": 1.0, "z": 0.0}, "results": ["y"]}


def has_hung(folder, point):
    """Whether a double has begun the solve that hangs. Give each such point a z of its own."""
    return point["x"] == HANGS and str({"x": 0, "z": 0.0} | point) in logged(folder / "solves.log")


def with_progid(kind, options):
    """On Windows the doubles have names of their own, so that no real product is started."""
    prefix = os.environ.get("COM_DOUBLE_PROGID")
    return {"progid": f"{prefix}.{kind}", **options} if prefix else options


def aspen(folder, case=SMALL, inputs=None, outputs=None, **options):
    (folder / "plant.bkp").write_text(json.dumps(case))
    inputs = inputs or {name: rf"{BLOCK}\Input\{name}" for name in case["inputs"]}
    outputs = outputs or {name: rf"{BLOCK}\Output\{name}" for name in case["results"]}
    return AspenPlus(folder / "plant.bkp", inputs, outputs, **with_progid("aspen", options))


def proii(folder, case=SMALL, inputs=None, outputs=None, file="plant.prz", **options):
    (folder / file).write_text(json.dumps(case))
    inputs = inputs or {name: f"Stream/FEED/{name}" for name in case["inputs"]}
    outputs = outputs or {name: f"Flash/F1/{name}" for name in case["results"]}
    return ProII(folder / file, inputs, outputs, **with_progid("proii", options))


def hysys(folder, case=SMALL, inputs=None, outputs=None, file="plant.hsc", **options):
    (folder / file).write_text(json.dumps(case))
    inputs = inputs or {n: f"Spreadsheet/Data/A{i}" for i, n in enumerate(case["inputs"], 1)}
    outputs = outputs or {n: f"Spreadsheet/Data/B{i}" for i, n in enumerate(case["results"], 1)}
    return Hysys(folder / file, inputs, outputs, **with_progid("hysys", options))


def build_fmu(folder, name, source):
    pytest.importorskip("fmpy", reason="needs the fmu extra")
    pytest.importorskip("pythonfmu", reason="pythonfmu builds the test's FMU")
    script = folder / f"{name.lower()}_source.py"
    script.write_text(source)
    command = [sys.executable, "-m", "pythonfmu", "build", "-f", script, "-d", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder / f"{name}.fmu"


def write_evaporator_study(build, folder):
    point = {"F1": 10.0, "F3": 25.0, "P100": 400.0, "F200": 217.0}
    point |= {"X1": 5.0, "T1": 40.0, "T200": 25.0}
    case = {"flowsheet": "evaporator", "inputs": point, "results": list(evaporator(point))}
    table = build(folder, case, reinitialise="after_failure").settings()
    declared = Study.from_plant("evaporator")
    lines = [f"cost = {declared.cost!r}", f"constraints = {list(declared.constraints)}"]
    for role in ("inputs", "outputs"):
        lines += [f"model.{role}.{name} = {json.dumps(at)}" for name, at in table[role].items()]
    keys = table.keys() - {"inputs", "outputs"}
    lines += [f"model.{key} = {json.dumps(table[key])}" for key in keys]
    lines += [f"inputs.{n}.bounds = {list(v.bounds)}" for n, v in declared.inputs.items()]
    lines += [f"measurements.{n}.noise = {v.noise}" for n, v in declared.measurements.items()]
    for name, variable in declared.disturbances.items():
        lines += [
            f"disturbances.{name}.{k} = {getattr(variable, k)}" for k in ("nominal", "magnitude")
        ]
    (folder / "study.toml").write_text("\n".join(lines))
