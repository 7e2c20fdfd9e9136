"""Kriging of the plant's values in coordinates that follow its operation.

Near a curved constraint or in a narrow valley, the values change fast with the inputs and slowly
with the constraint's own value or with a self-optimizing variable. So those may stand in for
inputs as coordinates, and the inputs that they replace become outputs. Every run is then a sample,
wherever it landed.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate.kriging import Metric, MetricKriging, PosteriorErrors

# The groups of outputs, each with a metric of its own.
COST, LIMITS, MEASUREMENTS, AIM = range(4)
_MARGIN = 0.35  # how far past its samples a coordinate is trusted, as a share of their range
_LEAST_MARGIN = 0.15  # of its natural size, for a coordinate that is nominally at a limit
_LOG_KNEE = 0.1  # a logarithm turns linear below this share of the typical size, to allow zero
_SAME = 1e-9  # columns that agree to this many standard deviations are one variable
_CLEARLY_BETTER = 0.9  # a logarithm must cut the left-out error to this share
_NARROW = 300.0  # the ratio of curvatures across and along a valley that runs easily miss
_ONE_INPUT = 1.02  # the sum of a coordinate's gains over the largest, if it has only that one
_MOST_SEARCHED = 500  # samples in the search for hyperparameters, whose cost is cubic in them


@dataclass(frozen=True, eq=False)
class Layout:
    """What a chart is made of, apart from its samples."""

    coordinates: FloatArray  # (n, nv), as rows over the values
    # (n + nd,), for the coordinates and then the disturbances: each is taken as the logarithm of
    # its distance from its pole, or as it is where that is NaN.
    poles: FloatArray
    metrics: dict[int, Metric] = field(default_factory=dict)  # by group

    def differs(self, other: Layout) -> bool:
        """Say whether the coordinates are others."""
        return not np.array_equal(self.coordinates, other.coordinates)


@dataclass(frozen=True, eq=False)
class Stakes:
    """What errors of the values cost."""

    zeros: FloatArray  # (nv,), where each value's own quantity is zero, such as minus a limit
    rows: (
        FloatArray  # (r, nv), whose products with an error have a norm like a loss's relative error
    )


class _Scale:
    """Columns as standardized values or logarithms."""

    def __init__(self, table: FloatArray, poles: FloatArray) -> None:
        self.poles, self.logarithmic = np.nan_to_num(poles), ~np.isnan(poles)
        self.knee = _LOG_KNEE * np.median(np.abs(table - self.poles), axis=0) + 1e-300
        self.mean, self.spread = np.zeros(len(poles)), np.ones(len(poles))
        bent = self.forward(table)
        self.mean, spread = bent.mean(axis=0), bent.std(axis=0)
        self.spread = np.where(spread > 0, spread, 1.0)

    def forward(self, table: FloatArray) -> FloatArray:
        bent, logs = table.copy(), self.logarithmic
        bent[:, logs] = np.arcsinh((table - self.poles)[:, logs] / self.knee[logs])
        return (bent - self.mean) / self.spread

    def back(self, scaled: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the columns, and their slopes in the scaled ones."""
        table, logs = scaled * self.spread + self.mean, self.logarithmic
        slopes, bent = np.ones_like(table), table[:, logs].clip(-40, 40)
        table[:, logs] = self.poles[logs] + self.knee[logs] * np.sinh(bent)
        slopes[:, logs] = self.knee[logs] * np.cosh(bent)
        return table, slopes * self.spread


def straightened(table: FloatArray, poles: FloatArray) -> FloatArray:
    """Return the columns as a chart with these poles sees them."""
    return _Scale(table, poles).forward(table)


def one_signed(table: FloatArray) -> np.ndarray:
    """Return the columns that could be taken as logarithms."""
    return np.asarray((table >= 0).all(axis=0) | (table <= 0).all(axis=0))


