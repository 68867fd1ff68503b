"""The published nested, latent class, ranked and scaled models, written in this package's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rtr_logit import ChoiceData, MixedLogit

from ..choice_models import published
from ..datasets import load

#: Our parameters, from the source's.
Translation = Callable[[pd.Series], dict[str, float]]


@dataclass(frozen=True)
class Case:
    data: Callable[[], ChoiceData]
    formula: str
    ours: Translation
    options: dict[str, Any] = field(default_factory=dict)

    def model(self) -> MixedLogit:
        return MixedLogit(self.formula, self.data(), **self.options)


def renamed(**names: str) -> Translation:
    """From the source's name to ours. Other names stay."""
    return lambda source: source.rename(names).to_dict()


def heating() -> ChoiceData:
    return ChoiceData.from_wide(load("hc_wide"), choice="depvar")


def heating_case(nests: dict[str, list[str]]) -> Case:
    cool, room = "I(alt in ('gcc', 'ecc', 'erc', 'hpc'))", "I(alt in ('erc', 'er'))"
    terms = {"icca": f"icca:{cool}", "occa": f"occa:{cool}", "int.cooling": cool}
    terms |= {"inc.cooling": f"income:{cool}", "inc.room": f"income:{room}"}
    formula = " + ".join(["ich", "och", *terms.values()])
    options = {"nests": nests, "shared_lambda": True}
    return Case(heating, formula, renamed(**terms, iv="lambda"), options)


MODES = {"SR2": [2], "SR3": [3], "Transit": [4], "Bike": [5], "Walk": [6], "SR": [2, 3]}


def work_trips() -> ChoiceData:
    trips = load("mtc_work").assign(ASC=1)
    motor = trips.altnum <= 4
    columns = {
        "costbyincome": trips.totcost / trips.hhinc,
        "motorized_time": motor * trips.tottime,
        "motorized_ovtbydist": motor * trips.ovtt / trips.dist,
        "nonmotorized_time": ~motor * trips.tottime,
    }
    for name in ("ASC", "hhinc", "vehbywrk", "wkcbd", "wkempden"):
        columns |= {
            f"{name}_{mode}": trips[name] * trips.altnum.isin(codes)
            for mode, codes in MODES.items()
        }
    return ChoiceData.from_long(
        trips.assign(**columns), choice="chose", alt="altnum", situation="casenum"
    )


def work_trips_case() -> Case:
    terms = [name for name in published()["mtc_nested"]["params"] if not name.startswith("mu_")]
    ours = renamed(mu_motor="lambda.motor", mu_nonmotor="lambda.nonmotor")
    return Case(work_trips, " + ".join(terms), ours, {"nests": published()["mtc_nested"]["nests"]})


def stated_modes() -> ChoiceData:
    """Utility is not linear in the income elasticity, so it is expanded around the estimate.

    The coefficient of `steeper` is then the elasticity minus that estimate.
    """
    trips = load("mode_choice_wide").query("SP == 1")
    source = published()["mode_choice_nested"]["params"]
    relative = trips.income / trips.income.mean()
    rich = relative ** source["cost_income_elast"]
    cost = source["b_cost"] + source["b_cost_interaction_business"] * trips.business
    trips = trips.assign(rich=rich, steeper=cost * rich * np.log(relative))
    codes = {"car": 1, "bus": 2, "air": 3, "rail": 4}
    return ChoiceData.from_wide(trips, choice="choice", alternatives=codes, available="av")


def stated_modes_case() -> Case:
    names = {"b_access": "fillna(access, 0)", "b_time_interaction_business": "time:business"}
    names |= {"b_cost": "cost:rich", "b_cost_interaction_business": "cost:rich:business"}
    names |= {"b_wifi": "I(fillna(service, 0) == 2)", "b_food": "I(fillna(service, 0) == 3)"}
    names |= {f"b_time_{m}": f"I(time * (alt == '{m}'))" for m in ("car", "bus", "air", "rail")}
    formula = " + ".join(["C(alt, base='car') + female:C(alt)", *names.values()])
    for mode in ("bus", "air", "rail"):
        names |= {
            f"asc_{mode}": f"alt[{mode}]",
            f"asc_{mode}_interaction_female": f"female:alt[{mode}]",
        }
    case = published()["mode_choice_nested"]

    def ours(source: pd.Series) -> dict[str, float]:
        found = renamed(**names, lambda_PT="lambda.PT")(source)
        found["cost:steeper"] = found.pop("cost_income_elast") - case["params"]["cost_income_elast"]
        return found

    return Case(stated_modes, f"{formula} + cost:steeper", ours, {"nests": case["nests"]})


