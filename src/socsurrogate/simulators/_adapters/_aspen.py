"""Aspen Plus over COM."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from math import isclose
from pathlib import Path
from typing import Any

from ..._common.files import PathLike
from ..._common.names import check_choice, listing, suggestion
from .._outcome import error_text
from .._protocol import Status
from ._adapter import Outcome, RunFailed, checked_text
from ._com import ComAdapter, fetch

# The bare name is sometimes absent while a numbered one works.
_PROGIDS = ("Apwn.Document", *(f"Apwn.Document.{number}.0" for number in range(45, 25, -1)))
_RUN_STATUS = r"\Data\Results Summary\Run-Status"
_SOLVED_OBJECTS = (r"\Data\Blocks", r"\Data\Streams", r"\Data\Convergence\Convergence")
_SUMMARY_CODES: dict[Any, Status] = {8: "converged", 9: "failed", 10: "warning"}
_ENTERABLE, _COMPLETION, _HAS_CHILDREN = 7, 12, 38
_SUCCESS, _WARNINGS, _ERRORS = 1, 4, 32
_UNSOUND = 2 | 8 | 16  # No results, inaccessible results, or results of other inputs.


@dataclass(frozen=True)
class TreeNode:
    """An entry in the variable tree of Aspen Plus.

    Attributes
    ----------
    path : str
        What to give as an input or output, or to browse further.
    value : float, int, str or None
        The present value, if it has one.
    unit : str
        The unit in which it is read and written, which the case file sets.
    has_children : bool
        Whether there are entries below it.
    """

    path: str
    value: float | int | str | None
    unit: str
    has_children: bool

    def __str__(self) -> str:
        value = "" if self.value is None else f" = {self.value} {self.unit}".rstrip()
        return self.path + ("\\..." if self.has_children else "") + value


class AspenPlus(ComAdapter):
    r"""An Aspen Plus case, driven over COM in a server of its own.

    This adapter has met only a test double, not the product. Creating it touches neither the
    file nor COM; `open` needs Windows.

    Parameters
    ----------
    path : path
        The .bkp, .apwz, .apw or .inp file. Only a copy of it is opened.
    inputs, outputs : mapping of str to str, optional
        Your name for each variable, and its path in the tree, such as
        ``\Data\Blocks\COL\Input\BASIS_RR``. Values are in the units of the case.
    reinitialise : {"always", "after_failure"}
        When to discard the last results. "after_failure" is quicker and may converge more often,
        but each result then depends slightly on the runs before it.
    restart_every : int, optional
        Replace the server after this many runs, if its memory grows.
    progid : str, optional
        The COM name of one version, such as "Apwn.Document.40.0" for V14.
    extra_files : sequence of paths
        Files that the case expects beside it, such as user subroutines.
    identity : str, optional
        The model's name in a journal, in place of the contents of its files.

    Attributes
    ----------
    units : dict of str to str
        The unit of each variable, once the case has been opened.
    """

    _KIND = "aspen"
    _PRODUCT = "Aspen Plus"
    _EXECUTABLES = ("AspenPlus.exe",)

    def __init__(
        self,
        path: PathLike,
        inputs: Mapping[str, str] | None = None,
        outputs: Mapping[str, str] | None = None,
        *,
        reinitialise: str = "always",
        restart_every: int | None = None,
        progid: str | None = None,
        extra_files: Sequence[PathLike] = (),
        identity: str | None = None,
    ) -> None:
        from ..._common.arrays import checked_count

        super().__init__(path, inputs or {}, outputs or {}, extra_files, identity)
        check_choice("reinitialise", reinitialise, ["always", "after_failure"])
        self.reinitialise = reinitialise
        self.restart_every = (
            None if restart_every is None else checked_count("restart_every", restart_every)
        )
        self.progid = checked_text("progid", progid)

    def browse(self, path: str = r"\Data") -> list[TreeNode]:
        """List the entries directly below `path` in the open case, with values and units."""
        if self._resources is None:
            raise RuntimeError(f"{self.path.name} is not open; call open() first.")
        node = self._find(path)
        if node is None:
            raise ValueError(f"{path} {self._absence(path)}")
        parent = "\\".join(["", *_steps(path)])
        return [
            TreeNode(f"{parent}\\{child.Name}", _value(child), _unit(child), _is_branch(child))
            for child in _children(node)
        ]

    def _options(self) -> dict[str, Any]:
        return {
            "reinitialise": None if self.reinitialise == "always" else self.reinitialise,
            "restart_every": self.restart_every,
            "progid": self.progid,
        }

    def _open(self, model: Path, resources: ExitStack) -> list[str]:
        self._enter_com()
        self._tree: Any = None
        resources.callback(self._quit)
        self._load(model)
        self._runs = 0
        self._is_sound = False
        self._saved = {alias: _value(self._find(path)) for alias, path in self.inputs.items()}
        self._changed: set[str] = set()
        return [*self._input_faults(), *self._output_faults()]

    def _load(self, model: Path) -> None:
        methods = ["InitFromArchive2", "InitFromFile2", "InitFromFile"]
        if model.suffix.lower() != ".bkp":
            methods.append(methods.pop(0))
        attempts = []
        for method in methods:
            # A document takes one attempt: a second on the same object fails in V15.
            self._start_server([self.progid] if self.progid else _PROGIDS)
            with suppress(Exception):
                self._server.SuppressDialogs = 1
            try:
                getattr(self._server, method)(str(model))
            except Exception as error:
                attempts.append(f"{method}: {error_text(error)}")
                self._quit()
                continue
            self._claim_reported_process()
            self._server.Visible = False
            self._server.SuppressDialogs = 1
            self._tree = self._server.Tree
            return
        raise RuntimeError(
            "\n  ".join(
                [f"Aspen Plus could not open {self.path}; try it by hand. Attempts:", *attempts]
            )
        )

    def _reported_pid(self) -> int | None:
        with suppress(Exception):
            return int(fetch(self._server, "ProcessId"))
        return None

    def _quit(self) -> None:
        self._tree = None
        if self._server is None:
            return
        is_shared = self._reported_pid() in self._strangers
        for method in ("Close",) if is_shared else ("Close", "Quit"):
            with suppress(Exception):  # The link may already be gone.
                fetch(self._server, method)
        self._drop_server()

    def _input_faults(self) -> list[str]:
        faults = []
        for alias, path in self.inputs.items():
            node, value = self._find(path), self._saved[alias]
            fault = self._node_fault(node, path)
            if fault is None and value is None and _attribute(node, _ENTERABLE) in (0, False):
                fault = "cannot be entered; choose a variable that the case specifies."
            if fault:
                faults.append(f"input {alias!r}: {path} {fault}")
                continue
            self.units[alias] = _unit(node)
            try:
                if value is not None:
                    self._write(alias, value)
            except RunFailed as error:
                faults.append(f"{error} Choose a variable that the case specifies.")
        return faults

    def _output_faults(self) -> list[str]:
        status, message = "", ""
        if any(_value(self._find(path)) is None for path in self.outputs.values()):
            # A case that was saved without results has no output nodes until it is solved.
            status, message = self._calculate()
        faults = []
        for alias, path in self.outputs.items():
            node = self._find(path)
            fault = self._node_fault(node, path)
            if fault is None and _value(node) is None and status != "failed":
                fault = "has no value after a run; choose a variable that the case calculates."
            if fault:
                faults.append(f"output {alias!r}: {path} {fault}")
            else:
                self.units[alias] = _unit(node)
        if faults and status == "failed":
            faults.append(f"The case as saved does not converge, which may be why: {message}")
        return faults

    def _node_fault(self, node: Any, path: str) -> str | None:
        if node is None:
            return self._absence(path)
        value = _value(node)
        if value is None and _is_branch(node):
            return f"is not one variable; add one of {listing(c.Name for c in _children(node))}."
        return f"holds the text {value!r}, not a number." if isinstance(value, str) else None

    def _absence(self, path: str) -> str:
        steps = _steps(path)
        for depth in range(len(steps) - 1, 0, -1):
            parent = "\\".join(["", *steps[:depth]])
            if (node := self._find(parent)) is not None:
                hint = suggestion(steps[depth], [child.Name for child in _children(node)])
                return f"does not exist: {parent} has no {steps[depth]!r}. {hint}"
        return "does not exist. Paths begin with \\Data; in TOML, put them in single quotes."

    def _solve(self, point: dict[str, float]) -> Outcome:
        cannot_restore = any(self._saved[alias] is None for alias in self._changed - point.keys())
        if cannot_restore or self._runs == self.restart_every:
            self.open()
        self._runs += 1
        was_sound, self._is_sound = self._is_sound, False
        left_out = {alias: self._saved[alias] for alias in self._changed - point.keys()}
        self._changed.update(point)
        for alias, value in (left_out | point).items():
            self._write(alias, value)
        self._changed = set(point)
        if self.reinitialise == "always" or not was_sound:
            self._server.Reinit()
        status, message = self._calculate()
        if status == "failed":
            return status, message, {}
        outputs = {alias: _value(self._find(path)) for alias, path in self.outputs.items()}
        if empty := [f"{a!r} ({self.outputs[a]})" for a, y in outputs.items() if y is None]:
            _ = self._server.Tree  # Raises if the values are missing because the server died.
            return "failed", f"No result for {listing(empty)}. {message}".strip(), {}
        self._is_sound = True
        return status, message, outputs

    def _calculate(self) -> tuple[Status, str]:
        # After an asynchronous run the tree can still hold the previous point's results.
        self._server.Engine.Run2(False)
        # Once a run, not once a variable: each object from the server costs several calls to it.
        self._tree = self._server.Tree
        return self._status()

    def _write(self, alias: str, value: float) -> None:
        what = f"input {alias!r}: {self.inputs[alias]}"
        if isinstance(self._saved[alias], int) and value == int(value):
            value = int(value)
        try:
            node = self._tree.FindNode(self.inputs[alias])
            node.Value = value
            kept = node.Value
        except Exception as error:
            raise RunFailed(
                f"{what} rejected the value {value!r} ({error_text(error)})."
            ) from error
        if not isinstance(kept, int | float) or not isclose(kept, value, rel_tol=1e-6):
            raise RunFailed(f"{what} ignored the value {value!r} and holds {kept!r}.")

    def _status(self) -> tuple[Status, str]:
        code = _value(self._find(_RUN_STATUS + r"\Output\UOSSTAT2"))
        mask = _attribute(self._find(_RUN_STATUS), _COMPLETION) or 0
        masks = {
            child.Name: _attribute(child, _COMPLETION) or 0
            for path in _SOLVED_OBJECTS
            for child in _children(self._find(path))
        }
        in_error = [name for name, bits in masks.items() if bits & _ERRORS]
        warned = [name for name, bits in masks.items() if bits & _WARNINGS]
        lines = _children(self._find(_RUN_STATUS + r"\Output\PER_ERROR"))
        notes = [str(_value(line) or "").strip() for line in lines]
        status: Status = _SUMMARY_CODES.get(code, "failed")
        if code is None and mask & (_SUCCESS | _WARNINGS):
            status = "converged"
        if in_error or mask & (_ERRORS | _UNSOUND):
            status = "failed"
        elif status == "converged" and (warned or mask & _WARNINGS):
            status = "warning"
        if in_error:
            notes.append(f"Errors in {listing(in_error)}.")
        if warned:
            notes.append(f"Warnings in {listing(warned)}.")
        if status == "failed" and not any(notes):
            notes.append(f"No converged results (UOSSTAT2 is {code}).")
        return status, " ".join(filter(None, notes))

    def _find(self, path: str) -> Any:
        try:
            return self._tree.FindNode(path)
        except Exception as error:
            if self._has_crashed(error):
                raise
            return None


def _steps(path: str) -> list[str]:
    return [step for step in path.replace("/", "\\").split("\\") if step]


# Aspen Plus raises on a member that a node lacks, and None stands for a node that is absent.


def _value(node: Any) -> Any:
    with suppress(Exception):
        return node.Value
    return None


def _attribute(node: Any, number: int) -> Any:
    with suppress(Exception):
        return node.AttributeValue(number)
    return None


def _unit(node: Any) -> str:
    with suppress(Exception):
        return str(fetch(node, "UnitString") or "")
    return ""


def _children(node: Any) -> list[Any]:
    with suppress(Exception):
        return list(node.Elements)
    return []


def _is_branch(node: Any) -> bool:
    return bool(_attribute(node, _HAS_CHILDREN) or _children(node))
