"""Reading plant data and step tests for the data-based method."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate._common.names import check_choice, listing, suggestion

_COST_AMONG_MEASUREMENTS = (
    "Leave it out of the measurements: the fit would copy the cost and find no curvature."
)


def _floats(name: str, values: Any) -> FloatArray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None


def columns(name: str, table: Any, names: Sequence[str]) -> FloatArray:
    """Return the named columns of a table or of one row; an array must have just these."""
    if hasattr(table, "keys"):
        known = {str(key): key for key in table.keys()}  # noqa: SIM118 - a Series iterates values
        for wanted in names:
            if wanted not in known:
                raise ValueError(f"{name} has no column {wanted!r}. {suggestion(wanted, known)}")
        found = [_floats(f"{name}[{wanted!r}]", table[known[wanted]]) for wanted in names]
        if len({column.shape for column in found}) > 1:
            raise ValueError(f"The columns of {name} differ in length; make them equal.")
        return np.stack(found, axis=-1)
    array = _floats(name, table)
    if array.ndim not in (1, 2) or array.shape[-1] != len(names):
        raise ValueError(
            f"{name} must have a column for each of {listing(names)}; got shape {array.shape}."
        )
    return array


def read_data(
    Y: Any, cost: ArrayLike | str, measurements: Sequence[str] | None, missing: str
) -> tuple[tuple[str, ...], FloatArray, FloatArray, list[str]]:
    """Return the names, the measurements (n, ny), the cost (n,) and remarks on them."""
    check_choice("missing", missing, ("raise", "drop"))
    title = cost if isinstance(cost, str) else None
    if measurements is not None:
        names = tuple(map(str, measurements))
    elif hasattr(Y, "keys"):
        names = tuple(str(key) for key in Y if str(key) != title)
    else:
        names = tuple(f"y{i}" for i in range(np.atleast_2d(_floats("Y", Y)).shape[-1]))
    if title in names:
        raise ValueError(f"{title!r} is the cost. {_COST_AMONG_MEASUREMENTS}")
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"Give each measurement a name of its own; got {listing(names) or 'none'}."
        )
    if title is not None and not hasattr(Y, "keys"):
        raise TypeError(f"cost names the column {title!r}, but Y has no names; pass its values.")
    data = columns("Y", Y, names)
    costs = _floats("cost", cost) if title is None else columns("Y", Y, [title])
    if data.ndim != 2 or costs.shape not in {(len(data),), (len(data), 1)}:
        raise ValueError(
            "Y must have one row per sample and cost one value per row; got shapes "
            f"{data.shape} and {costs.shape}."
        )
    both, notes = np.column_stack([data, costs]), []
    if len(gaps := np.argwhere(~np.isfinite(both))):
        complete = np.isfinite(both).all(axis=1)
        where = f"{[*names, 'the cost'][gaps[0, 1]]} in row {gaps[0, 0]} (counting from 0)"
        if missing == "raise":
            raise ValueError(
                f"{len(gaps)} value(s) are missing or infinite, the first being {where}. Fill "
                "them in, or pass missing='drop' to leave out their rows."
            )
        notes.append(f"{(~complete).sum()} of {len(both)} rows lack a value and were left out.")
        both = both[complete]
    if len(both) < (least := 3 * len(names) + 10):
        raise ValueError(
            f"{len(both)} complete samples are too few for {len(names)} measurements; give at "
            f"least {least}, and better {(len(names) + 1) * (len(names) + 2) * 5}."
        )
    _check_variation(names, both)
    return names, both[:, :-1], both[:, -1], notes


def _check_variation(names: Sequence[str], both: FloatArray) -> None:
    still = np.ptp(both, axis=0) <= 1e-13 * np.abs(both).max(axis=0)
    if still.any():
        named = listing([*names, "the cost"][j] for j in np.flatnonzero(still))
        raise ValueError(
            f"The data are not excited: {named} never change(s). Use open-loop data in which "
            "inputs and disturbances move, or leave out a measurement that is always constant."
        )
    scaled = (both - both.mean(axis=0)) / both.std(axis=0)
    for name, column in zip(names, scaled.T, strict=False):
        if min(np.std(column - scaled[:, -1]), np.std(column + scaled[:, -1])) < 1e-6:
            raise ValueError(f"{name!r} is the cost, in some unit. {_COST_AMONG_MEASUREMENTS}")


class Gains(NamedTuple):
    """What step tests show. Errors are None where there are too few tests to tell."""

    Gy: FloatArray
    root: FloatArray | None = None  # (nu, nu): Gy's errors are scatter times normals times this
    scatter: FloatArray | None = None  # (ny,)
    pairs: tuple[tuple[int, int], ...] = ()  # inputs whose second derivative the tests determine
    bends: FloatArray | None = None  # (ny, pairs)
    bend_errors: FloatArray | None = None  # (pairs,), per unit of scatter


def read_gains(Gy: ArrayLike | None, steps: Any, names: Sequence[str]) -> Gains:
    """Return the gains as given, or from the inputs and measurements of step tests."""
    if (Gy is None) == (steps is None):
        raise ValueError("Give either Gy, or steps=(inputs, measurements) from step tests.")
    if Gy is not None:
        gains = finite_array("Gy", Gy)
        gains = gains[:, None] if gains.ndim == 1 else gains
        if gains.ndim != 2 or len(gains) != len(names) or not gains.size:
            raise ValueError(
                f"Gy must have a row for each of {listing(names)} and a column for each input; "
                f"got shape {gains.shape}."
            )
        return Gains(gains)
    if not isinstance(steps, tuple | list) or len(steps) != 2:
        raise TypeError("steps must be a pair: the inputs and the measurements of the step tests.")
    inputs, readings = steps
    if hasattr(inputs, "keys"):
        inputs = columns("steps[0]", inputs, list(map(str, inputs)))
    U = finite_array("steps[0]", inputs)
    Y = finite_array("steps[1]", columns("steps[1]", readings, names), ndim=2)
    U = U[:, None] if U.ndim == 1 else U
    if U.ndim != 2 or len(U) != len(Y) or not U.size:
        raise ValueError(
            f"The step tests need one row of inputs for each of their {len(Y)} rows of "
            f"measurements; got shape {U.shape}."
        )
    return _fitted_gains(U, Y)


def _fitted_gains(U: FloatArray, Y: FloatArray) -> Gains:
    n, nu = U.shape
    width = np.where(np.ptp(U, axis=0) > 0, np.ptp(U, axis=0), 1.0)
    x = (U - np.median(U, axis=0)) / width
    terms = np.column_stack([np.ones(n), x])
    if np.linalg.matrix_rank(terms, rtol=1e-6) <= nu:
        raise ValueError(
            f"The step tests do not move the {nu} input(s) independently. Include the starting "
            "point, and step each input by itself."
        )
    pairs = []
    for i, j in sorted(combinations_with_replacement(range(nu), 2), key=lambda p: p[0] != p[1]):
        wider = np.column_stack([terms, x[:, i] * x[:, j] / (1 + (i == j))])
        # Levels that differ only by jitter show no curvature, and two spare tests show the noise.
        if n >= wider.shape[1] + 2 and np.linalg.matrix_rank(wider, rtol=5e-3) == wider.shape[1]:
            terms = wider
            pairs.append((i, j))
    units = np.array([1, *width, *(width[i] * width[j] for i, j in pairs)])
    solver = np.linalg.pinv(terms)
    fit = solver @ (Y - Y[0])
    slopes = (fit / units[:, None]).T
    if n == len(units):
        return Gains(slopes[:, 1:])
    scatter = np.sqrt(np.sum((Y - Y[0] - terms @ fit) ** 2, axis=0) / (n - len(units)))
    solver = solver / units[:, None]
    root = np.linalg.qr(solver[1 : 1 + nu].T).R
    errors = np.linalg.norm(solver[1 + nu :], axis=1)
    return Gains(slopes[:, 1 : 1 + nu], root, scatter, tuple(pairs), slopes[:, 1 + nu :], errors)
