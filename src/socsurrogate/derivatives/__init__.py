"""Gradients and Hessians with their errors, from samples or from a function."""

from socsurrogate.derivatives._differences import from_differences
from socsurrogate.derivatives._kriging import from_kriging
from socsurrogate.derivatives._noise import estimate_noise
from socsurrogate.derivatives._result import Derivatives
from socsurrogate.derivatives._samples import from_samples
from socsurrogate.derivatives._splines import from_splines, spline_design

__all__ = [
    "Derivatives",
    "estimate_noise",
    "from_differences",
    "from_kriging",
    "from_samples",
    "from_splines",
    "spline_design",
]
