"""Runs SimOpt's problems with `minimize_simulation` and with its own solvers, at its budgets."""

import argparse
import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from simopt.base import ConstraintType, VariableType
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _run_mrep

from .solver import replicate, solve

#: The first lacks its data file. The second has 56 variables and 100 runs, too few for one model.
LEFT_OUT = "ERM-EXAMPLE-1", "HOTEL-1"
PROBLEMS = [name for name in problem_directory if name not in LEFT_OUT]
#: Each answer is judged on this share of the budget in fresh replications, common to the solvers.
JUDGING = 0.3


def rival_of(name: str) -> str | None:
    """ASTRO-DF takes continuous variables within bounds, and random search any without limits."""
    problem = problem_directory[name]
    if problem.constraint_type is ConstraintType.STOCHASTIC:
        return None
    is_plain = problem.constraint_type is not ConstraintType.DETERMINISTIC
    return "ASTRODF" if is_plain and problem.variable_type is VariableType.CONTINUOUS else "RNDSRCH"


def scores(name: str, run: int, cache: Path) -> dict[str, float]:
    """The mean cost at the start and at each solver's answer, and our worst constraint's mean."""
    if (path := cache / f"{name} {run}.json").exists():
        return json.loads(path.read_text())
    problem = problem_directory[name]()
    points = {"start": problem.factors["initial_solution"], "ours": solve(problem, run)}
    if rival := rival_of(name):
        points["rival"] = _run_mrep(solver_directory[rival](), problem, run)[0].solution.iloc[-1]
    found = {}
    for key, x in points.items():
        if key != "start" or not run:
            seeds = range(int(JUDGING * problem.factors["budget"]))
            runs = (
                replicate(np.array(x), np.random.default_rng([1, run, k]), problem) for k in seeds
            )
            means = pd.DataFrame(runs).mean()
            found |= {key: means["cost"], f"{key}, excess": means.iloc[1:].max()}
    path.write_text(json.dumps(found))
    return found


def report(name: str, table: pd.DataFrame) -> str:
    """The rival's shortfall from ours, paired by run, with a 95% interval."""
    cells = [name, f"{table['start'].mean():.5g}", f"{table['ours'].mean():.5g}"]
    if "rival" not in table:
        return " | ".join([*cells, f"worst excess {table['ours, excess'].mean():.2g}"])
    shortfalls = table["rival"] - table["ours"]
    mean, margin = shortfalls.mean(), stats.t.ppf(0.975, len(table) - 1) * shortfalls.sem()
    verdict = "tie" if abs(mean) <= margin else "win" if mean > 0 else "loss"
    rival = f"{rival_of(name)} {table['rival'].mean():.5g}"
    return " | ".join([*cells, rival, f"{mean:+.2g} ± {margin:.2g}", verdict])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--cache", type=Path, default=Path("build/simopt"))
    parser.add_argument("--runs", type=int, default=6, help="macroreplications of each solver")
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    jobs = list(product(range(given.runs), given.problems))
    found = Parallel(-1)(delayed(scores)(name, run, given.cache) for run, name in jobs)
    for name in given.problems:
        own = [row for (_, each), row in zip(jobs, found, strict=True) if each == name]
        print(report(name, pd.DataFrame(own)))


if __name__ == "__main__":
    main()
