"""The step responses of several outputs to several inputs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray, finite_array, read_only
from socsurrogate._common.tables import WIDTH, text_table
from socsurrogate.control._checks import distinct, position
from socsurrogate.control._step_fit import FEWEST_POINTS, fit_step
from socsurrogate.control._tuning import DelayModel


def _checked_time(time: ArrayLike) -> FloatArray:
    t = finite_array("time", time, ndim=1)
    if len(t) < FEWEST_POINTS or t[-1] <= 0 or (np.diff(t) <= 0).any():
        raise ValueError(
            f"time must hold at least {FEWEST_POINTS} increasing values, with the step at 0."
        )
    return t


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The responses of some outputs to a step in each of some inputs at time 0.

    Parameters
    ----------
    time : array_like, shape (n,)
    response : array_like, shape (n, outputs, inputs)
        The change in each output divided by the size of the step.
    outputs, inputs : sequence of str
    """

    time: FloatArray
    response: FloatArray
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]

    def __post_init__(self) -> None:
        for name, value in (
            ("time", read_only(_checked_time(self.time))),
            ("response", read_only(finite_array("response", self.response))),
            ("outputs", distinct("outputs", self.outputs)),
            ("inputs", distinct("inputs", self.inputs)),
        ):
            object.__setattr__(self, name, value)
        shape = len(self.time), len(self.outputs), len(self.inputs)
        if self.response.shape != shape or not self.response.size:
            raise ValueError(
                f"response must have shape (times, outputs, inputs) = {shape}, with none empty; "
                f"got {self.response.shape}."
            )

    def __repr__(self) -> str:
        rows = [[name, *row] for name, row in zip(self.outputs, self.gain.tolist(), strict=True)]
        return f"Gains at t = {self.time[-1]:g}\n{text_table(['', *self.inputs], rows, WIDTH)}"

    @property
    def gain(self) -> FloatArray:
        """The final values, shape (outputs, inputs)."""
        return self.response[-1]

    def fit(self, output: str, input: str, *, order: int = 1) -> DelayModel:
        """Fit one of the responses by `fit_step`."""
        pair = position(output, self.outputs, "output"), position(input, self.inputs, "input")
        try:
            return fit_step(self.time, self.response[:, pair[0], pair[1]], order=order, baseline=0)
        except ValueError as error:
            raise ValueError(f"Cannot fit {output} to {input}. {error}") from None
