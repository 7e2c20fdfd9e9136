"""A bound on the average loss from both sides of a node at once.

Let M Mᵀ be Σ_F for the fixed sensors and Σ_D for the fixed and free ones together. Taking r more
sensors changes Σ_F by rank r and cannot pass Σ_D. So the value is at least tr Σ_D plus the
eigenvalues of Σ_F - Σ_D but for the r largest. Those that count are called kept, and the others
removable. docs/theory.md derives the rise of the bound when sensors are taken or dropped.

Values are in units of the limit throughout.
"""

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import IntArray, Mask, eliminate
from socsurrogate.soc._search._frame import Frame, Nodes, count
from socsurrogate.soc._search._probing import Rise, probe

# A dropped sensor keeps this share of its information, which outweighs the rounding of its loss.
_REMNANT = 1e-9
# Added to the squared gain of each sensor, in scaled traits. It outweighs their rounding.
_RIDGE = 1e-13
# The bound is lowered by this, times the squared norm of the fixed sensors' whitener, for each
# input. That is 1e4 times the rounding, so the rises need only _RISE_DOUBT of the allowance.
_DOUBT, _RISE_DOUBT = 1e-11, 1e-6
# With more doubt than this, the fixed sensors are nearly dependent, and are ignored.
_MOST_DOUBT = 3e-3
# So many nodes are padded to one shape. Their matrices then stay in the processor's cache.
_CHUNK = 256


class Traits(NamedTuple):
    """Sensor i reads gains @ z + drift @ d + noise, scaled to a size of at most 1.

    A last sensor, all noise, pads the lists of a batch to one length.
    """

    rows: FloatArray  # (n + 1, nu + nd): the gains, then the drift
    variances: FloatArray  # (n + 1,), of the noise


class _Spectrum(NamedTuple):
    """The finite eigenvalues of Σ_F - Σ_D. Eigenvectors are combinations of the fixed sensors."""

    total: FloatArray  # (k,): the sum of the kept ones
    doubt: FloatArray  # (k,)
    kept: FloatArray  # (k, fixed, fixed): a row for each, with unit gain; the others are zero
    removable: FloatArray | None  # the same, with unit variance; None if all are infinite
    last_kept: FloatArray  # (k,)
    next_share: FloatArray  # (k,): μ / (1 + μ) of the first removable one, or 0 if unknown


def _transposed(matrices: FloatArray) -> FloatArray:
    # A copy multiplies several times faster than a view, above all with the matrix itself.
    return np.ascontiguousarray(matrices.swapaxes(1, 2))


def _gram(matrices: FloatArray) -> FloatArray:
    return _transposed(matrices) @ matrices


def _diagonal(matrices: FloatArray) -> FloatArray:
    return np.einsum("kii->ki", matrices)


def _whitener(matrices: FloatArray) -> FloatArray:
    """Return a triangular X with X A Xᵀ = I for each positive definite A of a stack."""
    factor, pivots = eliminate(matrices)
    return factor / np.sqrt(pivots)[:, :, None]


def _listed(masks: Mask) -> tuple[IntArray, Mask]:
    """Return the set positions of each row, padded with the row's length, and which are real."""
    counts = count(masks)
    real = np.arange(max(counts.max(), 1)) < counts[:, None]
    sensors = np.full(real.shape, masks.shape[1])
    sensors[real] = np.flatnonzero(masks) % masks.shape[1]
    return sensors, real


def _spectrum(gram: FloatArray, excess: FloatArray, real: Mask, spare: int) -> _Spectrum:
    """Solve the pencil of the fixed sensors' excess covariance and the Gram matrix of their gains.

    Its `spare` largest eigenvalues are removable.
    """
    whitener = _whitener(gram + excess if spare else gram) * real[:, :, None]
    doubt = _DOUBT * (1 + np.einsum("kij,kij->k", whitener, whitener))
    held = count(real)
    known = (doubt < _MOST_DOUBT) & (held >= spare)
    whitener[~known] = doubt[~known] = 0.0
    turned = whitener @ excess
    if not spare:
        total = np.einsum("kij,kij->k", turned, whitener)
        return _Spectrum(total, doubt, whitener, None, 0 * total, 1.0 * known)

    shares, turned = np.zeros(real.shape), turned @ _transposed(whitener)
    for size in np.unique(held[known]).tolist():
        alike = np.flatnonzero(held == size)
        shares[alike, :size], vectors = np.linalg.eigh(turned[alike, :size, :size])
        whitener[alike, :size] = vectors.swapaxes(1, 2) @ whitener[alike, :size]
    shares = np.clip(shares, 0.0, 1.0)
    first = np.maximum(held - spare, 0)
    is_kept = np.arange(real.shape[1]) < first[:, None]
    # An eigenvalue beyond 2 closes the node, however far beyond it is.
    reach = is_kept / np.maximum(1 - shares, 1 / 3)
    values, next_share = shares * reach, shares[np.arange(len(held)), first]
    next_share *= next_share > doubt
    removable = (~is_kept & (next_share > 0)[:, None]) / np.maximum(shares, _DOUBT)
    kept, removable = (whitener * np.sqrt(scale)[:, :, None] for scale in (reach, removable))
    return _Spectrum(values.sum(axis=1), doubt, kept, removable, values.max(axis=1), next_share)


