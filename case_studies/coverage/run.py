"""How often x ± 1.96·x_se covers the true minimizer, over many seeds."""

import argparse
from typing import Any

import numpy as np
from scipy import optimize, stats

import adaptive_rtr as ar

from . import composite

SEEDS = 200
#: An error bar that is only round-off.
NO_ERROR = 1e-12
DEMAND = stats.gamma(4, scale=25)

# The mean of exp(x + z) − x for a standard normal z is least at −½.
SMOOTH = {
    "fun": lambda x, z: np.exp(x[0] + z) - x[0],
    "x0": [2.0],
    "sampler": stats.norm(),
}
SMOOTH_JAC = {"jac": lambda x, z: np.exp(x[0] + z) - 1}
SMOOTH_HESS = {"hess": lambda x, z: np.exp(x[0] + z).mean()}
SMOOTH_SOBOL = {"sampler": ar.QuasiRandom(1, transform=lambda u: stats.norm.ppf(u[:, 0]))}

# Buying at 3 and selling at 10, the best order is the demand's 70th percentile.
NEWSVENDOR = {
    "fun": lambda x, demand: 3 * x[0] - 10 * np.minimum(x[0], demand),
    "x0": [0.0],
    "sampler": DEMAND,
    "bounds": [(0, None)],
}
NEWSVENDOR_JAC = {"jac": lambda x, demand: 3 - 10.0 * (demand > x[0])}

# A penalty of 5 whenever z exceeds x. The mean is least where x = 5φ(x).
JUMP = {"fun": lambda x, z: 5 * (z > x[0]) + x[0] ** 2 / 2, "x0": [2.0], "sampler": stats.norm()}
JUMP_MINIMIZER = optimize.brentq(lambda x: x - 5 * stats.norm.pdf(x), 0, 3)


def _rows(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    design = np.column_stack([np.ones(n), rng.normal(size=(n, 4))])
    return design, design @ np.arange(1, 6) + rng.laplace(size=n)


MEDIAN = {"fun": lambda x, r: np.abs(r[1] - r[0] @ x), "x0": np.zeros(5), "sampler": _rows}

# Protection x against a loss of 1000·exp(−x) that has a chance of 0.005.
RARE = {
    "fun": lambda x, u: x[0] + np.where(u < 0.005, 1000 * np.exp(min(-x[0], 500)), 0),
    "x0": [0.0],
    "sampler": stats.uniform(),
}

CASES: dict[str, tuple[dict[str, Any], Any]] = {
    "smooth, Hessian": (SMOOTH | SMOOTH_JAC | SMOOTH_HESS, -0.5),
    "smooth, gradients": (SMOOTH | SMOOTH_JAC, -0.5),
    "smooth, values": (SMOOTH, -0.5),
    "smooth, x_se_tol": (SMOOTH | SMOOTH_JAC | {"x_se_tol": 0.02}, -0.5),
    "smooth, Sobol": (SMOOTH | SMOOTH_JAC | SMOOTH_SOBOL | {"max_samples": 4096}, -0.5),
    "newsvendor, gradients": (NEWSVENDOR | NEWSVENDOR_JAC, DEMAND.ppf(0.7)),
    "newsvendor, values": (NEWSVENDOR, DEMAND.ppf(0.7)),
    "newsvendor, x_se_tol": (NEWSVENDOR | {"x_se_tol": 1.0}, DEMAND.ppf(0.7)),
    "newsvendor, 1,024 draws": (NEWSVENDOR | {"max_samples": 1024}, DEMAND.ppf(0.7)),
    "jump": (JUMP | {"max_samples": 16384}, JUMP_MINIMIZER),
    "median regression": (MEDIAN | {"max_samples": 4096}, np.arange(1, 6)),
    "rare event": (RARE, np.log(5)),
}

#: Each as `fun(x, rng)`, with its start and its minimizer. They get the default budget.
BLACK_BOXES: dict[str, tuple[Any, Any, Any]] = {
    "black box, bowl": (
        lambda x, r: np.sum((x - [1, -2]) ** 2) + r.normal(0, 0.1),
        [0, 0],
        [1, -2],
    ),
    "black box, skewed": (lambda x, r: np.sum(np.exp(x) - x) + r.normal(0, 0.1), [1, 1, -1], 0),
    "black box, newsvendor": (
        lambda x, r: np.sum(3 * x - 10 * np.minimum(x, r.normal(100, 20, (25, 2))).mean(0)),
        [50, 150],
        stats.norm(100, 20).ppf(0.7),
    ),
    "black box, valley": (lambda x, r: optimize.rosen(x) + r.normal(0, 0.01), [-1.2, 1], 1),
}


def report(name: str, runs: list[Any], truth: Any) -> None:
    """Over the runs that claim success, and the variables that no bound holds at the truth."""
    runs = [run for run in runs if run.success]
    misses, stated = np.array([(run.x - truth, run.x_se) for run in runs]).swapaxes(0, 1)
    free = np.median(stated, axis=0) > NO_ERROR
    sure = stated[:, free] <= NO_ERROR  # of a bound that does not hold
    scores = np.where(sure, np.inf, misses[:, free] / stated[:, free].clip(min=NO_ERROR))
    print(
        f"{name:24} covered {np.mean(np.abs(scores) <= 1.96):.1%}, "
        f"error / x_se {np.sqrt(np.mean(scores[~sure] ** 2)):.2f}, converged {len(scores)}, "
        f"wrongly sure of a bound {sure.any(axis=1).sum()}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", nargs="*", default=[""], help="run only the cases that start so")
    prefix = tuple(parser.parse_args().prefix)
    composed = {name: (a | {"max_samples": 4096}, x) for name, (a, x) in composite.CASES.items()}
    for name, (arguments, truth) in (CASES | composed).items():
        if name.startswith(prefix):
            report(
                name, [ar.minimize_expectation(**arguments, seed=s) for s in range(SEEDS)], truth
            )
    for name, (fun, x0, truth) in BLACK_BOXES.items():
        if name.startswith(prefix):
            noises = np.random.default_rng(SEEDS).spawn(SEEDS)
            report(
                name, [ar.minimize_noisy(fun, x0, r, seed=s) for s, r in enumerate(noises)], truth
            )


if __name__ == "__main__":
    main()
