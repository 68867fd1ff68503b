"""Each kind of model with a reference implementation, which shares no code with the product.

A family's `utility(p, x, z)` gives the utilities of one person's rows `x`, for one class's
parameters `p`, at standard normal draws `z`. Where tastes vary within a person, it takes a second
such draw `w`. The rest follows Train (2009).
"""

import json
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, permutations, product

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm

from rtr_logit import ChoiceData, ChoiceModel, MixedLogit

from . import numpy_reference
from .surveys import table

GROUND = {"ground": ["bus", "car", "train"]}
TWO_NESTS = {"public": ["bus", "train"], "private": ["air", "car"]}
NEST_IN_NEST = {"ground": ["car", "public"], "public": ["bus", "train"]}
CROSSED = {"public": ["air", "bus", "train"], "road": ["bus", "car"]}
BUS_IN_THREE = {"a": ["bus", "air"], "b": ["bus", "car"], "c": ["bus", "train"]}
FIXED_TASTES = {"price": -1.0, "time": -0.8}
RANDOM = {"random": {"time": "normal"}}
MIXED = FIXED_TASTES | {"sd.time": 0.7}
CLASSES = {"class1.price": -0.4, "class1.time": -1.2, "class2.price": -2.0, "class2.time": 0.6}
CLASSES |= {"member2.const": -0.6}
#: The columns that may hold answers.
ANSWERS = ["choice", "worst", "rank", "tied", "buys", "n"]
#: The chips in an allocation, each of which is a choice of its own.
CHIPS = 4


def linear(p, x, z):
    return p["price"] * x.price + (p["time"] + p.get("sd.time", 0) * z) * x.time


def scaled(p, x, z):
    return np.where(x.survey == "sp", p["scale.survey[sp]"], 1) * linear(p, x, z)


def in_wtp_space(p, x, z):
    scale = np.exp(p["scale"] + p["sd.scale"] * z) if "sd.scale" in p else p["scale"]
    survey = np.where(x.survey == "sp", p.get("scale.survey[sp]", 1), 1)
    return survey * (scale * (p["time"] * x.time - x.price) + p["comfort"] * x.comfort)


def with_exponent(p, x, z):
    money = p["b_price"] * np.exp(p["by_age"] * x.age)
    return money * x.price + (p["b_time"] + p.get("sd.b_time", 0) * z) * x.time


def green(p, x, z):
    return p["green.age"] * x.age + z


def hybrid(p, x, z):
    by_train = p["b_green"] * green(p, x, z) * (x.alt == "train")
    return p["b_price"] * x.price + p["b_time"] * x.time + by_train


def varying_within(p, x, z, w):
    return linear(p, x, z) + p["within.time"] * w * x.time


def log_indicators(p, rows, z):
    """Return for each draw the log-density of one person's indicators. One may be blank."""
    latent, first = green(p, rows.iloc[0], z), rows.iloc[0]
    found = norm.logpdf(first.spends, p["level"] + latent, p["sigma"])
    if np.isnan(first.cares):
        return found
    cuts = [-np.inf, p["cut.cares.1"], p["cut.cares.2"], np.inf]
    below, above = (cuts[int(first.cares) - k] - p["loading"] * latent for k in (1, 0))
    return found + np.log(expit(above) - expit(below))


@dataclass(frozen=True)
class Family:
    """A kind of model."""

    #: The true parameters, and the options of `MixedLogit` or, with "utility", of `ChoiceModel`.
    truth: dict
    options: dict = field(default_factory=dict)
    utility: object = linear
    #: "choice", "rank", "partial", "maxdiff", "sequential", "tied", "dual", "counts" or
    #: "allocation".
    answer: str = "choice"
    formula: str = "price + time"

    @property
    def model_options(self):
        return (
            self.options if "utility" in self.options else {"formula": self.formula} | self.options
        )

    @property
    def has_draws(self):
        return bool({"random", "latent", "within"} & set(self.options))

    def utilities(self, p, rows, z, w):
        """Return rows × draws."""
        draws = (z, w) if "within" in self.options else (z,)
        return self.utility(p, numpy_reference.Columns(rows), *draws) + 0 * z


