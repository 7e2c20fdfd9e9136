"""A Python function as a simulator."""

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

from ._outcome import checked_run, error_text
from ._protocol import Run


class CallableSimulator:
    """Run a function from a dict of inputs to a dict of outputs.

    A run has failed if the function raises, or if any output is not a finite number.

    Parameters
    ----------
    function : callable
        The model. To report a status or a message of its own, it may return a `Run`.
    """

    def __init__(self, function: Callable[[dict[str, float]], Any]) -> None:
        if not callable(function):
            raise TypeError(
                "The model must be a function of a dict of inputs, or a Simulator with open, run "
                f"and close methods; got {type(function).__name__}."
            )
        self.function = function

    def open(self) -> None:
        """Do nothing: a function needs no preparation."""

    def run(self, inputs: Mapping[str, float]) -> Run:
        """Call the function on a copy of `inputs`."""
        start = perf_counter()
        try:
            result = self.function(dict(inputs))
        except (Exception, SystemExit) as error:
            return Run(dict(inputs), {}, "failed", error_text(error), perf_counter() - start)
        seconds = perf_counter() - start
        if isinstance(result, Run):
            return checked_run(dict(inputs), result.outputs, seconds, result.status, result.message)
        return checked_run(dict(inputs), result, seconds)

    def close(self) -> None:
        """Do nothing."""
