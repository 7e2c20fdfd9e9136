"""Self-optimizing control structures from a steady-state plant model or its samples."""

import importlib
from typing import TYPE_CHECKING, Any

from socsurrogate._version import __version__

if TYPE_CHECKING:
    from socsurrogate.study import Disturbance, Input, Measurement, Result, Study

__all__ = ["Disturbance", "Input", "Measurement", "Result", "Study", "__version__"]

_SUBPACKAGES = (
    *("control", "derivatives", "doe", "io", "kriging", "plants"),
    *("report", "simulators", "soc", "study", "surropt"),
)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that importing one subpackage does not load them all.
    if name in __all__:
        return getattr(importlib.import_module("socsurrogate.study"), name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"socsurrogate.{name}")
    raise AttributeError(f"module 'socsurrogate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBPACKAGES})
