"""Minimize smooth or noisy objectives with a retrospective trust region."""

from .accuracy.minimize import minimize_objective
from .accuracy.rule import SampleState
from .blackbox.minimize import minimize_noisy
from .core.objective import Evaluation, Objective
from .core.status import InputError, Status
from .plots import plot_run
from .sampling.minimize import minimize_expectation
from .sampling.replicate import minimize_replicated
from .sampling.simulator import from_simulator
from .sampling.sources import QuasiRandom
from .smooth.check import check_derivatives
from .smooth.minimize import minimize

__all__ = [
    "Evaluation",
    "InputError",
    "Objective",
    "QuasiRandom",
    "SampleState",
    "Status",
    "check_derivatives",
    "from_simulator",
    "minimize",
    "minimize_expectation",
    "minimize_noisy",
    "minimize_objective",
    "minimize_replicated",
    "plot_run",
]
