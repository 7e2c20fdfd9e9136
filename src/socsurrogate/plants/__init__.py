"""Benchmark processes as plain functions from named inputs to named outputs."""

from socsurrogate.plants._catalogue import NAMES, declaration
from socsurrogate.plants._evaporator import evaporator

__all__ = ["NAMES", "declaration", "evaporator"]
