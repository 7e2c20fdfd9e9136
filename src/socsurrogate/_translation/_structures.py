"""Reading the structures that a user wants validated."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate._common.names import listing, suggestion
from socsurrogate._declaration import Declaration
from socsurrogate._results import Loop, Result
from socsurrogate._translation._loops import checked_loops, sensors_of

_FORMS = (
    "Give a list of structures, each a soc.Structure, a list of measurement names, or a dict "
    "with 'names' and optionally 'H' and 'setpoints'; or a Design, or a dict with 'loops' and "
    "'constant'."
)


class Candidate(NamedTuple):
    """A structure to validate: H y is held at the setpoints."""

    label: str
    names: tuple[str, ...]
    H: FloatArray
    setpoints: FloatArray
    predicted_loss: float | None
    pairing: Sequence[tuple[str, str]] | None = None
    loops: tuple[Sequence[Loop], Mapping[str, float]] | None = None  # with the constant inputs


def candidates(
    study: Declaration, structures: Any, result: Result, model: soc.LocalModel | None, top: int
) -> list[Candidate]:
    """Return the structures given, or else the best `top` of each size in the result."""
    if structures is None:
        structures = [one for ranking in result.rankings.values() for one in ranking[:top]]
    if isinstance(structures, Mapping) and not {"names", "loops"} & set(structures):
        labels, entries = list(map(str, structures)), list(structures.values())
    else:
        single = (
            isinstance(structures, Mapping) or hasattr(structures, "H") or _has_loops(structures)
        )
        if not single and (isinstance(structures, str) or not isinstance(structures, Iterable)):
            raise TypeError(f"structures is {structures!r}. {_FORMS}")
        entries = [structures] if single else list(structures)
        if entries and all(isinstance(entry, str) for entry in entries):
            entries = [entries]
        labels = [""] * len(entries)
    if model is None and not all(map(_has_loops, entries)):
        raise ValueError(
            "The active constraints use up every input, so there is no structure to choose. "
            "Leave structures out to validate the constraints alone."
        )
    found, seen = [], Counter[str]()
    for k, (label, entry) in enumerate(zip(labels, entries, strict=True)):
        try:
            one = (
                _of_loops(study, entry)
                if model is None or _has_loops(entry)
                else _candidate(entry, model)
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"Structure {label or k + 1}: {error}") from None
        label = label or one.label
        seen[label] += 1
        found.append(one._replace(label=label + f" ({seen[label]})" * (seen[label] > 1)))
    return found


def _has_loops(entry: Any) -> bool:
    """Say whether an entry is a design, a dict with "loops", or a list of loops."""
    if isinstance(entry, Mapping):
        return "loops" in entry
    if isinstance(entry, Sequence) and not isinstance(entry, str) and entry:
        return all(
            hasattr(one, "controlled") or (isinstance(one, Mapping) and "controlled" in one)
            for one in entry
        )
    return hasattr(entry, "loops")


def _of_loops(study: Declaration, entry: Any) -> Candidate:
    if isinstance(entry, Mapping):
        for key in set(entry) - {"loops", "constant"}:
            raise ValueError(
                f"{key!r} is not a field of a set of loops. "
                f"{suggestion(key, ['loops', 'constant'])}"
            )
        given = entry["loops"], entry.get("constant", {})
    else:
        given = getattr(entry, "loops", entry), getattr(entry, "constant", {})
    loops = checked_loops(study, *given)
    names, setpoints = sensors_of(study, loops[0]), np.array([loop.setpoint for loop in loops[0]])
    label = f"loops on {listing(names)}" if names else "loops on the limits alone"
    return Candidate(
        label,
        names,
        np.zeros((0, len(names))),
        setpoints,
        getattr(entry, "average_loss", None),
        loops=loops,
    )


def _fields(entry: Any) -> tuple[Sequence[Any], Any, Any]:
    """Return the names, H and setpoints of an entry, with None for what it leaves open."""
    if isinstance(entry, Mapping):
        keys = ("names", "H", "setpoints")
        for key in entry:
            if key not in keys:
                raise ValueError(f"{key!r} is not a field of a structure. {suggestion(key, keys)}")
        return entry.get("names", ()), entry.get("H"), entry.get("setpoints")
    if hasattr(entry, "H"):
        return entry.names, entry.H, entry.setpoints
    if isinstance(entry, Iterable):
        parts = [entry] if isinstance(entry, str) else list(entry)
        if all(isinstance(part, str) for part in parts):
            return parts, None, None
        if len(parts) in (2, 3) and not isinstance(parts[1], str):
            return parts[0], parts[1], parts[2] if len(parts) == 3 else None
    raise TypeError(f"{entry!r} cannot be read. {_FORMS}")


def _candidate(entry: Any, model: soc.LocalModel) -> Candidate:
    given, H, setpoints = _fields(entry)
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in model.measurements:
            raise ValueError(f"{name!r} is no measurement. {suggestion(name, model.measurements)}")
    if len(set(names)) < len(names) or len(names) < model.nu:
        raise ValueError(
            f"it needs at least {model.nu} different measurements, one for each of the free "
            f"inputs {listing(model.inputs)}; got {listing(names) or 'none'}."
        )
    if H is None and setpoints is not None:
        if len(names) > model.nu:
            raise ValueError("it has setpoints but no H that they belong to; give H too.")
        H = np.eye(model.nu)
    local = soc.exact_local(model, names) if H is None else soc.evaluate(model, H, names)
    assert local.setpoints is not None
    predicted: float | None = local.average_loss
    if setpoints is None:
        setpoints = local.setpoints
    setpoints = finite_array("setpoints", setpoints).ravel()
    if len(setpoints) != model.nu:
        raise ValueError(f"it needs {model.nu} setpoints, one per row of H; got {len(setpoints)}.")
    if isinstance(entry, soc.Structure) and entry.F is None:
        predicted = entry.average_loss  # by the global method
    elif not np.allclose(setpoints, local.setpoints, rtol=1e-9, atol=0):
        predicted = None
    pairing = entry.pairing if isinstance(entry, soc.Structure) else None
    return Candidate(", ".join(local.names), local.names, local.H, setpoints, predicted, pairing)
