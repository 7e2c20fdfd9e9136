"""Turning whatever a model returned or raised into a run that can be trusted."""

from collections.abc import Mapping
from math import isfinite, nan
from typing import Any

import numpy as np

from .._common.names import listing
from ._protocol import Run, Status


def real_number(value: Any) -> float:
    """Return `value` as a built-in float, or NaN if it is not one real number."""
    if isinstance(value, float):
        return float(value)
    try:
        if isinstance(value, str | bytes) or np.iscomplexobj(value):
            return nan
        return float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError, OverflowError):
        return nan


def checked_run(
    inputs: Mapping[str, float],
    outputs: Any,
    seconds: float,
    status: Status = "converged",
    message: str = "",
) -> Run:
    """Build a run from raw outputs; it has failed unless they are all finite numbers."""
    if not hasattr(outputs, "items"):
        message = f"The model returned {type(outputs).__name__}; return a dict of named outputs."
        return Run(inputs, {}, "failed", message, seconds)
    numbers, faults = {}, []
    for name, value in outputs.items():
        number = value if type(value) is float else real_number(value)
        if isfinite(number):
            numbers[str(name)] = number
        else:
            faults.append(f"{name} = {'NaN' if _is_nan(value) else f'{value!r:.40}'}")
    if faults and status in ("converged", "warning"):
        status = "failed"
        message = f"Not a finite number: {listing(faults)}. {message}".strip()
    return Run(inputs, numbers, status, message, seconds)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and value != value


def error_text(error: BaseException) -> str:
    """Write an exception as the message of a run."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")