WTP_SPACE = {"wtp": "price", "unscaled": "comfort"}
EXPONENT = {
    "utility": "b_price * exp(by_age * age) * price + b_time * time",
    "parameters": {"b_price": 0, "by_age": 0, "b_time": 0},
}
WRITTEN = {"b_price": -1.0, "by_age": 0.3, "b_time": -0.8}
HYBRID = {
    "utility": "b_price * price + b_time * time + b_green * green * (alt == 'train')",
    "parameters": dict.fromkeys(["b_price", "b_time", "b_green", "loading", "level"], 0)
    | {"sigma": 1},
    "latent": {"green": "age"},
    "indicators": {
        "cares": "ordered_logit(loading * green)",
        "spends": "normal(level + green, sigma)",
    },
}
FAMILIES = {
    "nested": Family(
        FIXED_TASTES | {"lambda.public": 0.5, "lambda.private": 0.7}, {"nests": TWO_NESTS}
    ),
    "one lambda": Family(
        FIXED_TASTES | {"lambda": 0.5}, {"nests": TWO_NESTS, "shared_lambda": True}
    ),
    "nest in a nest": Family(
        FIXED_TASTES | {"lambda.ground": 0.7, "lambda.public": 0.3}, {"nests": NEST_IN_NEST}
    ),
    "cross-nested": Family(
        FIXED_TASTES | {"lambda.public": 0.4, "lambda.road": 0.3, "alpha.public.bus": 0.4},
        {"nests": CROSSED},
    ),
    "mixed in three nests": Family(
        MIXED | {"lambda": 0.3, "alpha.a.bus": 0.3, "alpha.b.bus": 0.4},
        RANDOM | {"nests": BUS_IN_THREE, "shared_lambda": True},
    ),
    "mixed nest in a nest": Family(
        MIXED | {"lambda.ground": 0.7, "lambda.public": 0.3}, RANDOM | {"nests": NEST_IN_NEST}
    ),
    "scale": Family(FIXED_TASTES | {"scale.survey[sp]": 2.0}, {"scale_by": "survey"}, scaled),
    "unscaled": Family(
        {"scale": 1.2, "time": -0.6, "comfort": 0.5}, WTP_SPACE, in_wtp_space, formula="time"
    ),
    "money, scale and nest": Family(
        {"scale": 1.2, "time": -0.6, "comfort": 0.5, "scale.survey[sp]": 0.6, "lambda.ground": 0.5},
        WTP_SPACE | {"scale_by": "survey", "nests": GROUND},
        in_wtp_space,
        formula="time",
    ),
    "the same, mixed": Family(
        {"scale": 0.1, "time": -0.6, "comfort": 0.5, "sd.scale": 0.5}
        | {"scale.survey[sp]": 0.6, "lambda.ground": 0.5},
        WTP_SPACE | {"scale_by": "survey", "nests": GROUND, "random": {"scale": "lognormal"}},
        in_wtp_space,
        formula="time",
    ),
    "ranked": Family(FIXED_TASTES, answer="rank"),
    "mixed partly ranked": Family(MIXED, RANDOM, answer="partial"),
    "maxdiff": Family(FIXED_TASTES, answer="maxdiff"),
    "mixed maxdiff with scale": Family(
        MIXED | {"scale.survey[sp]": 0.5}, RANDOM | {"scale_by": "survey"}, scaled, "maxdiff"
    ),
    "best then worst": Family(FIXED_TASTES, answer="sequential"),
    "mixed ranks with ties": Family(MIXED, RANDOM, answer="tied"),
    "mixed dual response": Family(MIXED | {"optout": -1.0}, RANDOM, answer="dual"),
    "mixed counts": Family(MIXED, RANDOM, answer="counts"),
    "allocation": Family(FIXED_TASTES, answer="allocation"),
    "classes": Family(CLASSES | {"member2.age": 0.8}, {"classes": 2, "membership": "age"}),
    "ranked classes": Family(CLASSES, {"classes": 2}, answer="rank"),
    "nested classes": Family(
        CLASSES | {"lambda.ground": 0.5},
        {"classes": 2, "nests": GROUND, "shared": ["lambda.ground"]},
    ),
    "mixed classes": Family(
        CLASSES | {"class1.sd.time": 0.6, "class2.sd.time": 0.8}, RANDOM | {"classes": 2}
    ),
    "a shared random taste": Family(
        {
            "class1.price": -0.2,
            "class2.price": -2.5,
            "time": -0.8,
            "sd.time": 0.7,
            "member2.const": -0.6,
        },
        RANDOM | {"classes": 2, "shared": ["time"]},
    ),
    "nonlinear maxdiff": Family(WRITTEN, EXPONENT, with_exponent, "maxdiff"),
    "nonlinear cross-nested": Family(
        WRITTEN | {"lambda.public": 0.4, "lambda.road": 0.3, "alpha.public.bus": 0.4},
        EXPONENT | {"nests": CROSSED},
        with_exponent,
    ),
    "nonlinear ranked classes": Family(
        {"class1.b_price": -0.4, "class1.b_time": -1.2, "class2.b_price": -2.0}
        | {"class2.b_time": 0.6, "by_age": 0.3, "member2.const": -0.6},
        EXPONENT | {"classes": 2, "shared": ["by_age"]},
        with_exponent,
        "rank",
    ),
    "hybrid": Family(
        {"b_price": -1.0, "b_time": -0.8, "b_green": 0.7, "loading": 1.2, "level": 3.0}
        | {"sigma": 0.8, "green.age": 0.5, "cut.cares.1": -0.7, "cut.cares.2": 0.9},
        HYBRID,
        hybrid,
    ),
    "within a person": Family(
        MIXED | {"within.time": 0.9}, RANDOM | {"within": ["time"]}, varying_within, "sequential"
    ),
}


