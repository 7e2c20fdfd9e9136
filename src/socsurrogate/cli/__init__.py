"""The ``socsurrogate`` command."""

from socsurrogate.cli._main import main

__all__ = ["main"]
