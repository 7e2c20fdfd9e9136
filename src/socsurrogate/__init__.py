"""Self-optimizing control structures from a steady-state plant model or its samples."""

from socsurrogate._version import __version__

__all__ = ["__version__"]
