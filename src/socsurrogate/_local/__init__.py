"""The reduced problem near an optimum, from arrays and a function that runs the plant.

In the order of work: `search` finds the optimum, `probe_noise` measures the noise there, `locate`
settles the point and its active set, `sample_round` adds samples, `matrices_of` reads the local
model from the fit, and `assess` ranks the structures in every draw of its errors.
"""

from socsurrogate._local._adoption import Earlier, adopted, shown_optimum
from socsurrogate._local._bias import unbiased
from socsurrogate._local._checking import checked, checked_round
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit, Problem, fitted
from socsurrogate._local._kinks import Kink, find_kinks
from socsurrogate._local._limits import crossed_limits, near_limits, weak_limits
from socsurrogate._local._locate import locate
from socsurrogate._local._margins import cost_error, kink_effect, with_bias, with_margins
from socsurrogate._local._matrices import (
    Matrices,
    matrices_of,
    newton_step,
    open_loop_gains,
    optimal_moves,
    unseen_inputs,
)
from socsurrogate._local._methods import fit_of_derivatives, fitted_along_axes
from socsurrogate._local._newton import Derive, contradicted, newton_search
from socsurrogate._local._next_box import box_like, next_box, runs_for_box
from socsurrogate._local._noise import probe_noise
from socsurrogate._local._range_loss import (
    POOR_GUIDE,
    FarLoss,
    far_scenario,
    with_far_losses_settled,
)
from socsurrogate._local._ranking import GOOD_ENOUGH, TAIL, Assessed, assess, negligible_loss
from socsurrogate._local._sampler import DISTANT_STAGES, Evaluate, Sampler, TooFewSamples
from socsurrogate._local._sampling import sample_round
from socsurrogate._local._search import as_samples, search, search_budget
from socsurrogate._local._space import Space, space_around
from socsurrogate._local._subsets import SubsetSearch, default_time_limit
from socsurrogate._local._table import (
    TableFit,
    far_outside,
    fitted_table,
    outliers,
    unfitted_table,
    varied_in,
)
from socsurrogate._local._table_search import TableOptimum, search_box, table_optimum
from socsurrogate._local._verdict import (
    NOTICEABLE_OFFSET,
    constant_outputs,
    imprecision,
    is_as_good_as_exact,
    is_saddle,
    tightening,
    unresolved,
)

__all__ = [
    "DISTANT_STAGES",
    "GOOD_ENOUGH",
    "NOTICEABLE_OFFSET",
    "POOR_GUIDE",
    "TAIL",
    "Assessed",
    "Derive",
    "Earlier",
    "Evaluate",
    "FarLoss",
    "Kink",
    "LocalFit",
    "Matrices",
    "Problem",
    "Sampler",
    "Space",
    "SubsetSearch",
    "TableFit",
    "TableOptimum",
    "TooFewSamples",
    "adopted",
    "as_samples",
    "assess",
    "box_like",
    "checked",
    "checked_round",
    "constant_outputs",
    "contradicted",
    "cost_error",
    "crossed_limits",
    "default_time_limit",
    "far_outside",
    "far_scenario",
    "find_kinks",
    "fit_of_derivatives",
    "fitted",
    "fitted_along_axes",
    "fitted_table",
    "imprecision",
    "is_as_good_as_exact",
    "is_saddle",
    "kink_effect",
    "locate",
    "matrices_of",
    "near_limits",
    "negligible_loss",
    "newton_search",
    "newton_step",
    "next_box",
    "open_loop_gains",
    "optimal_moves",
    "outliers",
    "probe_noise",
    "runs_for_box",
    "sample_round",
    "search",
    "search_box",
    "search_budget",
    "shown_optimum",
    "space_around",
    "spread",
    "table_optimum",
    "tightening",
    "unbiased",
    "unfitted_table",
    "unresolved",
    "unseen_inputs",
    "varied_in",
    "weak_limits",
    "with_bias",
    "with_far_losses_settled",
    "with_margins",
]
