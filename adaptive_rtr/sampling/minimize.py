"""`minimize_expectation`: the mean of a function over random draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..accuracy.minimize import minimize_objective
from ..core.objective import Array, Evaluation, Objective

CHUNK = 1024


@dataclass
class _Mean(Objective):
    fun: Callable[..., Any]
    hess: Callable[..., Any]
    sampler: Callable[..., Any]
    args: tuple[Any, ...]
    seed: int

    def evaluate(self, x: Array, n: int) -> Evaluation:
        values, gradients = self.fun(x.copy(), self._draws(n), *self.args)
        return Evaluation(
            value=float(values.mean()),
            gradient=gradients.mean(axis=0),
            gradient_covariance=np.atleast_2d(np.cov(gradients.T)) / n,
            value_variance=float(values.var(ddof=1)) / n,
        )

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        return replace(evaluation, hessian=self.hess(x.copy(), self._draws(n), *self.args))

    def _draws(self, n: int) -> Any:
        self.work += n
        streams = (np.random.default_rng([self.seed, i]) for i in range(-(-n // CHUNK)))
        return np.concatenate([self.sampler(rng, CHUNK) for rng in streams])[:n]


def minimize_expectation(
    fun: Callable[..., Any],
    x0: ArrayLike,
    sampler: Callable[..., Any],
    args: tuple[Any, ...] = (),
    *,
    jac: bool,
    hess: Callable[..., Any],
    seed: int = 0,
    **options: Any,
) -> OptimizeResult:
    """Minimize the mean of `fun(x, draws)`, which returns values and gradients for each draw."""
    return minimize_objective(_Mean(fun, hess, sampler, args, seed), x0, **options)
