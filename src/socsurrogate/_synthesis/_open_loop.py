"""Whether a dynamic model of the plant can be left with no loop."""

import numpy as np

from socsurrogate.control import Process

_NEUTRAL = 1e-8  # of the fastest pole: a slower one is an integrator


def runs_away(process: Process) -> bool:
    """Say whether the process is unstable with its inputs constant."""
    poles = np.linalg.eigvals(process.linearize(process.input_names).A)
    return bool(poles.real.max() > _NEUTRAL * np.abs(poles).max())
