"""The market simulator: do its intervals cover the truth, and how long does it take?"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from rtr_logit import ChoiceData, FitWarning, MixedLogit

from ..choice_models import load_kernels, print_xlogit_time, timed

SURVEYS, PEOPLE, TASKS = 300, 300, 8
ROLES = {"choice": "choice", "situation": "task", "alt": "concept", "person": "id"}
PRICES, COST = np.arange(1.0, 7), 1.0
PRODUCTS = pd.DataFrame({"quality": [1, 1, 0], "price": [3, 3.5, 2]}, ["ours", "rival", "cheap"])


def tasks(people: int, count: int, concepts: int) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([range(people), range(count), range(concepts)])
    return index.to_frame(index=False, name=["id", "task", "concept"])


def answered(frame: pd.DataFrame, utility: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    total = (utility + rng.gumbel(size=len(frame))).reshape(-1, frame.concept.nunique())
    return frame.assign(choice=(total == total.max(axis=1, keepdims=True)).ravel())


def true_utility(quality: np.ndarray, price: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A normal liking for quality and a lognormal dislike of the price. None has no price."""
    utility = (1 + 0.8 * z[0]) * quality - np.exp(-0.2 + 0.4 * z[1]) * price
    return np.where(np.isnan(price), -2, utility)


def true_share(price: float) -> float:
    """The population's share of our product at a price, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    z, weights = np.reshape(np.meshgrid(nodes, nodes), (2, -1, 1)), np.outer(weights, weights)
    prices = np.r_[price, PRODUCTS.price[1:], np.nan]
    probabilities = softmax(true_utility(np.r_[PRODUCTS.quality, 0], prices, z), axis=1)
    return float(np.average(probabilities[:, 0], weights=weights.ravel()))


def survey(seed: int) -> ChoiceData:
    rng, frame = np.random.default_rng(seed), tasks(PEOPLE, TASKS, 4)
    frame["quality"] = np.where(frame.concept < 3, rng.integers(2, size=len(frame)), np.nan)
    frame["price"] = np.where(frame.concept < 3, rng.choice(PRICES, len(frame)), np.nan)
    z = rng.normal(size=(2, PEOPLE))[:, frame.id]
    utility = true_utility(frame.quality.to_numpy(), frame.price.to_numpy(), z)
    return ChoiceData.from_long(answered(frame, utility, rng), optout=3, **ROLES)


def coverage(surveys: int = SURVEYS) -> pd.DataFrame:
    """Return how often each interval held the truth, with conditional tastes and without."""
    best = minimize_scalar(lambda x: (COST - x) * true_share(x), bounds=PRICES[[0, -1]]).x
    random, rows = {"quality": "normal", "price": "negative_lognormal"}, []
    for seed in range(surveys):
        fit = MixedLogit("quality + price", survey(seed), random=random).fit(progress=False)
        for conditional in (True, False):
            market = fit.market(PRODUCTS, conditional=conditional)
            share = market.shares().loc["ours"]
            found = market.optimize("price", costs={"ours": COST}).loc["ours"]
            profit = (found.price - COST) * true_share(found.price)
            rows.append(
                {
                    "conditional": conditional,
                    "share": share.lower <= true_share(PRODUCTS.price["ours"]) <= share.upper,
                    "best price": found.lower <= best <= found.upper,
                    "its profit": found.profit_lower <= profit <= found.profit_upper,
                }
            )
    return pd.DataFrame(rows).groupby("conditional").mean()


def speed() -> None:
    """1,000 respondents, and ten correlated part-worths, of which one is the price's."""
    load_kernels()
    rng, frame = np.random.default_rng(0), tasks(1000, 12, 4)
    names = [f"x{k}" for k in range(9)]
    frame[names] = rng.integers(2, size=(len(frame), 9))
    frame["price"] = rng.choice(PRICES, len(frame))
    z = rng.normal(size=(1000, 10)) + 0.5 * rng.normal(size=(1000, 1))
    tastes = np.c_[rng.normal(0, 0.7, 9) + 0.8 * z[:, :9], -np.exp(0.3 * z[:, 9])]
    utility = np.vecdot(frame[[*names, "price"]].to_numpy(), tastes[frame.id])
    data = ChoiceData.from_long(answered(frame, utility, rng), **ROLES)
    random = dict.fromkeys(names, "normal") | {"price": "negative_lognormal"}
    model = MixedLogit(" + ".join(random), data, random=random, correlated=True)
    seconds, fit = timed(model.fit)
    print(f"the fit, of {len(fit.params)} parameters: {seconds:.2f} s")
    products = pd.DataFrame(rng.integers(2, size=(10, 9)), columns=names)
    products["price"] = rng.uniform(2, 4, 10)
    requests = {
        "shares": lambda market: market.shares(),
        "a curve": lambda market: market.curve(0, "price"),
        "three prices": lambda market: market.optimize("price", costs={0: 1, 1: 1.5, 2: 2}),
    }
    for name, request in requests.items():
        for conditional in (True, False):
            seconds = timed(
                lambda r=request, c=conditional: r(fit.market(products, conditional=c)), 3
            )[0]
            print(f"{name}, conditional={conditional}: {seconds:.2f} s", flush=True)
    print_xlogit_time()


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    if "speed" in sys.argv or len(sys.argv) == 1:
        speed()
    if "coverage" in sys.argv or len(sys.argv) == 1:
        print(coverage().map("{:.1%}".format))
