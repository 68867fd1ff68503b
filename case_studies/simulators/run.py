"""Costly simulators: gaps beside other solvers, whole numbers, selection, and coverage."""

import argparse
import json
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import adaptive_rtr as ar

from .problems import DEVELOPMENT, HELD_OUT
from .solvers import SOLVERS, solve
from .whole_numbers import LATTICES, SELECTIONS, holds_the_best

SIMULATORS = DEVELOPMENT | HELD_OUT
BUDGETS = 200, 1000, 5000
#: None of these was used in development.
FIRST_SEED = 100
Z = stats.norm.ppf(0.975)


def cached(cache: Path, job: Callable[..., Any], *arguments: Any) -> Any:
    path = cache / f"{job.__name__} {' '.join(map(str, arguments))}.json"
    if not path.exists():
        path.write_text(json.dumps(job(*arguments), default=float))
    return json.loads(path.read_text())


def table_of(cache: Path, job: Callable[..., Any], **ranges: Any) -> pd.DataFrame:
    """Return a row for each combination of the job's arguments, with the figures that it gives."""
    cases = list(product(*ranges.values()))
    rows = Parallel(-1)(delayed(cached)(cache, job, *case) for case in cases)
    return pd.DataFrame(cases, columns=list(ranges)).join(pd.DataFrame(rows))


def answer(name: str, budget: int, seed: int, solver: str) -> dict[str, Any]:
    """The gap with each of a solver's settings. For ours, also whether its intervals cover."""
    simulator = SIMULATORS[name]
    if solver != "ours":
        found = (each(simulator, budget, seed) for each in SOLVERS[solver])
        return {f"gap {k}": simulator.gap(x) for k, x in enumerate(found)}
    result = solve(simulator, budget, seed)
    is_stated = np.isfinite(result.x_se)
    covers = np.abs(result.x - simulator.minimum.x) <= Z * result.x_se
    return {
        "gap 0": simulator.gap(result.x),
        "success": float(result.success),
        "x stated": is_stated.sum(),
        "x covered": covers[is_stated].sum(),
        "fun covered": float(abs(result.fun - simulator.cost(result.x)) <= Z * result.fun_se),
    }


def compare(cache: Path, rivals: list[str], budgets: Any, n_seeds: int) -> pd.DataFrame:
    """Print our mean gap over each rival's, as geometric means over the cells."""
    seeds = range(FIRST_SEED, FIRST_SEED + n_seeds)
    runs = table_of(
        cache, answer, name=SIMULATORS, budget=budgets, seed=seeds, solver=["ours", *rivals]
    )
    means = runs.groupby(["name", "budget", "solver"], sort=False).mean().filter(like="gap")
    gaps = means.min(axis=1).unstack()
    # A gap of zero means that a rival found a lower minimum than the one nearest to the start.
    print("lower minima found:", list(gaps.index[(gaps == 0).any(axis=1)]))
    logs = np.log(gaps[rivals].where(gaps[rivals] > 0).rdiv(gaps["ours"], axis=0))
    is_held_out = logs.index.get_level_values("name").isin(HELD_OUT)
    for split in ("name", "budget", pd.Index(is_held_out, name="held out")):
        print(np.exp(logs.groupby(split).mean()).round(2))
    print("all:", np.exp(logs.mean()).round(2).to_dict())
    print("worst cells:", *(np.exp(logs[each].nlargest(3)).round(2).to_dict() for each in rivals))
    print("our gaps:", np.exp(np.log(gaps["ours"]).groupby("budget").mean()).round(4).to_dict())
    return runs[runs.solver == "ours"]


def gaps(cache: Path) -> None:
    ours = compare(cache, ["COBYQA"], BUDGETS, 6)
    sums = ours.groupby("budget")[["x stated", "x covered"]].sum()
    shares = ours.groupby("budget")[["success", "fun covered"]].mean()
    print(shares.assign(x_covered=sums["x covered"] / sums["x stated"]).round(3))


def rules(cache: Path) -> None:
    compare(cache, ["tied", "fixed"], BUDGETS, 3)


def surrogates(cache: Path) -> None:
    compare(cache, ["Optuna", "Gaussian process"], [300], 3)


def on_lattice(name: str, seed: int) -> dict[str, float]:
    return LATTICES[name].outcome(seed)


def selected(name: str, seed: int) -> dict[str, float]:
    return {"holds the best": holds_the_best(*SELECTIONS[name], seed)}


def whole_numbers(cache: Path) -> None:
    for job, names, count in ((on_lattice, LATTICES, 30), (selected, SELECTIONS, 200)):
        runs = table_of(cache, job, name=names, seed=range(FIRST_SEED, FIRST_SEED + count))
        print(runs.drop(columns="seed").groupby("name", sort=False).mean().round(3))


def matched(weighting: str, seed: int) -> dict[str, float]:
    """A lognormal, fitted to three moments of 300 observations."""

    def moments(params: Any, z: np.ndarray) -> np.ndarray:
        logs = params["mean"] + params["sd"] * z
        return np.column_stack([logs, logs**2, np.exp(logs)])

    truth = {"mean": 1, "sd": 0.4}
    observed = moments(truth, np.random.default_rng(seed).normal(size=300))
    options: dict[str, Any] = {"weighting": weighting, "seed": seed, "bounds": {"sd": (0, None)}}
    fit = ar.fit_moments(moments, {"mean": 0, "sd": 1}, stats.norm(), observed, **options)
    covers = abs(fit.params - pd.Series(truth)) <= Z * fit.bse
    return {"converged": fit.converged, "J rejects": fit.j_test().pvalue < 0.05, **covers}


def moments(cache: Path) -> None:
    runs = table_of(cache, matched, weighting=["optimal", "diagonal"], seed=range(200))
    print(runs.drop(columns="seed").groupby("weighting").mean().round(3))


def main() -> None:
    parts = {each.__name__: each for each in (gaps, rules, surrogates, whole_numbers, moments)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    parser.add_argument("--cache", type=Path, default=Path("build/simulators"))
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    for name in given.parts or parts:
        parts[name](given.cache)


if __name__ == "__main__":
    # Workers must find the jobs under the module's own name, so that each keeps its true minima.
    from case_studies.simulators import run

    run.main()