def swissmetro(person: str | None = None) -> ChoiceData:
    trips = load("swissmetro_wide").query("PURPOSE in (1, 3) and CHOICE != 0")
    columns = {}
    for mode in ("TRAIN", "SM", "CAR"):
        columns[f"{mode}_time"] = trips[f"{mode}_TT"] / 100
        columns[f"{mode}_cost"] = trips[f"{mode}_CO"] / 100 * ((trips.GA == 0) | (mode == "CAR"))
    kept = trips[
        ["ID", "CHOICE", "GA", "INCOME", "TRAIN_HE", "SM_HE", "TRAIN_AV", "SM_AV", "CAR_AV"]
    ]
    kept = kept.assign(**columns, CAR_HE=0, one=1, zero=0, third=1 * (trips.GROUP == 3))
    codes = {"TRAIN": 1, "SM": 2, "CAR": 3}
    dummies = {
        own.lower(): {each: "one" if each == own else "zero" for each in codes} for own in codes
    }
    return ChoiceData.from_wide(
        kept, choice="CHOICE", alternatives=codes, attributes=dummies, available="AV", person=person
    )


SWISSMETRO = {"asc_train": "train", "asc_car": "car", "b_time": "time", "b_cost": "cost"}
USUAL = "train + car + time + cost"


def cross_nested_case(names: dict[str, str]) -> Case:
    def ours(source: pd.Series) -> dict[str, float]:
        lambdas = {
            f"lambda.{nest}": 1 / source[f"{nest}_nest_parameter"]
            for nest in ("existing", "public")
        }
        return (
            {names[name]: source[name] for name in names}
            | lambdas
            | {"alpha.existing.TRAIN": source.alpha_existing}
        )

    nests = {"existing": ["TRAIN", "CAR"], "public": ["TRAIN", "SM"]}
    return Case(swissmetro, " + ".join(names.values()), ours, {"nests": nests})


RICH = {"asc_train": "train", "asc_car": "car", "b_cost": "cost", "b_time_car": "time:car"}
for _mode, _column in {"train": "train", "swissmetro": "sm"}.items():
    RICH |= {
        f"{a}_{_mode}": f"{b}:{_column}"
        for a, b in {"b_time": "time", "b_headway": "HE", "ga": "GA"}.items()
    }


def scale_case() -> Case:
    """The source holds the cost coefficient at −1, and estimates both scales."""

    def ours(source: pd.Series) -> dict[str, float]:
        base = source.scale_not_group3
        scaled = {
            SWISSMETRO[name]: base * source[name] for name in ("asc_train", "asc_car", "b_time")
        }
        return scaled | {"cost": -base, "scale.third[1]": source.scale_group3 / base}

    return Case(swissmetro, USUAL, ours, {"scale_by": "third"})


def no_panel_case() -> Case:
    def ours(source: pd.Series) -> dict[str, float]:
        odds = source.prob_class1 / (1 - source.prob_class1)
        named = renamed(**SWISSMETRO | {"b_time": "class1.time"})(source.drop("prob_class1"))
        return named | {"member2.const": np.log(odds)}

    options = {"classes": 2, "shared": ["train", "car", "cost"], "fixed": {"class2.time": 0}}
    return Case(swissmetro, USUAL, ours, options)


def constrained_case() -> Case:
    fixed = {"class1.time": 0, "class3.cost": -10_000} | {
        f"class3.{name}": 0 for name in ("train", "car", "time")
    }
    ours = renamed(
        **SWISSMETRO | {"b_time": "class2.time"}, w_other="member2.const", w_cost="member3.const"
    )
    options = {"classes": 3, "shared": ["train", "car", "cost"], "fixed": fixed}
    return Case(partial(swissmetro, "ID"), USUAL, ours, options)


def latent_mixed_case(membership: str | None) -> Case:
    """The source's class 1 is ours too, and its class 0 is our second."""
    names = {
        "score_class_0": "member2.const",
        "class_cte": "member2.const",
        "class_inc": "member2.INCOME",
    }
    for theirs, number in ((1, 1), (0, 2)):
        for name, column in (SWISSMETRO | {"asc_sm": "sm"}).items():
            names[f"{name}_class{theirs}"] = f"class{number}.{column}"
            names[f"{name}_s_class{theirs}"] = f"class{number}.sd.{column}"
    options = {
        "classes": 2,
        "membership": membership,
        "random": dict.fromkeys(["train", "sm", "car", "time"], "normal"),
        "fixed": {"sm": 0, "class2.time": 0, "class2.sd.time": 0},
    }
    return Case(partial(swissmetro, "ID"), f"{USUAL} + sm", renamed(**names), options)


def routes() -> ChoiceData:
    table = load("swiss_route_wide").assign(first1=1, first2=0)
    return ChoiceData.from_wide(table, choice="choice", person="ID", alternatives=[1, 2], sep="")


ROUTE = "first + tt + tc + hw + ch"


