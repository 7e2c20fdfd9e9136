"""The declaration of a study."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from socsurrogate import plants
from socsurrogate._common.files import PathLike
from socsurrogate._common.names import check_choice, listing, suggestion
from socsurrogate.study._expressions import parse, parse_constraint
from socsurrogate.study._samples import Samples
from socsurrogate.study._variables import Disturbance, Input, Measurement, checked

if TYPE_CHECKING:
    from socsurrogate.simulators import Simulator

_KINDS = {"inputs": Input, "disturbances": Disturbance, "measurements": Measurement}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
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
    inputs: Mapping[str, Input] = field(default_factory=dict)
    disturbances: Mapping[str, Disturbance] = field(default_factory=dict)
    measurements: Mapping[str, Measurement] = field(default_factory=dict)
    cost: str | None = None
    constraints: Sequence[str] = ()
    _: KW_ONLY
    samples: Any = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    distribution: str = "normal"
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {}
        for group, kind in _KINDS.items():
            declared = getattr(self, group)
            if not isinstance(declared, Mapping):
                raise TypeError(f"{group} must be a dict of name: {kind.__name__}(...).")
            clean[group] = {name: checked(kind, name, one) for name, one in declared.items()}
        for group in ("constraints", "notes"):
            texts = getattr(self, group)
            clean[group] = (texts,) if isinstance(texts, str) else tuple(texts)
        clean |= {"definitions": dict(self.definitions), "options": dict(self.options)}
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        self._check()
        if self.samples is not None and not isinstance(self.samples, Samples):
            from socsurrogate import io

            object.__setattr__(self, "samples", io.read_samples(self.samples, study=self))

    def _check(self) -> None:
        check_choice("distribution", self.distribution, ("normal", "uniform", "ball"))
        if not (self.model is None or callable(self.model) or hasattr(self.model, "run")):
            raise TypeError(
                "model must be a function from a dict of inputs to a dict of outputs, or a "
                f"Simulator; got {self.model!r}."
            )
        names = [*self.inputs, *self.disturbances, *self.definitions]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(
                f"{listing(twice)}: declared more than once among the inputs, disturbances and "
                "definitions; keep one of each."
            )
        if self.cost is not None:
            parse(self.cost, "the cost")
        for text in self.constraints:
            parse_constraint(text)
        for name, text in self.definitions.items():
            parse(text, f"the definition of {name}")
        for name, measurement in self.measurements.items():
            if measurement.expression is not None:
                parse(measurement.expression, f"the expression of {name}")

    def __repr__(self) -> str:
        groups = "; ".join(f"{group}: {listing(getattr(self, group))}" for group in _KINDS)
        return f"<Study{f' {self.name!r}' if self.name else ''}; {groups}>"

    @classmethod
    def from_file(cls, path: PathLike) -> Study:
        """Read a TOML study file or a Metacontrol ``.mtc`` project."""
        from socsurrogate import io

        return io.read_study(path)

    @classmethod
    def from_plant(cls, name: str) -> Study:
        """Return the study of a built-in plant, one of ``plants.NAMES``."""
        fields = plants.declaration(name)
        for group, kind in _KINDS.items():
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
