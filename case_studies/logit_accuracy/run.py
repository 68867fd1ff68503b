"""The default fit over many seeds: how far it ends from the optimum."""

import sys
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from ..choice_models import Study, simulated_panel, survey, true_optimum

SEEDS = range(20)
WITH_REFERENCE = [
    "electricity",
    "electricity_correlated",
    "yogurt",
    "swissmetro_normal",
    "swissmetro_lognormal",
    "swissmetro_panel",
]
OTHERS = ["artificial", "car100", "long_panel"]


def optimum(name: str, study: Study) -> tuple[pd.Series, pd.Series, float]:
    """The reference result or, where there is none, a fit that is five times as accurate."""
    if name in WITH_REFERENCE:
        case = true_optimum(name)
        return pd.Series(case["params"]), pd.Series(case["bse"]), case["llf"]
    fit = study.fit(accuracy=0.01, seed=1000)
    return fit.params, fit.bse, fit.llf


def equal_shares(n: int, ratios: Any, sample: Any) -> Any:
    return sample.blocks.split(np.full(sample.blocks.size, 2 ** round(np.log2(n)) / n))


def report(name: str) -> None:
    study = simulated_panel(100, 100)[0] if name == "long_panel" else survey(name)
    params, bse, llf = optimum(name, study)
    fits = [study.fit(seed=seed) for seed in SEEDS]
    # The same fits with equal draws for everyone, to see what sharing them out saves.
    with mock.patch("adaptive_rtr.likelihood.simulation.allocate", equal_shares):
        equal = [study.fit(seed=seed).history["work"].iloc[-1] for seed in SEEDS]
    work = [fit.history["work"].iloc[-1] for fit in fits]
    cells = [
        name,
        f"{sum(fit.converged for fit in fits)}",
        f"{np.median([fit.draws for fit in fits]):,.0f}",
        f"{max(((fit.params - params) / bse).abs().max() for fit in fits):.2f}",
        f"{max(abs(fit.llf - llf) for fit in fits):.2f}",
        f"{max((fit.bse / bse - 1).abs().max() for fit in fits):.1%}",
        f"{np.exp(np.log(np.divide(work, equal)).mean()):.2f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or WITH_REFERENCE + OTHERS:
        report(name)
