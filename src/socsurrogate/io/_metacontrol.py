"""Turning a Metacontrol project into the keys and values of a study file."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from socsurrogate._common.names import listing, suggestion
from socsurrogate._declaration import Samples
from socsurrogate._expressions import parse
from socsurrogate._reading import folded
from socsurrogate.io._columns import to_samples
from socsurrogate.io._project import Project

_UNTOUCHED_RANGE = (0.0, 1.0)  # what Metacontrol fills in, with a nominal value of 0.5
_TYPES = ("manipulated", "disturbance", "candidate", "auxiliary", "constraint", "objective")


def project_document(project: Project, samples: bool) -> tuple[dict[str, Any], Samples | None]:
    """Return the study of a project, and its reduced samples if it has them and they are wanted."""
    translation = _Translation(project)
    table = project_samples(project, "reduced")
    return translation.document(table, reduced=samples), table if samples else None


def project_samples(project: Project, which: str) -> Samples | None:
    """Return one of a project's two tables of samples, or None if it is empty."""
    grid = project.table(which)
    return to_samples(grid, inputs=project.set_names()) if grid else None


class _Translation:
    """The variables of one project, and the slips met while reading them."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.notes: list[str] = []
        self.set, self.read, self.expressions = (
            project.records("simulation_info", f"mtc_{table}_table")
            for table in ("input", "output", "expr")
        )
        self.variables = self.set | self.read | self.expressions
        aliases = [*self.set, *self.read, *self.expressions]
        if twice := [alias for alias, count in Counter(aliases).items() if count > 1]:
            raise ValueError(
                f"{project.path}: {listing(sorted(twice))} name(s) more than one variable; "
                "give each its own alias in Metacontrol."
            )
        self.of_type: dict[str, list[str]] = {kind: [] for kind in _TYPES}
        for alias, record in self.variables.items():
            kind = folded(record.get("Type")).partition(" ")[0]
            if kind not in _TYPES:
                self.note(f"{alias} has no type, so it is used only where an expression names it.")
            self.of_type.get(kind, []).append(alias)
        self.limits = self.known("doe_info", "mtc_mv_bounds")
        self.ranges = self.known("reduced_space_info", "mtc_reduced_d_bounds")

    def note(self, sentence: str) -> None:
        self.notes.append(f"{self.project.path.name}: {sentence}")

    def known(self, *keys: str) -> dict[str, Any]:
        return self.declared_only(self.project.records(*keys), keys[-1])

    def declared_only(self, entries: Mapping[str, Any], table: str) -> dict[str, Any]:
        """Report and leave out the entries whose alias is no variable of the project."""
        unlisted = [alias for alias in self.variables if alias not in entries]
        for alias in entries:
            if alias not in self.variables:
                self.note(
                    f"{table} lists {alias!r}, which is no variable of the project, so that "
                    f"entry is ignored. {suggestion(alias, unlisted or self.variables)}"
                )
        return {alias: entry for alias, entry in entries.items() if alias in self.variables}

    def number(self, value: Any, what: str) -> float | None:
        if value is None or value == "":
            return None
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            self.note(f"{what} is {value!r:.40}, which is not a number, so it is left unset.")
            return None
        return number if math.isfinite(number) else None

    def range_of(self, table: Mapping[str, Any], alias: str) -> tuple[float, float] | None:
        row = table.get(alias, {})
        lower, upper = (self.number(row.get(end), f"{end} of {alias}") for end in ("lb", "ub"))
        return None if lower is None or upper is None else (lower, upper)

    def document(self, samples: Samples | None, reduced: bool) -> dict[str, Any]:
        """Describe the reduced space that `samples` cover, or else the whole problem."""
        seen = _converged_columns(samples)
        inputs: dict[str, Any] = {alias: self.input(alias) for alias in self.of_type["manipulated"]}
        candidates = [alias for alias in self.of_type["candidate"] if alias not in self.set]
        constraints = self.of_type["constraint"]
        free, active = self.activity()
        if samples is not None and reduced:
            free = free or {a: None for a in inputs if a in seen and not _is_constant(seen[a])}
            held = [alias for alias in inputs if alias not in free]
            inputs = {
                alias: self.free_input(alias, whole, free[alias], seen)
                if alias in free
                else _on_bound(whole["bounds"], seen.get(alias))
                for alias, whole in inputs.items()
            }
            candidates, constraints = self.reduce(candidates, constraints, held, active, seen)
            self.check_ranges(seen)
        elif reduced:
            self.note("it has no reduced-space samples, so the study runs its Aspen Plus model.")
        self.check_design()
        magnitudes, noise = (
            self.declared_only(self.project.mapping("soc_info", table, "Value"), table)
            for table in ("mtc_disturbance_magnitude", "mtc_measurement_magnitude")
        )
        formulas = self.formulas()
        for alias, text in formulas.items():
            self.check_stored(alias, text, seen)
        costs = self.of_type["objective"]
        if len(costs) > 1:
            self.note(f"{listing(costs)} are all objective functions, so the cost is left unset.")
        cost = formulas.get(costs[0], costs[0]) if len(costs) == 1 else None
        named = set(re.findall(r"\w+", " ".join(formulas.values())))
        document = {
            "name": self.project.path.stem,
            "cost": cost,
            "constraints": [f"{alias} <= 0" for alias in constraints],
            "model": self.model(),
            "inputs": inputs,
            "disturbances": {
                alias: {
                    "nominal": self.nominal(alias, seen),
                    "magnitude": self.number(magnitudes.get(alias), f"the magnitude of {alias}"),
                }
                for alias in self.of_type["disturbance"]
            },
            "measurements": {
                alias: {
                    "noise": self.number(noise.get(alias), f"the noise of {alias}"),
                    "expression": None if alias in named else formulas.get(alias),
                }
                for alias in candidates
            },
            "definitions": {
                a: f for a, f in formulas.items() if a in self.of_type["constraint"] or a in named
            },
        }
        return _without_none(document | {"notes": list(dict.fromkeys(self.notes))})

    def formulas(self) -> dict[str, str]:
        formulas = {}
        for alias, record in self.expressions.items():
            text = record.get("Expression")
            if isinstance(text, str) and text.strip() and not text.startswith("Type a"):
                formulas[alias] = text.strip()
            else:
                self.note(f"the expression {alias} has not been written.")
        return formulas

    def model(self) -> dict[str, Any] | None:
        file = self.project.entry("simulation_info", "sim_filename")
        paths = [{a: row.get("Path") for a, row in part.items()} for part in (self.set, self.read)]
        if not file or not all(paths):
            return None
        texts = [file, *paths[0].values(), *paths[1].values()]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            self.note("the Aspen Plus file or a variable's path is missing, so it has no model.")
            return None
        name, folder = PureWindowsPath(file).name, self.project.path.parent
        if not (folder / file).exists() and (folder / name).is_file():
            self.note(f"{file} does not exist, so the model is the {name} beside the project.")
            file = name
        return {"kind": "aspen", "file": file, "inputs": paths[0], "outputs": paths[1]}

    def input(self, alias: str) -> dict[str, Any]:
        """Declare an input of the whole problem, starting from Metacontrol's optimum."""
        bounds = self.range_of(self.limits, alias)
        if bounds and bounds[0] >= bounds[1]:
            self.note(f"the bounds of {alias}, {_span(bounds)}, are empty, so they are left unset.")
            bounds = None
        if bounds == _UNTOUCHED_RANGE:
            self.note(f"the bounds of {alias} are 0 to 1, Metacontrol's default; check them.")
        found = self.project.mapping("opt_info", "mtc_opt_results").get(alias)
        start = self.number(found, f"the optimum of {alias}")
        inside = start is not None and bounds and bounds[0] <= start <= bounds[1]
        return {"bounds": bounds, "start": start if inside else None}

    def nominal(self, alias: str, seen: Mapping[str, np.ndarray]) -> float | None:
        value = self.number(self.ranges.get(alias, {}).get("nominal"), f"the nominal {alias}")
        untouched = value == 0.5 and self.range_of(self.ranges, alias) == _UNTOUCHED_RANGE
        if untouched and not (alias in seen and seen[alias].min() <= 0.5 <= seen[alias].max()):
            self.note(f"the nominal {alias} is still Metacontrol's default, so it is left unset.")
            return None
        return value

    def activity(self) -> tuple[dict[str, Any], list[str]]:
        """Return the free inputs, with any optimum stated beside them, and the active outputs."""
        part = "reduced_space_info"
        if older := self.project.mapping(part, "mtc_constraint_activity"):
            rows = {
                alias: self.project.mapping(part, "mtc_constraint_activity", alias)
                for alias in older
            }
            rows = self.declared_only(rows, "mtc_constraint_activity")
            active = [alias for alias, row in rows.items() if row.get("Active")]
            spent = [*active, *(rows[alias].get("Pairing") for alias in active)]
            free = {
                a: row.get("Value") for a, row in rows.items() if a in self.set and a not in spent
            }
            return free, [alias for alias in active if alias not in self.set]
        ticked, active = (
            [alias for alias, row in self.known(part, table).items() if row.get("Checked")]
            for table in ("mtc_reduced_space_dof", "mtc_reduced_active_candidates")
        )
        return dict.fromkeys(ticked), active

    def free_input(
        self, alias: str, whole: Mapping[str, Any], stated: Any, seen: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        """Declare an input of the reduced space, at the point around which it was sampled."""
        known = (self.nominal(alias, seen), self.number(stated, f"the optimum of {alias}"))
        optimum = next((value for value in known if value is not None), whole["start"])
        bounds = whole["bounds"]
        if bounds and optimum is not None and not bounds[0] < optimum < bounds[1]:
            self.note(
                f"{alias} is free, but its optimum {optimum:g} is not inside its bounds, "
                f"{_span(bounds)}, so they are left unset."
            )
            bounds = None
        return {"bounds": bounds, "optimum": optimum}

    def reduce(
        self,
        candidates: list[str],
        constraints: list[str],
        held: list[str],
        active: list[str],
        seen: Mapping[str, np.ndarray],
    ) -> tuple[list[str], list[str]]:
        """Return the candidates and constraints that the samples leave free, and name the rest."""
        fixed = [a for a in held if a not in seen or _is_constant(seen[a])]
        echoes = [
            alias
            for alias in candidates
            if alias in seen
            and alias not in active
            and any(np.allclose(seen[alias], seen[a], 1e-6, 0) for a in fixed if a in seen)
        ]
        met = [
            a for a in constraints if a in active or (a in seen and self.is_met(a, seen, active))
        ]
        if fixed or active:
            values = [f"{a} = {np.median(seen[a]):.6g}" if a in seen else a for a in fixed + active]
            spent = [alias for alias in held if alias not in fixed]
            self.note(
                f"the samples hold {', '.join(values)}"
                + (f", using {', '.join(spent)}" if spent else "")
                + (f" (active: {', '.join(met)})" if met else "")
                + ". Control these too: the ranking covers only the inputs that remain."
            )
        if echoes:
            self.note(f"left out as candidates, since they repeat a held input: {listing(echoes)}.")
        return (
            [alias for alias in candidates if alias not in active and alias not in echoes],
            [alias for alias in constraints if alias not in met],
        )

    def is_met(self, constraint: str, seen: Mapping[str, np.ndarray], active: list[str]) -> bool:
        """Tell whether the samples keep a constraint at zero, to the precision of its terms."""
        text = str(self.expressions.get(constraint, {}).get("Expression"))
        terms = [name for name in re.findall(r"\w+", text) if name in seen]
        size = max((np.abs(seen[name]).max() for name in terms), default=1.0)
        slack = 1e-3 if set(terms) <= set(active) else 1e-6
        return bool(np.abs(seen[constraint]).max() <= slack * min(size, 1e3))

    def check_ranges(self, seen: Mapping[str, np.ndarray]) -> None:
        for alias in self.ranges:
            if alias in seen and (stated := self.range_of(self.ranges, alias)):
                low, high = seen[alias].min(), seen[alias].max()
                width = stated[1] - stated[0]
                overlap = min(high, stated[1]) - max(low, stated[0])
                if overlap < 0.1 * max(width, high - low):
                    self.note(
                        f"the sampling range of {alias} is given as {_span(stated)}, but its "
                        f"samples run from {_span((low, high))}. The study goes by the samples."
                    )

    def check_stored(self, alias: str, text: str, seen: Mapping[str, np.ndarray]) -> None:
        """Report an expression that was edited after its column of the samples was filled in."""
        try:
            expression = parse(text, alias)
        except ValueError:
            return  # the study names the fault, if it uses the expression
        if not {alias, *expression.names} <= seen.keys():
            return
        stored = seen[alias]
        computed = np.broadcast_to(expression(seen), stored.shape)
        rounding = 1e-7 * max((np.abs(seen[name]).max() for name in expression.names), default=0)
        if not np.allclose(computed, stored, rtol=1e-4, atol=rounding + 1e-3 * np.ptp(stored)):
            self.note(
                f"the expression of {alias}, {text}, gives about {np.median(computed):.6g}, but "
                f"its column of the samples holds about {np.median(stored):.6g}. The study uses "
                "the expression; check its factors and units."
            )

    def check_design(self) -> None:
        try:
            design = project_samples(self.project, "design")
        except ValueError as error:
            self.note(f"the optimization design, which the study does not use, is faulty. {error}")
            return
        if design is not None and (failed := list(design.status or ()).count("failed")):
            self.note(
                f"{failed} of the {len(design.status or ())} runs of the optimization design "
                "failed; their outputs are placeholders and are not read."
            )


def _converged_columns(samples: Samples | None) -> dict[str, np.ndarray]:
    if samples is None:
        return {}
    usable = slice(None) if samples.status is None else np.array(samples.status) != "failed"
    columns = {name: values[usable] for name, values in samples.columns.items()}
    return {name: v for name, v in columns.items() if len(v) and np.isfinite(v).all()}


def _on_bound(bounds: tuple[float, float] | None, values: np.ndarray | None) -> dict | None:
    """Declare a held input if the samples keep it on a bound, where a study finds it active."""
    for bound in bounds or ():
        if values is not None and np.allclose(values, bound, rtol=1e-9, atol=0):
            return {"bounds": bounds, "optimum": bound}
    return None


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _span(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.6g} to {ends[1]:.6g}"


def _without_none(table: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
