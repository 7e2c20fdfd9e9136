"""The experiments. Run as a module, this is the study that gets killed."""

import random
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.resilience._models import Watched, key
from socsurrogate import Study
from socsurrogate.simulators import read_journal
from socsurrogate.simulators._guardian import is_alive

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED_LOSS = 56.71
RUN_SECONDS = 0.02


def run_evaporator(model, **options):
    # With a name the journal repeats no run to check itself, so any repeat is a fault.
    study = replace(Study.from_plant("evaporator"), model=model)
    return study.run(sizes=[2], identity="evaporator", **options)


def exact_form(result):
    """Everything that a result holds, to the bit, but for its count of new runs."""
    model = result.local_model
    arrays = [model.Gy, model.Gyd, model.Juu, model.Jud, *result.samples.columns.values()]
    ranking = [(s.names, s.worst_case_loss, s.loss_interval) for s in result.rankings[2]]
    facts = dict(result.optimum.inputs), ranking, result.reliable, result.warnings
    return repr((facts, [array.tobytes() for array in arrays]))


def survivors(processes, seconds=120):
    deadline = time.monotonic() + seconds
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return sum(map(is_alive, processes))


def committed(folder):
    """The points in a journal, read from a copy so that the next study finds it as it was left."""
    copy = folder / "copy"
    shutil.rmtree(copy, ignore_errors=True)
    copy.mkdir()
    for file in folder.glob("runs.db*"):
        shutil.copy(file, copy)
    runs = read_journal(copy / "runs.db") if (copy / "runs.db").exists() else []
    return {key(run.inputs) for run in runs}


def kill_repeatedly(root, kills, kills_per_study=3, seed=0):
    """Kill studies up to `kills_per_study` times each, on one and two workers in turn."""
    rng, tally = random.Random(seed), Counter()
    root.mkdir()
    start = time.perf_counter()
    unbroken = run_evaporator(Watched(root / "calls.log", RUN_SECONDS))
    duration = time.perf_counter() - start
    while tally["kills"] < kills:
        tally["studies"] += 1
        folder = root / str(tally["studies"])
        folder.mkdir()
        model, workers = Watched(folder / "calls.log", RUN_SECONDS), 2 - tally["studies"] % 2
        safe, ended = set(), set()
        for life in range(min(kills_per_study, kills - tally["kills"]), -1, -1):
            if life:
                # Replayed runs take no time, so a resumed study is shorter.
                left = duration - RUN_SECONDS * len(safe)
                family = kill_after(rng.uniform(0, left), folder, workers)
                tally["kills"] += bool(family)
                tally["processes left alive"] += survivors(family)
            else:
                result = run_evaporator(model, journal=folder / "runs.db")
                tally["studies that ended differently"] += exact_form(result) != exact_form(
                    unbroken
                )
            started = {point for _, point in model.events("start")}
            tally["committed runs that were repeated"] += len(started & safe)
            tally["runs killed between their end and their commit"] += len(started & ended - safe)
            safe, ended = committed(folder), {point for _, point in model.events("end")}
            for file in model.files():
                file.unlink()
    return tally


def kill_after(seconds, folder, workers):
    """Return the processes of a study that was killed, or none if it finished first."""
    command = [sys.executable, "-m", __name__, str(folder), str(workers)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as study:
        study.stdout.readline()
        with suppress(subprocess.TimeoutExpired):
            if study.wait(seconds):
                raise RuntimeError(f"The study failed to resume:\n{study.stderr.read()}")
            return []
        family = []
        with suppress(psutil.NoSuchProcess):  # It has only just finished.
            process = psutil.Process(study.pid)
            family = [process, *process.children(recursive=True)]
        study.kill()
        return family


def run_with_faults(folder, seed, kinds, timeout_for=lambda has_hung: 1):
    folder.mkdir()
    model = Watched(folder / "calls.log", faults=kinds, seed=seed)
    options = {"journal": folder / "runs.db", "workers": 2, "timeout": timeout_for(model.has_hung)}
    result = run_evaporator(model, rng=seed, **options)
    journal, best = read_journal(folder / "runs.db"), result.rankings[2][0]
    expected = {"raise": "failed", "nan": "failed", "hang": "timeout", "die": "crashed"}
    faults = [(run, fault) for run in journal if (fault := model.fault_at(run.inputs))]
    on_record = sum(run.status == expected[fault] and run.message != "" for run, fault in faults)
    calls = model.events("start")
    workers = []
    for pid in {pid for pid, _ in calls}:
        with suppress(psutil.NoSuchProcess):
            workers.append(psutil.Process(pid))
    return {
        "seed": seed,
        "runs": len(calls),
        **{kind: sum(fault == kind for _, fault in faults) for kind in kinds},
        "not on record": len(calls) - len(journal) + len(faults) - on_record,
        "left alive": survivors(workers, seconds=0),
        "best pair": ", ".join(best.names),
        "loss error, %": round(100 * (best.worst_case_loss / PUBLISHED_LOSS - 1), 3),
        "reliable": "yes" if result.reliable else "no",
    }


def ask_again(folder):
    folder.mkdir()
    study = Study.from_plant("evaporator")

    def scaled(group, field, factor):
        variables = getattr(study, group).items()
        new = {name: replace(v, **{field: factor * getattr(v, field)}) for name, v in variables}
        return replace(study, **{group: new})

    questions = {
        "the same": (study, [2]),
        "sizes 3 and 5": (study, [3, 5]),
        "noise levels times 3": (scaled("measurements", "noise", 3), [2]),
        "noise levels times 0.1": (scaled("measurements", "noise", 0.1), [2]),
        "magnitudes times 2": (scaled("disturbances", "magnitude", 2), [2]),
        "magnitudes times 0.5": (scaled("disturbances", "magnitude", 0.5), [2]),
    }
    runs = {"the first": study.run(sizes=[2], journal=folder / "first.db").n_runs}
    for name, (changed, sizes) in questions.items():
        journal = shutil.copy(folder / "first.db", folder / "again.db")
        runs[name] = changed.run(sizes=sizes, journal=journal).n_runs
    return runs


if __name__ == "__main__":
    home = Path(sys.argv[1])
    print("ready", flush=True)
    plant = Watched(home / "calls.log", RUN_SECONDS)
    run_evaporator(plant, journal=home / "runs.db", workers=int(sys.argv[2]))
