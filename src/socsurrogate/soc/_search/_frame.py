"""A part of the problem in coordinates that suit the bounds, and batches of nodes within it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._constraints import Rules
from socsurrogate.soc._estimation import Estimation
from socsurrogate.soc._linalg import IntArray, Mask, inverse_factor

# Information granted to every subset for free. It exceeds the rounding error of the whitened
# matrices, so rounding can weaken a bound but cannot make it wrong.
SPARE = 1e-12
_NEGLIGIBLE_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Frame:
    """Candidate sensors, whitened so that all of them together have unit information.

    A subset S has information P = base + Σ rows[i] rows[i]ᵀ over S. Its M Mᵀ is the trailing
    block of P⁻¹, scaled on both sides by `weights`.
    """

    sensors: IntArray  # (n,), positions in the model
    rows: FloatArray  # (n, m)
    base: FloatArray  # (m, m)
    weights: FloatArray  # (at most nu,)
    to_target: FloatArray  # (m, nu): from these coordinates to the problem's target
    costs: FloatArray  # (inequalities, n)
    limits: FloatArray
    size: int
    spectral: bool

    @cached_property
    def outer(self) -> FloatArray:
        """Each sensor's information, flattened: (n, m²)."""
        return (self.rows[:, :, None] * self.rows[:, None, :]).reshape(len(self.rows), -1)

    @cached_property
    def rough_outer(self) -> np.ndarray:
        """`outer` for guesses only: in single precision, unless a sensor could drown the rest."""
        return self.outer.astype(np.float32) if self.leverage.max() < 0.25 else self.outer

    @cached_property
    def target(self) -> FloatArray:
        """The diagonal matrix E whose product with P⁻¹ has the eigenvalues of M Mᵀ."""
        return np.diag(np.append(np.zeros(self.nuisance), self.weights**2))

    @cached_property
    def leverage(self) -> FloatArray:
        """How much of the information along its own direction each sensor supplies: (n,)."""
        return np.einsum("nm,nm->n", self.rows, self.rows)

    @property
    def wide(self) -> bool:
        """Whether so many sensors must go that losing one more tells little."""
        return len(self.rows) - self.size > 5 * len(self.base)

    @property
    def nuisance(self) -> int:
        """How many leading coordinates the loss does not depend on."""
        return len(self.base) - len(self.weights)

    def information(self, shares: FloatArray | Mask) -> FloatArray:
        """Return P for each row of (k, n) shares of the sensors."""
        return (shares @ self.outer).reshape(-1, *self.base.shape) + self.base

    def quadratic(self, matrices: FloatArray) -> FloatArray:
        """Return rows[i]ᵀ Z rows[i] for each Z of a stack and every sensor: (k, n)."""
        return matrices.reshape(-1, self.base.size) @ self.outer.T

    def subsets(self, masks: Mask) -> IntArray:
        """Turn masks of complete subsets into positions in the model."""
        return self.sensors[np.nonzero(masks)[1]].reshape(-1, self.size)

    def narrowed(self, keep: Mask) -> "Frame":
        """Return this frame with only some of its sensors."""
        return replace(
            self, sensors=self.sensors[keep], rows=self.rows[keep], costs=self.costs[:, keep]
        )


def whitened(
    problem: Estimation, sensors: IntArray, rules: Rules, size: int, spectral: bool
) -> Frame:
    """Build the frame of some sensors, which together must respond to every input."""
    rows = problem.rows[sensors]
    inverse, q = inverse_factor(problem.stacked(rows[None]), problem.graded, with_q=True)
    turn, weights, rotation = np.linalg.svd(problem.target @ inverse[0])
    basis = (rotation[::-1] @ q[0]).T
    prior = basis[len(sensors) :]
    return Frame(
        sensors=sensors,
        rows=np.ascontiguousarray(basis[: len(sensors)]),
        base=prior.T @ prior + SPARE * np.eye(len(rotation)),
        weights=weights[weights**2 >= _NEGLIGIBLE_WEIGHT * weights[0] ** 2][::-1],
        to_target=np.pad((turn * weights).T[::-1], ((len(rotation) - len(weights), 0), (0, 0))),
        costs=rules.weights[:, sensors],
        limits=rules.limits,
        size=size,
        spectral=spectral,
    )


@dataclass(slots=True)
class Nodes:
    """A batch of nodes. Each stands for the subsets that hold `fixed` and some of `free`."""

    fixed: Mask  # (k, n)
    free: Mask  # (k, n)
    odds: FloatArray  # (k, n): the relaxation's shares, as share / (1 - share)
    merit: FloatArray  # (k, n): how much the node would miss each sensor; only a guide
    focus: FloatArray  # (k, nu, nu): the directions that the worst case is sought in
    tolls: FloatArray  # (k, inequalities): the relaxation's multipliers
    bound: FloatArray  # (k,)
    tested_above: IntArray  # (k,): sensors fixed or free at the last downward test
    tested_below: IntArray  # (k,): the upward test is futile up to this many fixed sensors

    def __len__(self) -> int:
        return len(self.bound)

    def __getitem__(self, index: Mask | IntArray | slice) -> "Nodes":
        if isinstance(index, slice):
            return Nodes(*(getattr(self, name)[index].copy() for name in _FIELDS))
        chosen = np.flatnonzero(index) if index.dtype == bool else index
        return Nodes(*(getattr(self, name).take(chosen, axis=0) for name in _FIELDS))

    def __setitem__(self, index: IntArray, other: "Nodes") -> None:
        for name in _FIELDS:
            getattr(self, name)[index] = getattr(other, name)

    def joined(self, other: "Nodes") -> "Nodes":
        """Return these nodes followed by others of the same frame."""
        return Nodes(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in _FIELDS))

    def narrowed(self, keep: Mask) -> "Nodes":
        """Return these nodes for a narrowed frame."""
        wide = ("fixed", "free", "odds", "merit")
        return replace(self, **{name: getattr(self, name).compress(keep, 1) for name in wide})

    def counts(self, size: int) -> tuple[IntArray, IntArray]:
        """Return how many free sensors each node has yet to take, and how many to drop."""
        to_take = size - count(self.fixed)
        return to_take, count(self.free) - to_take

    def close(self, index: Mask | IntArray) -> None:
        """Empty some nodes, which leaves them with too few sensors to be kept."""
        self.fixed[index] = False
        self.free[index] = False


_FIELDS = tuple(field.name for field in fields(Nodes))


def count(masks: Mask) -> IntArray:
    """Count the set entries of each row."""
    return (masks.astype(np.float32) @ np.ones(masks.shape[1], np.float32)).astype(np.intp)


def root(frame: Frame, fixed: Mask, bound: float) -> Nodes:
    """Return the node in which every sensor of the frame is fixed or free."""
    to_take, order = frame.size - fixed.sum(), len(frame.weights)
    return Nodes(
        fixed=fixed[None].copy(),
        free=~fixed[None],
        odds=np.full(
            (1, len(fixed)), (to_take + 0.1) / (len(fixed) - frame.size + 0.1), np.float32
        ),
        merit=np.zeros((1, len(fixed)), np.float32),
        focus=np.eye(order, dtype=np.float32)[None] / order
        if frame.spectral
        else np.empty((1, 0, 0)),
        tolls=np.zeros((1, len(frame.limits))),
        bound=np.array([bound]),
        tested_above=np.array([-1]),
        tested_below=np.array([-1]),
    )
