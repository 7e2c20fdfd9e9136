"""Kriging surrogates with analytic gradients and Hessians, and the errors of both."""

from socsurrogate.kriging._estimator import Kriging
from socsurrogate.kriging._validation import Validation

__all__ = ["Kriging", "Validation"]
