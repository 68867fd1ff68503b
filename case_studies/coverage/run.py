"""How often x ± 1.96·x_se covers the true minimizer, over many seeds."""

import argparse
from typing import Any

import numpy as np
from scipy import stats

import adaptive_rtr as ar

SEEDS = 200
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

CASES: dict[str, tuple[dict[str, Any], float]] = {
    "smooth, Hessian": (SMOOTH | SMOOTH_JAC | SMOOTH_HESS, -0.5),
    "smooth, gradients": (SMOOTH | SMOOTH_JAC, -0.5),
    "smooth, values": (SMOOTH, -0.5),
    "smooth, x_se_tol": (SMOOTH | SMOOTH_JAC | {"x_se_tol": 0.02}, -0.5),
    "smooth, Sobol": (SMOOTH | SMOOTH_JAC | SMOOTH_SOBOL | {"max_samples": 4096}, -0.5),
    "newsvendor, gradients": (NEWSVENDOR | NEWSVENDOR_JAC, DEMAND.ppf(0.7)),
    "newsvendor, values": (NEWSVENDOR, DEMAND.ppf(0.7)),
    "newsvendor, x_se_tol": (NEWSVENDOR | {"x_se_tol": 1.0}, DEMAND.ppf(0.7)),
    "newsvendor, 1,024 draws": (NEWSVENDOR | {"max_samples": 1024}, DEMAND.ppf(0.7)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", nargs="?", default="", help="run only the cases that start so")
    prefix = parser.parse_args().prefix
    for name, (arguments, truth) in CASES.items():
        if name.startswith(prefix):
            runs = [ar.minimize_expectation(**arguments, seed=seed) for seed in range(SEEDS)]
            scores = np.array([(run.x[0] - truth) / run.x_se[0] for run in runs])
            print(
                f"{name:24} covered {np.mean(np.abs(scores) <= 1.96):.1%}, "
                f"error / x_se {np.sqrt(np.mean(scores**2)):.2f}, "
                f"converged {sum(run.success for run in runs)}"
            )


if __name__ == "__main__":
    main()
