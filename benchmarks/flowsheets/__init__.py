"""Whether "reliable" holds on flowsheets in TESPy, BioSTEAM and NeqSim at default tolerances."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks._peers import peer_python

ROOT = Path(__file__).parents[2]


def main(quick: bool) -> None:
    if quick:
        print("Skipped: tests/study/test_tespy.py runs one of these studies.")
    elif sys.version_info < (3, 12):
        print("Skipped: BioSTEAM needs Python 3.12. NeqSim also needs a Java runtime.")
    else:
        python = peer_python("flowsheets", ["tespy", "biosteam", "neqsim", str(ROOT)])
        # The copy that is installed there only brings the requirements, and may be out of date.
        source = os.environ | {"PYTHONPATH": str(ROOT / "src")}
        command = [python, "-m", "benchmarks.flowsheets._cases"]
        subprocess.run(command, cwd=ROOT, env=source, check=True)
