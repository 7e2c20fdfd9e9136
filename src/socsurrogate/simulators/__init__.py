"""The `Simulator` protocol, its adapters, and running batches of points safely."""

from ._callable import CallableSimulator
from ._protocol import Run, Simulator
from ._runner import Runner

__all__ = ["CallableSimulator", "Run", "Runner", "Simulator"]
