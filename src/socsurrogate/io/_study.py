"""Reading a study from a TOML file or a Metacontrol project."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from socsurrogate import plants
from socsurrogate._common.files import PathLike
from socsurrogate._declaration import Disturbance, Input, Measurement
from socsurrogate._reading import MEGABYTE, code_page_note, open_text, read_bytes, resolve
from socsurrogate.io._metacontrol import project_document
from socsurrogate.io._models import model_from_entry
from socsurrogate.io._project import Project
from socsurrogate.io._samples import read_samples
from socsurrogate.io._schema import check_document
from socsurrogate.study import Study

MOST_STUDY_BYTES = 2 * MEGABYTE

_MOST_KEY_PARTS = 16
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#.*'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
)
_CLASSES = {"inputs": Input, "disturbances": Disturbance, "measurements": Measurement}
_OTHER_KINDS = {
    **dict.fromkeys([".csv", ".tsv", ".xlsx", ".xls"], "a table; name it under [samples] in"),
    ".py": 'Python code; name its function as model = "file.py:function" in',
}


def read_study(path: PathLike, *, samples: bool = True, encoding: str | None = None) -> Study:
    """Read a study file, or a Metacontrol project if the name ends in ``.mtc``.

    Parameters
    ----------
    path : path
        The file. Paths inside it are relative to its folder. A study file that names a Python
        model runs that file's code, so read only those that you would also run.
    samples : bool
        False leaves the file's samples out, so that the study runs its model. A Metacontrol
        project then has all its inputs and constraints, not just those of its reduced space.
    encoding : str, optional
        Of a file that is not Unicode, if its code page is not recognized.

    Returns
    -------
    Study
        What a file lacks is named when the study is run; see `Study.supply`. Slips in a
        Metacontrol project are in `Study.notes`.
    """
    path = Path(path)
    if path.suffix.lower() == ".mtc":
        document, table = project_document(Project(path, encoding), samples)
        return dataclasses.replace(_declared(document, path), samples=table)
    document = read_document(path, encoding)
    study = _declared(document, path)
    if not samples or "samples" not in document:
        return study
    options = document["samples"]
    options = {"file": options} if isinstance(options, str) else dict(options)
    file = resolve(options.pop("file"), path.parent)
    return dataclasses.replace(study, samples=read_samples(file, study=study, **options))


def read_document(path: Path, encoding: str | None) -> dict[str, Any]:
    """Return the checked keys and values of a study file."""
    if kind := _OTHER_KINDS.get(path.suffix.lower()):
        raise ValueError(f"{path} is {kind} a study file, which is TOML, and open that.")
    opened = open_text(read_bytes(path, MOST_STUDY_BYTES, "study file"), path, encoding)
    text, assumed = opened.whole(), opened.assumed
    not_unicode = f"{path} is not UTF-8, and its code page cannot be told; save it as UTF-8."
    _check_key_depth(text, path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if not opened.plausible:
            raise ValueError(not_unicode) from None
        advice = " Save it as UTF-8 first." * assumed + _advice(text, str(error))
        raise ValueError(f"{path} is not valid TOML: {error}.{advice}") from None
    if not opened.plausible and not repr(document).isascii():
        raise ValueError(not_unicode)
    if not document:
        raise ValueError(f"{path} is empty; a study needs a cost, inputs and measurements.")
    with _naming(path):
        check_document(document)
    for key in ("constraints", "notes"):
        if isinstance(document.get(key), str):
            document[key] = [document[key]]
    if assumed and (foreign := re.search(r"[\w°]*[^\0-\x7f][\w°]*", repr(document))):
        document.setdefault("notes", []).append(code_page_note(path, foreign[0]))
    return document


def _check_key_depth(text: str, path: Path) -> None:
    """Refuse a key of very many dotted parts, for which tomllib needs their square in memory."""
    bare = _TEXT_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), start=1):
        if any(part.count(".") >= _MOST_KEY_PARTS for part in re.split(r"[=,]", line)):
            raise ValueError(
                f"{path}, line {number}: a key has more than {_MOST_KEY_PARTS} dotted parts. "
                "A name that holds dots goes in quotes."
            )


def is_path_option(key: str, value: object) -> bool:
    """Tell whether an option of `Study.run` names a file."""
    keys = ("journal", "scenarios", "validate.scenarios")
    return key in keys and isinstance(value, str | os.PathLike)


def _with_full_paths(options: Mapping[str, Any], folder: Path, prefix: str = "") -> dict[str, Any]:
    full = dict(options)
    for key, value in options.items():
        if is_path_option(prefix + key, value):
            full[key] = str(resolve(value, folder).absolute())
        elif isinstance(value, dict):
            full[key] = _with_full_paths(value, folder, f"{prefix}{key}.")
    return full


def _declared(document: Mapping[str, Any], path: Path) -> Study:
    """Build the study of a checked document, as yet without its samples."""
    fields = {k: v for k, v in document.items() if k not in ("version", "samples", "run", "model")}
    model = document.get("model")
    if model in plants.NAMES and "inputs" not in document:
        fields = plants.declaration(str(model)) | fields
    with _naming(path):
        for section, kind in _CLASSES.items():
            declared = {}
            for name, entry in fields.get(section, {}).items():
                with _naming(f"{section}.{name}"):
                    declared[name] = kind(**entry)
            fields[section] = declared
        fields["model"] = None if model is None else model_from_entry(model, path.parent)
        options = _with_full_paths(document.get("run", {}), path.parent)
        fields["notes"] = tuple(fields.get("notes", ()))
        return Study(**fields, options=options)


@contextmanager
def _naming(place: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error.__cause__


def _advice(text: str, message: str) -> str:
    """Quote the line that the parser stopped at, with the likely slip."""
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
    if not line:
        return " A bracket or a quotation mark may not be closed."
    slips = {
        r"[“”‘’]": "Use straight quotes.",
        r"[\xa0\u200b\u2009\u202f]": "It holds an invisible or non-breaking space; type it again.",
        r"[\u2212\u2013]": "Use a plain hyphen as the minus sign.",
        r'"[^"]*\\': "Write a path with / or in single quotes.",
        r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
        r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on both sides.",
        r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
        r"^[^=\"'#]*([^\0-\x7f]|\w \w)[^=\"']*=": "Put such a name in quotes.",
        r"=\s*(?!true|false|inf)[A-Za-z(]": "Put text in quotes.",
    }
    hint = next((hint for slip, hint in slips.items() if re.search(slip, line[:200])), "")
    if "overwrite" in message or "twice" in message or "Duplicate" in message:
        hint = "A name may be given only once."
    return f" The line reads: {line[:200]}\n{hint}".rstrip()
