"""Step responses, and simple models fitted to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid
from scipy.optimize import least_squares
from scipy.special import exprel

from socsurrogate._common.arrays import FloatArray, finite_array, read_only
from socsurrogate._common.tables import text_table
from socsurrogate.control._checks import distinct, position
from socsurrogate.control._tuning import DelayModel, check_order

_FEWEST_POINTS = 8


def _checked_time(time: ArrayLike) -> FloatArray:
    t = finite_array("time", time, ndim=1)
    if len(t) < _FEWEST_POINTS or t[-1] <= 0 or (np.diff(t) <= 0).any():
        raise ValueError(
            f"time must hold at least {_FEWEST_POINTS} increasing values, with the step at 0."
        )
    return t


def check_settled(time: FloatArray, y: FloatArray, what: str, floor: float = 0.0) -> None:
    """Raise unless the last fifth of `y` is level to 1 % of its peak, or to within its noise."""
    count = max(int(np.sum(time >= 0.8 * time[-1])), 3)
    t, tail = time[-count:], y[-count:]
    # Second differences cancel a smooth trend and leave the noise.
    noise = np.std(np.diff(y[-max(count, len(y) // 2) :], 2)) / 6**0.5
    drift = abs(np.polyfit((t - t[0]) / (t[-1] - t[0]), tail, 1)[0])
    allowed = 0.01 * np.abs(y).max() + floor
    if drift > allowed + 3 * noise * (12 / count) ** 0.5 or tail.std() > allowed + 2 * noise:
        raise ValueError(
            f"{what} has not settled by t = {time[-1]:g}. Run the test for longer. If the process "
            "integrates, tune it by simc(slope, math.inf, delay); if it is unstable, close a "
            "stabilizing loop first."
        )


def _unit_response(t: FloatArray, tau: float, delay: float, tau2: float = 0.0) -> FloatArray:
    late = np.maximum(t - delay, 0.0)
    fast, slow = sorted((max(tau, 1e-12), max(tau2, 1e-12)))
    # This form stays accurate as the two lags meet.
    return 1 - np.exp(-late / slow) * (1 + late / slow * exprel(late / slow - late / fast))


def fit_step(time: ArrayLike, response: ArrayLike, *, order: int = 1) -> DelayModel:
    """Fit a first- or second-order model with delay to a step response by least squares.

    Parameters
    ----------
    time : array_like, shape (n,)
        Increasing times, with the step at 0.
    response : array_like, shape (n,)
        The change in the output divided by the size of the step. It may be noisy.
    order : {1, 2}

    Returns
    -------
    DelayModel
        With the quality of the fit in `r_squared` and `max_error`.

    Raises
    ------
    ValueError
        If the response has not settled, or settles where it began.
    """
    check_order(order)
    t, y = _checked_time(time), finite_array("response", response, ndim=1)
    if y.shape != t.shape:
        raise ValueError(f"response must have one value per time, {len(t)}; got {len(y)}.")
    check_settled(t, y, "The response")
    span, final = t[-1], y[t >= 0.9 * t[-1]].mean()
    if abs(final) <= 0.01 * np.abs(y).max():
        raise ValueError("The response settles at zero: there is no steady-state gain to control.")
    t, y = t / span, y / final
    residence = float(np.clip(trapezoid(1 - y[t >= 0], t[t >= 0]), 1e-3, 1))

    def misfit(p: FloatArray) -> FloatArray:
        return p[0] * _unit_response(t, *p[1:]) - y

    shares = [(0.9, 0.02, 0.08), (0.6, 0.2, 0.2), (0.35, 0.55, 0.1), (0.1, 0.85, 0.05)]
    fits = (
        least_squares(misfit, [1, *residence * np.array(s[: order + 1])], bounds=(0, np.inf))
        for s in shares
    )
    best = min(fits, key=lambda fit: fit.cost)
    gain = best.x[0]
    # Times far below the spacing of the samples cannot be told from zero.
    times = np.where(best.x[1:] < 1e-2 * np.diff(t).min(), 0.0, best.x[1:] * span).tolist()
    tau2, tau = sorted([times[0], *times[2:], 0.0])[-2:]
    errors = best.fun[t != 0]  # at the instant of the step, either side of a jump is right
    spread = np.sum((np.r_[0, y] - y.mean()) ** 2)
    quality = float(1 - errors @ errors / spread), float(np.abs(errors).max() / gain)
    return DelayModel(float(gain * final), tau, times[1], tau2, *quality)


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
        return f"Gains at t = {self.time[-1]:g}\n{text_table(['', *self.inputs], rows)}"

    @property
    def gain(self) -> FloatArray:
        """The final values, shape (outputs, inputs)."""
        return self.response[-1]

    def fit(self, output: str, input: str, *, order: int = 1) -> DelayModel:
        """Fit one of the responses by `fit_step`."""
        pair = position(output, self.outputs, "output"), position(input, self.inputs, "input")
        try:
            return fit_step(self.time, self.response[:, pair[0], pair[1]], order=order)
        except ValueError as error:
            raise ValueError(f"Cannot fit {output} to {input}. {error}") from None
