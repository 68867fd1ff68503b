"""Tunes each solver on one half of the black boxes, and compares them on the other."""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from .ours import OURS
from .problems import REPORTED, TUNING, Problem
from .rivals import RIVALS, Solver

LEVELS = (1e-4, 3e-3, 1e-1)
BUDGETS = (500, 3000, 20_000)
REPORTED_SEEDS = range(100, 106)
#: A run that ends above its start counts as the start, and one below the floor as the floor.
GAPS = (1e-10, 1.0)
SOLVERS = OURS | RIVALS


def cases(half: dict[str, Problem], budget: int, seed: int) -> Iterator[tuple[str, float]]:
    """Each function at one noise level. Any three seeds in a row give it all three."""
    for index, name in enumerate(half):
        yield name, LEVELS[(index + BUDGETS.index(budget) + seed) % len(LEVELS)]


def gap(
    solver: Solver, setting: tuple[Any, ...], name: str, level: float, budget: int, seed: int
) -> float:
    """One run. A mean of several calls is drawn as one call with that much less noise."""
    problem, averaged = (TUNING | REPORTED)[name], max(budget // setting[0], 1)
    fun, x0 = problem.noisy(level / averaged**0.5, seed), np.array(problem.x0, dtype=float)
    with warnings.catch_warnings(action="ignore"):
        try:
            x = solver.solve(fun, x0, budget // averaged, seed, *setting[1:])
        except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
            print(f"{solver.solve.__name__} {setting} failed on {name}: {error!r}")
            x = x0
    return float(np.clip(np.nan_to_num(problem.gap(x), nan=1.0), *GAPS))


def runs(
    cache: Path, solver: str, setting: tuple[Any, ...], half: Any, budget: int, seeds: range
) -> Iterator[dict[str, Any]]:
    for seed in seeds:
        path, chosen = cache / f"{solver} {setting} {budget} {seed}.json", cases(half, budget, seed)
        if not path.exists():
            found = [(*case, gap(SOLVERS[solver], setting, *case, budget, seed)) for case in chosen]
            path.write_text(json.dumps(found))
        for name, level, reached in json.loads(path.read_text()):
            row = {"solver": solver, "function": name, "level": level, "budget": budget}
            yield row | {"seed": seed, "log_gap": np.log(reached)}


def best_setting(cache: Path, solver: str, budget: int) -> tuple[Any, ...]:
    def score(setting: tuple[Any, ...]) -> float:
        seeds = range(SOLVERS[solver].tuning_seeds)
        return np.mean([r["log_gap"] for r in runs(cache, solver, setting, TUNING, budget, seeds)])

    best = min(SOLVERS[solver].settings, key=score)
    print(f"{solver}, {budget} calls: {best}, {np.exp(score(best)):.2e} in tuning", flush=True)
    return best


def report(table: pd.DataFrame) -> None:
    """Geometric means, and the first solver's over each other's, with a 95% interval over seeds."""
    gaps = table.pivot_table("log_gap", ["function", "level", "budget", "seed"], "solver")
    gaps = gaps[list(dict.fromkeys(table.solver))]
    for split in ("budget", "level", "function"):
        print(np.exp(gaps.groupby(split).mean()).to_string(float_format="{:.1e}".format))
    by_seed = gaps.groupby("seed").mean()
    for solver in gaps:
        ratios = by_seed.iloc[:, 0] - by_seed[solver]
        margin = stats.t.ppf(0.975, len(ratios) - 1) * ratios.sem()
        middle, low, high = np.exp(ratios.mean() + np.array([0, -margin, margin]))
        print(
            f"{solver}: {np.exp(gaps[solver].mean()):.2e}, {middle:.3f} ({low:.3f} to {high:.3f})"
        )
    means = np.exp(gaps.groupby(["function", "budget"]).mean())
    means.to_csv(Path(__file__).with_name("results.csv"), float_format="%.2e")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", help="run only these, and write no report")
    parser.add_argument("--cache", type=Path, default=Path("build/black_box"))
    arguments = parser.parse_args()
    cache, rows = arguments.cache, []
    cache.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        for solver in arguments.solvers or SOLVERS:
            for budget in BUDGETS:
                setting = best_setting(cache, solver, budget)
                rows += runs(cache, solver, setting, REPORTED, budget, REPORTED_SEEDS)
    if not arguments.solvers:
        report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
