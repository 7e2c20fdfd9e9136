"""Results as flat tables, for spreadsheets and data frames."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import asdict, astuple
from typing import Any, TypeAlias

from socsurrogate._common.names import check_choice
from socsurrogate._declaration import Samples
from socsurrogate._results import Alternative, Design, Optima, Result, Validation
from socsurrogate.soc import Ranking, Structure

Table: TypeAlias = tuple[list[str], list[Sequence[Any]]]

_FIGURES = (
    "worst_case_loss",
    "average_loss",
    "chance_near_best",
    "min_singular_value",
    "price",
    "condition_number",
)
_LOOP_TITLES = (
    "input",
    "order",
    "loop",
    "controlled",
    "setpoint",
    "gain",
    "limit",
    "lower",
    "upper",
)


def tables_of(source: Any, only: str | None = None) -> dict[str, Table]:
    """Return the tables of a result, a design, a ranking or samples, the main one first."""
    makers: dict[str, Callable[[], Table]]
    if isinstance(source, Samples):
        makers = {"samples": lambda: samples_table(source)}
    elif isinstance(source, Ranking):
        makers = {"rankings": lambda: _rankings([source]), "H": lambda: _combinations([source])}
    elif isinstance(source, Result):
        makers = _result_makers(source)
    elif isinstance(source, Design):
        makers = _design_makers(source)
    else:
        kind = type(source).__name__
        raise TypeError(f"Give a Design, a Result, a Ranking or Samples; got {kind}.")
    if only is not None:
        check_choice("table", only, makers)
    return {name: make() for name, make in makers.items() if only in (None, name)}


def samples_table(samples: Samples) -> Table:
    """Return one row for each run, in a form that reads back as the same samples."""
    texts = {"status": samples.status, "stage": samples.stages, "message": samples.messages}
    columns = {name: values.tolist() for name, values in samples.columns.items()}
    return _beside(columns, {title: cells for title, cells in texts.items() if cells is not None})


def free_title(title: str, taken: Container[str]) -> str:
    """Return a title for a column of ours that none of the user's variables has."""
    return free_title(f"run {title}", taken) if title in taken else title


def _beside(variables: Mapping[str, Sequence[Any]], own: Mapping[str, Sequence[Any]]) -> Table:
    columns = {**variables, **{free_title(title, variables): own[title] for title in own}}
    return list(columns), list(zip(*columns.values(), strict=True))


def _result_makers(result: Result) -> dict[str, Callable[[], Table]]:
    rankings = list(result.rankings.values())
    makers = {
        "rankings": lambda: _rankings(rankings, reliable=result.reliable),
        "summary": lambda: _summary(result),
        "optimum": lambda: _optimum(result),
        "H": lambda: _combinations(rankings),
        "derivatives": lambda: _derivatives(result),
    }
    if (validation := result.validation) is not None:
        makers["validation"] = lambda: _validation(validation)
    if (optima := result.optima if validation is None else validation.optima) is not None:
        makers["scenarios"] = lambda: _scenarios(optima)
        makers["limits"] = lambda: _from_records(list(map(asdict, optima.limits)), ["text"])
    if (samples := result.samples) is not None:
        makers["samples"] = lambda: samples_table(samples)
    return makers


def _from_records(records: Sequence[Mapping[str, Any]], always: Sequence[str]) -> Table:
    """Tabulate records, leaving out the columns that are empty throughout."""
    titles = dict.fromkeys([*always, *(title for record in records for title in record)])
    kept = [t for t in titles if t in always or any(r.get(t) is not None for r in records)]
    return kept, [[record.get(title) for title in kept] for record in records]


def _ranked(rankings: Iterable[Ranking]) -> Iterable[tuple[Ranking, int, Structure]]:
    return ((r, rank, structure) for r in rankings for rank, structure in enumerate(r, start=1))


def _rankings(rankings: Iterable[Ranking], **shared: Any) -> Table:
    records = [
        {
            "size": ranking.size,
            "rank": rank,
            "measurements": ", ".join(structure.names),
            **{name: getattr(structure, name) for name in _FIGURES},
            **dict(zip(("loss_low", "loss_high"), structure.loss_interval or (), strict=False)),
            "pairing": structure.pairing and ", ".join(f"{c} by {u}" for c, u in structure.pairing),
            "criterion": ranking.criterion,
            "optimal": ranking.optimal,
            **shared,
        }
        for ranking, rank, structure in _ranked(rankings)
    ]
    return _from_records(records, ["size", "rank", "measurements", *_FIGURES[:2]])


def _combinations(rankings: Iterable[Ranking]) -> Table:
    rows: list[Sequence[Any]] = []
    for ranking, rank, structure in _ranked(rankings):
        for i, weights in enumerate(structure.H.tolist()):
            setpoint = None if structure.setpoints is None else float(structure.setpoints[i])
            rows += [
                (ranking.size, rank, f"c{i + 1}", setpoint, name, weight)
                for name, weight in zip(structure.names, weights, strict=True)
            ]
    return ["size", "rank", "controlled", "setpoint", "measurement", "weight"], rows


def _summary(result: Result) -> Table:
    return ["item", "value"], [
        ("study", result.name),
        ("recommendation", result.recommendation),
        ("reliable", result.reliable),
        ("cost", result.optimum.cost),
        ("active", ", ".join(result.optimum.active)),
        ("simulator runs", result.n_runs),
        *(("warning", sentence) for sentence in result.warnings),
    ]


