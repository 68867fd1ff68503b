"""Runs the paper's problems with both radius rules and with SciPy's trust-exact."""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import adaptive_rtr as ar

from .problems import Problem, reference_table
from .report import SOLVERS, write_report

GTOL = 1e-5
MAXITER = 100_000


def solve(problem: Problem, solver: str, seconds: float = np.inf) -> dict[str, float]:
    """One run. It counts as solved if the gradient is small, whatever the solver says."""
    deadline = time.process_time() + seconds

    def watch_clock(x: np.ndarray) -> None:
        if time.process_time() > deadline:
            raise StopIteration

    options = {"gtol": GTOL, "maxiter": MAXITER}
    if solver != "scipy":
        options["radius_rule"] = {"rtr": "retrospective", "btr": "classical"}[solver]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if solver == "scipy" else "error", RuntimeWarning)
        try:
            result = optimize.minimize(
                problem.fun,
                problem.x0,
                jac=problem.jac,
                hess=problem.hess,
                method="trust-exact" if solver == "scipy" else ar.minimize,
                callback=watch_clock,
                options=options,
            )
        except ValueError:  # trust-exact raises this at a trial point that is not finite
            if solver != "scipy":
                raise
            return {"solved": False, "iter": np.nan, "f": np.nan, "status": -1}
    solved = bool(np.linalg.norm(problem.jac(result.x)) <= GTOL)
    return {"solved": solved, "iter": result.nit, "f": result.fun, "status": int(result.status)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run only these problems, and write no report")
    parser.add_argument("--cache", type=Path, default=Path("build/cutest"), help="finished runs")
    parser.add_argument("--seconds", type=float, default=40, help="the limit for each run")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)

    table, rows = reference_table(), {}
    for name in arguments.names or table.index:
        path = arguments.cache / f"{name}.json"
        if not path.exists():
            problem = Problem(table.load_name[name], table.load_args[name])
            runs = {solver: solve(problem, solver, arguments.seconds) for solver in SOLVERS}
            path.write_text(json.dumps(runs))
            print(name, {solver: run["iter"] for solver, run in runs.items()}, flush=True)
        rows[name] = pd.json_normalize(json.loads(path.read_text()), sep="_").iloc[0]
    if not arguments.names:
        write_report(table.join(pd.DataFrame(rows).T.infer_objects()), Path(__file__).parent)


if __name__ == "__main__":
    main()
