"""Reading the command line, and turning errors into messages."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from socsurrogate._version import __version__

_TARGET = "a built-in plant, such as evaporator, or a study file (.toml or .mtc)"
_INTERRUPTED = 130


def _count_or_path(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _add_running(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("how to run the model").add_argument
    add("--rng", type=int, metavar="SEED", help="seed of the designs (default: 0)")
    add("--max-runs", type=int, metavar="N", help="most points to simulate")
    add("--journal", metavar="FILE", help="keep every run in this file, and resume from it")
    add("--workers", type=int, metavar="N", help="processes that run the model")
    add("--timeout", type=float, metavar="SECONDS", help="end a run that takes longer")
    add("--retries", type=int, metavar="N", help="further tries of a failed run")
    add("--retry-failed", action="store_true", default=None, help="rerun the journal's failures")
    add(
        "--skip-warnings",
        action="store_false",
        dest="use_warnings",
        default=None,
        help="leave out runs that ended with a warning",
    )
    add("--identity", metavar="TEXT", help="the name by which the journal knows the model")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="socsurrogate",
        description="Find which measurements to hold constant to keep a plant near its optimum.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, target: str = _TARGET) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument("target", metavar="TARGET", help=target)
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    run = command("run", "optimize a plant and rank its control structures")
    add = run.add_argument_group("what to rank").add_argument
    add("--sizes", type=int, nargs="+", metavar="N", help="measurements in a structure")
    add("--top", type=int, metavar="N", help="structures to list of each size (default: 10)")
    add("--criterion", choices=["worst_case", "average", "min_singular_value"])
    add("--include", nargs="+", metavar="NAME", help="measurements that must be used")
    add("--exclude", nargs="+", metavar="NAME", help="measurements that must not be used")
    add("--time-limit", type=float, metavar="SECONDS", help="for the search of each size")
    add("--method", choices=["exact_local", "nullspace", "extended_nullspace", "global"])
    add = run.add_argument_group("over the whole range of the disturbances").add_argument
    optional: dict[str, Any] = {"type": int, "nargs": "?", "const": True, "metavar": "N"}
    add("--validate", **optional, help="close the loops on the nonlinear plant in N scenarios")
    add("--scenarios", type=_count_or_path, metavar="N|FILE", help="how many, or a table of them")
    add("--kind", choices=["normal", "uniform", "corners", "one_at_a_time"], help="of scenarios")
    add("--surrogate", **optional, help="solve the scenarios on a model of at most N runs")
    _add_running(run)
    add = run.add_argument_group("what to write").add_argument
    add("--details", action="store_true", help="print every ranking and warning")
    add("--json", metavar="FILE", help="the whole result")
    add("--report", metavar="FILE.html", help="a self-contained page to hand over")
    add("--export", metavar="FILE", help="the rankings as .csv, or all tables as .xlsx")

    design = command("design", "find loops that keep the limits over the whole range")
    add = design.add_argument_group("what the loops may use").add_argument
    add("--sensors", type=int, metavar="N", help="most measurements in all (default: chosen)")
    add("--terms", type=int, metavar="N", help="most measurements in one loop")
    add("--exclude", nargs="+", metavar="NAME", help="measurements that must not be used")
    add("--result", metavar="FILE", help="go on from what run --json wrote")
    _add_running(design)
    add = design.add_argument_group("what to write").add_argument
    add("--details", action="store_true", help="print every warning, region and alternative")
    add("--json", metavar="FILE", help="the whole design")
    add("--report", metavar="FILE.html", help="a self-contained page to hand over")
    add("--csv", metavar="FILE.csv", help="the loops")
    add("--xlsx", metavar="FILE.xlsx", help="all tables")

    check = command("check", "open a study's model, check every variable and make one run")
    check.add_argument("--timeout", type=float, metavar="SECONDS", help="end the run after this")

    add = command("next-runs", "write the runs to add to a study's table").add_argument
    add("output", metavar="OUTPUT", help="a .csv, .tsv or .xlsx file")
    add("--count", type=int, metavar="N", help="how many runs")
    add("--rng", type=int, metavar="SEED", help="seed of the design (default: 0)")
    add("--overwrite", action="store_true", help="replace an existing file")

    convert = command("convert", "write a study as TOML and CSV", "a Metacontrol .mtc project")
    convert.add_argument("output", nargs="?", metavar="OUTPUT.toml", help="default: TARGET's name")
    convert.add_argument("--overwrite", action="store_true", help="replace existing files")
    return parser


@contextmanager
def _announcing() -> Iterator[None]:
    """Name each long step and its runs on stderr, where no progress line does."""
    logger, handler = logging.getLogger("socsurrogate"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("Starting: %(message)s"))
    level = logger.level
    if sys.stderr is not None and not sys.stderr.isatty():
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, and return its exit status."""
    options = vars(_parser().parse_args(argv))
    name, traceback = options.pop("command"), options.pop("traceback")
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Imported late, so that --help answers at once.
        from socsurrogate.cli import _commands

        with _announcing():
            getattr(_commands, name.replace("-", "_"))(**options)
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if options.get("journal") else ""
        print(f"Interrupted.{resume}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if traceback:
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError | RuntimeError)
        text = error if expected else f"{type(error).__name__}: {error} (--traceback shows where)"
        print(f"error: {text}", file=sys.stderr)
        return 1
    return 0
