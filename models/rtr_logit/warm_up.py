"""Small calls that make Numba compile each kernel. `kernel/compilation.py` runs them.

    python -m rtr_logit.warm_up JOB JOB ...

A job that is named after an entry point calls no other of the logit's, so that jobs can run side by
side. The last also calls the toolkit's `latent_draws`, which elasticities need.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from adaptive_rtr.errors import FitWarning
from adaptive_rtr.likelihood.kernel import LatentKernel

from .choice_model import ChoiceModel
from .data.choices import ChoiceData
from .estimation.problem import Problem
from .kernel.compilation import ENTRY_POINTS, WarmUp, check_cache
from .kernel.forecast import Forecaster
from .kernel.logit_welfare import LogSumChange
from .model import MixedLogit

DRAWS = 32


def small_survey() -> ChoiceData:
    """Return random choices among three alternatives that have a price and a time."""
    levels = {"id": range(20), "task": range(3), "alt": ["a", "b", "c"]}
    table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(False)
    table["price"], table["time"], noise = np.random.default_rng(0).random((3, len(table)))
    utility = 2 * noise - table.price
    table["choice"] = utility == utility.groupby([table.id, table.task]).transform("max")
    return ChoiceData.from_long(table, choice="choice", alt="alt", situation="task", person="id")


def call_entry_point(name: str) -> None:
    """Call one of the logit's entry points, with the types of arguments that every fit has."""
    data = small_survey()
    model = MixedLogit("price + time", data, random={"time": "normal"})
    problem, grouping = cast(Problem, model._problem), data._grouping
    specification, design = problem.specification, problem.design
    forecaster = Forecaster.unconditional(specification, design, DRAWS, 1)
    values, people = np.ones(len(specification.names)), np.arange(design.n_people)
    draws = forecaster.samples[0].draws(None, people, np.full(len(people), DRAWS))
    kernel = cast(LatentKernel, problem.kernel)
    calls: dict[str, Callable[[], Any]] = {
        "likelihood": lambda: kernel.sums(values, people, draws, 1),
        "pilot_draws": lambda: kernel.pilot(values, people, draws),
        "prediction": lambda: forecaster.probabilities(values, design),
        "forecast_derivatives": lambda: list(forecaster.jacobians(values, design)),
        "log_sums": lambda: (
            LogSumChange(specification, grouping, grouping, problem.weights, "price").draws(values),
            forecaster.normals(0),
        ),
    }
    calls[name]()


def fit_written(**options: Any) -> None:
    """Take a step in the fit of a written model, and forecast with it."""
    model = ChoiceModel(
        "b_price * price + b_time * time ** power",
        small_survey(),
        parameters={"b_price": -1, "b_time": -1, "power": 1},
        random={"b_time": "normal"},
        **options,
    )
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        model.fit(draws=DRAWS, maxiter=1).predict(conditional=True, draws=DRAWS)


#: The jobs that compile the interpreter of written models, with one level of draws and with two.
WRITTEN: dict[str, Callable[[], None]] = {
    "written": fit_written,
    "within": partial(fit_written, within=["b_time"]),
}


def compile_all() -> None:
    """Run every job, on all cores. The slowest go first."""
    check_cache()
    if failures := WarmUp([*reversed(WRITTEN), *ENTRY_POINTS]).wait():
        raise OSError(f"the compiler stopped with this message:\n{failures[0].strip()}")


if __name__ == "__main__":
    for job in sys.argv[1:]:
        WRITTEN.get(job, partial(call_entry_point, job))()
