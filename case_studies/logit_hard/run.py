"""Hard mixed logits with all defaults: accuracy, time, memory, and honesty of the stated error."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from adaptive_rtr.likelihood import hessian_subsample

from .. import simulated_surveys
from ..choice_models import (
    Study,
    from_wide,
    in_new_process,
    load_kernels,
    print_xlogit_time,
    simulated,
    survey,
    timed,
    true_optimum,
)
from ..logit_scale.run import STAGES, timing_stages

SWISS = "swiss_route_lognormal_correlated"
LOGNORMAL = ["swiss_route_lognormal", SWISS, "electricity_lognormal_correlated", "swiss_route_wtp"]


def study_of(name: str) -> Study:
    if name in simulated_surveys.SURVEYS:
        return simulated(*simulated_surveys.SURVEYS[name]())
    if name == "swiss_route_wtp":
        random = {"scale": "lognormal"} | dict.fromkeys(["tt", "hw", "ch"], "negative_lognormal")
        options = {"wtp": "tc", "random": random, "correlated": True}
        return replace(survey(SWISS), formula="tt + hw + ch", options=options)
    if not name.startswith("windmills"):
        return survey(name)
    names = ["farm2", "farm3", "height2", "height3", "redkite", "distance"]
    frame = from_wide("windmills", "id_individual", 3, [*names, "cost"], "alt{alt}_{name}")
    random, options = dict.fromkeys(["status_quo", *names], "normal"), {"correlated": True}
    if name == "windmills_wtp":
        formula, options["wtp"] = " + ".join(random), "cost"
        options["random"] = {"scale": "lognormal"} | random
    else:
        options["random"] = random | {"cost": "negative_lognormal"}
        formula = " + ".join(options["random"])
    roles = {"situation": "obsID", "person": "id"}
    return Study(frame.assign(status_quo=1.0 * (frame.alt == 1)), roles, formula, options)


def fits_of(name: str, seeds: int) -> tuple[list[float], list[Any]]:
    load_kernels()
    study = study_of(name)
    runs = [timed(lambda s=seed: study.fit(seed=s)) for seed in range(seeds)]
    return [seconds for seconds, _ in runs], [fit for _, fit in runs]


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def lognormal() -> None:
    print_xlogit_time()
    for name in LOGNORMAL:
        seconds, fits = fits_of(name, 10)
        case = true_optimum(SWISS if name == "swiss_route_wtp" else name)
        params, bse = pd.Series(case["params"]), pd.Series(case["bse"])
        same = name != "swiss_route_wtp"
        row(
            name,
            sum(fit.converged for fit in fits),
            f"{np.median([fit.draws for fit in fits]):,.0f}",
            f"{np.median(seconds):.2f} s",
            f"{max(seconds):.2f} s",
            f"{max(((fit.params - params) / bse).abs().max() for fit in fits):.2f}" * same,
            f"{max(abs(fit.llf - case['llf']) for fit in fits):.2f}",
            f"{max((fit.bse / bse - 1).abs().max() for fit in fits):.1%}" * same,
        )


def fit_once(name: str) -> tuple[float, bool, int, float, pd.Series, pd.Series]:
    [seconds], [fit] = fits_of(name, 1)
    return seconds, fit.converged, fit.draws, fit.llf, fit.params, fit.bse


def large() -> None:
    print_xlogit_time()
    for name in [*simulated_surveys.SURVEYS, "windmills", "windmills_wtp"]:
        (seconds, converged, draws, llf, params, bse), memory = in_new_process(fit_once, name)
        truth = f"llf {llf:.1f}"
        if name in simulated_surveys.SURVEYS:
            z = (params - pd.Series(simulated_surveys.SURVEYS[name]()[1])) / bse
            truth = f"{np.sqrt((z**2).mean()):.2f}, {z.abs().max():.1f}"
        cost = f"{seconds:.1f} s", f"{memory:.0f} MB"
        row(name, len(params), converged, f"{draws:,}", *cost, truth)


def honesty() -> None:
    for name in ("electricity", "yogurt", "swissmetro_lognormal", *LOGNORMAL[:2]):
        fits = fits_of(name, 60)[1]
        real = np.std([[*fit.params, fit.llf] for fit in fits], axis=0, ddof=1)
        ratio = real / np.mean([[*fit.simulation_se, fit.llf_simulation_se] for fit in fits], 0)
        row(name, *(f"{x:.2f}" for x in (np.median(ratio[:-1]), ratio[:-1].max(), ratio[-1])))


def bias() -> None:
    study = simulated(*simulated_surveys.continuous(6, 6, people=20_000, tasks=10))
    exact = study.fit(draws=1024)
    for sampling, draws in (("auto", 16), ("auto", 32), ("sobol", 256), ("sobol", 1024)):
        fits = [
            study.fit(draws=draws, sampling=sampling, seed=seed)
            for seed in range(1, 9 if sampling == "auto" else 4)
        ]
        real = np.array([(fit.params - exact.params) / exact.bse for fit in fits])[:, 6:].mean(1)
        stated = np.mean([(fit.simulation_bias / exact.bse)[6:] for fit in fits])
        error = real.std(ddof=1) / np.sqrt(len(real))
        row(f"{draws} {sampling}", f"{stated:.3f}", f"{real.mean():.3f} ± {error:.3f}")


def share_of(share: float) -> Callable[..., float]:
    return lambda size, n, *_: max(size, share * n)


def subsample() -> None:
    """A fixed share still grows at the end, if the standard errors need it."""
    rules = [hessian_subsample.after_step, share_of(1 / 32), share_of(1 / 8), share_of(1)]
    load_kernels()
    cases = {"electricity": 15, SWISS: 5, "conjoint_10_correlated": 5, "windmills_wtp": 3}
    for name, seeds in (cases | {"conjoint_20_independent": 2}).items():
        study, seconds = study_of(name), np.zeros((seeds, len(rules)))
        for seed, place in np.ndindex(seconds.shape):  # in turns, since the machine's speed drifts
            with mock.patch.object(hessian_subsample, "after_step", rules[place]):
                seconds[seed, place] = timed(partial(study.fit, seed=seed))[0]
        row(name, *(f"{x:.2f}" for x in np.exp(np.log(seconds[:, 1:] / seconds[:, :1]).mean(0))))


def profile() -> None:
    load_kernels()
    for name in ("electricity", SWISS, "wide_mixed"):
        study, started = study_of(name), time.process_time()
        with timing_stages() as stages:
            study.fit()
        shares = [stages[stage] / (time.process_time() - started) for stage in STAGES]
        row(name, *(f"{share:.0%}" for share in (*shares, 1 - sum(shares))))


if __name__ == "__main__":
    for part in (lognormal, large, honesty, bias, subsample, profile):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