def _optimum(result: Result) -> Table:
    optimum = result.optimum
    roles = {"input": optimum.inputs, "disturbance": optimum.disturbances}
    set_values = optimum.inputs | optimum.disturbances
    roles["output"] = {n: v for n, v in optimum.outputs.items() if n not in set_values}
    rows: list[Sequence[Any]] = [
        (name, role, value, result.units.get(name, ""), name in optimum.active)
        for role, values in roles.items()
        for name, value in values.items()
    ]
    rows += [(name, "multiplier", value, "", True) for name, value in optimum.multipliers.items()]
    return ["name", "role", "value", "unit", "active"], rows


def _validation(validation: Validation) -> Table:
    records = []
    for one in (*validation.ranking, validation.baseline):
        record: dict[str, Any] = {"structure": one.label, "predicted_loss": one.predicted_loss}
        for part in ("average", "disturbance", "noise", "worst"):
            titles = (f"{part}_loss", f"{part}_low", f"{part}_high")
            record |= zip(titles, astuple(getattr(one, part)), strict=True)
        for count in ("unsolved", "violated", "saturated"):
            record[count] = int(getattr(one, count).sum())
        records.append(record)
    return _from_records(records, ["structure"])


def _scenarios(optima: Optima) -> Table:
    variables = optima.disturbances | optima.inputs | optima.measurements
    active = [
        ", ".join(limit.text for limit, on in zip(optima.limits, row, strict=True) if on)
        for row in optima.active
    ]
    return _beside(
        {name: values.tolist() for name, values in variables.items()},
        {"cost": optima.cost.tolist(), "status": optima.status, "active": active},
    )


def _derivatives(result: Result) -> Table:
    rows: list[Sequence[Any]] = []
    if (model := result.local_model) is not None:
        y, u, d = model.measurements, model.inputs, model.disturbances
        axes = {"Gy": (y, u), "Gyd": (y, d), "Juu": (u, u), "Jud": (u, d)}
        for name, (down, across) in axes.items():
            values, errors = getattr(model, name), getattr(result.errors, name, None)
            rows += [
                (name, a, b, values.item(i, j), None if errors is None else errors.item(i, j))
                for i, a in enumerate(down)
                for j, b in enumerate(across)
            ]
    return ["matrix", "row", "column", "value", "standard_error"], rows


def _design_makers(design: Design) -> dict[str, Callable[[], Table]]:
    # A CSV file holds the loops alone, so they carry the verdict.
    loops = [record | {"reliable": design.reliable} for record in _loops(design, design)]
    named = {str(k): one for k, one in enumerate(design.alternatives, start=1)}
    named = {"baseline": design.baseline, **named}
    others = [
        {"alternative": name, **record}
        for name, one in named.items()
        for record in _loops(one, design)
    ]
    return {
        "loops": lambda: _from_records(loops, _LOOP_TITLES),
        "summary": lambda: _design_summary(design),
        "alternatives": lambda: _alternatives(named, design),
        "alternative_loops": lambda: _from_records(others, ["alternative", *_LOOP_TITLES]),
        "regions": lambda: _regions(design),
        "scenarios": lambda: _scenarios(design.optima),
        "optimum": lambda: _optimum(design.result),
    }


def _loops(one: Alternative, design: Design) -> list[dict[str, Any]]:
    """List each input's regular loop or constant value, and then its overrides in order."""
    records = []
    for name, bounds in design.bounds.items():
        rows: list[tuple[Any, ...]] = []
        if name in one.constant:
            rows.append(("constant", name, one.constant[name], None, ""))
        rows += [
            (loop.select or "regular", loop.controlled, loop.setpoint, loop.gain, loop.limit)
            for loop in one.loops
            if loop.input == name
        ]
        records += [
            dict(zip(_LOOP_TITLES, (name, order, *row, *bounds), strict=True))
            for order, row in enumerate(rows, start=1)
        ]
    return records


def _performance(one: Alternative) -> dict[str, Any]:
    return {
        "sensors": ", ".join(one.sensors),
        "average_loss": one.average_loss,
        **dict(zip(("loss_low", "loss_high"), one.loss_interval, strict=True)),
        "violation_share": one.violation_share,
        "unsolved_share": one.unsolved_share,
    }


def _design_summary(design: Design) -> Table:
    model = design.range_model
    return ["item", "value"], [
        ("study", design.result.name),
        ("reliable", design.reliable),
        *_performance(design).items(),
        ("simulator runs", design.n_runs),
        ("scenarios checked on the simulator", model.check.n_checks if model else 0),
        *(("warning", sentence) for sentence in design.warnings),
        *(("remark", sentence) for sentence in design.remarks),
        *(("definition", f"{name} = {text}") for name, text in design.definitions.items()),
    ]


def _alternatives(named: Mapping[str, Alternative], design: Design) -> Table:
    records = [
        {
            "alternative": name,
            "chosen": one is not design.baseline
            and (one.loops, one.constant) == (design.loops, design.constant),
            "size": len(one.sensors),
            **_performance(one),
        }
        for name, one in named.items()
    ]
    return _from_records(records, [])


def _regions(design: Design) -> Table:
    names = list(design.optima.disturbances)
    titles = [free_title("active", names), free_title("share", names), *names]
    return titles, [
        (", ".join(region.active), region.share, *(region.centre[name] for name in names))
        for region in design.regions
    ]
