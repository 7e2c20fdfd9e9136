"""Depth-first bidirectional branch and bound over batches of nodes."""

import time

import numpy as np

from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._leaders import Leaders
from socsurrogate.soc._linalg import inverse_factor

_BATCH = 256
_MARGIN = 1e-6


def search(problem: Estimation, spectral: bool, leaders: Leaders, deadline: float) -> float:
    """Fill `leaders`, and return a lower bound on what is unexplored: infinite if nothing is."""
    rules, size, nu = leaders.rules, leaders.size, problem.nu
    stack = [(rules.include[None], ~(rules.include | rules.exclude)[None])]
    while stack:
        if leaders.full and time.monotonic() > deadline:
            return 0.0
        fixed, free = stack.pop()
        if len(fixed) > _BATCH:
            stack.append((fixed[:-_BATCH], free[:-_BATCH]))
            fixed, free = fixed[-_BATCH:], free[-_BATCH:]
        needed = size - fixed.sum(axis=1)
        leaf = (needed == 0) | (needed == free.sum(axis=1))
        chosen = fixed[leaf] | (free[leaf] & (needed[leaf, None] > 0))
        leaders.offer(np.nonzero(chosen)[1].reshape(-1, size))
        fixed, free, needed = fixed[~leaf], free[~leaf], needed[~leaf]
        if not len(fixed):
            continue
        limit = max(leaders.threshold * (1 + _MARGIN), problem.zero)
        rows = problem.rows * (fixed | free)[:, :, None]
        inverse, _ = inverse_factor(problem.stacked(rows), problem.graded)
        errors = problem.target @ inverse
        alive = problem.norms(errors, spectral) <= limit
        if (needed < nu).any() and not problem.graded:
            # Each further sensor can remove at most one singular value of M.
            shift = np.broadcast_to(1e-6 * np.eye(inverse.shape[1]), inverse.shape)
            few = problem.stacked(np.concatenate([problem.rows * fixed[:, :, None], shift], 1))
            values = np.linalg.svd(problem.target @ inverse_factor(few, False)[0], compute_uv=False)
            left = values**2 * (np.arange(nu) >= needed[:, None])
            alive &= (left.max(axis=1) if spectral else left.sum(axis=1)) <= limit
        influence = ((rows @ inverse @ errors.swapaxes(1, 2)) ** 2).sum(axis=2)
        branch = np.eye(problem.ny, dtype=bool)[np.where(free, influence, -1).argmax(axis=1)]
        fixed, free, branch = fixed[alive], (free & ~branch)[alive], branch[alive]
        stack.append((np.concatenate([fixed, fixed | branch]), np.concatenate([free, free])))
    return np.inf
