"""What a study declares, checked as it is made."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from socsurrogate._common.names import check_choice, listing
from socsurrogate._declaration._variables import Disturbance, Input, Measurement, checked
from socsurrogate._expressions import parse, parse_constraint

KINDS = {"inputs": Input, "disturbances": Disturbance, "measurements": Measurement}


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """The fields of a `Study`, which documents them, without the methods that run it."""

    model: Any = None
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
        for group, kind in KINDS.items():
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
        groups = "; ".join(f"{group}: {listing(getattr(self, group))}" for group in KINDS)
        return f"<Study{f' {self.name!r}' if self.name else ''}; {groups}>"
