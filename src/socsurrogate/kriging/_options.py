"""Turning the estimator's options into one search per output."""

from typing import Any

import numpy as np

from socsurrogate._common.arrays import FloatArray, checked_count, finite_array
from socsurrogate.kriging._algebra import smallest_nugget
from socsurrogate.kriging._kernels import Kernel
from socsurrogate.kriging._samples import Samples
from socsurrogate.kriging._search import Search

_LONGEST = 1e4  # half-ranges
_LARGEST_NUGGET = 100.0


def _broadcast(name: str, value: Any, shape: tuple[int, ...], zero_allowed: bool) -> FloatArray:
    array = finite_array(name, value)
    if (array < 0).any() or (not zero_allowed and (array == 0).any()):
        raise ValueError(f"{name} must be {'0 or more' if zero_allowed else 'positive'}.")
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to {shape} (outputs first)."
        ) from None


def _range(
    name: str, options: dict[str, Any], low: FloatArray, high: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the lower bound, upper bound and start of a hyperparameter, given its defaults."""
    fixed, start, bounds = (options[name + ending] for ending in ("", "_start", "_bounds"))
    zero_allowed = name == "nugget"
    if fixed is not None:
        if start is not None or bounds is not None:
            raise ValueError(
                f"{name} fixes the value, so leave out either it or {name}_start and {name}_bounds."
            )
        value = _broadcast(name, fixed, low.shape, zero_allowed)
        return value, value, value
    if bounds is not None:
        box = _broadcast(f"{name}_bounds", bounds, (*low.shape, 2), zero_allowed)
        low, high = box[..., 0], box[..., 1]
        if np.shape(bounds)[-1:] != (2,) or (low > high).any():
            raise ValueError(f"{name}_bounds must be (lower, upper) pairs; got {bounds!r}.")
    if start is None:
        return low, high, np.full(low.shape, np.nan)
    return low, high, _broadcast(f"{name}_start", start, low.shape, zero_allowed)


def searches(options: dict[str, Any], kernel: Kernel, samples: Samples) -> list[Search]:
    """Check the hyperparameter options and express them in the samples' scaling."""
    n, q = len(samples.points), len(samples.values)
    n_starts = checked_count("n_starts", options["n_starts"])
    seed = int(np.random.default_rng(options["rng"]).integers(2**63))
    half_range = np.tile(np.where(samples.varying, samples.half_range, 1.0), (q, 1))
    lengths = _range("length_scale", options, half_range / n, half_range * _LONGEST)
    nuggets = _range("nugget", options, np.zeros(q), np.full(q, _LARGEST_NUGGET))
    if not nuggets[1].any():
        samples.refuse_conflicts()
    low, high, start = (
        np.log(
            np.column_stack(
                [(length / half_range)[:, samples.varying], np.maximum(nugget, smallest_nugget(n))]
            )
        )
        for length, nugget in zip(lengths, nuggets, strict=True)
    )
    return [Search(kernel, low[k], high[k], start[k], n_starts, seed) for k in range(q)]
