"""Tunes each sample-size rule on one half of the problems, and compares them on the other."""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import adaptive_rtr as ar

from . import logit, problems
from .report import best_settings, write_report
from .rules import RULES

FINAL_SAMPLE = 65536
TUNING_SEEDS = range(3)
REPORTED_SEEDS = range(100, 120)


def cases(
    means: dict[str, problems.Problem], surveys: dict[str, logit.Survey]
) -> list[tuple[str, str]]:
    """Each problem with each kind of model that it allows."""
    smooth = [name for name, problem in means.items() if problem.hess]
    return [
        *((name, "exact") for name in smooth),
        *((name, "quasi-Newton" if name in smooth else "kinked") for name in means),
        *((name, "logit") for name in surveys),
    ]


def solve(name: str, model: str, rule: Any, seed: int) -> dict[str, Any]:
    """One run. Its work is counted in passes over the final sample."""
    if model == "logit":
        survey = (logit.TUNING | logit.REPORTED)[name]
        fit = logit.simulate(survey).fit(
            draws=logit.DRAWS, sampling=survey.sampling, sample_rule=rule, seed=seed, n_jobs=1
        )
        passes = fit.history.work.iloc[-1] / (logit.DRAWS * survey.people)
        x, x_se, success = fit.params, fit.simulation_se, fit.converged
    else:
        fun, hess, sampler, x0 = (problems.TUNING | problems.REPORTED)[name]
        hess = hess if model == "exact" else None
        result = ar.minimize_expectation(
            fun, x0, sampler, jac=True, hess=hess, sample_rule=rule, seed=seed
        )
        passes = result.work / (FINAL_SAMPLE * (2 if hess else 1))
        x, x_se, success = result.x, result.x_se, result.success
    return {"passes": passes, "success": bool(success), "x": list(x), "x_se": list(x_se)}


def rule_with(name: str, setting: tuple[float, ...]) -> Any:
    return name if name == "fixed" else lambda state: RULES[name][0](state, *setting)


class Runs:
    """Runs, or recalls from a folder, a rule on a case for several seeds."""

    def __init__(self, folder: Path, seconds: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.deadline = folder, time.monotonic() + seconds

    def table(
        self,
        settings: list[tuple[str, tuple[float, ...]]],
        half: list[tuple[str, str]],
        seeds: range,
    ) -> pd.DataFrame:
        return pd.DataFrame(
            {"rule": rule, "setting": setting, "problem": name, "model": model} | run
            for rule, setting in settings
            for name, model in half
            for run in self._runs(rule, setting, name, model, seeds)
        )

    def _runs(
        self, rule: str, setting: tuple[float, ...], name: str, model: str, seeds: range
    ) -> Iterator[dict[str, Any]]:
        path = self.folder / f"{rule} {setting} {name} {model}.json"
        if not path.exists():
            if time.monotonic() > self.deadline:
                raise SystemExit("Out of time; run again to carry on.")
            with warnings.catch_warnings(action="ignore"):  # failures are counted instead
                runs = [
                    solve(name, model, rule_with(rule, setting), s) | {"seed": s} for s in seeds
                ]
            path.write_text(json.dumps(runs))
        yield from json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("build/sample_rules"))
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after about so long")
    parser.add_argument("--tune-only", action="store_true")
    arguments = parser.parse_args()
    runs = Runs(arguments.cache, arguments.seconds)

    grid = [(rule, setting) for rule, (_, settings) in RULES.items() for setting in settings]
    tuned = best_settings(runs.table(grid, cases(problems.TUNING, logit.TUNING), TUNING_SEEDS))
    if not arguments.tune_only:
        half = cases(problems.REPORTED, logit.REPORTED)
        write_report(
            runs.table([("fixed", ()), *tuned], half, REPORTED_SEEDS), Path(__file__).parent
        )


if __name__ == "__main__":
    main()
