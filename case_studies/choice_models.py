"""The surveys and models that the logit studies share, and a way to measure them."""

import json
import multiprocessing
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rtr_logit

from .datasets import load


@cache
def figures() -> dict[str, Any]:
    """`optima` with the simulation error driven out, and `published` results with their sources."""
    return json.loads(Path(__file__).with_name("figures.json").read_text())


def published() -> dict[str, Any]:
    return figures()["published"]


def true_optimum(name: str) -> dict[str, Any]:
    return figures()["optima"][name]


@dataclass(frozen=True)
class Study:
    frame: pd.DataFrame
    roles: dict[str, str]
    formula: str
    options: dict[str, Any]

    def model(self) -> rtr_logit.MixedLogit:
        data = rtr_logit.ChoiceData.from_long(self.frame, choice="choice", alt="alt", **self.roles)
        return rtr_logit.MixedLogit(self.formula, data, **self.options)

    def fit(self, **options: Any) -> rtr_logit.MixedLogitResults:
        """From the table to the standard errors."""
        with warnings.catch_warnings(action="ignore", category=rtr_logit.FitWarning):
            return self.model().fit(progress=False, **options)

    def fit_with_xlogit(self, draws: int) -> tuple[pd.Series, float]:
        import xlogit

        frame, names = self.frame, self.formula.split(" + ")
        model = xlogit.MixedLogit()
        model.fit(
            X=frame[names].astype(float),
            y=frame["choice"],
            varnames=names,
            alts=frame["alt"],
            ids=frame[self.roles["situation"]],
            panels=frame[self.roles["person"]],
            avail=frame.get("available"),
            randvars=dict.fromkeys(self.options["random"], "n"),
            n_draws=draws,
            # Its default overflows on Swissmetro, where its own example takes this one.
            optim_method="L-BFGS-B" if "available" in frame else "BFGS",
            verbose=0,
        )
        params = pd.Series(model.coeff_, index=model.coeff_names)
        return params.mask(params.index.str.startswith("sd."), params.abs()), model.loglikelihood


def from_wide(file: str, person: str, alts: int, names: list[str], column: str) -> pd.DataFrame:
    """The answered choices as a long table. An attribute with no column is zero."""
    wide = load(f"{file}_wide").dropna(subset="choice")
    return pd.concat(
        [
            pd.DataFrame(
                {"id": wide[person], "obsID": wide.index, "alt": alt, "choice": wide.choice == alt}
                | {name: wide.get(column.format(name=name, alt=alt), 0.0) for name in names}
            )
            for alt in range(1, alts + 1)
        ],
        ignore_index=True,
    )


def survey(name: str) -> Study:
    """One of the `optima`, or "artificial" or "car100"."""
    if name.startswith("swiss_route"):
        frame = from_wide("swiss_route", "ID", 2, ["tt", "tc", "hw", "ch"], "{name}{alt}")
    else:
        frame = load(name.partition("_")[0])
    if name == "artificial":
        formula = " + ".join(frame.columns.drop(["id", "alt", "choice"]))
        random = dict.fromkeys(["meals", "petfr", "emipp"], "normal")
        return Study(frame, {"situation": "id"}, formula, {"random": random})
    if name == "car100":  # prices in dollars
        random = {"price": "negative_lognormal", "range": "lognormal"}
        random |= dict.fromkeys(["opcost", "ev", "hybrid"], "normal")
        formula = "hiperf + medhiperf + " + " + ".join(random)
        return Study(
            frame, {"situation": "choice_id", "person": "person_id"}, formula, {"random": random}
        )

    roles = {"situation": "obsID", "person": "id"}
    if name == "yogurt":
        frame = frame.join(pd.get_dummies(frame["brand"], dtype=float))
    elif name.startswith("swissmetro"):
        roles = {"situation": "situation", "available": "available"}
        roles |= {"person": "id"} if name.endswith("panel") else {}
    case = true_optimum(name)
    return Study(
        frame, roles, case["formula"], {key: case[key] for key in ("random", "correlated")}
    )


def simulated(frame: pd.DataFrame, truth: dict[str, float]) -> Study:
    """The true model of one of the `simulated_surveys`."""
    names = [name for name in truth if "." not in name]
    correlated = any(name.startswith("chol.") for name in truth)
    random = {name: "normal" for name in names if correlated or f"sd.{name}" in truth}
    roles = {"situation": "situation", "person": "person"}
    return Study(frame, roles, " + ".join(names), {"random": random, "correlated": correlated})


def simulated_panel(people: int, tasks: int, seed: int = 0) -> tuple[Study, pd.Series]:
    """Four alternatives and six normal coefficients, simulated here; and the true parameters."""
    rng, names = np.random.default_rng(seed), [f"x{k}" for k in range(1, 7)]
    means = np.array([-1, 0.5, 1, -0.5, 0.8, 0.2])
    spreads = np.array([0.6, 0.5, 0.8, 0.4, 0.7, 0.5])
    attributes = rng.normal(size=(people, tasks, 4, 6))
    tastes = means + spreads * rng.normal(size=(people, 6))
    utility = np.einsum("ptak,pk->pta", attributes, tastes) + rng.gumbel(size=(people, tasks, 4))
    frame = pd.DataFrame(attributes.reshape(-1, 6), columns=names, copy=False)
    frame[["id", "task", "alt"]] = np.indices(utility.shape, dtype=np.int32).reshape(3, -1).T
    frame["choice"] = (utility == utility.max(axis=2, keepdims=True)).ravel()
    options = {"random": dict.fromkeys(names, "normal")}
    truth = pd.Series([*means, *spreads], index=names + [f"sd.{name}" for name in names])
    return Study(frame, {"situation": "task", "person": "id"}, " + ".join(names), options), truth


def load_kernels() -> None:
    """Fit a small model, so that no timed fit has to load compiled code."""
    survey("electricity").fit()


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), result


@cache
def print_xlogit_time() -> None:
    """Print, once, the peer's time for a standard fit, which tells how fast this machine is."""
    print(f"xlogit on Electricity, with 600 Halton draws: {in_new_process(time_xlogit)[0]:.1f} s")


def time_xlogit() -> float:
    study = survey("electricity")
    return timed(lambda: study.fit_with_xlogit(600))[0]


def in_new_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The job's result, and the peak memory of its process in MB (on Linux)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, job, *arguments).result()


def _with_peak_memory(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """`getrusage` would count the peak of the process that started this one, too."""
    result, status = job(*arguments), Path("/proc/self/status").read_text()
    return result, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
