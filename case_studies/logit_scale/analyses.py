"""The time of each analysis, over that of the fit, where parameters or alternatives are many."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from rtr_logit import FitWarning

from ..choice_models import load_kernels, simulated, timed
from ..simulated_surveys import conjoint, continuous

#: In each, the price is the first column, whose coefficient is random.
SURVEYS = {
    "80 people, 65 parameters": partial(conjoint, 10, people=80),
    "2,000 alternatives": partial(continuous, 2, 1, people=300, tasks=1, alternatives=2000),
    "300 columns": partial(continuous, 300, 4, people=1000, tasks=10),
}


def times_of(name: str, folder: Path) -> dict[str, float]:
    seconds, fit = timed(simulated(*SURVEYS[name]()).fit)
    analyses = {
        "predict": fit.predict,
        "predict_intervals": fit.predict_intervals,
        "conditional shares": partial(fit.shares, conditional=True),
        "conditional_tastes": fit.conditional_tastes,
        "elasticities": partial(fit.elasticities, "x0"),
        "wtp": partial(fit.wtp, "x0"),
        "part_worths": fit.part_worths,
        "importance": fit.importance,
        "report": partial(fit.report, folder / "report.html", price="x0"),
    }
    return {"fit, in seconds": seconds} | {
        k: timed(job)[0] / seconds for k, job in analyses.items()
    }


def main() -> None:
    load_kernels()
    warnings.simplefilter("ignore", FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame({name: times_of(name, Path(folder)) for name in SURVEYS})
    print(table.round(1).to_string())


if __name__ == "__main__":
    main()