class Chart:
    """A fitted model of values (N, nv) at disturbances (N, nd): a `Surface`.

    With `iterations` the metrics are searched for, from those of the layout.
    """

    def __init__(
        self,
        nominal: Nominal,
        stakes: Stakes,
        layout: Layout,
        d: FloatArray,
        values: FloatArray,
        iterations: int = 0,
        mixed: bool = True,
    ) -> None:
        self.nominal, self._coordinates, self._count = nominal, layout.coordinates, len(d)
        self.handedness = float(np.sign(np.linalg.det(layout.coordinates @ nominal.slopes)))
        self.follows_valley = bool(layout.coordinates[:, nominal.y].any())
        table = np.hstack([values @ layout.coordinates.T, d])
        # A logarithm chosen on the first runs becomes a sharp bend once later ones pass its pole.
        layout = replace(
            layout, poles=np.where(one_signed(table - layout.poles), layout.poles, np.nan)
        )
        self._given = _Scale(table, layout.poles)
        self._samples = x = self._given.forward(table)
        s = x[:, : nominal.n]
        # Where a limit is released, the first runs span next to nothing of the way to go.
        natural = np.linalg.norm(layout.coordinates @ nominal.slopes * nominal.scale, axis=1)
        natural /= np.median(self._given.back(x)[1][:, : nominal.n], axis=0)
        limited = layout.coordinates[
            :, [*range(nominal.g.stop), *(nominal.y.stop + i for i in nominal.active.pinned)]
        ]
        margin = np.maximum(
            _MARGIN * np.ptp(s, axis=0), _LEAST_MARGIN * natural * limited.any(axis=1)
        )
        self.lower, self.upper = s.min(axis=0) - margin, s.max(axis=0) + margin

        # Along active constraints the cost is a small difference of large terms, and the
        # Lagrangian is what must be precise.
        to_values = np.eye(len(nominal.values))
        to_values[nominal.g, 0] = -nominal.multipliers
        # In a narrow valley, one combination of the inputs matters far more than the others.
        moved = np.array(nominal.unpinned if self.follows_valley else [], int)
        scale, aim = nominal.scale[moved], nominal.y.stop + moved
        hessian = nominal.hessian[np.ix_(moved, moved)] * np.outer(scale, scale)
        curvatures, axes = np.linalg.eigh(hessian)
        # A coordinate that only measures an input follows no valley.
        gains = np.abs(layout.coordinates @ nominal.slopes * nominal.scale)
        mixes = gains.sum(axis=1) > _ONE_INPUT * gains.max(axis=1)
        mixing = (mixes & layout.coordinates[:, nominal.y].any(axis=1)).any()
        self.narrow = bool(mixing and curvatures[-1] > _NARROW * curvatures[0])
        to_values[np.ix_(aim, aim)] = (axes / np.sqrt(curvatures)).T * scale
        fitted = values @ np.linalg.inv(to_values)
        columns, mapping, offsets = _distinct(table, fitted, nominal.y)
        self._mapping, self._offsets = mapping @ to_values, offsets @ to_values
        importance = np.linalg.norm(self._mapping[len(table.T) :] @ stakes.rows.T, axis=1)
        group = np.where(
            (columns >= nominal.y.start) & (columns < nominal.y.stop),
            MEASUREMENTS,
            np.where(columns > 0, LIMITS, COST),
        )
        group[np.isin(columns, aim)], importance[np.isin(columns, aim)] = AIM, 1.0
        self._groups: dict[int, _Group] = {}
        for kind in np.unique(group).tolist():
            own = group == kind
            start = layout.metrics.get(kind, Metric.usual(len(x.T)))
            place = len(table.T) + np.flatnonzero(own)
            outputs = _Outputs(fitted[:, columns[own]], stakes.zeros[columns[own]], importance[own])
            self._groups[kind] = _fit_group(x, outputs, place, start, iterations, mixed)
        metrics = {kind: one.kriging.metric for kind, one in self._groups.items()}
        self.layout = replace(layout, metrics=metrics)

    def _position(self, s: FloatArray, d: FloatArray) -> FloatArray:
        x = self._given.forward(np.hstack([np.zeros_like(s), d]))
        x[:, : self.nominal.n] = s
        return x

    def locate(self, values: FloatArray) -> FloatArray:
        """Return the coordinates (k, n) of values (k, nv)."""
        table = np.hstack(
            [values @ self._coordinates.T, np.zeros((len(values), len(self.nominal.d)))]
        )
        return self._given.forward(table)[:, : self.nominal.n]

    def distance_to_runs(self, values: FloatArray, d: FloatArray) -> FloatArray:
        """Return how far values (k, nv) at disturbances (k, nd) lie from the nearest sample."""
        return np.asarray(cdist(self._position(self.locate(values), d), self._samples).min(axis=1))

    def predict(
        self, s: FloatArray, d: FloatArray, measurements: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """Return the values (k, nv), and their slopes (k, nv, n) in the coordinates."""
        n, x = self.nominal.n, self._position(s, d)
        table, slopes = (
            np.zeros((len(s), len(self._mapping))),
            np.zeros((len(s), n, len(self._mapping))),
        )
        table[:, : len(x.T)], stretch = self._given.back(x)
        slopes[:, np.arange(n), np.arange(n)] = stretch[:, :n]
        for kind, group in self._groups.items():
            if measurements or kind != MEASUREMENTS:
                scaled, by_s = group.kriging.predict(x, n)
                table[:, group.place], stretch = group.scale.back(scaled / group.weights)
                slopes[..., group.place] = by_s.swapaxes(1, 2) * (stretch / group.weights)[:, None]
        slopes = (slopes.reshape(-1, len(self._mapping)) @ self._mapping).reshape(len(s), n, -1)
        return table @ self._mapping + self._offsets, slopes.swapaxes(1, 2)

    def left_out_errors(self) -> FloatArray:
        """Return each sample's values less their prediction from the others, (N, nv)."""
        groups = self._groups.values()
        none = np.zeros((self._count, len(self.nominal.values)))
        return sum((group.left_out @ self._mapping[group.place] for group in groups), none)

    def doubts(self, s: FloatArray, d: FloatArray, weights: FloatArray) -> list[Doubt]:
        """Return each group's error in ``weights · values`` at k points, for weights (k, nv)."""
        x, found = self._position(s, d), []
        for group in self._groups.values():
            kriging = group.kriging
            stretch = group.scale.back(kriging.predict(x)[0] / group.weights)[1] / group.weights
            variances, axes = np.linalg.eigh(kriging.output_covariance)
            stretch *= np.sqrt(kriging.roughness(x))[:, None]
            own = weights @ self._mapping[group.place].T * stretch
            loadings = own @ (axes * np.sqrt(variances.clip(0)))
            found.append(Doubt(kriging.errors_at(x), loadings, kriging.nugget))
        return found

    def standard_errors(self, s: FloatArray, d: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the standard error of ``weights · values`` at each of k points."""
        doubts = self.doubts(s, d, weights)
        return np.sqrt(sum(one.errors.variances * np.sum(one.loadings**2, 1) for one in doubts))


@dataclass(frozen=True, eq=False)
class Doubt:
    """The error at k points: independent random functions, times the `loadings` (k, p)."""

    errors: PosteriorErrors
    loadings: FloatArray
    nugget: float


@dataclass(frozen=True, eq=False)
class _Outputs:
    table: FloatArray  # (N, p)
    zeros: FloatArray  # (p,)
    importance: FloatArray  # (p,)


@dataclass(frozen=True, eq=False)
class _Group:
    kriging: MetricKriging  # of the scaled outputs times their weights
    scale: _Scale
    weights: FloatArray
    place: np.ndarray  # among the chart's distinct variables
    left_out: FloatArray  # (N, p), in the outputs' own units


def _distinct(
    given: FloatArray, values: FloatArray, sensors: slice
) -> tuple[np.ndarray, FloatArray, FloatArray]:
    """Return the values that need a model, and the affine map from `given` and them to all.

    A limit on a measured variable, or an input that is measured, must not get a second model.
    """
    table = np.hstack([given, values])
    mean, spread = table.mean(axis=0), table.std(axis=0)
    constant = spread <= 1e-14 * np.abs(mean)
    standard = (table - mean) / np.where(constant, np.inf, spread)
    kept, gains = list(range(len(given.T))), {}
    # The sensors come last, so that the optimizer can do without their group.
    for j in len(given.T) + np.r_[: sensors.start, sensors.stop : len(values.T), sensors]:
        match = standard[:, j] @ standard[:, kept]
        best = int(np.abs(match).argmax())
        twin, sign = kept[best], np.sign(match[best])
        if constant[j]:
            gains[j] = 0, 0.0
        elif np.abs(standard[:, j] - sign * standard[:, twin]).max() < _SAME:
            gains[j] = best, sign * spread[j] / spread[twin]
        else:
            gains[j] = len(kept), 1.0
            kept.append(j)
    mapping = np.zeros((len(kept), len(values.T)))
    for j, (source, gain) in gains.items():
        mapping[source, j - len(given.T)] = gain
    offsets = mean[len(given.T) :] - mean[kept] @ mapping
    return np.array(kept[len(given.T) :], dtype=int) - len(given.T), mapping, offsets


def _fit_group(
    x: FloatArray,
    outputs: _Outputs,
    place: np.ndarray,
    metric: Metric,
    iterations: int,
    mixed: bool,
) -> _Group:
    table, zeros, p = outputs.table, outputs.zeros, len(outputs.zeros)
    poles = np.r_[np.full(p, np.nan), np.where(one_signed(table - zeros), zeros, np.nan)]
    both = _Scale(np.hstack([table, table]), poles)
    scaled = both.forward(np.hstack([table, table]))
    stretch = both.back(scaled)[1]
    weights = np.tile(outputs.importance, 2) * np.median(stretch, axis=0) + 1e-300

    def pick(metric: Metric) -> np.ndarray:
        missed = MetricKriging(x[some], scaled[some], metric).left_out_errors() * stretch[some]
        plain, logarithmic = np.abs(missed).mean(axis=0).reshape(2, p)
        return np.arange(p) + p * (logarithmic < _CLEARLY_BETTER * plain)

    some = np.unique(np.linspace(0, len(x) - 1, _MOST_SEARCHED).astype(int))
    chosen = pick(metric)
    if iterations:
        y = (scaled * weights)[np.ix_(some, chosen)] / weights[chosen].max()
        metric = MetricKriging.fit(x[some], y, metric, mixed=mixed, iterations=iterations).metric
        chosen = pick(metric)
    weights = np.maximum(weights[chosen] / weights[chosen].max(), 1e-6)
    kriging = MetricKriging(x, scaled[:, chosen] * weights, metric)
    left_out = kriging.left_out_errors() / weights * stretch[:, chosen]
    return _Group(kriging, _Scale(table, poles[chosen]), weights, place, left_out)
