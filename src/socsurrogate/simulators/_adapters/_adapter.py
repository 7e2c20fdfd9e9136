"""What all adapters have in common, and what those of model files add."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath
from time import perf_counter
from typing import Any, ClassVar, Self, TypeAlias

from ..._common.files import PathLike
from ..._common.names import suggestion
from .._digest import digest
from .._outcome import checked_point, checked_run, error_text
from .._protocol import Run, Status
from .._workspace import Workspace

Outcome: TypeAlias = tuple[Status, str, dict[str, Any]]


class RunFailed(Exception):
    """A run cannot go on, for the reason that the message gives."""


class Adapter(ABC):
    """A simulator whose inputs and outputs are the user's names for places in a model."""

    def __init__(
        self, inputs: Mapping[str, str], outputs: Mapping[str, str], identity: str | None
    ) -> None:
        self.inputs = _checked_variables("inputs", inputs)
        self.outputs = _checked_variables("outputs", outputs)
        self.identity = checked_text("identity", identity)
        first_alias: dict[str, str] = {}
        for alias, address in self.inputs.items():
            if first_alias.setdefault(address, alias) != alias:
                raise ValueError(
                    f"The inputs {first_alias[address]!r} and {alias!r} both set {address}; "
                    "keep one of them."
                )
        self._resources: ExitStack | None = None

    def __repr__(self) -> str:
        sizes = f"{len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"<{type(self).__name__} {self._name}: {sizes}>"

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    @abstractmethod
    def _name(self) -> str:
        """What messages call the model."""

    @abstractmethod
    def open(self) -> None:
        """Load the model and check every variable, naming all that are wrong."""

    def run(self, inputs: Mapping[str, float]) -> Run:
        """Simulate one point. An input that is left out keeps the model's own value."""
        if self._resources is None:
            raise RuntimeError(f"{self._name} is not open; call open() first.")
        point = checked_point(inputs, "inputs")
        self.check_names(point)
        start = perf_counter()
        try:
            status, message, outputs = self._solve(point)
        except Exception as error:
            is_closed = self._resources is None  # It was being reopened for this run.
            status = "crashed" if is_closed or self._has_crashed(error) else "failed"
            message, outputs = str(error) if type(error) is RunFailed else error_text(error), {}
        return checked_run(point, outputs, perf_counter() - start, status, message)

    def close(self) -> None:
        """End the simulator and delete the private copy."""
        resources, self._resources = self._resources, None
        if resources is not None:
            resources.close()

    @abstractmethod
    def _solve(self, point: dict[str, float]) -> Outcome:
        """Return the status, message and outputs at a point."""

    def _has_crashed(self, error: BaseException) -> bool:
        return False

    def check_names(self, names: Iterable[str]) -> None:
        """Raise a ValueError if one of `names` is not an input of the model."""
        for name in sorted(set(names) - self.inputs.keys()):
            raise ValueError(
                f"{name!r} is not among the inputs of the model {self._name}. "
                f"{suggestion(name, self.inputs)} Every input and disturbance needs an entry there."
            )


