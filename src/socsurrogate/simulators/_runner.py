"""Running batches of points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from .._common.arrays import checked_count
from .._common.files import PathLike
from ._callable import CallableSimulator
from ._protocol import Run, Simulator


class Runner:
    """Run batches of points through a model in this process, and keep every outcome."""

    def __init__(
        self,
        model: Simulator | Callable[[dict[str, float]], Any],
        *,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 0,
        journal: PathLike | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> None:
        if workers != 1 or any(option is not None for option in (timeout, journal, client)):
            raise NotImplementedError("Runs are made in this process only, without a journal.")
        self._simulator = model if isinstance(model, Simulator) else CallableSimulator(model)
        self._retries = checked_count("retries", retries, minimum=0)
        self.history: list[Run] = []
        self.n_calls = 0

    def __enter__(self) -> Self:
        self._simulator.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self._simulator.close()

    def run(self, points: Sequence[Mapping[str, float]], *, label: str = "") -> list[Run]:
        """Return one run for each point, in order."""
        runs = []
        for point in points:
            for _ in range(self._retries + 1):
                run = self._simulator.run({name: float(value) for name, value in point.items()})
                self.n_calls += 1
                if run.usable:
                    break
            runs.append(run)
        self.history += runs
        return runs
