"""A linear plant with one input, whose losses are known exactly."""

from socsurrogate import Disturbance, Input, Measurement, Study
from tests.simulators.helpers import toy

TOY_LOSSES = {("y3",): 0.26, ("y2",): 1.0025, ("y4",): 2, ("y1",): 100}


def toy_study(model=toy, **options):
    return Study(
        model,
        {"u": Input(bounds=(-2, 3), optimum=0 if model is None else None)},
        {"d": Disturbance(nominal=0, magnitude=1)},
        {name: Measurement(noise=1) for (name,) in sorted(TOY_LOSSES)},
        "(y4 - d)^2",
        **options,
    )


def losses(result):
    return {structure.names: structure.worst_case_loss for structure in result.rankings[1]}
