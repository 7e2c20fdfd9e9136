"""How a study's loops read the plant: the errors of measurements and of limited variables."""

from collections.abc import Collection, Mapping

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate._common.arrays import FloatArray
from socsurrogate._declaration import Declaration, constraints_of
from socsurrogate._operating_range import Nominal
from socsurrogate._results import Result
from socsurrogate._synthesis import Sensing
from socsurrogate._translation._loops import measured_sources

_STREAM = (7, 4)
# A ratio of these depends on where their scale has its zero.
_RELATIVE_UNITS = {"°c", "c", "degc", "°f", "f", "degf", "k", "barg", "psig"}


class Readings:
    """The errors of all the values that loops can read, from the study's and `constraint_noise`."""

    def __init__(
        self,
        study: Declaration,
        result: Result,
        nominal: Nominal,
        constraint_noise: Mapping[str, float],
    ) -> None:
        self.study, self.nominal = study, nominal
        constraints, self._sources = constraints_of(study), measured_sources(study, nominal)
        optimum = result.optimum
        known = {**optimum.outputs, **optimum.inputs, **optimum.disturbances}
        passed = operating_range.limit_errors(
            nominal, [c.excess for c in constraints], self._sources, known
        )
        # Each value's error is a row of this times independent errors: the measurements', then
        # others.
        self._mixing = np.eye(len(nominal.values))[:, nominal.y]
        self._mixing[nominal.g] = passed[:, nominal.y]
        self._sizes = [one.noise or 0.0 for one in study.measurements.values()]
        self._stated = np.zeros(len(nominal.values))
        for name, size in constraint_noise.items():
            column = np.zeros(len(nominal.values))
            column[nominal.g] = [c.sign * (name in (c.text, c.variable)) for c in constraints]
            self._stated = np.maximum(self._stated, size * np.abs(column))
            # A declared measurement keeps its own error, and a larger figure only adds back-off.
            column[self._mixing[:, : len(study.measurements)].any(axis=1)] = 0
            self._mixing = np.column_stack([self._mixing, column])
            self._sizes.append(float(size))

    def errors(self, of_measurements: FloatArray, seed: int) -> FloatArray:
        """Return the errors (n, draws, nv) that go with the measurements' (n, draws, ny)."""
        count, draws, ny = of_measurements.shape
        errors, kind = (
            of_measurements,
            "normal" if self.study.distribution == "normal" else "uniform",
        )
        if len(self._sizes) > ny:
            rng = np.random.default_rng([seed, *_STREAM])
            others = operating_range.draw_errors(
                np.array(self._sizes[ny:]), count, draws, kind, rng
            )
            errors = np.concatenate([errors, others], axis=2)
        return errors @ self._mixing.T

    def sensing(self, excluded: Collection[str]) -> Sensing:
        """Describe the sensors to the design, which leaves the `excluded` ones to the limits."""
        study, nominal, normal = self.study, self.nominal, self.study.distribution == "normal"
        noise = np.linalg.norm(self._mixing * self._sizes, 2 if normal else 1, axis=1)
        columns = [
            self._sources[name].column if name in study.measurements else j
            for j, name in enumerate(study.inputs, start=nominal.y.stop)
        ]
        units = np.full(len(noise), "k", dtype=object)
        units[nominal.y] = [one.unit.strip().lower() for one in study.measurements.values()]
        absolute = np.array([unit not in _RELATIVE_UNITS for unit in units])
        allowed = np.zeros(len(noise), dtype=bool)
        allowed[nominal.y] = [name not in excluded for name in study.measurements]
        comparable = np.outer(absolute, absolute)
        return Sensing(
            np.maximum(noise, self._stated), normal, np.array(columns), comparable, allowed
        )
