"""The ways to differentiate other than the default: each refits a neighbourhood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from sklearn.base import clone

from socsurrogate import _local, derivatives
from socsurrogate._common.names import check_choice, listing
from socsurrogate._declaration import formulas_of
from socsurrogate._results import Optimum
from socsurrogate._translation import nominal_point, space_around
from socsurrogate.derivatives import Derivatives
from socsurrogate.kriging import Kriging
from socsurrogate.study._neighbourhood import Neighbourhood, sampler_of

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

Exact: TypeAlias = Derivatives | Callable[[dict[str, float]], Derivatives]
Method: TypeAlias = str | Kriging | Exact

# Exact derivatives belong to the optimum if their point is within this share of the scale.
_SAME_POINT = 1e-6


def is_exact(method: Method) -> bool:
    """Say whether the user supplies the derivatives, after checking that `method` is one."""
    if isinstance(method, Derivatives) or callable(method):
        return True
    if not isinstance(method, Kriging):
        check_choice("derivatives", method, ("kriging", "splines", "differences"))
    return False


def refitted(near: Neighbourhood, method: Method) -> Neighbourhood:
    """Return the neighbourhood with its derivatives taken by `method`."""
    fit, problem = near.fit, near.fit.problem
    if is_exact(method):
        found = from_exact(near.study, near.optimum, problem.seed, problem.preferred, method)  # type: ignore[arg-type]
        return replace(found, origin=near.origin, notes=near.notes)
    if method == "kriging":
        return near
    if isinstance(method, Kriging):
        fit = _local.fitted(
            fit, lambda x, y, at: derivatives.from_kriging(clone(method).fit(x, y), at)
        )
    elif near.plant is not None:
        with sampler_of(near.plant, fit) as run:
            fit = _local.fitted_along_axes(fit, run, splines=method == "splines")
            fit = _local.checked(fit, run, near.magnitudes, near.plant.journalled("range"))
    elif method == "splines":
        fit = _local.fitted(fit, derivatives.from_splines)
    else:
        raise ValueError(
            "derivatives='differences' chooses its own runs, so it needs a model; for a table "
            "use 'kriging', or 'splines' if the table is a grid."
        )
    return replace(near, fit=fit)


def from_exact(
    study: Study, optimum: Optimum, seed: int, preferred: tuple[int, ...], exact: Exact
) -> Neighbourhood:
    """Build the neighbourhood of an optimum from the user's derivatives alone."""
    point = nominal_point(study, optimum.inputs)
    space = space_around(study, point)
    named = dict(zip(space.names, point.tolist(), strict=True))
    given = exact if isinstance(exact, Derivatives) else exact(named)
    if not isinstance(given, Derivatives) or given.variables is None or given.outputs is None:
        raise TypeError(
            "Exact derivatives must be a derivatives.Derivatives with the names of its "
            f"`variables` and `outputs`; got {type(given).__name__} without them."
        )
    pinned = space.pinned(point)
    needed = {name for i, name in enumerate(space.names) if i not in pinned}
    if wrong := sorted((needed - set(given.variables)) | (set(given.variables) - set(named))):
        raise ValueError(
            "The exact derivatives must be with respect to the study's inputs and disturbances, "
            f"but differ in {listing(wrong)}."
        )
    names = np.array(given.variables)
    varied = [space.names.index(name) for name in names]
    if (apart := np.abs(given.point - point[varied]) > _SAME_POINT * space.scale[varied]).any():
        raise ValueError(
            f"The exact derivatives and the optimum differ in {listing(names[apart])}. State "
            "their point as the optimum, or pass a function of the point."
        )
    formulas = formulas_of(study, given.outputs, "an output of the exact derivatives")
    fit = _local.fit_of_derivatives(_local.Problem(formulas, seed, preferred), space, point, given)
    return Neighbourhood(study, None, optimum, fit)
