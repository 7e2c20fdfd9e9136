"""PRO/II over COM."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..._common.files import PathLike
from ..._common.names import check_choice, listing, suggestion
from .._outcome import error_text
from .._protocol import Status
from ._adapter import Outcome, RunFailed, checked_text
from ._com import ComAdapter, fetch

# No name without a version is known, so recent ones are tried, newest first.
_PROGIDS = tuple(f"SimSciDbs.Database.{number}" for number in (*range(120, 89, -1), 83))
_RESULTS: dict[Any, tuple[Status, str]] = {
    0: ("failed", "PRO/II reported an error."),
    1: ("converged", ""),
    2: ("warning", "Converged with warnings."),
    3: ("failed", "Converged with errors."),
    4: ("failed", "Not converged."),
}
_PLACEHOLDER = 1e30  # An unset value is -1.5e35.
_INFORMATION = 1
_SEAT = 2
_ADDRESS = re.compile(r"([^/]+)/(.+)/(\w+)(?:\[(\d+)\])?")


class _Address(NamedTuple):
    kind: str
    name: str
    attribute: str
    element: tuple[int, ...]


class ProII(ComAdapter):
    """A PRO/II database, driven over COM.

    This adapter has met only a test double, not the product, and rests on few public sources.
    Creating it touches neither the file nor COM; `open` needs Windows.

    Parameters
    ----------
    path : path
        The .prz file, or a keyword .inp file to import. Only a copy of it is opened.
    inputs, outputs : mapping of str to str, optional
        Your name for each variable, and its address as ``Class/Object/Attribute``, such as
        ``Stream/FEED/Temperature``. Add an index from 0 for one element of an array, as in
        ``Stream/TOP/TotalComposition[1]``. Values are in PRO/II's internal units, whatever the
        case displays: K, kPa, kmol/s and kJ/s.
    reinitialise : {"always", "after_failure"}
        When to go back to the saved file. With "after_failure" each run starts from the last, and
        its result depends slightly on the runs before it.
    progid : str, optional
        The COM name of one version, such as "SimSciDbs.Database.102" for 10.2.
    extra_files : sequence of paths
        Files that the case expects beside it.
    identity : str, optional
        The model's name in a journal, in place of the contents of its files.
    """

    _KIND = "proii"
    _PRODUCT = "PRO/II"
    _EXECUTABLES = ("p2oledbs.exe",)

    def __init__(
        self,
        path: PathLike,
        inputs: Mapping[str, str] | None = None,
        outputs: Mapping[str, str] | None = None,
        *,
        reinitialise: str = "always",
        progid: str | None = None,
        extra_files: Sequence[PathLike] = (),
        identity: str | None = None,
    ) -> None:
        super().__init__(path, inputs or {}, outputs or {}, extra_files, identity)
        check_choice("reinitialise", reinitialise, ["always", "after_failure"])
        self.reinitialise = reinitialise
        self.progid = checked_text("progid", progid)
        for alias, address in [*self.inputs.items(), *self.outputs.items()]:
            if not _ADDRESS.fullmatch(address):
                raise ValueError(
                    f"The address of {alias!r} is {address!r}; write it as Class/Object/Attribute, "
                    "such as 'Stream/FEED/Temperature' or 'Stream/TOP/TotalComposition[0]'."
                )

    def _options(self) -> dict[str, Any]:
        reinitialise = None if self.reinitialise == "always" else self.reinitialise
        return {"reinitialise": reinitialise, "progid": self.progid}

    def _open(self, model: Path, resources: ExitStack) -> list[str]:
        self._enter_com()
        resources.callback(self._quit)
        self._let_go()
        self._start_server([self.progid] if self.progid else _PROGIDS)
        if _refused(self._server.Initialize()):
            raise RuntimeError(f"PRO/II did not initialise; check its licence. {self._messages()}")
        self._server.SetOption("showInternalObjects", "1")
        self._server.SetOption("DoublePrecision", "1")
        self._file = model
        if model.suffix.lower() == ".inp":
            self._file = model.with_suffix(".prz")
            if self._server.Import(str(model)) not in (1, 2):
                raise RuntimeError(f"PRO/II could not import {self.path}. {self._messages()}")
        self._original = self._file.read_bytes()
        self._sound_inputs: set[str] | None = None
        self._load()
        with suppress(Exception):  # Holding a licence only saves time.
            self._server.GetSecuritySeat(_SEAT)
        faults = [self._input_fault(alias) for alias in self.inputs]
        faults += [self._fault("output", alias, text) for alias, text in self.outputs.items()]
        return [fault for fault in faults if fault]

    def _let_go(self) -> None:
        """Drop the database, and the objects of it that are kept to save calls to the server."""
        self._items: dict[tuple[str, str], Any] = {}
        self._database: Any = None

    def _quit(self) -> None:
        self._let_go()
        with suppress(Exception):
            fetch(self._server, "ReleaseSecuritySeat")
        self._drop_server()

    def _load(self) -> None:
        try:
            self._database = self._server.OpenDatabase(str(self._file))
            if self._database is None:
                raise ValueError(self._messages() or "no database was returned")
        except Exception as error:
            raise RuntimeError(
                f"PRO/II could not open {self.path} ({error_text(error)}); try it by hand."
            ) from error

    def _fault(self, role: str, alias: str, text: str) -> str | None:
        what, address = f"{role} {alias!r}: {text}", _parsed(text)
        if self._activate(address) is None:
            names: Any = ()
            with suppress(Exception):
                names = self._database.GetObjectNames(address.kind) or ()
            hint = suggestion(address.name, [names] if isinstance(names, str) else names)
            return f"{what} does not exist: there is no {address.kind} {address.name!r}. {hint}"
        try:
            value = self._read(address)
        except Exception as error:
            return f"{what} cannot be read ({error_text(error)}); check the attribute and index."
        if isinstance(value, tuple | list):
            return f"{what} is an array of {len(value)}; add an index, as in {text}[0]."
        if isinstance(value, str):
            return f"{what} holds the text {value!r}, not a number."
        return None

    def _input_fault(self, alias: str) -> str | None:
        if fault := self._fault("input", alias, self.inputs[alias]):
            return fault
        # The copy is restored before the first run, so any value will do for an unset one.
        value = self._read(_parsed(self.inputs[alias]))
        try:
            self._write(alias, 1.0 if value is None else value)
        except RunFailed as error:
            return f"{error} Choose a variable that the case specifies."
        return None

    def _solve(self, point: dict[str, float]) -> Outcome:
        sound_inputs, self._sound_inputs = self._sound_inputs, None
        self._let_go()
        if self.reinitialise == "always" or sound_inputs != point.keys():
            self._file.write_bytes(self._original)
        self._load()
        for alias, value in point.items():
            self._write(alias, value)
        # The solver reads the file, and objects from before a run keep their old values.
        fetch(self._database, "CheckData")
        fetch(self._database, "DbsSaveDb")
        self._let_go()
        with suppress(Exception):
            fetch(self._server, "ClearMsgs")
        code = self._server.RunCalcs(str(self._file))
        if isinstance(code, int) and code < 0:
            return "crashed", f"PRO/II has no licence (code {code}). {self._messages()}".strip(), {}
        status, summary = _RESULTS.get(code, ("failed", f"Unknown result code {code!r}."))
        message = f"{summary} {self._messages()}".strip()
        if status == "failed":
            return status, message, {}
        self._load()
        outputs = {alias: self._read(_parsed(text)) for alias, text in self.outputs.items()}
        if empty := [f"{a!r} ({self.outputs[a]})" for a, y in outputs.items() if y is None]:
            return "failed", f"No result for {listing(empty)}. {message}".strip(), {}
        self._sound_inputs = set(point)
        return status, message, outputs

    def _activate(self, address: _Address) -> Any:
        key = address.kind, address.name
        try:
            if key not in self._items:
                self._items[key] = self._database.ActivateObject(*key)
            return self._items[key]
        except Exception as error:
            if self._has_crashed(error):
                raise
            return None

    def _read(self, address: _Address) -> Any:
        item = self._activate(address)
        value = None if item is None else item.GetAttribute(address.attribute, *address.element)
        is_placeholder = isinstance(value, int | float) and abs(value) > _PLACEHOLDER
        return None if is_placeholder or value == "" else value

    def _write(self, alias: str, value: float) -> None:
        address = _parsed(self.inputs[alias])
        refusal = f"input {alias!r}: {self.inputs[alias]} rejected the value {value!r}"
        self._items.pop((address.kind, address.name), None)  # It would keep the old value.
        try:
            item = self._database.ActivateObject(address.kind, address.name)
            refused = _refused(item.PutAttribute(value, address.attribute, *address.element))
            item.Commit(True)
        except Exception as error:
            raise RunFailed(f"{refusal} ({error_text(error)}).") from error
        if refused:
            raise RunFailed(f"{refusal}.")

    def _messages(self) -> str:
        texts = []
        with suppress(Exception):
            for number in range(fetch(self._server, "MsgCount")):
                severity = None
                with suppress(Exception):
                    severity = self._server.MsgSeverity(number)
                if severity != _INFORMATION:
                    texts.append(str(self._server.MsgText(number)).strip())
        return " ".join(texts)


def _parsed(text: str) -> _Address:
    kind, name, attribute, index = _ADDRESS.findall(text)[0]
    return _Address(kind, name, attribute, (int(index),) if index else ())


def _refused(answer: Any) -> bool:
    # The raw server may return nothing where its documented wrapper returns a Boolean.
    return answer is not None and not answer
