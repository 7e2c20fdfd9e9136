"""Trying a study with one run, before a whole design is spent on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from socsurrogate._common.names import point_text
from socsurrogate._common.tables import WIDTH, filled, text_table
from socsurrogate._declaration import check_complete
from socsurrogate._translation import nominal_point
from socsurrogate.simulators import Runner
from socsurrogate.study._plant import Plant
from socsurrogate.study._steps import find_active, stated_optimum
from socsurrogate.study._table import unit_notes, usable_rows

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


def check_study(study: Study, timeout: float | None) -> str:
    """Check every name against the table or against one run, and describe what was found."""
    check_complete(study)
    if study.samples is not None or study.model is None:
        formulas, rows, _ = usable_rows(study, use_warnings=True)
        ranges = zip(formulas.names, rows.min(axis=0), rows.max(axis=0), strict=True)
        head = f"{len(rows)} of the {len(study.samples)} rows of {study.samples.source} are usable."
        notes = [*study.samples.notes, *unit_notes(study)]
        if stated_optimum(study) is not None:
            notes = list(find_active(study).notes)
        table = text_table(["column", "least", "most"], ranges, WIDTH)
        return filled("\n\n".join([head, table, *notes, *study.notes, "Every name is known."]))

    guesses = {
        name: next(x for x in (u.optimum, u.start, np.mean(u.bounds or 0)) if x is not None)
        for name, u in study.inputs.items()
    }
    timeout = timeout or study.options.get("timeout")
    with Runner(study.model, timeout=timeout) as runner:
        plant = Plant(study, runner)
        rows, _ = plant.evaluate(nominal_point(study, guesses)[None], "check")  # type: ignore[arg-type]
    run = runner.history[0]
    if not len(rows):
        raise ValueError(
            f"The model opened, but its run at {point_text(run.inputs)} cannot be used. That is "
            f"each input's optimum or start, or else the middle of its bounds. {plant.failures()}"
        )
    formulas = plant.formulas
    kinds = ["input"] * len(study.inputs) + ["disturbance"] * len(study.disturbances)
    kinds += ["output"] * len(formulas.outputs)
    lines = list(zip(formulas.names, kinds, rows[0], strict=True))
    measured = zip(study.measurements, formulas.measure(rows)[0], strict=True)
    lines += [
        (name, "measurement", value) for name, value in measured if name not in formulas.names
    ]
    lines.append(("cost", "cost", formulas.costs(rows)[0]))
    excesses = zip(formulas.constraints, formulas.excesses(rows)[0], strict=True)
    lines += [(constraint.text, "margin", -excess) for constraint, excess in excesses]
    for name, _, value in lines:
        if not np.isfinite(value):
            raise ValueError(f"{name} is {value} in the nominal run; check its expression.")
    head = f"One run took {run.seconds:.3g} s; status: {run.status}. {run.message}".strip()
    table = text_table(["name", "kind", "value"], lines, WIDTH)
    return filled("\n\n".join([head, table, *study.notes, "Every name is known."]))
