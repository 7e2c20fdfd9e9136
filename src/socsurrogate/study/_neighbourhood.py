"""The handle that the steps of a study pass on: a local fit, with the names to describe it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._results import Optimum
from socsurrogate.study._plant import Plant

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Neighbourhood:
    """The optimum with its active set, and the samples taken around it so far.

    `find_active` makes one, `sample` extends it and `differentiate` reads it. Only `optimum` is
    meant for users; the fields may change between releases.
    """

    study: Study
    plant: Plant | None  # None for a table or for exact derivatives
    origin: Optimum  # as it was stated or found, before any refinement
    fit: _local.LocalFit
    notes: tuple[str, ...] = ()
    table: _local.TableFit | None = None

    @property
    def simulated(self) -> bool:
        """Whether the samples are a model's, so that more can be run."""
        return self.plant is not None

    @property
    def coarse(self) -> bool:
        """Whether the samples are a table's, and lie too far apart for derivatives."""
        return self.table is not None and self.table.coarse

    @property
    def optimum(self) -> Optimum:
        """The optimum as these samples give it."""
        fit, study = self.fit, self.study
        r, formulas, space = fit.reduction, fit.formulas, fit.space
        values = r.expansion.values[0]
        named = dict(zip(formulas.names, values.tolist(), strict=True))
        measured = formulas.measure(values[None])[0].tolist()
        constraints = [formulas.constraints[i] for i in r.active.constraints]
        held = [formulas.constraints[i] for i in r.active.held]
        multipliers: dict[str, float | None] = {c.text: None for c in held}
        multipliers |= zip([c.text for c in constraints], r.multipliers[0].tolist(), strict=True)
        pinned = {i: side for i, side in sorted(r.active.pinned.items()) if i not in fit.flat}
        for i, side in pinned.items():
            draws = fit.bound_multipliers.get(i)
            multipliers[space.bound_text(i, side)] = None if draws is None else float(draws[0])
        active = [c.variable for c in held + constraints]
        active += [space.names[i] for i in pinned]
        inputs = dict(zip(study.inputs, fit.point.tolist(), strict=False))
        # On a coarse table the search's model is better than the fit, and their gap is its error.
        cost = self.origin.cost if self.coarse and self.origin.solver else float(r.cost[0])
        return replace(
            self.origin,
            inputs=inputs if fit.problem.movable else self.origin.inputs,
            cost=cost,
            active=tuple(dict.fromkeys(active)),
            multipliers=multipliers,
            disturbances={name: named[name] for name in study.disturbances},
            outputs={name: named[name] for name in formulas.outputs}
            | dict(zip(study.measurements, measured, strict=True)),
            held_by={
                c.variable: space.names[i]
                for c, i in zip(constraints, r.active.dependent, strict=True)
            },
            cost_error=np.hypot(_local.cost_error(fit), cost - r.cost[0]).item(),
            flat=tuple(space.names[i] for i in sorted(fit.flat)),
        )

    @property
    def magnitudes(self) -> FloatArray:
        """The magnitude of each disturbance."""
        return np.array([one.magnitude for one in self.study.disturbances.values()], dtype=float)

    def __repr__(self) -> str:
        return f"<Neighbourhood of {len(self.fit.rows)} samples>"


@contextmanager
def sampler_of(plant: Plant, fit: _local.LocalFit | None = None) -> Iterator[_local.Sampler]:
    """Lend a plant to `_local`, and say why its runs failed if too few are left."""
    try:
        yield _local.Sampler(
            plant.evaluate,
            lambda: plant.remaining,
            plant.fails_nearby,
            partial(plant.evaluate, in_order=True),
            None if fit is None else fit.approach,
        )
    except _local.TooFewSamples as error:
        raise ValueError(f"{error} {plant.failures()}".strip()) from None