def routes_case() -> Case:
    names = {
        f"b_{name}_{c}": f"class{c}.{name}" for name in ("tt", "tc", "hw", "ch") for c in (1, 2)
    }

    def ours(source: pd.Series) -> dict[str, float]:
        return renamed(**names, asc_1="first")(source.drop("delta_1")) | {
            "member2.const": -source.delta_1
        }

    return Case(routes, ROUTE, ours, {"classes": 2, "shared": ["first"]})


def mixed_routes_case() -> Case:
    names = {"asc1": "first"}
    for c, letter in enumerate("ab", start=1):
        names |= {f"{name}_{letter}": f"class{c}.{name}" for name in ("tc", "hw", "ch")}
        names |= {f"log_tt_{letter}_mu": f"class{c}.tt", f"log_tt_{letter}_sig": f"class{c}.sd.tt"}
    members = {
        "delta_a": "const",
        "gamma_commute_a": "commute",
        "gamma_car_av_a": "car_availability",
    }

    def ours(source: pd.Series) -> dict[str, float]:
        own = {name: source[theirs] for theirs, name in names.items()}
        return own | {f"member2.{name}": -source[theirs] for theirs, name in members.items()}

    options = {"classes": 2, "shared": ["first"], "membership": "commute + car_availability"}
    return Case(routes, ROUTE, ours, options | {"random": {"tt": "negative_lognormal"}})


def windmills() -> ChoiceData:
    codes = {"alt1": 1, "alt2": 2, "alt3": 3}
    table = load("windmills_wide")
    return ChoiceData.from_wide(
        table, choice="choice", alternatives=codes, person="id_individual", optout="alt1"
    )


def windmills_case(classes: int) -> Case:
    columns = {"medium_farms": "farm2", "small_farms": "farm3", "medium_height": "height2"}
    columns |= {
        "low_height": "height3",
        "red_kite": "redkite",
        "min_distance": "distance",
        "cost": "cost",
    }
    members = {
        "cst_alloc_fun": "const",
        "b_age": "age",
        "b_female": "female",
        "b_educ": "education",
    }
    names = {}
    for c in range(1, classes + 1):
        names |= {f"cl{c}_b_{theirs}": f"class{c}.{name}" for theirs, name in columns.items()}
        names |= {f"cl{c}_asc_alt{alt}": f"class{c}.alt[alt{alt}]" for alt in (2, 3)}
        names |= {f"cl{c}_{theirs}": f"member{c}.{name}" for theirs, name in members.items()}
    options = {"classes": classes, "membership": "age + female + education"}
    return Case(windmills, " + ".join(["C(alt)", *columns.values()]), renamed(**names), options)


def games() -> ChoiceData:
    return ChoiceData.from_long(load("game_ranked"), rank="rank", alt="alt", situation="id")


def games_case() -> Case:
    def ours(source: pd.Series) -> dict[str, float]:
        names = source.index.str.replace(r"_(.*)", r":alt[\1]", regex=True).str.removeprefix("asc:")
        return source.set_axis(names).to_dict()

    return Case(games, "C(alt, base='PC') + own + hours:C(alt) + age:C(alt)", ours)


def rice() -> ChoiceData:
    roles = {
        "choice": "best",
        "worst": "worst",
        "alt": "item",
        "situation": "question",
        "person": "id",
    }
    return ChoiceData.from_long(load("rice_best_worst"), **roles)


def rice_case(is_mixed: bool) -> Case:
    def ours(source: pd.Series) -> dict[str, float]:
        return source.set_axis(
            source.index.str.replace(r"(\w+)$", r"item[\1]", regex=True)
        ).to_dict()

    items = ["origin", "variety", "price", "taste", "safety", "milling"]
    options = {"random": {f"item[{each}]": "normal" for each in items}} if is_mixed else {}
    return Case(rice, "C(item, base='washfree')", ours, options)


CASES: dict[str, Callable[[], Case]] = {
    "hc_nested_cooling": lambda: heating_case(published()["hc_nested_cooling"]["nests"]),
    "hc_nested_room": lambda: heating_case(published()["hc_nested_room"]["nests"]),
    "mtc_nested": work_trips_case,
    "mode_choice_nested": stated_modes_case,
    "swissmetro_cross_nested": partial(cross_nested_case, SWISSMETRO),
    "swissmetro_cross_nested_rich": partial(cross_nested_case, RICH),
    "swissmetro_scale": scale_case,
    "game_ranked": games_case,
    "rice_best_worst": partial(rice_case, False),
    "swiss_route_latent_2": routes_case,
    "swissmetro_latent_no_panel": no_panel_case,
    "swissmetro_latent_3_constrained": constrained_case,
    **{f"windmills_latent_{count}": partial(windmills_case, count) for count in (2, 3, 4)},
    "rice_best_worst_mixed": partial(rice_case, True),
    "swiss_route_latent_mixed": mixed_routes_case,
    "swissmetro_latent_mixed": partial(latent_mixed_case, None),
    "swissmetro_latent_mixed_income": partial(latent_mixed_case, "INCOME"),
}
