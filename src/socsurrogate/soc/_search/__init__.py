"""The exact search for the best subsets; docs/theory.md derives its bounds."""

from socsurrogate.soc._search._leaders import Leaders
from socsurrogate.soc._search._tree import Search

__all__ = ["Leaders", "Search"]