class FileAdapter(Adapter):
    """A simulator that works on a private copy of a model file, through named variables."""

    _KIND: ClassVar[str]

    def __init__(
        self,
        path: PathLike,
        inputs: Mapping[str, str],
        outputs: Mapping[str, str],
        extra_files: Sequence[PathLike],
        identity: str | None,
    ) -> None:
        if isinstance(extra_files, str) or not isinstance(extra_files, Sequence):
            raise ValueError(f"extra_files must be a list of files; got {extra_files!r}.")
        self.path = _absolute("The model file", path)
        super().__init__(inputs, outputs, identity)
        self.extra_files = tuple(_absolute("An extra file", file) for file in extra_files)
        self.units: dict[str, str] = {}
        names = [file.name for file in (self.path, *self.extra_files)]
        if len(set(names)) < len(names):
            raise ValueError(f"The files share one folder, so their names must differ: {names}.")
        self._contents: dict[str, bytes] | None = None

    @property
    def _name(self) -> str:
        return self.path.name

    def settings(self) -> dict[str, Any]:
        """Return the ``[model]`` table that `from_settings` turns back into this simulator."""
        table = {
            "kind": self._KIND,
            "file": str(self.path),
            **self._options(),
            "extra_files": [str(file) for file in self.extra_files] or None,
            "identity": self.identity,
            "inputs": dict(self.inputs),
            "outputs": dict(self.outputs),
        }
        return {key: value for key, value in table.items() if value is not None}

    def open(self) -> None:
        """Load a private copy of the model and check every variable, naming all that are wrong."""
        self.close()
        self._require_software()
        contents = self._read_files()
        self._resources = resources = ExitStack()
        try:
            self._workspace = Workspace()
            resources.callback(self._workspace.close)
            for name, data in contents.items():
                (self._workspace.folder / name).write_bytes(data)
            if faults := self._open(self._workspace.folder / self.path.name, resources):
                raise ValueError("\n  ".join([f"Correct these variables of {self.path}:", *faults]))
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """Return the settings that are particular to this adapter, with None for a default."""

    @abstractmethod
    def _require_software(self) -> None:
        """Raise an ImportError that says what to install."""

    @abstractmethod
    def _open(self, model: Path, resources: ExitStack) -> list[str]:
        """Load `model`, leave the clean-up in `resources`, and list the faulty variables."""

    def snapshot(self) -> Self:
        """Return a closed copy that holds the files as they are now.

        The user may save the flowsheet during a study, and a worker may be on another machine.
        """
        twin: Self = copy.copy(self)
        for name, value in vars(self).items():
            if name.startswith("_"):
                setattr(twin, name, None)
            elif isinstance(value, dict):
                setattr(twin, name, dict(value))
        if self.path.is_file():
            twin._contents = self._read_files()
        return twin

    def digests(self) -> dict[str, str]:
        """Return hashes of the files and settings, by which a journal knows the model."""
        digests = {f"the file {name}": digest(data) for name, data in self._read_files().items()}
        digests["the model file"] = digests.pop(f"the file {self.path.name}")
        for key, value in self.settings().items():
            if key not in ("file", "extra_files", "restart_every"):
                plain = sorted(value.items()) if isinstance(value, dict) else value
                digests[f"the setting {key}"] = digest(repr(plain))
        return digests

    def _read_files(self) -> dict[str, bytes]:
        if self._contents is not None:
            return self._contents
        for file in (self.path, *self.extra_files):
            if not file.is_file():
                raise FileNotFoundError(f"The model file {file} does not exist; correct its path.")
        return {file.name: file.read_bytes() for file in (self.path, *self.extra_files)}


def checked_text(name: str, value: object) -> str | None:
    """Return an optional setting that must be text."""
    if value is None or (isinstance(value, str) and value):
        return value
    raise ValueError(f"{name} must be text; got {value!r}.")


def named(variables: Any) -> Any:
    """Let a list of places in a model stand for variables that keep those names."""
    is_list = isinstance(variables, list | tuple) and all(isinstance(v, str) for v in variables)
    return {name: name for name in variables} if is_list else variables


def _absolute(what: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{what} must be given by its path; got {path!r}.")
    # A project that was made on Windows keeps its path when it is read elsewhere.
    return Path(path) if PureWindowsPath(str(path)).is_absolute() else Path(path).absolute()


def _checked_variables(role: str, variables: object) -> dict[str, str]:
    if not isinstance(variables, Mapping):
        raise ValueError(f"{role} must map each name to its place in the model; got {variables!r}.")
    for alias, address in variables.items():
        if not (isinstance(alias, str) and isinstance(address, str) and address):
            raise ValueError(
                f"In {role}, {alias!r} is {address!r}; give its place in the model as text."
            )
    return dict(variables)
