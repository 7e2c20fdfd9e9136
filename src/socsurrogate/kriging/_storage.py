"""The JSON file of a fitted model: its samples and hyperparameters, and nothing to execute."""

import json
from pathlib import Path
from typing import Any

from socsurrogate._common.files import PathLike, atomic_write

_FORMAT = "socsurrogate.kriging"
_VERSION = 1


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"Cannot save {value!r}; give the option as numbers or text.")


def write(path: PathLike, content: dict[str, Any]) -> None:
    """Write `content` under the format's name and version."""
    document = {"format": _FORMAT, "version": _VERSION, **content}
    text = json.dumps(document, default=_plain, allow_nan=False)
    with atomic_write(path) as stream:
        stream.write(text.encode() + b"\n")


def read(path: PathLike) -> dict[str, Any]:
    """Read what `write` wrote, refusing other files and newer versions."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved kriging model: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a saved kriging model; write one with Kriging.save.")
    if document.get("version") != _VERSION:
        raise ValueError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"version {_VERSION}; upgrade socsurrogate."
        )
    return document
