"""Whether a study survives being killed, and a simulator that fails in every way."""

import tempfile
from pathlib import Path


def main(quick: bool) -> None:
    # Imported here, because worker processes load this package for its models alone.
    from benchmarks.resilience import _trials
    from socsurrogate._common.tables import text_table

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("The evaporator study, killed at random moments and resumed")
        tally = _trials.kill_repeatedly(folder / "kills", kills=1 if quick else 50)
        print(text_table(["count of", "number"], tally.items()))

        print("\nThe evaporator, with one run in eight failing")
        kinds = ("raise", "nan") if quick else ("raise", "nan", "hang", "die")
        rows = [
            _trials.run_with_faults(folder / f"faults{seed}", seed, kinds)
            for seed in range(1 if quick else 10)
        ]
        print(text_table(list(rows[0]), [list(row.values()) for row in rows]))

        if not quick:
            print("\nNew runs that a changed question costs, each from the first journal")
            print(text_table(["question", "runs"], _trials.ask_again(folder / "again").items()))
