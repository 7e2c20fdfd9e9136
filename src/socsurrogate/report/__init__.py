"""A page to hand over, and pictures of each step of a study."""

from socsurrogate.report._page import write_html
from socsurrogate.report._plot_loops import plot_trajectory
from socsurrogate.report._plot_runs import plot_design, plot_parity, plot_progress
from socsurrogate.report._plot_scenarios import plot_active_sets, plot_sweep, plot_validation
from socsurrogate.report._plot_structures import (
    plot_combination,
    plot_loss_against_size,
    plot_ranking,
)

__all__ = [
    "plot_active_sets",
    "plot_combination",
    "plot_design",
    "plot_loss_against_size",
    "plot_parity",
    "plot_progress",
    "plot_ranking",
    "plot_sweep",
    "plot_trajectory",
    "plot_validation",
    "write_html",
]
