"""What a finding is, and all that it may read of a local study. Nothing here can make a run."""

from typing import NamedTuple, Protocol

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._declaration import Declaration
from socsurrogate._results import NewtonStep, Optimum


class Finding(NamedTuple):
    """A sentence for the user, and whether it makes the result unreliable."""

    text: str
    fatal: bool = False


class Fitted(Protocol):
    """A `study.Neighbourhood` without its plant."""

    @property
    def study(self) -> Declaration: ...
    @property
    def origin(self) -> Optimum: ...
    @property
    def fit(self) -> _local.LocalFit: ...
    @property
    def table(self) -> _local.TableFit | None: ...
    @property
    def coarse(self) -> bool: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def magnitudes(self) -> FloatArray: ...


class Estimated(Protocol):
    """A `study.Estimate`."""

    @property
    def near(self) -> Fitted: ...
    @property
    def matrices(self) -> _local.Matrices | None: ...
    @property
    def newton_step(self) -> NewtonStep | None: ...
