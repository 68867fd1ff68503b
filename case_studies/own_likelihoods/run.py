"""Likelihoods written in NumPy, from plain starts: agreement, time, and where the time goes."""

import cProfile
import pstats
import sys
import warnings

import numpy as np
import pandas as pd

import adaptive_rtr as ar
from adaptive_rtr.custom.problem import Problem
from adaptive_rtr.custom.traced import by_tracing

from ..choice_models import print_xlogit_time, published, timed
from . import beside_built_in, cases, with_densities
from .cases import Case
from .schools import SCHOOLS, exact_loglike

PUBLISHED = cases.CASES | with_densities.CASES
#: The parts of a fit, by the file and the name of the function that does each.
PARTS = {
    "trace and tapes": ("traced.py", "by_tracing"),
    "values and scores": ("passes.py", "sums"),
    "Hessians": ("passes.py", "curvature"),
    "proposals": ("sample.py", "adapted"),
}


def by_differences(case: Case) -> Case:
    """The same case, with a Python branch that keeps its function from being traced."""

    def loglike(params, rows, z):
        bool(next(iter(params.values())) > 0)
        return case.loglike(params, rows, z)

    return case._replace(loglike=loglike)


def with_table(case: Case) -> Case:
    """The case with its table read beforehand, so that reading is not timed."""
    table = case.table()
    return case._replace(table=lambda: table)


def agreement() -> None:
    for name, case in PUBLISHED.items():
        case, source = with_table(case), published()[name]
        (seconds, fit), errors = timed(case.fit, 3), pd.Series(source["bse"])
        assert fit.converged and fit.derivatives == "exact"
        distances = (fit.params - pd.Series(source["params"])) / errors.combine_first(fit.bse)
        print(
            name,
            len(fit.params),
            fit.draws,
            f"{distances.abs().max():.2f}",
            f"{(fit.bse / errors - 1).abs().max():.1%}",
            f"{fit.llf - source['loglik_recomputed']:+.2f} ± {fit.llf_simulation_se:.2f}",
            f"{seconds:.2f} s",
            f"{timed(by_differences(case).fit)[0]:.2f} s",
            sep=" | ",
            flush=True,
        )


def beside_the_built_in_kernel() -> None:
    for name, (case, study) in beside_built_in.pairs().items():
        study.fit()
        seeds = range(5)
        for label, fit in (("NumPy", case.fit), ("MixedLogit", study.fit)):
            seconds, fits = zip(
                *(timed(lambda f=fit, s=seed: f(seed=s)) for seed in seeds), strict=True
            )
            medians = np.median(
                [[each.draws, len(each.history), each.llf] for each in fits], axis=0
            )
            print(name, label, f"{np.median(seconds):.2f} s", *medians.round(2), sep=" | ")
        others = {"score": None, "bounds": None, "weights": None}
        problem = Problem.checked(case.loglike, case.start, case.table(), **case.options | others)
        print(
            name,
            f"from the function to its tapes: {timed(lambda p=problem: by_tracing(p), 5)[0]:.3f} s",
        )


def two_levels() -> None:
    case = with_table(SCHOOLS)
    seconds, fits = zip(
        *(timed(lambda s=seed: case.fit(seed=s)) for seed in range(40)), strict=True
    )
    real = np.std([[*each.params, each.llf] for each in fits], axis=0, ddof=1)
    stated = np.mean([[*each.simulation_se**2, each.llf_simulation_se**2] for each in fits], axis=0)
    misses = [each.llf - exact_loglike(each.params, case.table()) for each in fits]
    print(
        f"schools: {np.median(seconds):.2f} s; real error over stated:",
        (real / stated**0.5).round(2),
    )
    print(f"  log-likelihood less the exact one: {np.mean(misses):.3f} ± {np.std(misses):.3f}")


def profile() -> None:
    electricity = beside_built_in.pairs()["electricity"][0]
    hybrids = {name: case for name, case in PUBLISHED.items() if "hybrid" in name}
    print("model", *PARTS, "the rest", sep=" | ")
    for name, case in (hybrids | {"electricity": electricity, "schools": SCHOOLS}).items():
        case = with_table(case)
        with cProfile.Profile() as profiler:
            case.fit(n_jobs=1)
        stats = pstats.Stats(profiler)
        shares = [
            sum(
                row[3]
                for (path, _, own), row in stats.stats.items()
                if path.endswith(file) and own == function
            )
            / stats.total_tt
            for file, function in PARTS.values()
        ]
        print(name, *(f"{each:.0%}" for each in [*shares, 1 - sum(shares)]), sep=" | ")


def main() -> None:
    warnings.simplefilter("ignore", ar.FitWarning)
    print_xlogit_time()
    for name in ("toenail_logit", "pastes_nested"):  # these load or compile the kernels
        PUBLISHED[name].fit()
    by_differences(PUBLISHED["cbpp_binomial"]).fit()
    for part in (agreement, beside_the_built_in_kernel, two_levels, profile):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()


if __name__ == "__main__":
    main()
