"""Four mixed logit fits on simulated surveys: two that tune, and two that report."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtr_logit import ChoiceData, MixedLogit

ALTERNATIVES = 3
#: All rules end on the same number of draws, and so aim at the same answer.
DRAWS = 1024


class Survey(NamedTuple):
    people: int
    tasks: int
    #: The distribution of each random coefficient. One more coefficient is fixed.
    distributions: tuple[str, ...]
    sampling: str


TUNING = {
    "logit, short panel": Survey(200, 4, ("normal", "normal", "lognormal"), "sobol"),
    "logit, long panel": Survey(100, 15, ("normal", "normal"), "auto"),
}
REPORTED = {
    "logit, four normals": Survey(200, 5, ("normal",) * 4, "sobol"),
    "logit, lognormal panel": Survey(100, 12, ("normal", "lognormal", "normal"), "auto"),
}


@cache
def simulate(survey: Survey) -> MixedLogit:
    rng = np.random.default_rng([survey.people, survey.tasks])
    names = [f"x{i}" for i in range(len(survey.distributions) + 1)]
    shape = (survey.people, survey.tasks, ALTERNATIVES)
    attributes = rng.normal(size=(*shape, len(names)))
    tastes = [
        rng.normal(-1, 1, survey.people)
        if kind == "normal"
        else rng.lognormal(0, 0.5, survey.people)
        for kind in survey.distributions
    ]
    utility = np.einsum("ptak,kp->pta", attributes, [*tastes, np.ones(survey.people)])
    utility += rng.gumbel(size=shape)

    frame = pd.DataFrame(attributes.reshape(-1, len(names)), columns=names)
    frame["person"], frame["task"], _ = np.indices(shape).reshape(3, -1)
    frame["choice"] = (utility == utility.max(axis=2, keepdims=True)).ravel()
    data = ChoiceData.from_long(frame, choice="choice", situation="task", person="person")
    random = dict(zip(names, survey.distributions, strict=False))
    return MixedLogit(" + ".join(names), data, random=random)
