"""Which input should control which variable."""

from dataclasses import replace

import numpy as np

from socsurrogate import _local, _synthesis, soc
from socsurrogate._common.arrays import FloatArray, read_only
from socsurrogate._results import OpenLoopGains


def open_loop_gains(fit: _local.LocalFit, magnitudes: FloatArray) -> OpenLoopGains:
    """Return the gains from the inputs that lie on no bound, with no constraint held."""
    formulas, moved = fit.formulas, fit.active.unpinned
    room = fit.point - fit.space.lower, fit.space.upper - fit.point
    moves = _local.optimal_moves(fit) * magnitudes
    travel = _synthesis.travel(moves[moved], room[0][moved], room[1][moved])
    to_constraints, to_measurements = _local.open_loop_gains(fit)
    return OpenLoopGains(
        tuple(formulas.names[i] for i in fit.active.unpinned),
        tuple(formulas.constraints[i].variable for i in fit.active.constraints),
        formulas.measurement_names,
        read_only(to_constraints),
        read_only(to_measurements),
        tuple(travel.spread.tolist()),
        tuple(travel.saturation.tolist()),
    )


def paired(gains: OpenLoopGains | None, ranking: soc.Ranking) -> soc.Ranking:
    """Give each structure of a ranking its pairing."""
    if gains is None:
        return ranking
    return replace(ranking, structures=tuple(_with_pairing(gains, one) for one in ranking))


def _with_pairing(gains: OpenLoopGains, structure: soc.Structure) -> soc.Structure:
    """Pair a structure's loops and the active constraints' together, if that can be done well.

    Pairing the reduced problem alone could leave a loop that reverses when a constraint's opens.
    """
    single = len(structure.names) == len(structure.H)
    own = structure.names if single else [f"c{j + 1}" for j in range(len(structure.H))]
    travel = _synthesis.Travel(np.array(gains.spread), np.array(gains.saturation))
    columns = _synthesis.pair(
        gains.of(structure), len(gains.constraints), travel if gains.spread else None
    )
    if columns is None:
        return structure
    inputs = [gains.inputs[j] for j in columns]
    return replace(structure, pairing=tuple(zip([*own, *gains.constraints], inputs, strict=True)))
