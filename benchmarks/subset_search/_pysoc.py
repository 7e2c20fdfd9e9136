"""Running pySOC's pb3wc in an environment of its own."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks._peers import ONE_THREAD, peer_python
from socsurrogate import soc


def run_pb3wc(model: soc.LocalModel, size: int, top: int, cap: float) -> dict:
    """Return its seconds, whether it hit the cap, and the losses and subsets it found."""
    python = peer_python("pysoc", ["pysoc", "numpy<1.24", "scipy<1.11"])
    case = {name: getattr(model, name).tolist() for name in ("Gy", "Gyd", "Wd", "Wn", "Juu", "Jud")}
    # Importing pysoc writes a log file into the working folder.
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(
            [python, "-I", Path(__file__).with_name("_pysoc_worker.py")],
            input=json.dumps(case | {"size": size, "top": top, "cap": cap}),
            cwd=folder,
            env=os.environ | ONE_THREAD,
            text=True,
        )
    return json.loads(output.splitlines()[-1])
