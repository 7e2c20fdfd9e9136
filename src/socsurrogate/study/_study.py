"""The declaration of a study."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from socsurrogate import plants
from socsurrogate._common.arrays import Seed
from socsurrogate._common.files import PathLike
from socsurrogate._common.names import suggestion
from socsurrogate._declaration import KINDS, Declaration, Samples
from socsurrogate._results import Design, RangeModel, Result, Validation
from socsurrogate.control import Process
from socsurrogate.soc import Group
from socsurrogate.study._check import check_study
from socsurrogate.study._design._build import design_study
from socsurrogate.study._next_runs import next_runs
from socsurrogate.study._options import arguments
from socsurrogate.study._pipeline import rerank_globally, run_study, validate_result

if TYPE_CHECKING:
    from socsurrogate.simulators import Simulator


@dataclass(frozen=True, eq=False, repr=False)
class Study(Declaration):
    """A plant, its economics and its candidate measurements.

    Parameters
    ----------
    model : callable or Simulator, optional
        Maps a dict of inputs and disturbances to a dict of outputs. A run that raises or returns
        NaN has failed, and the study goes on.
    inputs, disturbances, measurements : mapping
        `Input`, `Disturbance` and `Measurement` by name. Matrices follow this order.
    cost : str
        The expression to minimize.
    constraints : sequence of str, optional
        Relations such as ``"X2 >= 35.5"``, ``"40 <= P2 <= 80"`` or ``"x == 0.5"``.
    samples : Samples, path, DataFrame or mapping of columns, optional
        Runs made earlier around the optimum. When given, the model is not run.
    definitions : mapping of str to str, optional
        Named expressions that other expressions may use.
    distribution : {"normal", "uniform", "ball"}, optional
        How disturbances and noise are spread, for the average loss.
    name : str, optional
        The title of results.
    options : mapping, optional
        Keyword arguments that `run` takes unless it is given others.
    notes : sequence of str, optional
        Remarks on the declaration, which are repeated among the result's warnings.
    """

    model: Callable[[dict[str, float]], Mapping[str, float]] | Simulator | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.samples is not None and not isinstance(self.samples, Samples):
            from socsurrogate import io

            object.__setattr__(self, "samples", io.read_samples(self.samples, study=self))

    def run(
        self,
        sizes: int | Iterable[int] | None = None,
        top: int | None = None,
        criterion: str | None = None,
        rng: Seed = None,
        journal: PathLike | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        *,
        precision: float | None = None,
        tight_model: Any = None,
        derivatives: Any = None,
        free_inputs: Sequence[str] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        method: str | None = None,
        hessian: bool | None = None,
        include: Iterable[str | int] | str | None = None,
        exclude: Iterable[str | int] | str | None = None,
        groups: Sequence[Group] | None = None,
        budget: float | None = None,
        constraints: Any = None,
        backend: str | None = None,
        time_limit: float | None = None,
        validate: bool | int | Mapping[str, Any] | None = None,
        scenarios: Any = None,
        kind: str | None = None,
        surrogate: bool | int | RangeModel | None = None,
        constraint_noise: Mapping[str, float] | None = None,
        max_runs: int | None = None,
        use_warnings: bool | None = None,
        retries: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        retry_failed: bool | None = None,
        identity: str | None = None,
        **options: Any,
    ) -> Result:
        """Optimize, find the active constraints, sample, differentiate and rank.

        An argument left at None takes its value from the study's `options`, or else the default
        named here.

        Parameters
        ----------
        sizes : int or iterable of int, optional
            Numbers of measurements in a structure. By default as many as there are free inputs,
            and the next two sizes.
        top : int, default 10
            Structures to keep of each size.
        criterion : {"worst_case", "average", "min_singular_value"}, optional
            By default "worst_case", or "average" with the global method.
        rng : int or numpy.random.Generator, default 0
            Seeds the designs. A journal is replayed only with the same seed.
        journal : path, optional
            A file that keeps every finished run, so that none is ever repeated.
        workers : int, default 1
            Processes that run the model. The result does not depend on it.
        timeout : float, optional
            Seconds after which a run is ended and counts as failed.
        tight_model : callable or Simulator, optional
            The same model with tighter convergence tolerances. A handful of its runs measure the
            solver's bias, which the intervals then include. They do not count for `max_runs`.
        precision : float, default 0.02
            Sampling goes on until each size's best loss is known to this share.
        derivatives : {"kriging", "splines", "differences"}, Kriging, Derivatives or callable
            How to differentiate; see `differentiate`. By default with the simulator's own exact
            derivatives if it offers them, and else by "kriging".
        free_inputs : sequence of str, optional
            The inputs of the reduced problem, where active constraints leave a choice.
        optimizer : mapping, optional
            Options for `surropt.Optimizer`.
        method : {"exact_local", "nullspace", "extended_nullspace", "global"}, optional
            How H is found. "global" ends the run with `rank_globally`.
        hessian, include, exclude, groups, budget, constraints, backend : optional
            As for `soc.select`.
        time_limit : float, optional
            Seconds for the search of each size, after which it returns its best subsets and their
            gap. By default 0.5 to 10, by the number of candidates; infinity waits for the proof.
        validate : bool, int or mapping, optional
            End the run with `validate`, in this many scenarios or with these of its options.
        scenarios, kind, surrogate, constraint_noise : optional
            As for `validate`. With the global method, `scenarios` and `kind` are its own.
        max_runs : int, optional
            Most points to simulate. Without it, sampling ends after six rounds, or sooner
            once the ranking is reliable and a round narrows it by less than a third.
        use_warnings : bool, default True
            Whether runs that converged with a warning are used.
        retries, client, progress, retry_failed, identity : optional
            As for `simulators.Runner`.
        **options
            Any other name is refused, with a guess at what was meant.

        Returns
        -------
        Result
        """
        return run_study(self, arguments(locals()))

    def design(
        self,
        sensors: int | None = None,
        rng: Seed = None,
        max_runs: int | None = None,
        journal: PathLike | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        *,
        result: Result | None = None,
        terms: int | None = None,
        exclude: Iterable[str] | str | None = None,
        constraint_noise: Mapping[str, float] | None = None,
        surrogate: RangeModel | None = None,
        process: Process | None = None,
        use_warnings: bool | None = None,
        retries: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        retry_failed: bool | None = None,
        identity: str | None = None,
        **options: Any,
    ) -> Design:
        """Find loops and selectors that keep every limit over the whole range, at little loss.

        The sensors, coefficients and setpoints are chosen by the loss on a kriging model of the
        range, with noise and back-off, and the loops are then checked on the simulator as printed.
        The first drafts follow Krishnamoorthy and Skogestad (2020) and Bernardino and Skogestad
        (2024). Where not all constraints can be met, the earlier ones in the study prevail.

        Parameters
        ----------
        sensors : int, optional
            The most measurements that the regular loops may use together, apart from limited
            variables that they hold. By default the fewest that lose within 5 % of the best.
        rng : int or numpy.random.Generator, default 0
        max_runs : int, optional
            The most runs in all. By default the local study's, and for the range 300 to 1,500 by
            the number of variables. Fewer are used if they suffice.
        journal, workers, timeout : optional
            As for `run`.
        result : Result, optional
            Of this study, to go on from. By default the local study is run first.
        terms : int, optional
            The most measurements in one loop. By default those that gain under 0.5 % are dropped.
        exclude : str or iterable of str, optional
            Measurements that the regular loops may not use.
        constraint_noise : mapping of str to float, optional
            The measurement error of limited variables that are not declared measurements. Without
            it they are read exactly, and held with no back-off.
        surrogate : RangeModel, optional
            The `range_model` of an earlier design or validation. With `result`, no run is made.
        process : control.Process, optional
            A dynamic model. Loops that `Design.tune` cannot stabilize on it give way to the best
            with another number of sensors.
        use_warnings, retries, client, progress, retry_failed, identity : optional
            As for `run`.
        **options
            For the local study: precision, derivatives, optimizer and the like, as for `run`.

        Returns
        -------
        Design
        """
        return design_study(self, arguments(locals()) | {"result": result})

    def validate(
        self,
        result: Result | Design,
        structures: Any = None,
        *,
        scenarios: Any = None,
        kind: str | None = None,
        noise_draws: int = 2,
        sweep: int = 2,
        top: int = 3,
        surrogate: bool | int | RangeModel = False,
        constraint_noise: Mapping[str, float] | None = None,
        rng: Seed = None,
        journal: PathLike | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        max_runs: int | None = None,
        use_warnings: bool | None = None,
        retries: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        retry_failed: bool | None = None,
        identity: str | None = None,
        **options: Any,
    ) -> Validation:
        """Find what structures really lose, on the nonlinear plant.

        Each scenario is re-optimized, and each structure's loops are solved in it at steady state,
        with the nominally active constraints held. This follows section 3.2.2 of the NTNU thesis
        on atropine synthesis.

        Parameters
        ----------
        result : Result
            Of this study, whose magnitudes and noise may have changed since.
        structures : sequence or mapping, optional
            Each a `soc.Structure`, a list of measurement names, or a dict with "names" and
            optionally "H" (nu, size) and "setpoints" (nu,). A missing H is the exact local
            method's, and missing setpoints are the nominal values. A mapping gives them labels.
            By default the best `top` of each size in `result`.
        scenarios : int, path, DataFrame, mapping of columns or array_like (n, nd), optional
            How many to draw (by default 128), or your own. A disturbance that has no column stays
            at its nominal value.
        kind : {"normal", "uniform", "corners", "one_at_a_time"}, optional
            As for `doe.scenarios`. By default the study's distribution.
        noise_draws : int
            Draws of the measurement errors in each scenario, taken in opposite pairs.
        sweep : int
            Values on each side of nominal when one disturbance moves alone, out to two standard
            deviations or to the end of a uniform range. Zero for no sweeps.
        top : int
        surrogate : bool, int or RangeModel
            Solve on a kriging model of the whole range, made and checked in at most this many
            runs. True allows 300, or up to 1,500 for many variables. If `result` holds a model of
            the same simulator, runs are added only where it does not suffice. A `RangeModel` is
            used as it is, with no run, and refuses scenarios outside its range.
        constraint_noise : mapping of str to float, optional
            The measurement error of limited variables, for their back-off, where it does not
            follow from the study's measurements.
        rng : int or numpy.random.Generator, default 0
        journal, workers, timeout, max_runs, use_warnings : optional
        retries, client, progress, retry_failed, identity, **options : optional
            As for `run`.

        Returns
        -------
        Validation
        """
        return validate_result(self, result, arguments(locals()))

    def rank_globally(
        self,
        result: Result,
        scenarios: Any = None,
        *,
        kind: str | None = None,
        surrogate: bool | int | RangeModel | None = None,
        constraint_noise: Mapping[str, float] | None = None,
        sizes: int | Iterable[int] | None = None,
        top: int | None = None,
        criterion: str | None = None,
        hessian: bool | None = None,
        include: Iterable[str | int] | str | None = None,
        exclude: Iterable[str | int] | str | None = None,
        groups: Sequence[Group] | None = None,
        budget: float | None = None,
        constraints: Any = None,
        backend: str | None = None,
        time_limit: float | None = None,
        rng: Seed = None,
        journal: PathLike | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        max_runs: int | None = None,
        use_warnings: bool | None = None,
        retries: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        retry_failed: bool | None = None,
        identity: str | None = None,
        **options: Any,
    ) -> Result:
        """Rank by the global method of Ye, Cao and Yuan (2015); see `soc.GlobalModel`.

        Parameters
        ----------
        result : Result
            Of this study. It gives the nominal optimum, Gy and Juu.
        scenarios : int or table, optional
            Where to re-optimize, as for `validate`; by default 256.
        sizes, top : optional
            By default those of `result`.
        kind, surrogate, constraint_noise, criterion, hessian, include, exclude, groups : optional
        budget, constraints, backend, time_limit, rng, journal, workers, timeout : optional
        max_runs, use_warnings, retries, client, progress, retry_failed, identity : optional
        **options
            As for `run`.

        Returns
        -------
        Result
            With new `rankings`, and with `global_model` and `optima`.
        """
        return rerank_globally(self, result, arguments(locals()))

    def next_runs(
        self,
        path: PathLike | None = None,
        *,
        count: int | None = None,
        rng: Seed = None,
        overwrite: bool = False,
    ) -> Samples:
        """Propose the runs to add to the study's table, or the first runs if it has none.

        They fill the box that an unreliable result advises. Make them, append them to the table
        with their outputs, and run the study again. The model is not run.

        Parameters
        ----------
        path : path, optional
            A ``.csv``, ``.tsv`` or ``.xlsx`` file to write them to.
        count : int, optional
            By default (n + 1)(n + 2), for n inputs and disturbances.
        rng : int or numpy.random.Generator, default 0
        overwrite : bool, default False
            Whether the file may exist already.

        Returns
        -------
        Samples
            A column for each input and disturbance.
        """
        return next_runs(self, path, count, rng, overwrite)

    def check(self, *, timeout: float | None = None) -> str:
        """Open the model, check every name and make one nominal run; or check the table.

        Parameters
        ----------
        timeout : float, optional
            Seconds after which the run is ended.

        Returns
        -------
        str
            The values found, to print. What is wrong raises an error instead.
        """
        return check_study(self, timeout)

    @classmethod
    def from_file(cls, path: PathLike) -> Study:
        """Read a TOML study file or a Metacontrol ``.mtc`` project."""
        from socsurrogate import io

        return io.read_study(path)

    @classmethod
    def from_plant(cls, name: str) -> Study:
        """Return the study of a built-in plant, one of ``plants.NAMES``."""
        fields = plants.declaration(name)
        for group, kind in KINDS.items():
            fields[group] = {key: kind(**values) for key, values in fields[group].items()}
        return cls(name=name, **fields)

    def supply(
        self,
        *,
        magnitudes: Mapping[str, float] | None = None,
        noise: Mapping[str, float] | None = None,
        optimum: Mapping[str, float] | None = None,
        nominal: Mapping[str, float] | None = None,
        **fields: Any,
    ) -> Study:
        """Return a copy with values added or changed.

        Parameters
        ----------
        magnitudes, nominal : mapping of str to float, optional
            By disturbance.
        noise : mapping of str to float, optional
            By measurement.
        optimum : mapping of str to float, optional
            By input.
        **fields
            Whole fields to replace first, such as `model`, `cost` or `samples`.
        """
        study = replace(self, **fields)
        for group, key, values in (
            ("disturbances", "magnitude", magnitudes),
            ("disturbances", "nominal", nominal),
            ("measurements", "noise", noise),
            ("inputs", "optimum", optimum),
        ):
            declared = dict(getattr(study, group))
            for name, value in (values or {}).items():
                if name not in declared:
                    raise ValueError(
                        f"{name!r} is not among the study's {group}. {suggestion(name, declared)}"
                    )
                declared[name] = replace(declared[name], **{key: value})
            study = replace(study, **{group: declared})  # type: ignore[arg-type]
        return study
