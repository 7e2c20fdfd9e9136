"""The `Simulator` protocol, its adapters, and running batches of points safely."""

from ._aspen import AspenPlus, TreeNode
from ._callable import CallableSimulator
from ._conformance import check_simulator
from ._fmu import FMU
from ._journal import Journal, read_journal
from ._proii import ProII
from ._protocol import Run, Simulator
from ._runner import Runner
from ._settings import from_settings
from ._workspace import Workspace

__all__ = [
    "FMU",
    "AspenPlus",
    "CallableSimulator",
    "Journal",
    "ProII",
    "Run",
    "Runner",
    "Simulator",
    "TreeNode",
    "Workspace",
    "check_simulator",
    "from_settings",
    "read_journal",
]
