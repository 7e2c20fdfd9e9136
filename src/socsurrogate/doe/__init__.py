"""Designs of experiments: Latin hypercubes, grids, Sobol points and disturbance scenarios."""

from socsurrogate.doe._latin import latin_hypercube
from socsurrogate.doe._regular import grid, sobol
from socsurrogate.doe._scenarios import scenarios

__all__ = ["grid", "latin_hypercube", "scenarios", "sobol"]
