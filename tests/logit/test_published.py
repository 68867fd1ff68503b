"""Every result in published.json, from mlogit, xlogit, Biogeme, logitr and Apollo."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from rtr_logit import ChoiceData, MixedLogit

from . import published as data
from .surveys import quiet_fit


@dataclass
class Case:
    model: object
    #: Patterns that turn the source's names into ours.
    names: dict = field(default_factory=dict)


def electricity(negate=(), **kinds):
    random = {name: kinds.get(name, "normal") for name in data.ELECTRICITY}
    random = {name: kind for name, kind in random.items() if kind}
    return Case(
        lambda: MixedLogit("+".join(data.ELECTRICITY), data.electricity(negate), random=random)
    )


def swissmetro(kind=None, person=None):
    random = {"time": kind} if kind else None
    formula = "asc_train + asc_car + time + cost"
    names = {"b_time_s|sd.TT": "sd.time", "b_": "", "TT": "time", "CO": "cost"}
    names |= {"ASC_CAR": "asc_car", "ASC_TRAIN": "asc_train"}
    return Case(lambda: MixedLogit(formula, data.swissmetro(person), random=random), names)


def yogurt(formula, person="id", **options):
    names = {"brand_?": "", "_scale_factor|scalePar": "scale"}
    formula += " + hiland + weight + yoplait"
    return Case(lambda: MixedLogit(formula, data.yogurt(person), **options), names)


def cars_us(weight):
    def model():
        frame = data.read("cars_us")
        terms = frame.columns.drop(["id", "obsnum", "choice", "price", "weights"])
        choices = data.long(frame, "obsnum", alt=None, weight=weight)
        return MixedLogit("+".join(terms), choices, wtp="price")

    return Case(model, {"scalePar": "scale"})


def car100():
    frame = data.read("car100")
    frame = frame.assign(price=-frame.price / 10000, opcost=-frame.opcost)
    random = {"price": "lognormal", "opcost": "normal", "range": "lognormal"}
    return MixedLogit(
        "hiperf + medhiperf + price + opcost + range + ev + hybrid",
        data.long(frame, "choice_id", person="person_id"),
        random=random | {"ev": "normal", "hybrid": "normal"},
    )


def risky_transport(weight="weight", **options):
    choices = data.long(
        data.read("risky_transport"), "chid", alt="mode", person="id", weight=weight
    )
    return MixedLogit(
        "cost + risk + seats + noise + crowdness + convloc + clientele", choices, **options
    )


def apollo():
    choices = ChoiceData.from_wide(
        data.read("mode_choice_wide").query("SP == 1"),
        choice="choice",
        alternatives={"car": 1, "bus": 2, "air": 3, "rail": 4},
        person="ID",
        available="av",
    )
    return MixedLogit("C(alt, base='car') + time:C(alt) + cost", choices)


def artificial():
    formula = (
        "price + time + conven + comfort + nonsig1 + nonsig2 + nonsig3 + meals + petfr + emipp"
    )
    return MixedLogit(
        formula, data.artificial(), random=dict.fromkeys(["meals", "petfr", "emipp"], "normal")
    )


YOGURT_RANDOM = dict.fromkeys(["feat", "yoplait", "hiland", "weight"], "normal")
FISHING_NAMES = {r"(\w+):\(intercept\)|_intercept.(\w+)": r"alt[\1\2]"}
FISHING_NAMES |= {r"^(\w+):(income|catch)$": r"\2:alt[\1]", r"income\.(\w+)": r"income:alt[\1]"}

SAME_DRAWS = {
    "mlogit_electricity_6normal": electricity(),
    "mlogit_electricity_fixed_price": electricity(pf=None),
    "mlogit_electricity_uniform": electricity(pf=None, wk="uniform"),
    "mlogit_electricity_lognormal": electricity(
        ["tod", "seas"], pf=None, wk="uniform", tod="lognormal", seas="lognormal"
    ),
    "xlogit_swissmetro_panel_normal": swissmetro("normal", "id"),
    "xlogit_electricity_6normal": electricity(),
    "xlogit_fishing_normal": Case(
        lambda: MixedLogit(
            "price + catch", data.fishing(), random={"price": "normal", "catch": "normal"}
        )
    ),
    "xlogit_car100_lognormal": Case(car100),
    "xlogit_yogurt_pref_1000": yogurt("price + feat", random=YOGURT_RANDOM),
    "xlogit_yogurt_wtp_1000": yogurt("feat", wtp="price", random=YOGURT_RANDOM),
    "xlogit_yogurt_wtp_10000": yogurt("feat", wtp="price", random=YOGURT_RANDOM),
}
CLOSED_FORM = {
    "mlogit_fishing_mnl_three_part": Case(
        lambda: MixedLogit("C(alt) + price + income:C(alt) + catch:C(alt)", data.fishing()),
        FISHING_NAMES,
    ),
    "xlogit_fishing_mnl": Case(
        lambda: MixedLogit("C(alt) + income:C(alt) + price + catch", data.fishing()), FISHING_NAMES
    ),
    "xlogit_heating_mnl": Case(
        lambda: MixedLogit(
            "ic + oc", ChoiceData.from_wide(data.read("heating_wide"), choice="depvar")
        )
    ),
    "xlogit_electricity_mnl": electricity(**dict.fromkeys(data.ELECTRICITY)),
    "biogeme_b01a_logit": swissmetro(),
    "logitr_yogurt_mnl_pref": yogurt("price + feat", None),
    "logitr_yogurt_mnl_wtp": yogurt("feat", None, wtp="price"),
    "logitr_cars_us_mnl_wtp": cars_us(None),
    "logitr_cars_us_mnl_wtp_weighted": cars_us("weights"),
    "apollo_modechoice_mnl": Case(
        apollo, {r"asc_(\w+)": r"alt[\1]", r"b_tt_(\w+)": r"time:alt[\1]", "b_c": "cost"}
    ),
}
OTHER_DRAWS = {
    "biogeme_b05a_normal_mixture": (swissmetro("normal"), "pseudo"),
    "biogeme_b06a_unif_mixture": (swissmetro("uniform"), "pseudo"),
    "biogeme_b06b_unif_mixture_MHLS": (swissmetro("normal"), "mlhs"),
    "biogeme_b17a_lognormal_mixture": (swissmetro("negative_lognormal"), "pseudo"),
    "biogeme_b25_triangular_mixture": (swissmetro("triangular"), "pseudo"),
}
MANY_DRAWS = {
    "xlogit_electricity_many_draws": electricity(),
    "xlogit_artificial_many_draws": Case(artificial),
}
ON_THEIR_OWN = ["mlogit_riskytransport_weighted_zbt", "biogeme_b12_panel"]


def source(name, case=None):
    """The published entry, and its coefficients under our names."""
    entry = next(each for each in data.results("published") if each["id"] == name)
    table = pd.DataFrame(entry.get("coefficients", {}), dtype=float).T
    for pattern, ours in (case.names if case else {}).items():
        table.index = [re.sub(pattern, ours, each) for each in table.index]
    return entry, table