def log_nested(utility, alts, nests, p):
    """Return nested logit log-probabilities as alternatives × draws, by sums of (α e^V)^(1/λ)."""

    utility = utility - utility.max(axis=0)

    def share(alt, nest):
        of_alt = [name for name, members in nests.items() if alt in members]
        given = [p[f"alpha.{name}.{alt}"] for name in of_alt[:-1]]
        return [*given, 1 - sum(given)][of_alt.index(nest)] if nest in of_alt else 1

    def inside(nest, members, lam):
        """Return the nest's e^W, and each alternative's probability within it."""
        sizes, parts = [], []
        for member in members:
            if member in nests:
                own = p.get(f"lambda.{member}", p.get("lambda"))
                size, part = inside(member, nests[member], own)
            else:
                part = 1.0 * (alts == member)[:, None]
                size = share(member, nest) * (part * np.exp(utility)).sum(axis=0)
            sizes, parts = [*sizes, size ** (1 / lam)], [*parts, part]
        total = sum(sizes)
        within = sum(size * part for size, part in zip(sizes, parts, strict=True))
        return total**lam, within / np.where(total > 0, total, 1)

    nested = {member for members in nests.values() for member in members}
    top = [each for each in [*alts, *nests] if each not in nested]
    return np.log(inside(None, top, 1)[1] + 1e-300)


def log_probability_best(family, p, utility, alts):
    """Return alternatives × draws: the log-probability of being chosen, or named best."""
    if family.answer == "maxdiff":
        pairs = np.exp(utility[:, None] - utility) * (1 - np.eye(len(utility)))[:, :, None]
        return np.log(pairs.sum(axis=1) / pairs.sum(axis=(0, 1)))
    if family.answer == "dual":  # None has no row
        return utility - np.logaddexp(logsumexp(utility, axis=0), p["optout"])
    return log_nested(utility, alts, family.options.get("nests", {}), p)


def log_probability_of_answer(family, p, utility, rows):
    """Return for each draw the log-probability of one situation's whole answer."""
    if family.answer in ("rank", "partial"):
        ranks = np.nan_to_num(rows["rank"], nan=99)
        return sum(
            utility[at] - logsumexp(utility[ranks >= ranks[at]], axis=0)
            for at in np.flatnonzero(ranks < 99)
        )
    if family.answer == "tied":  # the sum over all the full rankings that agree with it
        ties = [np.flatnonzero(rows["tied"] == rank) for rank in np.unique(rows["tied"])]
        orders = [np.concatenate(each) for each in product(*map(permutations, ties))]
        logs = [
            sum(utility[row] - logsumexp(utility[order[k:]], axis=0) for k, row in enumerate(order))
            for order in orders
        ]
        return logsumexp(logs, axis=0)
    if family.answer in ("counts", "allocation"):
        amounts = rows["n"] / (rows["n"].sum() if family.answer == "allocation" else 1)
        return amounts @ log_probability_best(family, p, utility, rows["alt"])
    best, worst = rows["choice"].argmax(), rows["worst"].argmax()
    if family.answer == "dual":
        log_sum = logsumexp(utility, axis=0)
        second = log_sum if rows["buys"][0] else p["optout"]
        return utility[best] - log_sum + second - np.logaddexp(log_sum, p["optout"])
    if family.answer == "maxdiff":
        differences = (utility[:, None] - utility)[~np.eye(len(utility), dtype=bool)]
        return utility[best] - utility[worst] - logsumexp(differences, axis=0)
    first = log_probability_best(family, p, utility, rows["alt"])[best]
    if family.answer == "choice":
        return first
    return first - utility[worst] - logsumexp(-np.delete(utility, best, axis=0), axis=0)


