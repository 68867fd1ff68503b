"""`minimize_expectation` as a SimOpt solver."""

from typing import Any

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a, mrgm2
from simopt.base import ConstraintType, ObjectiveType, Problem, Solution, Solver, VariableType
from simopt.solver import SolverConfig

import adaptive_rtr as ar

#: The budgets are small, so runs start from fewer draws than by default.
INITIAL_SAMPLES = 8
#: Problems whose replications jump as x changes, and the differences' share of x for them.
JUMPY = {"SSCONT-1"}
WIDE_STEP = 0.1


def sample_states(problem: Problem, rng: np.random.Generator, n: int) -> np.ndarray:
    """A draw is a starting state for each of the model's generators."""
    return rng.integers(1, mrgm2, size=(n, problem.model.n_rngs, 6))


def replicate(problem: Problem, x: Any, states: np.ndarray) -> Solution:
    solution = Solution(tuple(map(float, x)), problem)
    generators = [MRG32k3a() for _ in range(problem.model.n_rngs)]
    solution.attach_rngs(generators, copy=False)
    for draw in states.tolist():
        for generator, state in zip(generators, draw, strict=True):
            generator.seed(tuple(state))
        problem.simulate(solution)
    return solution


def _gradient_is_right(fun: Any, x0: np.ndarray, draw: np.ndarray, bounds: Any) -> bool:
    """Whether one replication's gradient is the derivative of its value. The budget pays for it."""
    return ar.check_derivatives(fun, x0, (draw,), jac=True, bounds=bounds, rtol=1e-3).success


class Retrospective(Solver):
    name = class_name = class_name_abbr = "adaptive-rtr"
    config_class = SolverConfig
    objective_type = ObjectiveType.SINGLE
    constraint_type = ConstraintType.BOX
    variable_type = VariableType.CONTINUOUS
    gradient_needed = False

    def solve(self, problem: Problem) -> None:
        sign, x0 = -problem.minmax[0], np.array(problem.factors["initial_solution"], dtype=float)
        scale = np.maximum(np.abs(x0), 1)

        def fun(x: np.ndarray, states: np.ndarray) -> Any:
            self.budget.request(len(states))
            solution = replicate(problem, x, states)
            values = sign * solution.objectives[:, 0]
            return values, sign * solution.objectives_gradients[:, 0]

        bounds = list(zip(problem.lower_bounds, problem.upper_bounds, strict=True))
        rng = np.random.default_rng(int(self.solution_progenitor_rngs[0].random() * 2**32))
        use_gradient = problem.gradient_available and _gradient_is_right(
            fun, x0, sample_states(problem, rng, 1), bounds
        )
        self.result = ar.minimize_expectation(
            fun if use_gradient else lambda x, states: fun(x, states)[0],
            x0,
            lambda rng, n: sample_states(problem, rng, n),
            jac=use_gradient,
            diff_step=WIDE_STEP * scale if problem.name in JUMPY else None,
            bounds=bounds,
            x_scale=scale,
            initial_samples=INITIAL_SAMPLES,
            budget=self.budget.remaining,
            seed=rng,
        )
        self.recommended_solns.append(Solution(tuple(self.result.x.tolist()), problem))
        self.intermediate_budgets.append(self.budget.used)
