"""The rivals, each as `solve(fun, x0, calls, seed, *setting)`, and the settings to try.

A setting's first number is the most points that the solver is given. The calls of the budget are
shared among them, so that a smaller number means more averaging at each point.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
Function = Callable[[Array], float]


def cma_es(fun: Function, x0: Array, calls: int, seed: int, crowd: int, step: float) -> Array:
    import cma

    size = crowd * (4 + int(3 * np.log(x0.size)))
    never = {"tolfun": 0, "tolfunhist": 0, "tolstagnation": 10**9}
    search = cma.CMAEvolutionStrategy(
        x0, step, {"popsize": size, "seed": seed + 1, "verbose": -9} | never
    )
    with suppress(AssertionError):  # its covariance can degenerate once noise is all it sees
        for _ in range(calls // size):
            points = search.ask()
            search.tell(points, [fun(point) for point in points])
    return search.result.xfavorite


def bobyqa(fun: Function, x0: Array, calls: int, seed: int, noisy: bool, step: float) -> Array:
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002
    points = min((x0.size + 1) * (x0.size + 2) // 2, 4 * x0.size + 1) if noisy else None
    options = {"rhobeg": step, "npt": points, "objfun_has_noise": noisy, "do_logging": False}
    return pybobyqa.solve(fun, x0, maxfun=calls, **options).x


def spsa(fun: Function, x0: Array, calls: int, seed: int, gain: float, width: float) -> Array:
    from noisyopt import minimizeSPSA

    np.random.seed(seed)  # noqa: NPY002
    return minimizeSPSA(fun, x0.copy(), niter=(calls - 1) // 2, paired=False, a=gain, c=width).x


def tranquilo(fun: Function, x0: Array, calls: int, seed: int, noisy: bool, step: float) -> Array:
    from tranquilo.tranquilo import _tranquilo

    found = _tranquilo(
        functype="scalar",
        fun=fun,
        x=x0,
        noisy=noisy,
        seed=seed,
        disable_convergence=noisy,
        stopping_max_criterion_evaluations=calls,
        stopping_max_iterations=calls,
        radius_options={"initial_radius": step},
    )
    return found["solution_x"]


def astro_df(fun: Function, x0: Array, calls: int, seed: int, easy: bool, reach: float) -> Array:
    """Its largest radius comes from random solutions, drawn here within `reach` of the start."""
    from simopt.base import Objective, RepResult
    from simopt.experiment.run_solver import _run_mrep
    from simopt.models.example import ExampleProblem
    from simopt.solvers.astrodf import ASTRODF

    class BlackBox(ExampleProblem):
        gradient_available = False

        def replicate(self, x: Any) -> Any:
            return RepResult(objectives=[Objective(stochastic=fun(np.array(x)))])

        def get_random_solution(self, rng: Any) -> Any:
            return tuple(start + rng.uniform(-reach, reach) for start in x0)

    problem = BlackBox(fixed_factors={"initial_solution": tuple(x0), "budget": calls})
    answers, _ = _run_mrep(ASTRODF(fixed_factors={"easy_solve": easy}), problem, seed)
    return np.array(answers.solution.iloc[-1])


class Solver(NamedTuple):
    solve: Callable[..., Array]
    settings: list[tuple[Any, ...]]
    #: The slow ones are tuned on one seed.
    tuning_seeds: int = 3


ALL = 10**9
RIVALS = {
    "CMA-ES": Solver(cma_es, list(product([ALL, 2000], [1, 2, 4, 10, 25], [0.3, 1.0]))),
    "SPSA": Solver(spsa, list(product([ALL], [0.3, 1.0, 3.0, 10.0], [0.1, 0.3, 1.0]))),
    "ASTRO-DF": Solver(astro_df, list(product([1000, 5000], [True, False], [0.5, 2.0])), 1),
    "Py-BOBYQA": Solver(bobyqa, list(product([125, 500], [False, True], [0.3, 1.0])), 1),
    "tranquilo": Solver(tranquilo, list(product([125, 500], [False, True], [1.0])), 1),
}
