"""What each command does."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from socsurrogate import io, plants
from socsurrogate._common.names import check_choice, listing, suggestion
from socsurrogate._common.optional import require
from socsurrogate._common.tables import text_table
from socsurrogate.cli._outputs import Writer, check_destinations, write_all
from socsurrogate.report import write_html
from socsurrogate.study import Study


def _study(target: str) -> Study:
    if target in plants.NAMES and not Path(target).is_file():
        return Study.from_plant(target)
    if not Path(target).exists() and Path(target).name == target and "." not in target:
        raise ValueError(
            f"{target!r} is neither a study file nor a built-in plant ({listing(plants.NAMES)}). "
            f"{suggestion(target, plants.NAMES).partition('Known')[0]}".strip()
        )
    return Study.from_file(target)


def run(
    target: str,
    json: str | None,
    report: str | None,
    export: str | None,
    details: bool,
    **options: Any,
) -> None:
    """Run a study, write the files asked for and print the result."""
    study = _study(target)
    _check_ending("--export", export, (".csv", ".tsv", ".xlsx"))
    writers = [(json, io.save_result), (report, write_html), (export, io.export_result)]
    wanted = _checked_outputs(study, writers, [target, options["journal"], options["scenarios"]])
    result = study.run(**options)
    try:
        write_all(result, wanted)
    finally:
        print(result.details() if details else result)


def design(
    target: str,
    result: str | None,
    json: str | None,
    report: str | None,
    csv: str | None,
    xlsx: str | None,
    details: bool,
    **options: Any,
) -> None:
    """Design a study's loops, write the files asked for and print the design."""
    study = _study(target)
    _check_ending("--csv", csv, (".csv", ".tsv"))
    _check_ending("--xlsx", xlsx, (".xlsx",))
    writers: list[Any] = [(json, io.save_design), (report, write_html)]
    writers += [(csv, io.export_result), (xlsx, io.export_result)]
    wanted = _checked_outputs(study, writers, [target, options["journal"], result])
    found = study.design(result=None if result is None else io.load_result(result), **options)
    try:
        write_all(found, wanted)
    finally:
        print(found.details() if details else found)


def _check_ending(flag: str, path: str | None, endings: tuple[str, ...]) -> None:
    if path is not None:
        check_choice(f"The ending of {flag}", Path(path).suffix.lower(), endings)
        if path.lower().endswith(".xlsx"):
            require("openpyxl", "Writing xlsx")


def _checked_outputs(
    study: Study, writers: Sequence[tuple[str | None, Any]], read: list[Any]
) -> list[tuple[str, Writer]]:
    """Return the outputs asked for, once they are known to spare the files that are `read`."""
    wanted = [(path, write) for path, write in writers if path is not None]
    kept = [*read, study.options.get("journal"), study.samples and study.samples.source]
    check_destinations([path for path, _ in wanted], [p for p in kept if isinstance(p, str | Path)])
    return wanted


def next_runs(target: str, output: str, **options: Any) -> None:
    """Write the runs to add to a study's table, and print their ranges."""
    check_destinations([output], [target])
    runs = _study(target).next_runs(output, **options)
    ranges = [(name, float(x.min()), float(x.max())) for name, x in runs.columns.items()]
    print(text_table(["variable", "least", "most"], ranges))
    print(f"\nWrote {len(runs)} runs to {output}.")
    print("Make them, append them to the study's table, and run the study again.")


def convert(target: str, output: str | None, overwrite: bool) -> None:
    """Write a project as a study file with its tables, and list the files."""
    destination = output or Path(target).with_suffix(".toml")
    for path in io.write_study(target, destination, overwrite=overwrite):
        print(f"Wrote {path}")


def check(target: str, timeout: float | None) -> None:
    """Print the values of one nominal run."""
    print(_study(target).check(timeout=timeout))
