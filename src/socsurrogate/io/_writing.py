"""Writing a study as TOML, with its samples as CSV."""

import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from socsurrogate._common.files import PathLike, atomic_write
from socsurrogate._common.names import listing
from socsurrogate._declaration import Samples
from socsurrogate.io._export import delimited
from socsurrogate.io._metacontrol import project_samples
from socsurrogate.io._models import entry_from_model, relative
from socsurrogate.io._project import Project
from socsurrogate.io._schema import STUDY_VERSION, VARIABLES
from socsurrogate.io._study import is_path_option, read_study
from socsurrogate.io._tables import free_title, samples_table
from socsurrogate.study import Study

_NEEDED = {"disturbances": ("nominal", "magnitude"), "measurements": ("noise",)}


def write_study(
    study: Study | PathLike, path: PathLike, *, overwrite: bool = False
) -> tuple[Path, ...]:
    """Write a study file, and beside it the study's samples as ``<name>_samples.csv``.

    Parameters
    ----------
    study : Study or path
        A study, or the file to read it from. Given the path of a Metacontrol project, its
        optimization design is written too, as ``<name>_design.csv``. Values that the study
        lacks are named in comments.
    path : path
        The TOML file. No file is replaced until all are ready.
    overwrite : bool
        Whether files that exist may be replaced.

    Returns
    -------
    tuple of Path
        The files written, the study file first.
    """
    path = Path(path)
    if path.suffix.lower() != ".toml":
        raise ValueError(f"A study file is TOML; end its name in .toml, not as {path} does.")
    tables: dict[str, Samples | None] = {}
    if not isinstance(study, Study):
        if Path(study).suffix.lower() == ".mtc":
            tables["design"] = project_samples(Project(Path(study)), "design")
        study = read_study(study)
    files = {kind: path.with_name(f"{path.stem}_{kind}.csv") for kind in ("samples", "design")}
    contents = {path: _as_toml(study, path.parent, files["samples"].name).encode()}
    for kind, samples in ({"samples": study.samples} | tables).items():
        if samples is not None:
            contents[files[kind]] = delimited(samples_table(samples))
    if not overwrite and (present := [file for file in contents if file.exists()]):
        raise FileExistsError(
            f"Nothing was written, so as not to replace {listing(present)}; choose another name, "
            "or delete what is there."
        )
    with ExitStack() as drafts:  # closed in reverse, so that the study file appears last
        for file, content in contents.items():
            drafts.enter_context(atomic_write(file)).write(content)
    return tuple(contents)


def _as_toml(study: Study, folder: Path, samples_file: str) -> str:
    model = None if study.model is None else entry_from_model(study.model, folder)
    head = {
        "version": STUDY_VERSION,
        "name": study.name,
        "model": model if isinstance(model, str) else None,
        "cost": study.cost,
        "constraints": list(study.constraints),
        "distribution": study.distribution,
        "notes": list(study.notes),
    }
    parts = [tomli_w.dumps({key: value for key, value in head.items() if value})]
    if study.cost is None:
        parts[0] += "# still needed: cost\n"
    if study.samples is not None:
        parts.append(tomli_w.dumps({"samples": _samples_entry(study.samples, samples_file)}))
    for section in VARIABLES:
        lines = [_line(section, name, one) for name, one in getattr(study, section).items()]
        parts.append("".join([f"[{section}]\n", *lines]))
    tail = {
        "definitions": dict(study.definitions),
        "run": {key: _option(key, v, folder) for key, v in study.options.items() if v is not None},
        "model": model if isinstance(model, dict) else None,
    }
    parts += [tomli_w.dumps({key: table}) for key, table in tail.items() if table]
    return "\n".join(parts)


def _samples_entry(samples: Samples, file: str) -> dict[str, Any]:
    """Say how to read the table, so that nothing is left to be guessed."""
    status = free_title("status", samples.columns)
    return {"file": file, "status": samples.status is not None and status, "decimal": "."}


def _line(section: str, name: str, variable: Any) -> str:
    """Write a variable as one inline table, which tomli-w would spread over a table of its own."""
    given = {k: v for k, v in dataclasses.asdict(variable).items() if v is not None and v != ""}
    pairs = [
        f"{key} = {list(value)}" if isinstance(value, tuple) else _pair(key, value)
        for key, value in given.items()
    ]
    lacking = [key for key in _NEEDED.get(section, ()) if key not in given]
    if section == "inputs" and not given.keys() & {"bounds", "optimum"}:
        lacking = ["bounds or optimum"]
    table = f"{{ {', '.join(pairs)} }}" if pairs else "{ }"
    remark = f"  # still needed: {', '.join(lacking)}" if lacking else ""
    return f"{_pair(name, 0).removesuffix('0')}{table}{remark}\n"


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: value}).rstrip("\n")


def _option(key: str, value: Any, folder: Path) -> Any:
    if is_path_option(key, value):
        return relative(Path(value), folder)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _option(f"{key}.{name}", item, folder) for name, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_option(key, item, folder) for item in value]
    if not isinstance(value, str | int | float):
        raise ValueError(
            f"The option {key} is a {type(value).__name__}, which a study file cannot hold; "
            "take it out of the study's options and pass it to run."
        )
    return value