class _Fixed:
    """What the fixed sensors of some nodes leave of the loss, and how free sensors change that."""

    def __init__(self, traits: Traits, masks: Mask, errors: FloatArray, size: int) -> None:
        """`errors` is a factor of Σ_D, whose trace is its squared norm."""
        nu, (held, real) = errors.shape[2], _listed(masks)
        self._traits, self._nu = traits, nu
        self._rows, self._variances = traits.rows.take(held, axis=0), traits.variances[held]
        # Between traits, this gives the covariance beyond what Σ_D explains, but for the noise.
        self._metric = np.zeros((len(held), *2 * traits.rows.shape[1:]))
        _diagonal(self._metric)[...] = 1.0
        self._metric[:, :nu, :nu] = -_gram(errors)
        columns = _transposed(self._rows)
        self._weighed, self._gains = self._metric @ columns, columns[:, :nu]
        excess, gram = self._rows @ self._weighed, self._rows[:, :, :nu] @ self._gains
        _diagonal(excess)[...] += self._variances
        _diagonal(gram)[...] += ~real + _RIDGE
        self._spectrum = spectrum = _spectrum(gram, excess, real, size - nu)
        self._onto_kept = self._gains @ _gram(spectrum.kept)
        self._removable = None if spectrum.removable is None else _gram(spectrum.removable)
        self.bound = np.einsum("kij,kij->k", errors, errors) + spectrum.total - nu * spectrum.doubt

    def taking(self, free: IntArray) -> Rise:
        """Return the rise on taking some of the (k, n) free sensors."""
        spectrum, nu, rows = self._spectrum, self._nu, self._traits.rows.take(free, axis=0)
        # Less a blend of the fixed sensors, a free one has no gain in the kept directions and
        # no covariance with the removable ones.
        blend = rows[:, :, :nu] @ self._onto_kept
        if self._removable is not None:
            blend += rows @ (self._weighed @ self._removable)
        rows -= blend @ self._rows
        columns, noise = _transposed(rows), blend * self._variances[:, None]
        excess, gram = rows @ self._metric @ columns, rows[:, :, :nu] @ columns[:, :nu]
        excess += noise @ _transposed(blend)
        _diagonal(excess)[...] += self._traits.variances[free]
        share = spectrum.next_share[:, None, None]
        if self._removable is None:
            excess *= share
        else:
            coupling = (rows @ self._weighed - noise) @ _transposed(spectrum.kept)
            gram, excess = share * gram + (1 - share) * excess, share * excess
            excess -= (coupling * ((1 - share) * (share > 0))) @ _transposed(coupling)
        margin = _RIDGE * free.shape[1] * (1 + np.einsum("kif,kif->ki", blend, blend))
        margin += _RISE_DOUBT * spectrum.doubt[:, None]
        _diagonal(gram)[...] += margin
        _diagonal(excess)[...] -= margin
        return Rise.of(excess, gram)

    def dropping(self, rows: FloatArray, errors: FloatArray) -> Rise:
        """Return the rise on dropping free sensors, whose rows are whitened as `errors` is."""
        effects, residual = rows @ errors, rows @ _transposed(-rows)
        _diagonal(residual)[...] += 1 + _REMNANT
        # What a drop adds to Σ_D along an eigenvector, it may take from the kept eigenvalues.
        offset = self._onto_kept
        if self._removable is not None:
            offset = (
                offset + self._gains @ self._removable * self._spectrum.last_kept[:, None, None]
            )
        counted = effects - effects @ offset @ self._rows[:, :, : self._nu]
        return Rise.of(counted @ _transposed(effects), residual)


def prune_from_both_sides(
    frame: Frame, traits: Traits, nodes: Nodes, due: IntArray, limit: float
) -> None:
    """Close the `due` nodes and settle their sensors. They must be open, fewest free first."""
    whitener = _whitener(frame.information(nodes.free[due] | nodes.fixed[due]))
    errors = whitener @ (frame.to_target / np.sqrt(limit))
    padded = np.vstack([frame.rows, 0 * frame.rows[0]])
    edges = np.linspace(0, len(due), 1 + -(-len(due) // _CHUNK), dtype=int)
    for part in map(slice, edges[:-1], edges[1:]):
        some = due[part]
        fixed = _Fixed(traits, nodes.fixed[some], errors[part], frame.size)
        free, real = _listed(nodes.free[some])
        rows = padded.take(free, axis=0) @ _transposed(whitener[part])
        rises = fixed.taking(free), fixed.dropping(rows, errors[part])
        to_take = frame.size - count(nodes.fixed[some])
        needed, unfit, merit = probe(*rises, real, to_take, 1 - fixed.bound)
        place = some[np.nonzero(real)[0]], free[real]
        nodes.fixed[place], nodes.free[place] = needed[real], ~(needed | unfit)[real]
        nodes.merit[place] = merit[real]
        nodes.bound[some] = np.fmax(nodes.bound[some], fixed.bound * limit)
        nodes.close(some[(fixed.bound > 1) | (needed & unfit).any(axis=1)])
