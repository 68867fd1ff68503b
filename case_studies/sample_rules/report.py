"""Chooses each rule's setting, and writes the comparison."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

OURS = "retrospective"
#: An answer is the fixed sample's if no variable is further off than this many sampling errors.
SAME_ANSWER = 0.5


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def best_settings(runs: pd.DataFrame) -> list[tuple[str, tuple[float, ...]]]:
    """The setting with the fewest failures, and of those the least work."""
    scores = runs.groupby(["rule", "setting"], sort=False).agg(
        failures=("success", lambda success: (~success).sum()), passes=("passes", geometric_mean)
    )
    best = scores.sort_values(["failures", "passes"]).groupby("rule").head(1)
    print(f"Tuning half:\n{best.round(2)}\n")
    return list(best.index)


def write_report(runs: pd.DataFrame, folder: Path) -> None:
    runs = runs.set_index(["problem", "model", "seed"])
    fixed, ours = runs[runs.rule == "fixed"], runs[runs.rule == OURS]
    rows = {}
    for rule, own in runs.groupby("rule", sort=False):
        answers = zip(own.x, fixed.x, fixed.x_se, strict=True)
        apart = np.array([np.max(np.abs(np.subtract(x, base)) / se) for x, base, se in answers])
        rows[rule] = {
            "passes": geometric_mean(own.passes),
            **own.groupby("model", sort=False).passes.agg(geometric_mean),
            "ours / this": _interval(ours.passes / own.passes),
            "failed": (~own.success).sum(),
            "other answer": (apart > SAME_ANSWER).sum(),
        }
    summary = pd.DataFrame.from_dict(rows, orient="index").sort_values("passes")
    print(f"Reported half, {len(ours)} runs a rule:\n{summary.round(2).to_string()}")
    by_case = runs.pivot_table("passes", ["model", "problem"], "rule", aggfunc=geometric_mean)
    by_case[summary.index].to_csv(folder / "results.csv", float_format="%.2f")


def _interval(ratios: pd.Series) -> str:
    """The geometric mean, with a 95% interval over seeds."""
    logs = np.log(ratios).groupby("seed").mean()
    margin = stats.t.ppf(0.975, len(logs) - 1) * logs.sem()
    low, middle, high = np.exp(logs.mean() + np.array([-margin, 0, margin]))
    return f"{middle:.3f} ({low:.3f} to {high:.3f})"
