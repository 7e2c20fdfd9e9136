"""The atropine process by the method of lines.

The state holds every species in each cell of the three reactors and then in the separator, which
is one more stirred cell, without reaction.
"""

import numpy as np
from scipy import sparse

from socsurrogate._common.arrays import FloatArray
from socsurrogate.plants import _atropine as steady
from socsurrogate.plants._atropine import AT, CELLS, SPECIES

_SEPARATOR_VOLUME = 110.0  # mL
_SHAPE = (3 * CELLS + 1, len(SPECIES))
_REACTOR = np.r_[np.repeat([0, 1, 2], CELLS), 2]
_VOLUMES = np.r_[np.repeat(steady.CELL_VOLUMES, CELLS), _SEPARATOR_VOLUME]
_OUTLETS = [CELLS - 1, 2 * CELLS - 1, 3 * CELLS - 1]
_MOLAR_VOLUME = np.array(steady.MOLAR_VOLUME)

_REACTIONS = (((1, 3), (4,)), ((4, 7), (8, 11, 12)), ((5, 11), (9,)), ((5, 11), (8, 10)))
_FIRST, _SECOND = ([AT[reactants[k]] for reactants, _ in _REACTIONS] for k in (0, 1))
_STOICHIOMETRY = np.array(
    [[(i in products) - (i in reactants) for i in SPECIES] for reactants, products in _REACTIONS],
    dtype=float,
)


def _streams(c: FloatArray, arguments: list[float]) -> tuple[FloatArray, FloatArray]:
    """Return the flow through each reactor and its inlet concentrations."""
    moles, flows = np.array(steady.feeds(arguments)), np.zeros(3)
    for reactor in range(3):
        if reactor:
            moles[reactor] += flows[reactor - 1] * c[_OUTLETS[reactor - 1]]
        flows[reactor] = moles[reactor] @ _MOLAR_VOLUME
    return flows, moles / flows[:, None]


def _constants(arguments: list[float]) -> FloatArray:
    constants = np.array(steady.rate_constants(arguments))[_REACTOR]
    constants[-1] = 0.0
    return constants


def derivatives(x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
    """Return the rate of change of every concentration, per minute."""
    c, arguments = x.reshape(_SHAPE), u.tolist() + d.tolist()
    flows, inlets = _streams(c, arguments)
    upstream = np.empty(_SHAPE)
    upstream[1:] = c[:-1]
    upstream[: 3 * CELLS : CELLS] = inlets
    rates = _constants(arguments) * c[:, _FIRST] * c[:, _SECOND]
    return ((flows[_REACTOR] / _VOLUMES)[:, None] * (upstream - c) + rates @ _STOICHIOMETRY).ravel()


def jacobian(x: FloatArray, u: FloatArray, d: FloatArray) -> sparse.csc_array:
    """Return the derivative of `derivatives` by the state."""
    c, arguments = x.reshape(_SHAPE), u.tolist() + d.tolist()
    (cells, species), (flows, _) = _SHAPE, _streams(c, arguments)
    constants, reaction = _constants(arguments), np.arange(len(_REACTIONS))
    rate_slopes = np.zeros((cells, len(_REACTIONS), species))
    rate_slopes[:, reaction, _FIRST] = constants * c[:, _SECOND]
    rate_slopes[:, reaction, _SECOND] = constants * c[:, _FIRST]
    washout = flows[_REACTOR] / _VOLUMES
    blocks = _STOICHIOMETRY.T @ rate_slopes - washout[:, None, None] * np.eye(species)
    total = sparse.csc_array(sparse.bsr_array((blocks, np.arange(cells), np.arange(cells + 1))))
    inflow = washout.copy()
    inflow[[CELLS, 2 * CELLS]] = flows[:2] / _VOLUMES[[CELLS, 2 * CELLS]]
    total += sparse.diags_array(np.repeat(inflow[1:], species), offsets=-species)

    # The first two outlets also set the flows after them, which move every later cell.
    flow_slopes = np.zeros((3, cells, species))
    flow_slopes[1, _OUTLETS[0]] = flows[0] * _MOLAR_VOLUME
    flow_slopes[2, _OUTLETS[1]] = flows[1] * _MOLAR_VOLUME
    flow_slopes[2] += flow_slopes[1] * (c[_OUTLETS[1]] @ _MOLAR_VOLUME)
    gaps = np.roll(c, 1, axis=0) - c
    gaps[: 3 * CELLS : CELLS] = -c[: 3 * CELLS : CELLS]
    by_flow = (np.arange(3)[:, None] == _REACTOR)[..., None] * gaps
    by_flow[1, 2 * CELLS] = c[_OUTLETS[1]]
    by_flow /= _VOLUMES[:, None]
    total += sparse.csc_array(by_flow.reshape(3, -1).T) @ sparse.csc_array(
        flow_slopes.reshape(3, -1)
    )
    total.eliminate_zeros()
    return sparse.csc_array(total)


def outputs(x: FloatArray, u: FloatArray, d: FloatArray) -> dict[str, float]:
    """Return the outputs of the steady-state plant."""
    c = x.reshape(_SHAPE)
    flows, _ = _streams(c, u.tolist() + d.tolist())
    return steady.outputs(flows.tolist(), c[_OUTLETS].tolist(), c[-1].tolist(), float(d[-1]))


def steady_state(arguments: list[float]) -> FloatArray:
    """Return the state in which nothing changes."""
    flows, inlets, _ = steady.reactors(arguments)
    profile = []
    for c, flow, constants, volume in zip(
        inlets, flows, steady.rate_constants(arguments), steady.CELL_VOLUMES, strict=True
    ):
        for _cell in range(CELLS):
            c = steady.react(c, constants, volume / flow, 1)
            profile.append(c)
    return np.ravel([*profile, profile[-1]])
