"""Environments of their own for the peers, whose requirements clash with ours."""

import os
import subprocess
import venv
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], "1"
)


def peer_python(name: str, requirements: list[str]) -> Path:
    """Return the interpreter of an environment that holds `requirements`, building it once."""
    folder = Path(os.environ.get("SOCSURROGATE_PEERS", Path(__file__).parent / ".peers")) / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "requirements.txt"
    wanted = "\n".join(requirements)
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {' '.join(requirements)}", flush=True)
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text(wanted)
    return python
