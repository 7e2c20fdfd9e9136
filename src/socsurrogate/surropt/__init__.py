"""Trust-region optimization of an expensive function on kriging models."""

from socsurrogate.surropt._minimize import minimize
from socsurrogate.surropt._optimizer import Optimizer
from socsurrogate.surropt._result import History, Result

__all__ = ["History", "Optimizer", "Result", "minimize"]