def classes_of(params, age):
    """Return each class's own parameters, and the classes' prior probabilities."""
    count = 1 + ("member2.const" in params)
    own = [
        {name.removeprefix(f"class{c}."): value for name, value in params.items()}
        for c in range(1, count + 1)
    ]
    return own, softmax(
        [0, params.get("member2.const", 0) + params.get("member2.age", 0) * age][:count]
    )


def each_person(family, frame, params):
    """Yield three arrays for each person, all by class and quadrature node.

    They are the prior weight, the probability of the answers, and each row's of being best.
    """
    nodes, weights = numpy_reference.quadrature(1, 40 if family.has_draws else 1)
    inner, inner_weights = numpy_reference.quadrature(1, 20 if "within" in family.options else 1)
    z, w = nodes.T.repeat(len(inner), axis=1), np.tile(inner.T, len(nodes))

    def over_inner(logs):
        return logsumexp(logs.reshape(*logs.shape[:-1], len(nodes), -1), b=inner_weights, axis=-1)

    for _, rows in frame.groupby("id"):
        arrays = {name: rows[name].to_numpy() for name in ("alt", *ANSWERS) if name in rows}
        ends = np.flatnonzero(np.diff(rows.task, prepend=0, append=0))
        own, prior = classes_of(dict(params), rows.age.iloc[0])
        answers, best = [], []
        for p in own:
            utility = family.utilities(p, rows, z, w)
            tasks = [
                (utility[a:b], {k: v[a:b] for k, v in arrays.items()}) for a, b in pairwise(ends)
            ]
            logs = np.array([log_probability_of_answer(family, p, *task) for task in tasks])
            answers.append(over_inner(logs).sum(axis=0))
            if "indicators" in family.options:
                answers[-1] += log_indicators(p, rows, nodes[:, 0])
            logs = [log_probability_best(family, p, u, each["alt"]) for u, each in tasks]
            best.append(over_inner(np.concatenate(logs)))
        yield np.outer(prior, weights), np.exp(answers), np.exp(best)


def loglike(family, frame, params):
    """Return each person's log-likelihood."""
    return np.array(
        [
            np.log((prior * answers).sum())
            for prior, answers, _ in each_person(family, frame, params)
        ]
    )


def probabilities(family, frame, params, conditional=False):
    """Return each row's probability of being best."""
    found = []
    for prior, answers, best in each_person(family, frame, params):
        weights = prior * answers if conditional else prior
        found.append(np.einsum("cd,crd->r", weights / weights.sum(), best))
    return np.concatenate(found)


def market_shares(family, frame, params, products, conditional):
    """Return the mean over people of each product's probability. They are indexed by `alt`."""
    people = frame.groupby("id").first().drop(columns=[*products, "alt"]).reset_index()
    offered = people.merge(products.reset_index(), how="cross").assign(task=1)
    # The answers to this task are never used, but must be valid.
    order = np.tile(1 + np.arange(len(products)), len(people))
    offered = offered.assign(choice=order == 1, worst=order == 2, rank=order, tied=order, n=1)
    found = []
    both = zip(
        each_person(family, frame, params), each_person(family, offered, params), strict=True
    )
    for (prior, answers, _), (_, _, best) in both:
        weights = prior * answers if conditional else prior
        found.append(np.einsum("cd,crd->r", weights / weights.sum(), best))
    return np.mean(found, axis=0)


