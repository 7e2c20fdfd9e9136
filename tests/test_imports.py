import subprocess
import sys

PROBE = """
import sys
import numpy as np
before = np.get_printoptions(), np.geterr()
import socsurrogate
assert socsurrogate.soc.select
assert not {"sklearn", "matplotlib"} & set(sys.modules)
assert socsurrogate.Study
assert not {"matplotlib", "socsurrogate.io", "socsurrogate.report"} & set(sys.modules)
assert before == (np.get_printoptions(), np.geterr())
"""


def test_importing_loads_only_what_is_used_and_changes_nothing(tmp_path):
    done = subprocess.run([sys.executable, "-c", PROBE], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert list(tmp_path.iterdir()) == []
