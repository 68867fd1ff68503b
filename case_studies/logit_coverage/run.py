"""Do 95% intervals cover the truth? 200 simulated panels for each of three models."""

import sys

import numpy as np
import pandas as pd

from rtr_logit import ChoiceData, MixedLogit

PANELS, PEOPLE, TASKS = 200, 400, 10
ALTERNATIVES = ["air", "bus", "car", "train"]
MODELS = {
    "correlated": (
        {
            "formula": "price + time + comfort",
            "random": {"price": "negative_lognormal", "time": "normal"},
            "correlated": True,
            "mean_shifts": {"time": "age"},
        },
        {"price": 0.0, "time": -0.8, "comfort": 0.6, "shift.time.age": 0.3}
        | {"chol.price.price": 0.5, "chol.time.price": 0.3, "chol.time.time": 0.7},
    ),
    "money": (
        {
            "formula": "time + comfort",
            "wtp": "price",
            "random": {"scale": "lognormal", "time": "normal"},
        },
        {"scale": 0.2, "time": -0.8, "comfort": 0.6, "sd.scale": 0.5, "sd.time": 0.6},
    ),
    "bounded": (
        {
            "formula": "price + time + comfort",
            "random": {"price": "zero_bounded_triangular", "time": "censored_normal"},
            "error_components": {"ground": ["bus", "train"]},
        },
        {"price": -1.0, "time": 0.6, "comfort": 0.6, "sd.time": 0.9, "sd.ground": 1.2},
    ),
}


def design(seed: int) -> ChoiceData:
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(PEOPLE), range(TASKS), ALTERNATIVES])
    frame = index.to_frame(index=False, name=["id", "task", "alt"])
    frame = frame.assign(
        price=rng.uniform(1, 4, len(frame)),
        time=rng.normal(size=len(frame)),
        comfort=rng.integers(0, 2, len(frame)),
        age=rng.normal(size=PEOPLE)[frame["id"]],
        offered=(frame["alt"] == "car") | (rng.random(len(frame)) < 0.85),
    )
    return ChoiceData.from_long(
        frame, alt="alt", situation="task", person="id", available="offered"
    )


def report(name: str) -> None:
    options, truth = MODELS[name]
    covered, converged = [], 0
    for seed in range(PANELS):
        data = MixedLogit(data=design(seed), **options).simulate(truth, seed=seed)
        fit = MixedLogit(data=data, **options).fit(progress=False)
        lower, upper = fit.conf_int().loc[list(truth)].T.to_numpy()
        covered.append((lower <= list(truth.values())) & (list(truth.values()) <= upper))
        converged += fit.converged
    shares = pd.Series(np.mean(covered, axis=0), index=list(truth))
    print(
        f"| {name} | {converged} | {shares.mean():.1%} | {shares.min():.1%} ({shares.idxmin()}) |"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        report(name)
