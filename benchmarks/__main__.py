"""Run the benchmarks one after another, on one thread, and print their tables."""

import argparse
import importlib
import os
import pkgutil
import time
from pathlib import Path

from benchmarks._peers import ONE_THREAD


def main() -> None:
    folder = str(Path(__file__).parent)
    known = [m.name for m in pkgutil.iter_modules([folder]) if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small cases and no installed peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    os.environ.update(ONE_THREAD)  # before NumPy loads
    for name in arguments.names or known:
        print(f"\n== {name} ==", flush=True)
        start = time.perf_counter()
        importlib.import_module(f"benchmarks.{name}").main(quick=arguments.quick)
        print(f"({name}: {time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