def indicators_of(p, latent, rng):
    """Return one person's indicators. A tenth of people leave one blank."""
    response = p["loading"] * latent + rng.logistic()
    cares = 1 + (response > p["cut.cares.1"]) + 1 * (response > p["cut.cares.2"])
    spends = rng.normal(p["level"] + latent, p["sigma"])
    return {"cares": cares if rng.random() > 0.1 else np.nan, "spends": spends}


def answered(family, people):
    """Return an unbalanced survey, with answers drawn from the reference implementation."""
    frame, rng = table(people, 8, ragged=True, seed=3), np.random.default_rng(4)
    frame = frame[frame.groupby(["id", "task"]).alt.transform("size") > 1].reset_index(drop=True)
    frame["survey"] = np.where(frame.task % 2, "rp", "sp")
    amounts, buys = [], []
    order, indicators, others = [], [], np.random.default_rng(5)
    for _, rows in frame.groupby("id"):
        own, prior = classes_of(family.truth, rows.age.iloc[0])
        p, alts = own[rng.choice(len(own), p=prior)], rows.alt.to_numpy()
        z, w = rng.normal(size=(1, 1)), others.normal(size=(rows.task.max() + 1, 1))[rows.task]
        utility = family.utilities(p, rows, z, w)
        if "indicators" in family.options:
            indicators += [indicators_of(p, green(p, rows.iloc[0], z.item()), others)] * len(rows)
        for a, b in pairwise(np.flatnonzero(np.diff(rows.task, prepend=0, append=0))):
            u = utility[a:b]
            best = (
                log_probability_best(family, p, u, alts[a:b])[:, 0] + rng.gumbel(size=b - a)
            ).argmax()
            if family.answer in ("counts", "allocation"):
                total = CHIPS if family.answer == "allocation" else others.integers(1, 6)
                amounts += [*others.multinomial(total, softmax(u[:, 0]))]
            if family.answer == "dual":  # the best utility is the log-sum plus a Gumbel error
                buys += [int(logsumexp(u) + others.gumbel() > p["optout"] + others.gumbel())] * (
                    b - a
                )
            rest = (u if family.answer in ("rank", "partial", "tied") else -u)[:, 0] + rng.gumbel(
                size=b - a
            )
            rest[best] = np.inf
            order += [*np.argsort(np.argsort(-rest)) + 1]
    order, frame = pd.Series(order), frame.join(pd.DataFrame(indicators))
    # By task, the first two places tie, or the middle two, or the first three.
    tied = np.array([[1, 1, 3, 4], [1, 2, 2, 4], [1, 1, 1, 4]])[frame.task % 3, order - 1]
    more = {"n": amounts, "buys": buys, "tied": [*tied] * (family.answer == "tied")}
    frame = frame.assign(**{name: values for name, values in more.items() if values})
    depth = 2 if family.answer == "partial" else 4
    return frame.assign(
        choice=1 * (order == 1), worst=1 * (order == 2), rank=order.where(order <= depth)
    )


@cache
def survey_of(name, people=500):
    return answered(FAMILIES[name], people)


def roles_of(name):
    """Return the arguments of `ChoiceData.from_long` for a family's kind of answer."""
    answer, roles = FAMILIES[name].answer, {"alt": "alt", "situation": "task", "person": "id"}
    if answer in ("rank", "partial"):
        return roles | {"rank": "rank"}
    if answer in ("counts", "allocation"):
        return roles | {answer: "n"}
    if answer == "tied":
        return roles | {"rank": "tied"}
    if answer == "dual":
        return roles | {"choice": "choice", "would_buy": "buys"}
    return (
        roles
        | {"choice": "choice"}
        | ({"worst": "worst", "best_worst": answer} if answer != "choice" else {})
    )


def data_of(name, frame, **roles):
    return ChoiceData.from_long(frame, **roles_of(name) | roles)


def model_of(name, frame=None, roles=None, **options):
    family, frame = FAMILIES[name], survey_of(name) if frame is None else frame
    make = ChoiceModel if "utility" in family.options else MixedLogit
    return make(data=data_of(name, frame, **roles or {}), **family.model_options | options)


def model_file_text(sections):
    """Return the TOML of a model file, from a dict for each section."""
    return "\n".join(
        line
        for section, keys in sections.items()
        for line in (
            f"[{section}]",
            *(f"{k} = {json.dumps(v, separators=(',', '='))}" for k, v in keys.items()),
        )
    )


@cache
def fit_of(name):
    return model_of(name).fit()
