"""The table, the performance profiles and the summary of the CUTEst runs."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

SOLVERS = {"rtr": "retrospective", "btr": "classical", "scipy": "SciPy trust-exact"}


def near_paper(iterations: pd.Series, paper: pd.Series) -> pd.Series:
    """Within 10% or 2 iterations."""
    return abs(iterations - paper) <= np.maximum(2, 0.1 * paper)


def write_report(runs: pd.DataFrame, folder: Path) -> None:
    counts = pd.DataFrame({s: runs[f"{s}_iter"].where(runs[f"{s}_solved"]) for s in SOLVERS})
    paper = pd.DataFrame({"rtr": runs.paper_rtr_iter, "btr": runs.paper_btr_iter})
    table = pd.concat([runs.n, paper.add_prefix("paper_"), counts], axis=1).astype("Int64")
    table = table.join(runs[["paper_rtr_f", "rtr_f", "btr_f", "scipy_f"]])
    table.to_csv(folder / "results.csv", float_format="%.5g")

    for solver in SOLVERS:
        failed = ", ".join(counts.index[counts[solver].isna()])
        print(f"{solver}: solved {counts[solver].count()} of {len(counts)}; not {failed}")
    for solver in paper:
        near, equal = near_paper(counts[solver], paper[solver]), counts[solver] == paper[solver]
        print(f"{solver}: {near.sum()} near the paper's count, {equal.sum()} equal to it")

    # As in the paper, a comparison leaves out problems on which the two found different minima.
    def comparable(other: str) -> pd.Series:
        agree = np.isclose(runs.rtr_f, runs[f"{other}_f"], rtol=1e-3, atol=1e-4)
        return agree | counts.rtr.isna() | counts[other].isna()

    comparisons = {
        "The paper's counts": paper[comparable("btr")],
        "Measured: the two rules": counts.loc[comparable("btr"), ["rtr", "btr"]],
        "Measured: against SciPy": counts.loc[comparable("scipy"), ["rtr", "scipy"]],
    }
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (title, pair) in zip(figure.subplots(1, 3), comparisons.items(), strict=True):
        ratios = (pair.iloc[:, 0] / pair.iloc[:, 1]).dropna()
        print(
            f"{title}: ratio {np.exp(np.log(ratios).mean()):.3f} on {len(ratios)} problems; "
            f"fewer on {(ratios < 1).sum()}, more on {(ratios > 1).sum()}"
        )
        _profile(axes, pair, title)
    figure.savefig(folder / "profiles.png", dpi=90)


def _profile(axes: Axes, counts: pd.DataFrame, title: str) -> None:
    """The performance profile of Dolan and Moré (2002)."""
    ratios, factors = counts.div(counts.min(axis=1), axis=0), np.linspace(1, 2, 401)
    for solver in counts:
        shares = [(ratios[solver] <= factor).mean() for factor in factors]
        color = f"C{list(SOLVERS).index(solver)}"
        axes.step(factors, shares, where="post", label=SOLVERS[solver], color=color)
    axes.set(title=title, xlim=(1, 2), ylim=(0.4, 1), ylabel="share of problems")
    axes.set_xlabel("iterations, as a multiple of the fewest")
    axes.legend(loc="lower right")
