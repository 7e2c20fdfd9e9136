"""What the runs that test a local model found."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Checks:
    """The behaviour of the simulator near the optimum, and the tests of the local model.

    Attributes
    ----------
    confirmed : bool
        Whether runs at a second width and at the disturbances' magnitudes bore the model out.
    widened : bool
        Whether narrow samples failed that test, and wide ones took their place.
    noise : dict of str to float
        The standard deviation of each output in one run.
    history : dict of str to float
        By how much each output changed when a run was repeated after a distant one. Empty if none
        did.
    kinks : tuple of str
        The inputs and disturbances in which a slope changes abruptly among the samples.
    far_scenario : dict of str to float
        The disturbances that were moved in the run farthest from linear, with their values.
    far_losses : dict of int to float
        What the first structure of each size loses there on the plant, with exact measurements.
        A size is left out if the run lay too far from the optimum there to tell.
    tight_losses : dict of int to float, or None
        The loss of the first structure of each size by the `tight_model`; None without one.
    """

    confirmed: bool = False
    widened: bool = False
    noise: dict[str, float] = field(default_factory=dict)
    history: dict[str, float] = field(default_factory=dict)
    kinks: tuple[str, ...] = ()
    far_scenario: dict[str, float] = field(default_factory=dict)
    far_losses: dict[int, float] = field(default_factory=dict)
    tight_losses: dict[int, float] | None = None

    @property
    def summary(self) -> str:
        """What the intervals of the losses leave out, in one line."""
        if self.tight_losses is None:
            return "Loose tolerances can bias a loss; that bias was not checked (see tight_model)."
        return "The intervals include the solver's bias, as measured with the tight model."
