"""Minimize smooth or noisy objectives with a retrospective trust region.

Choose the entry point by what your function is:

- `minimize`: deterministic and smooth.
- `minimize_expectation`: a mean over random draws that it takes as an argument. `from_simulator`
  puts a simulator in that form, and `minimize_replicated` repeats the run from several starts.
- `minimize_simulation`: a costly simulator, perhaps with whole numbers and limits on its outputs.
  `select_best` chooses among a list of its designs.
- `minimize_noisy`: noisy, with randomness that you cannot hold fixed.
- `minimize_objective`: an estimate from n draws, whose sampling error you compute yourself.
- `fit_likelihood`: a log-likelihood, exact or simulated over latent normals. `densities`
  has the usual log-densities for it. `load`, `lr_test` and `compare` take its fits.
- `fit_moments`: a model that you can simulate, fitted to the means of some data.
"""

from typing import TYPE_CHECKING, Any

from .errors import FitWarning, InputError
from .lazy import load_name

if TYPE_CHECKING:
    from . import densities
    from .accuracy.minimize import minimize_objective
    from .accuracy.rule import SampleState
    from .blackbox.minimize import minimize_noisy
    from .blackbox.select import select_best
    from .blackbox.simulation import minimize_simulation
    from .constraints.arguments import ExpectationConstraint
    from .core.objective import Evaluation, Objective
    from .core.status import Status
    from .custom.fit import fit_likelihood
    from .custom.result import load
    from .moments.fit import fit_moments
    from .plots import plot_run
    from .results.comparison import compare, lr_test
    from .sampling.minimize import minimize_expectation
    from .sampling.replicate import minimize_replicated
    from .sampling.simulator import from_simulator
    from .sampling.sources import QuasiRandom
    from .smooth.derivative_check import check_derivatives
    from .smooth.minimize import minimize

# Loaded on first use, so that nobody waits for libraries that their job does not need.
_MODULES = {
    "Evaluation": ".core.objective",
    "ExpectationConstraint": ".constraints.arguments",
    "Objective": ".core.objective",
    "QuasiRandom": ".sampling.sources",
    "SampleState": ".accuracy.rule",
    "Status": ".core.status",
    "check_derivatives": ".smooth.derivative_check",
    "compare": ".results.comparison",
    "densities": ".densities",
    "fit_likelihood": ".custom.fit",
    "fit_moments": ".moments.fit",
    "from_simulator": ".sampling.simulator",
    "load": ".custom.result",
    "lr_test": ".results.comparison",
    "minimize": ".smooth.minimize",
    "minimize_expectation": ".sampling.minimize",
    "minimize_noisy": ".blackbox.minimize",
    "minimize_objective": ".accuracy.minimize",
    "minimize_replicated": ".sampling.replicate",
    "minimize_simulation": ".blackbox.simulation",
    "plot_run": ".plots",
    "select_best": ".blackbox.select",
}

__all__ = [
    "Evaluation",
    "ExpectationConstraint",
    "FitWarning",
    "InputError",
    "Objective",
    "QuasiRandom",
    "SampleState",
    "Status",
    "check_derivatives",
    "compare",
    "densities",
    "fit_likelihood",
    "fit_moments",
    "from_simulator",
    "load",
    "lr_test",
    "minimize",
    "minimize_expectation",
    "minimize_noisy",
    "minimize_objective",
    "minimize_replicated",
    "minimize_simulation",
    "plot_run",
    "select_best",
]


def __getattr__(name: str) -> Any:
    return load_name(__name__, _MODULES, name)


def __dir__() -> list[str]:
    return __all__
