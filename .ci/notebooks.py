"""Execute the notebooks, each in an empty folder, and fail if one raises or has stored outputs.

Usage: python .ci/notebooks.py [--keep FOLDER] [NOTEBOOK ...]
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
SECONDS_PER_CELL = 600


def problem_of(path: Path, keep: Path | None) -> str | None:
    """Run one notebook, and return what is wrong with it."""
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    if any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells):
        return "It has stored outputs; clear them before committing."
    # With no kernel folders, the kernel is this interpreter, whatever the user has registered.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=SECONDS_PER_CELL)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # so that the kernel opens no port
            manager.transport, manager.ip = "ipc", os.path.join(folder, "kernel")
        try:
            client.execute(cwd=folder, env=environment, cleanup_kc=True)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    if keep is not None:
        keep.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, keep / path.name)
    return None


def main() -> int:
    """Run the notebooks named, or else all, and return the exit status."""
    parser = argparse.ArgumentParser(description="Execute the notebooks.")
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default all")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="write executed copies there")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(NOTEBOOKS.glob("*.ipynb"))
    if not paths:
        parser.error(f"there is no notebook in {NOTEBOOKS}")
    failures = 0
    for path in paths:
        start = time.perf_counter()
        problem = problem_of(path, arguments.keep)
        verdict = f"FAILED\n{problem}" if problem else f"ran in {time.perf_counter() - start:.0f} s"
        print(f"{path.name}: {verdict}", flush=True)
        failures += problem is not None
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
