"""The built-in plants by name."""

from collections.abc import Callable
from typing import Any

from socsurrogate._common.names import check_choice
from socsurrogate.plants import _atropine, _cstr, _distillation, _evaporator, _williams_otto

_DECLARATIONS: dict[str, Callable[[], dict[str, Any]]] = {
    "evaporator": _evaporator.declaration,
    "column_a": _distillation.column_a_declaration,
    "deethanizer": _distillation.deethanizer_declaration,
    "cstr": _cstr.declaration,
    "williams_otto": _williams_otto.declaration,
    "atropine": _atropine.declaration,
}
NAMES = tuple(_DECLARATIONS)


def declaration(name: str) -> dict[str, Any]:
    """Return the study of a built-in plant as plain data.

    Parameters
    ----------
    name : str
        One of `NAMES`.

    Returns
    -------
    dict
        A fresh dictionary with the fields of a study file, whose ``"model"`` is the plant.
    """
    check_choice("The plant's name", name, NAMES)
    return _DECLARATIONS[name]()
