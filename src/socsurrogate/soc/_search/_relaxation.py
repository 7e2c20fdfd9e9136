"""Bounds from letting a subset hold a share of each sensor.

For any X, the loss of a subset is bounded through tr(Xᵀ P X), which is linear in the choice of
sensors, so its largest value over a node is a sort. The shares only suggest a good X: the bound
holds whether or not they have converged.
"""

from collections.abc import Callable

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import EPS, IntArray, Mask, definite_inverse
from socsurrogate.soc._search._frame import Frame, Nodes, count

# No share goes quite to 0 or 1, from where it could not come back.
_LEAST_SHARE = 3e-3
_MOST_ODDS = 200.0
# Keeps the focus of the worst case from collapsing onto one direction.
_BLUR = 1e-3
# Long strides need shares that stay further from 0 and 1.
_BOLD_LEAST_SHARE = 0.1
_BOLD_MOST_ODDS = 40.0
_BOLD_STEPS = 4
_MOMENTUM = 0.4
_MANY = 200


def _balanced(odds: FloatArray, to_take: IntArray, steps: int) -> FloatArray:
    """Scale the odds so that the shares, odds / (1 + odds), add up to about `to_take`."""
    for _ in range(steps):
        shares = odds / (1 + odds)
        total = np.einsum("kn->k", shares)
        slope = total - np.einsum("kn,kn->k", shares, shares)
        change = np.log(to_take / total) * total / slope
        odds = odds * np.exp(np.maximum(np.minimum(change, 3.0), -3.0))[:, None]
    return odds


def _turned(focus: FloatArray, step: FloatArray) -> FloatArray:
    """Return step focus step, symmetric and of unit trace."""
    focus = step @ focus @ step
    focus += focus.swapaxes(1, 2).copy()
    focus /= np.einsum("kii->k", focus)[:, None, None]
    return focus


