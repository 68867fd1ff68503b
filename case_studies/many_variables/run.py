"""Times `minimize_expectation` on many variables, beside L-BFGS-B on the last sample alone."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

import adaptive_rtr as ar

REPEATS = 7


def variational(variables: int) -> tuple[Callable[..., Any], Callable[..., Any], np.ndarray]:
    """A mean-field fit to a Gaussian chain: the function, the sampler and the true minimizer."""
    d = variables // 2
    diagonal, centre = np.linspace(2, 10, d), np.sin(np.arange(d))
    precision = sparse.diags([-0.9, diagonal, -0.9], [-1, 0, 1], shape=(d, d), format="csr")

    def negative_elbo(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = np.exp(x[d:]) * z  # x is the means, then the logs of the standard deviations
        offset = x[:d] + spread - centre
        pull = offset @ precision
        return np.sum(offset * pull, axis=1) / 2 - x[d:].sum(), np.hstack([pull, pull * spread - 1])

    truth = np.concatenate([centre, -np.log(diagonal) / 2])
    return negative_elbo, lambda rng, n: rng.standard_normal((n, d)), truth


def compare(variables: int, n: int) -> None:
    fun, sampler, truth = variational(variables)

    def ours(seed: int) -> Any:
        return ar.minimize_expectation(fun, 0 * truth, sampler, jac=True, max_samples=n, seed=seed)

    def theirs(seed: int) -> Any:
        draws = sampler(np.random.default_rng(seed), n)
        return optimize.minimize(
            lambda x: [part.mean(axis=0) for part in fun(x, draws)],
            0 * truth,
            jac=True,
            method="L-BFGS-B",
        )

    times: dict[Any, list[float]] = {ours: [], theirs: []}
    for seed in range(REPEATS):
        for solve, seconds in times.items():
            start = time.process_time()
            result = solve(seed)
            seconds.append(time.process_time() - start)
            if not (result.success and np.abs(result.x - truth).max() < 5 / n**0.5):
                raise SystemExit(f"{solve.__name__} missed the minimizer")
    our_time, their_time = map(statistics.median, times.values())
    print(
        f"{variables} variables, {n} draws: {our_time:.3f} s, L-BFGS-B {their_time:.3f} s, "
        f"ratio {our_time / their_time:.2f}"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        for size in (200, 2000):
            for draws in (1024, 4096):
                compare(size, draws)
