"""The part of the page about the derivatives and their errors."""

from collections.abc import Sequence

from socsurrogate._common.arrays import FloatArray
from socsurrogate._results import Result
from socsurrogate.report._markup import Cell, Markup, folded, note, number, table, tag

_RESOLVED = 2.0
_MOST_ROWS_UNFOLDED = 15


def _entry(value: float, error: float | None) -> Cell:
    if not error:
        return Cell(number(value), value)
    text = [number(value), tag("span", f" ± {number(error, 2)}", class_="error")]
    return Cell(text, value, None if abs(value) >= _RESOLVED * error else "unresolved")


def _matrix(
    title: str,
    values: FloatArray,
    errors: FloatArray | None,
    kind: str,
    rows: Sequence[str],
    columns: Sequence[str],
) -> Markup | None:
    if not values.size:
        return None
    body = [
        [
            name,
            *(_entry(v, None if errors is None else errors[i, j]) for j, v in enumerate(values[i])),
        ]
        for i, name in enumerate(rows)
    ]
    shown = table([kind, *columns], body, sortable=kind == "measurement")
    return folded(title, shown, is_open=len(rows) <= _MOST_ROWS_UNFOLDED)


def derivatives(result: Result) -> list[object]:
    """Tabulate the model behind the ranking."""
    model, errors = result.local_model, result.errors
    if model is None:
        return []
    measured, moved = model.measurements, model.disturbances
    layout = {
        "Juu": ("curvature of the cost", "input", model.inputs, model.inputs),
        "Jud": ("how the disturbances tilt the cost", "input", model.inputs, moved),
        "Gy": ("gains from the inputs", "measurement", measured, model.inputs),
        "Gyd": ("gains from the disturbances", "measurement", measured, moved),
        "F": ("how the optimal measurements move", "measurement", measured, moved),
    }
    legend = "The derivatives were taken as exact, so they have no errors."
    if errors is not None and any(getattr(errors, name).any() for name in ("Gy", "Juu")):
        legend = (
            "Each entry has its standard error, from noise and truncation together. Entries in "
            "italics are within two standard errors of zero."
        )
    parts: list[object] = [note("These hold at the optimum, with its active constraints. ", legend)]
    for name, (meaning, kind, rows, columns) in layout.items():
        values, spread = getattr(model, name), getattr(errors, name, None)
        parts.append(_matrix(f"{name}: {meaning}", values, spread, kind, rows, columns))
    sizes = [_magnitudes("measurement", "error", model.measurements, model.Wn, result)]
    if model.nd:
        sizes.insert(0, _magnitudes("disturbance", "magnitude", moved, model.Wd, result))
    assumed = folded(
        "The magnitudes that the losses assume",
        tag("div", sizes, class_="beside"),
        note(f'The average loss follows the "{model.distribution}" distribution.'),
    )
    return [*parts, assumed]


def _magnitudes(
    kind: str, label: str, names: Sequence[str], values: FloatArray, result: Result
) -> Markup:
    rows = [[n, value, result.units.get(n)] for n, value in zip(names, values, strict=True)]
    return table([kind, label, "unit"], rows)
