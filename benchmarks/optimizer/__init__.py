"""Runs needed to solve constrained problems, against other optimizers, and our time per run."""

from benchmarks.optimizer._report import main

__all__ = ["main"]
