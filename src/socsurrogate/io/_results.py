"""Saving a result or a design as JSON, and loading it whole."""

import json
from pathlib import Path
from typing import Any, TypeVar

from socsurrogate._common.files import PathLike, atomic_write
from socsurrogate._reading import MEGABYTE, decode, parse_json, read_bytes
from socsurrogate._results import Design, Result
from socsurrogate._version import __version__
from socsurrogate.io import _codec

T = TypeVar("T")
# A new field with a default keeps the version. Renaming a field or changing its meaning raises it,
# and needs a migration of the older documents in `_load`.
RESULT_VERSION, DESIGN_VERSION = 1, 1
_VERSIONS: dict[type, int] = {Result: RESULT_VERSION, Design: DESIGN_VERSION}
MOST_RESULT_BYTES = 1000 * MEGABYTE


def save_result(result: Result, path: PathLike) -> None:
    """Write a result as versioned JSON, replacing the file only when all is written.

    Parameters
    ----------
    result : Result
        Every field is saved under its own name, and every number exactly. NaN and infinities
        are the texts ``"nan"``, ``"inf"`` and ``"-inf"``.
    path : path
        The file to write.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of Study.run; got {type(result).__name__}.")
    _save(result, Result, path)


def load_result(path: PathLike) -> Result:
    """Read what `save_result` wrote. No code is run and no other file is opened.

    Parameters
    ----------
    path : path
        The file. One of a newer format, or with a key missing, unknown or of the wrong type, is
        refused.

    Returns
    -------
    Result
    """
    return _load(Result, path)


def save_design(design: Design, path: PathLike) -> None:
    """Write a design as versioned JSON, with its result and its model of the range.

    Parameters
    ----------
    design : Design
    path : path
        The file to write, as for `save_result`.
    """
    if not isinstance(design, Design):
        raise TypeError(f"design must be the Design of Study.design; got {type(design).__name__}.")
    _save(design, Design, path)


def load_design(path: PathLike) -> Design:
    """Read what `save_design` wrote, with the same checks as `load_result`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Design
    """
    return _load(Design, path)


def _save(value: Any, stored: type, path: PathLike) -> None:
    head = {
        "format": f"socsurrogate {stored.__name__.lower()}",
        "version": _VERSIONS[stored],
        "written_by": __version__,
    }
    text = _lay_out(head | _codec.encode(value), "") + "\n"
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))  # JSON's escape for a lone surrogate


def _load(stored: type[T], path: PathLike) -> T:
    path, what = Path(path), stored.__name__.lower()
    kind, newest = f"saved {what}", _VERSIONS[stored]
    text, assumed = decode(read_bytes(path, MOST_RESULT_BYTES, kind), path)
    if assumed:
        raise ValueError(f"{path} is not UTF-8, as a {kind} is; convert it back to UTF-8.")
    document = parse_json(text, path, kind)
    if not isinstance(document, dict) or document.pop("format", None) != f"socsurrogate {what}":
        raise ValueError(
            f"{path} is not a {kind}; give a file that {stored.__name__}.save or --json wrote."
        )
    version, writer = document.pop("version", None), document.pop("written_by", "unknown")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} has version {version!r}, which is no version; undo any edits.")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version!r}, from socsurrogate {writer}, but this is "
            f"{__version__}, which reads version {newest}; upgrade socsurrogate."
        )
    try:
        return _codec.decode(document, stored, what)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{path} cannot be loaded: {error} Undo any edits, or upgrade socsurrogate if a later "
            f"one wrote the file (it says {writer}, and this is {__version__})."
        ) from None


def _lay_out(value: Any, indent: str) -> str:
    """Write indented JSON, but with each vector and each row of a matrix on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{_lay_out(key, '')}: {_lay_out(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and any(map(_needs_line, value)):
        lines = [_lay_out(item, inner) for item in value]
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def _needs_line(item: Any) -> bool:
    return isinstance(item, dict | list) or (isinstance(item, str) and len(item) > 40)
