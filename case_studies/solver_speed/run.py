"""Times `minimize` beside SciPy's trust-region methods, in one run."""

import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import optimize

import adaptive_rtr as ar

LARGE = 100_000
REPEATS = 5


def extended_rosenbrock(x: np.ndarray) -> float:
    a, b = x[::2], x[1::2]
    return np.sum(100 * (b - a**2) ** 2 + (1 - a) ** 2)


def gradient(x: np.ndarray) -> np.ndarray:
    a, b = x[::2], x[1::2]
    valley = 200 * (b - a**2)
    return np.column_stack([-2 * a * valley - 2 * (1 - a), valley]).ravel()


def product(x: np.ndarray, p: np.ndarray) -> np.ndarray:
    a, b, u, v = x[::2], x[1::2], p[::2], p[1::2]
    first = (1200 * a**2 - 400 * b + 2) * u - 400 * a * v
    return np.column_stack([first, 200 * v - 400 * a * u]).ravel()


def large_problem(spread: float = 0.0) -> dict[str, Any]:
    """The standard start makes all pairs alike; a spread makes each its own problem."""
    x0 = np.tile([-1.2, 1.0], LARGE // 2) + spread * np.random.default_rng(0).normal(size=LARGE)
    return {"fun": extended_rosenbrock, "x0": x0, "jac": gradient, "hessp": product}


def small_problem(size: int) -> dict[str, Any]:
    x0 = np.resize([-1.2, 1.0], size)
    return {"fun": optimize.rosen, "x0": x0, "jac": optimize.rosen_der, "hess": optimize.rosen_hess}


def compare(title: str, problem: dict[str, Any], peer: str) -> None:
    """The two take turns, so that a change in the machine's speed affects both."""
    times: dict[Any, list[float]] = {ar.minimize: [], peer: []}
    iterations = {}
    for _ in range(REPEATS):
        for method, seconds in times.items():
            start = time.perf_counter()
            result = optimize.minimize(**problem, method=method, tol=1e-5)
            seconds.append(time.perf_counter() - start)
            iterations[method] = result.nit
            if not result.success:
                raise SystemExit(f"{title}: {method} did not converge")
    ours, theirs = (statistics.median(seconds) for seconds in times.values())
    our_count, their_count = iterations.values()
    print(
        f"{title}: {1e3 * ours:.1f} ms in {our_count} iterations; {peer} {1e3 * theirs:.1f} ms in "
        f"{their_count}; ratio {ours / theirs:.2f}, "
        f"per iteration {ours / our_count / (theirs / their_count):.2f}"
    )


def peak_megabytes() -> float:
    ar.minimize(**large_problem())
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        print(f"Peak memory: {fresh_process.submit(peak_megabytes).result():.0f} MB")
    compare(f"{LARGE} variables", large_problem(), "trust-ncg")
    compare(f"{LARGE} variables, scattered start", large_problem(0.1), "trust-ncg")
    for size in (2, 5, 10, 30, 100):
        compare(f"{size} variables, dense", small_problem(size), "trust-exact")


if __name__ == "__main__":
    main()
