"""Error against time for each kind of draw, with adaptive and fixed samples, and for xlogit."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ..choice_models import load_kernels, survey, timed, true_optimum

HERE = Path(__file__).parent
RESULTS = HERE / "results.csv"
SURVEYS = {
    "electricity": "Electricity",
    "yogurt": "Yogurt",
    "swissmetro_panel": "Swissmetro (panel)",
}
KINDS = {"pseudo": "C7", "mlhs": "C5", "halton": "C1", "sobol": "C2", "importance": "C0"}
DRAWS = (128, 600, 2048, 8192)
XLOGIT_DRAWS = (128, 600, 2048)
SEEDS = 3


def measure(name: str, program: str) -> Iterator[dict[str, Any]]:
    study, truth = survey(name), true_optimum(name)

    def row(
        kind: str, rule: str, draws: Any, runs: list[tuple[float, pd.Series]]
    ) -> dict[str, Any]:
        """The error is the worst parameter's, in standard errors: a root mean square over seeds."""
        errors = [
            ((p - pd.Series(truth["params"])) / pd.Series(truth["bse"])).abs().max()
            for _, p in runs
        ]
        seconds, error = np.median([s for s, _ in runs]), np.sqrt(np.mean(np.square(errors)))
        return {
            "survey": name,
            "kind": kind,
            "rule": rule,
            "draws": draws,
            "seconds": seconds,
            "error": error,
        }

    def ours(**options: Any) -> list[tuple[float, pd.Series]]:
        return [timed(lambda s=seed: study.fit(seed=s, **options).params) for seed in range(SEEDS)]

    if program == "xlogit":
        for draws in XLOGIT_DRAWS:
            yield row(
                "xlogit", "fixed", draws, [timed(lambda n=draws: study.fit_with_xlogit(n)[0])]
            )
        return
    load_kernels()
    if program == "default":
        yield row("default", "retrospective", "auto", ours())
        return
    for rule in ("retrospective", "fixed"):
        for draws in DRAWS:
            yield row(program, rule, draws, ours(sampling=program, sample_rule=rule, draws=draws))


def record(name: str, program: str) -> None:
    table = pd.DataFrame(measure(name, program))
    if RESULTS.exists():
        old = pd.read_csv(RESULTS)
        table = pd.concat([old[(old["survey"] != name) | (old["kind"] != program)], table])
    table.to_csv(RESULTS, index=False, float_format="%.3g")


def plot(table: pd.DataFrame) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (name, title) in zip(
        figure.subplots(1, 3, sharey=True), SURVEYS.items(), strict=True
    ):
        for (kind, rule), runs in table[table["survey"] == name].groupby(["kind", "rule"]):
            axes.loglog(runs["seconds"], runs["error"], **style(kind, rule))
        axes.set(title=title, xlabel="seconds")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("worst estimate's error, in standard errors")
    entries = [
        Line2D([], [], label=kind, **style(kind, "retrospective"))
        for kind in ("default", *KINDS, "xlogit")
    ]
    entries.append(Line2D([], [], label="fixed sample", color="0.3", linestyle=":"))
    figure.legend(handles=entries, loc="outside lower center", ncols=len(entries), frameon=False)
    figure.savefig(HERE / "error_vs_time.png", dpi=110)


def style(kind: str, rule: str) -> dict[str, Any]:
    if kind == "default":
        return {"color": "C3", "marker": "*", "markersize": 15, "linestyle": "", "zorder": 5}
    if kind == "xlogit":
        return {"color": "black", "marker": "s", "markersize": 5}
    if rule == "fixed":
        return {"color": KINDS[kind], "linestyle": ":", "linewidth": 1.2}
    return {"color": KINDS[kind], "marker": "o", "markersize": 3.5}


def contributions(table: pd.DataFrame) -> None:
    """One change at a time, from xlogit to the default."""
    steps = {
        "xlogit, 600 Halton draws": ("xlogit", "fixed", "600"),
        "the kernel and Newton steps, on the same draws": ("halton", "fixed", "600"),
        "importance sampling": ("importance", "fixed", "600"),
        "the sample-size rule": ("importance", "retrospective", "600"),
        "automatic draws (the default)": ("default", "retrospective", "auto"),
        "8,192 importance draws, fixed sample": ("importance", "fixed", "8192"),
        "8,192 importance draws, with the rule": ("importance", "retrospective", "8192"),
    }
    indexed = table.astype({"draws": str}).set_index(["survey", "kind", "rule", "draws"])
    for step, key in steps.items():
        runs = [indexed.loc[(name, *key)] for name in SURVEYS]
        print(f"| {step} | " + " | ".join(f"{r.seconds:.2g} s, {r.error:.2g}" for r in runs) + " |")


if __name__ == "__main__":
    if len(sys.argv) == 3:  # one survey and one kind of draw
        record(*sys.argv[1:])
        sys.exit()
    if sys.argv[1:] != ["plot"]:
        for name in SURVEYS:
            for program in ("xlogit", "default", *KINDS):
                record(name, program)
    plot(results := pd.read_csv(RESULTS))
    contributions(results)
