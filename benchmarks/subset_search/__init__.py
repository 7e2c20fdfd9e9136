"""The subset search against pySOC's pb3wc and the MIQP, and at plant scale."""

from benchmarks.subset_search._tables import main

__all__ = ["main"]
