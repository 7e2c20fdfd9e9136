"""Lock a release: record its interface, files of every format and the examples of its manual.

From the top of this checkout, with the release unpacked in FOLDER (or ``.`` for this one)::

    PYTHONPATH=FOLDER/src python -m tests.release.record NAME

Commit the new folder tests/release/snapshots/NAME, which the tests find by themselves, and never
edit it. A new format needs a writer and a reader in formats.py, and an option that goes through
``**options`` a line in test_options.py.
"""

import gzip
import json
import re
import sys
from pathlib import Path

import socsurrogate
from tests.release import formats, interface

SNAPSHOTS = Path(__file__).parent / "snapshots"
RELEASES = sorted(folder for folder in SNAPSHOTS.glob("*") if folder.is_dir())


def record(folder):
    files = folder / "files"
    files.mkdir(parents=True)
    entries = interface.promised(interface.describe())
    lines = [f"{json.dumps(key)}: {json.dumps(one)}" for key, one in entries.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    formats.write_all(files.resolve())
    contents = {f.name: held for f in sorted(files.iterdir()) if (held := formats.content(f))}
    (folder / "contents.json.gz").write_bytes(gzip.compress(json.dumps(contents).encode(), mtime=0))

    root = Path(socsurrogate.__file__).parents[2]
    (folder / "manual").mkdir()
    for page in [root / "README.md", *(root / "docs").rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        if blocks := re.findall(r"^```(?:python|sh)\n.*?^```\n", text, re.M | re.S):
            name = "-".join(page.relative_to(root).with_suffix(".txt").parts)
            (folder / "manual" / name).write_text("\n".join(blocks), encoding="utf-8")


if __name__ == "__main__":
    record(SNAPSHOTS / sys.argv[1])
