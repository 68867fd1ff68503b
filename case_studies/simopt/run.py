"""Runs SimOpt's problems with its own solvers and with ours, at SimOpt's default budgets."""

import argparse
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _run_mrep

from .solver import Retrospective, replicate, sample_states

PROBLEMS = ["SAN-1", "FIXEDSAN-1", "MM1-1", "CNTNEWS-1", "PARAMESTI-1", "SSCONT-1"]
OURS = Retrospective.name
SOLVERS = {OURS: Retrospective} | {
    name: solver_directory[name] for name in ("ASTRODF", "STRONG", "ALOE", "ADAM")
}
#: Each answer is judged on this many times the budget in fresh draws, common to the solvers.
JUDGING = 0.5


def score(problem_name: str, solver_name: str, macroreplication: int) -> float:
    problem = problem_directory[problem_name]()
    answers, _ = _run_mrep(SOLVERS[solver_name](), problem, macroreplication)
    rng = np.random.default_rng([1, macroreplication])
    fresh = sample_states(problem, rng, int(JUDGING * problem.factors["budget"]))
    return float(replicate(problem, answers.solution.iloc[-1], fresh).objectives.mean())


def report(problem_name: str, scores: pd.DataFrame) -> None:
    """Each rival's shortfall from ours, paired by macroreplication, with a 95% interval."""
    sign = -problem_directory[problem_name].minmax[0]
    shortfalls = sign * scores.drop(columns=OURS).sub(scores[OURS], axis=0)
    margins = stats.t.ppf(0.975, len(scores) - 1) * shortfalls.sem()
    print(f"{problem_name}: ours {scores[OURS].mean():.4f}")
    for rival, shortfall in shortfalls.mean().items():
        verdict = "tie" if abs(shortfall) <= margins[rival] else "win" if shortfall > 0 else "loss"
        interval = f"{shortfall:+10.4f} ± {margins[rival]:.4f}"
        print(f"  {rival:8} {scores[rival].mean():10.4f} {interval} {verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("build/simopt"))
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after about so long")
    parser.add_argument("--runs", type=int, default=6, help="macroreplications of each solver")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + arguments.seconds

    scores = {}
    for key in product(range(arguments.runs), PROBLEMS, SOLVERS):
        run, problem, solver = key
        path = arguments.cache / f"{problem} {solver} {run}.txt"
        if not path.exists():
            if time.monotonic() > deadline:
                raise SystemExit("Out of time; run again to carry on.")
            path.write_text(repr(score(problem, solver, run)))
        scores[key] = float(path.read_text())
    for problem in PROBLEMS:
        report(problem, pd.Series(scores).xs(problem, level=1).unstack()[list(SOLVERS)])


if __name__ == "__main__":
    main()