def _certificate(
    frame: Frame, nodes: Nodes, information: FloatArray, damped: bool = False
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return Z and c such that no subset's value is below c / tr(Z P), and the shares' value."""
    moved = definite_inverse(information)[:, frame.nuisance :] * frame.weights[:, None]
    covariance = moved[:, :, frame.nuisance :] * frame.weights
    if not frame.spectral:
        value = np.einsum("kii->k", covariance)
        return moved.swapaxes(1, 2) @ moved.copy(), value**2, value
    # A power iteration that runs alongside the shares finds the worst directions.
    step = covariance / np.einsum("kii->k", covariance)[:, None, None]
    identity = np.eye(step.shape[1])
    start = nodes.focus + _BLUR / len(identity) * identity
    if damped:
        # Keeping only part of the turn stops the focus and the shares from circling each other.
        step = step + step.swapaxes(1, 2)
        half = np.einsum("kij,kij->k", start, step)[:, None, None] / 2
        focus, nodes.focus[:] = _turned(start, step), _turned(start, step + half * identity)
    else:
        focus = nodes.focus[:] = _turned(start, step @ step)
    dual = moved.swapaxes(1, 2) @ (focus @ moved)
    # Z must be positive semidefinite despite rounding.
    np.einsum("kii->ki", dual)[...] += 8 * EPS * np.einsum("kij,kij->k", moved, moved)[:, None]
    reach = dual.reshape(len(dual), -1) @ frame.target.ravel()
    return dual, reach, np.einsum("kij,kij->k", focus, covariance)


def _raise_tolls(frame: Frame, nodes: Nodes, held: FloatArray, loose: FloatArray) -> FloatArray:
    """Take a damped Newton step on each inequality's multiplier; return each sensor's toll."""
    total = loose.sum(axis=1, keepdims=True)
    mean = loose @ frame.costs.T / total
    variance = np.maximum(loose @ frame.costs.T**2 - total * mean**2, 0.0)
    span = np.ptp(frame.costs, axis=1) + 1e-100
    step = 0.5 * (held @ frame.costs.T - frame.limits) / (variance + 1e-3 * span**2)
    nodes.tolls = np.fmax(nodes.tolls + np.clip(step, -0.5 / span, 0.5 / span), 0.0)
    return nodes.tolls @ frame.costs - (nodes.tolls * mean).sum(axis=1, keepdims=True)


def relax(frame: Frame, nodes: Nodes, limit: float, steps: int = 1) -> FloatArray:
    """Improve the shares of open nodes, then close them and settle their sensors by the bound.

    Returns the value of the shares, above which no further steps can lift the bound.
    """
    to_take = frame.size - count(nodes.fixed)
    odds, free = nodes.odds, nodes.free.astype(np.float32)
    for step in range(steps):
        odds = _balanced(odds * free, to_take.astype(np.float32), 1 if step else 2)
        shares = odds / (1 + odds)
        held, loose = shares + nodes.fixed, shares - shares * shares
        dual, reach, value = _certificate(frame, nodes, frame.information(held))
        # Gains are measured against those of the sensors that are half in.
        gains = frame.quadratic(dual)
        typical = np.einsum("kn,kn->k", gains, loose) / np.einsum("kn->k", loose)
        # Rounding can leave it negative, and dividing by that would reverse the bound.
        typical = np.fmax(typical, EPS * np.einsum("kii->k", dual) + 1e-300)
        gains *= 1 / typical[:, None]
        ratio = gains.astype(np.float32)
        if len(frame.limits):
            tolls = _raise_tolls(frame, nodes, held, loose).astype(np.float32)
            ratio = (ratio + np.maximum(-tolls, 0)) / (1 + np.maximum(tolls, 0))
        odds *= ratio
        odds *= np.sqrt(np.sqrt(ratio))
        odds = np.fmin(np.fmax(odds, _LEAST_SHARE * frame.size / odds.shape[1]), _MOST_ODDS)
    nodes.odds = odds
    if frame.wide:
        nodes.merit[:] = ratio
    given = dual.reshape(len(dual), -1) @ frame.base.ravel() / typical
    if len(frame.limits):
        gains -= nodes.tolls @ frame.costs
        given += nodes.tolls @ frame.limits + 1e-13 * nodes.tolls @ np.abs(frame.costs).sum(axis=1)
    _settle(nodes, to_take, gains, given, reach / typical, limit)
    return value


def relax_boldly(frame: Frame, nodes: Nodes, limit: float) -> FloatArray:
    """Do what `relax` does in several long strides with momentum, ignoring the inequalities.

    A call costs more and comes much closer to the relaxation's optimum, which pays in large trees.
    """
    to_take = frame.size - count(nodes.fixed)
    odds, free, outer = nodes.odds, nodes.free.astype(np.float32), frame.rough_outer
    push = np.zeros_like(odds)
    for step in range(_BOLD_STEPS):
        odds = _balanced(odds * free, to_take.astype(np.float32), 1 if step else 2)
        shares = odds / (1 + odds)
        loose = shares - shares * shares
        information = ((shares + nodes.fixed) @ outer).reshape(-1, *frame.base.shape) + frame.base
        dual, reach, value = _certificate(frame, nodes, information, damped=True)
        scale = np.einsum("kii->k", dual) + 1e-300
        dual = dual.reshape(len(dual), -1) / scale[:, None]
        ratio = (dual.astype(outer.dtype) @ outer.T).astype(np.float32, copy=False)
        undecided = np.einsum("kn->k", loose)
        ratio /= np.fmax(np.einsum("kn,kn->k", ratio, loose) / undecided, EPS)[:, None]
        # The less of the subset is undecided, the less a change of shares moves the gains.
        stride = 0.9 * np.sqrt(frame.size / (undecided + 0.3))
        push = _MOMENTUM * push + stride[:, None] * np.log(np.fmax(ratio, 1e-3))
        odds = np.fmax(odds * np.exp(push), _BOLD_LEAST_SHARE * frame.size / odds.shape[1])
        odds = np.fmin(odds, _BOLD_MOST_ODDS)
    nodes.odds, nodes.merit[:] = odds, ratio
    _settle(nodes, to_take, frame.quadratic(dual), dual @ frame.base.ravel(), reach / scale, limit)
    return value


def _settle(
    nodes: Nodes,
    to_take: IntArray,
    gains: FloatArray,
    given: FloatArray,
    reach: FloatArray,
    limit: float,
) -> None:
    """Use that a subset within `limit` needs given + Σ gains ≥ reach / limit."""
    ranked, deepest = np.where(nodes.free, -gains, np.inf), int(to_take.max()) + 1
    if ranked.shape[1] > 8 * deepest:
        # Among many equal entries, NumPy finds the least several times faster than the greatest.
        ranked.partition(deepest - 1, axis=1)
        ranked = ranked[:, :deepest]
    ranked.sort(axis=1)
    ranked, each = -ranked[:, :deepest], np.arange(len(ranked))
    last_in, first_out = ranked[each, to_take - 1], ranked[each, to_take]
    most = given + np.einsum("kn,kn->k", gains, nodes.fixed)
    most += ranked.cumsum(axis=1)[each, to_take - 1]
    slack = most - reach / limit
    needed: Mask = nodes.free & (gains > (first_out + slack)[:, None])
    nodes.fixed |= needed
    nodes.free &= ~(needed | (gains < (last_in - slack)[:, None]))
    nodes.bound = np.fmax(nodes.bound, reach / most)
    nodes.close(slack < 0)


def relax_while_promising(
    frame: Frame,
    nodes: Nodes,
    active: IntArray,
    limit: float,
    rounds: int,
    method: Callable[[Frame, Nodes, float], FloatArray],
) -> None:
    """Relax the `active` nodes, each again for as long as that may yet close it."""
    part = nodes if len(active) == len(nodes) else nodes[active]
    for left in reversed(range(rounds)):
        value = method(frame, part, limit)
        if part is not nodes:
            nodes[active] = part
        going = (np.minimum(*part.counts(frame.size)) > 0) & (value > limit)
        if not left or not going.any():
            return
        if not going.all():
            active, part = active[going], part[going]


def relax_root(frame: Frame, node: Nodes, limit: float) -> None:
    """Relax a single open node until its bound has nearly converged."""
    for _ in range(8 if frame.wide else 3):
        value = relax(frame, node, limit, steps=4)
        if min(node.counts(frame.size)) <= 0 or value < 1.02 * node.bound:
            return
    # Among many candidates, plain steps circle the worst case's optimum and mislead the swaps.
    large = frame.wide and len(frame.rows) > _MANY and frame.size > len(frame.base)
    if large and frame.spectral and not len(frame.limits):
        for _ in range(8):
            if min(node.counts(frame.size)) > 0:
                relax_boldly(frame, node, limit)
