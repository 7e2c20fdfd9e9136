"""Time and accuracy of the kriging fit against scikit-learn, SMT and pylibkriging."""

from benchmarks.kriging_fit._compare import main

__all__ = ["main"]
