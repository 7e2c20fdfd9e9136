"""What each command does."""

from pathlib import Path
from typing import Any

from socsurrogate import plants
from socsurrogate._common.names import listing, suggestion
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


def _check_destination(path: str | None, target: str) -> None:
    """Refuse, before any run is spent, a file that could not or should not be written."""
    if path is None:
        return
    if not Path(path).resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: create the folder {Path(path).parent} first.")
    if Path(path).is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder; give a file name.")
    if Path(path).is_file() and Path(target).is_file() and Path(path).samefile(target):
        raise ValueError(f"{path} is the study file itself; give the output another name.")


def run(target: str, json: str | None, **options: Any) -> None:
    """Run a study, write the files asked for and print the result."""
    _check_destination(json, target)
    result = _study(target).run(**options)
    try:
        if json is not None:
            result.save(json)
    finally:
        print(result)


def check(target: str, timeout: float | None) -> None:
    """Print the values of one nominal run."""
    print(_study(target).check(timeout=timeout))
