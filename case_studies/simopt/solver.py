"""A SimOpt problem as a simulator for `minimize_simulation`."""

from typing import Any

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a, mrgm2
from scipy.optimize import LinearConstraint
from simopt.base import Problem, Solution, VariableType

import adaptive_rtr as ar

#: SimOpt does not say which variables of a mixed problem are whole.
MIXED = {"IRONORE-1": [False, True, False, False]}


def integrality(problem: Problem) -> Any:
    return MIXED.get(problem.name, problem.variable_type is VariableType.DISCRETE)


def constraints(problem: Problem) -> list[LinearConstraint]:
    """SimOpt has only a test for each problem's constraints, so they are stated here."""
    factors, ones = problem.factors | problem.model.factors, np.ones(problem.dim)
    match problem.name:
        case "AMUSEMENTPARK-1":
            row, limit = ones, factors["park_capacity"]
        case "FACSIZE-2":
            row, limit = factors["installation_costs"], factors["installation_budget"]
        case "TABLEALLOCATION-1":
            row, limit = factors["table_cap"], factors["capacity"]
        case "RMITD-1":
            row, limit = np.diff(np.eye(problem.dim), axis=0), 0
        case "NETWORK-1":
            return [LinearConstraint(ones, 1, 1)]
        case _:
            return []
    return [LinearConstraint(row, ub=limit, keep_feasible=True)]


def replicate(x: np.ndarray, rng: np.random.Generator, problem: Problem) -> dict[str, float]:
    """One replication: the objective as a cost, and outputs whose means must not exceed zero."""
    if problem.name == "NETWORK-1":  # its simulator refuses shares that do not add up to one
        x = x / x.sum()
    is_whole = np.broadcast_to(integrality(problem), problem.dim)
    values = (int(each) if whole else float(each) for each, whole in zip(x, is_whole, strict=True))
    solution, generators = Solution(tuple(values), problem), []
    for state in rng.integers(1, mrgm2, size=(problem.model.n_rngs, 6)).tolist():
        generators.append(MRG32k3a())
        generators[-1].seed(tuple(state))
    solution.attach_rngs(generators, copy=False)
    problem.simulate(solution)
    limited = solution.stoch_constraints[0] if problem.n_stochastic_constraints else []
    cost = -problem.minmax[0] * solution.objectives[0, 0]
    return {"cost": cost} | {f"limit {k}": value for k, value in enumerate(limited)}


def solve(problem: Problem, seed: int) -> np.ndarray:
    return ar.minimize_simulation(
        replicate,
        problem.factors["initial_solution"],
        budget=problem.factors["budget"],
        args=(problem,),
        bounds=list(zip(problem.lower_bounds, problem.upper_bounds, strict=True)),
        integrality=integrality(problem),
        constraints=constraints(problem),
        limits={f"limit {k}": (None, 0) for k in range(problem.n_stochastic_constraints)},
        seed=seed,
    ).x
