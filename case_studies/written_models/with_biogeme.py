"""Some of the same models in Biogeme, from the same starts.

Biogeme needs an older pandas than we do, so this file runs by itself in Biogeme's own environment:

    python with_biogeme.py MODEL TABLE.csv

It prints the log-likelihood, and the seconds that the fit took.
"""

import contextlib
import sys
import tempfile
import time
from typing import Any

import numpy as np
import pandas as pd
from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.distributions import normalpdf
from biogeme.expressions import (
    Beta,
    BoxCox,
    Draws,
    Elem,
    MonteCarlo,
    OrderedLogit,
    PanelLikelihoodTrajectory,
    Variable,
    exp,
    log,
)
from biogeme.parameters import Parameters

#: As in Apollo's example of the drugs.
DRAWS = 100


def beta(name: str, start: float = 0) -> Beta:
    return Beta(name, start, None, None, 0)


def swissmetro_box_cox(table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    modes, paying = {1: "TRAIN", 2: "SM", 3: "CAR"}, Variable("GA") == 0
    constants = {1: beta("asc_train"), 2: 0, 3: beta("asc_car")}
    utility = {
        code: constants[code]
        + beta("b_time") * BoxCox(Variable(f"{mode}_TT") / 100, beta("power", 1))
        + beta("b_cost") * Variable(f"{mode}_CO") * (paying if code < 3 else 1) / 100
        for code, mode in modes.items()
    }
    available = {code: Variable(f"{mode}_AV") for code, mode in modes.items()}
    trips = table.query("PURPOSE in (1, 3) and CHOICE != 0")
    return trips, models.loglogit(utility, available, Variable("CHOICE"))


def mode_choice_income(table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    modes, business = {1: "car", 2: "bus", 3: "air", 4: "rail"}, Variable("business")
    b_money = beta("b_cost") + beta("b_cost_business") * business
    b_money = b_money * (Variable("income") / 44748.274) ** beta("elasticity")
    utility = {}
    for code, mode in modes.items():
        b_time = beta(f"b_tt_{mode}") + beta("b_tt_business") * business
        own = b_time * Variable(f"time_{mode}") + b_money * Variable(f"cost_{mode}")
        if mode != "car":
            own += beta(f"asc_{mode}") + beta(f"asc_{mode}_female") * Variable("female")
            own += beta("b_access") * Variable(f"access_{mode}")
        if mode in ("air", "rail"):
            service = Variable(f"service_{mode}")
            own += beta("b_wifi") * (service == 2) + beta("b_food") * (service == 3)
        utility[code] = own
    available = {code: Variable(f"av_{mode}") for code, mode in modes.items()}
    return table.query("SP == 1"), models.loglogit(utility, available, Variable("choice"))


def route_regret_mu(table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    mu, routes = beta("mu", 1), (1, 2, 3)

    def regret(x: str, own: int, rival: int) -> Any:
        difference = Variable(f"{x}{rival}") - Variable(f"{x}{own}")
        return mu * log(1 + exp(beta(f"b_{x}") * difference / mu))

    utility = {
        own: -sum(regret(x, own, rival) for x in ("tt", "tc") for rival in routes if rival != own)
        for own in routes
    }
    return table, models.loglogit(utility, None, Variable("choice"))


def optima_hybrid_normal(table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    traits = {
        "manager": Variable("SocioProfCat") == 1,
        "parents": Variable("FreqCarPar") == 4,
        "high": Variable("Education") >= 6,
        "low": Variable("Education") <= 3,
        "school": Variable("ModeToSchool") == 1,
    }
    attitude = beta("intercept") + exp(beta("log_sd")) * Draws("error", "NORMAL_HALTON2")
    attitude += sum(beta(name) * trait for name, trait in traits.items())
    is_work = Variable("TripPurpose") == 1
    public = beta("asc_pt") + beta("time_pt") * Variable("TimePT") / 60 - Variable("MarginalCostPT")
    car = beta("asc_car") + beta("time_car") * Variable("TimeCar") / 60 - Variable("CostCarCHF")
    slow = (beta("work") * is_work + beta("other") * (1 - is_work)) * Variable("distance_km")
    unscaled = public, car + beta("attitude_car") * attitude, slow
    utility = {code: beta("scale", 1) * each for code, each in enumerate(unscaled)}
    available = {0: 1, 1: Variable("CarAvail") != 3, 2: 1}
    probability = models.logit(utility, available, Variable("Choice"))
    statements = "Envir01 Envir02 Envir06 Mobil03 Mobil05 Mobil08 Mobil09 Mobil10 LifSty07"
    for name in statements.split():
        answer, mean = Variable(name), beta(f"a_{name}") + beta(f"b_{name}") * attitude
        mean = -attitude if name == "Envir01" else mean
        density = normalpdf(answer, mean, exp(beta(f"log_sd_{name}")))
        probability *= Elem({0: 1, 1: density}, (answer >= 1) * (answer <= 5))
    return table, log(MonteCarlo(probability))


def drug_hybrid_ordered(table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    traits = "regular_user", "university_educated", "over_50"
    attitude = sum(beta(x) * Variable(x) for x in traits) + Draws("error", "NORMAL_HALTON2")
    utility, table = {}, table.assign(is_first=~table["ID"].duplicated())
    for j in (1, 2, 3, 4):
        own = beta("b_risk") * Variable(f"side_effects_{j}")
        own += beta("b_price") * Variable(f"price_{j}")
        for x, base in (("brand", "Artemis"), ("country", "USA"), ("char", "standard")):
            for level in sorted({*table[f"{x}_{j}"]} - {base}):
                name = f"{x}_{level}".replace(" ", "_")
                table[f"{name}_{j}"] = table[f"{x}_{j}"] == level
                own += beta(name) * Variable(f"{name}_{j}")
        utility[j] = own + beta("b_attitude") * attitude if j <= 2 else own
    probability = models.logit(utility, None, Variable("best"))
    for name in ("quality", "ingredients", "patent", "dominance"):
        cuts = [beta(f"cut_{name}_{k}", start) for k, start in enumerate((-2, -1, 1, 2))]
        index = beta(f"zeta_{name}", name == "quality") * attitude
        answer = OrderedLogit(index, cuts, Variable(f"attitude_{name}"), [1, 2, 3, 4, 5])
        probability *= Elem({0: 1, 1: answer}, Variable("is_first"))
    return table, log(MonteCarlo(PanelLikelihoodTrajectory(probability)))


def fit(name: str, table: pd.DataFrame) -> float:
    """The log-likelihood. Biogeme writes files where it runs, so it runs in a folder of its own."""
    rows, loglike = globals()[name](table)
    database = Database(name, rows.select_dtypes(["number", "bool"]).fillna(0).astype(float))
    if name == "drug_hybrid_ordered":
        database.panel("ID")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        model = BIOGEME(
            database,
            loglike,
            parameters=Parameters(),
            number_of_draws=DRAWS,
            generate_html=False,
            generate_yaml=False,
            save_iterations=False,
        )
        model.model_name = name
        return float(model.estimate().final_log_likelihood)


def start_up() -> None:
    """Fit a tiny model. A process's first fit takes far longer, and is not to be timed."""
    rng = np.random.default_rng(0)
    columns = {f"{x}{route}": rng.normal(size=50) for x in ("tt", "tc") for route in (1, 2, 3)}
    fit("route_regret_mu", pd.DataFrame(columns).assign(choice=rng.integers(1, 4, size=50)))


if __name__ == "__main__":
    name, table = sys.argv[1], pd.read_csv(sys.argv[2])
    start_up()
    started = time.perf_counter()
    print(fit(name, table), time.perf_counter() - started)
