"""Mixed logits written in NumPy, beside the same models in `MixedLogit`."""

import numpy as np
import pandas as pd

from adaptive_rtr import densities

from ..choice_models import Study, survey
from .cases import Case, zeros

ELECTRICITY = ["pf", "cl", "loc", "wk", "tod", "seas"]
ROUTE = ["tt", "hw", "ch"]


def wide(study: Study, names: list[str]) -> pd.DataFrame:
    """A row for each choice, with columns like `pf0`, and the chosen alternative's position."""
    frame = study.frame.assign(position=study.frame.groupby("obsID").cumcount())
    table = frame.pivot(index=["id", "obsID"], columns="position", values=[*names, "choice"])
    table = table.astype(float)
    chosen = table["choice"].to_numpy().argmax(axis=1)
    table.columns = [f"{name}{position}" for name, position in table.columns]
    return table.assign(chosen=chosen).reset_index()


def electricity(params, rows, z):
    tastes = {
        name: params[name] + params[f"sd.{name}"] * z[k] for k, name in enumerate(ELECTRICITY)
    }
    utilities = [sum(tastes[name] * rows[f"{name}{j}"] for name in tastes) for j in range(4)]
    return densities.logit(rows["chosen"], utilities)


def route_in_money(params, rows, z):
    scale, *values = (
        np.exp(params[name] + params[f"sd.{name}"] * z[k]) for k, name in enumerate(["tc", *ROUTE])
    )
    costs = [
        rows[f"tc{j}"]
        + sum(value * rows[f"{name}{j}"] for name, value in zip(ROUTE, values, strict=True))
        for j in range(2)
    ]
    return densities.logit(rows["chosen"], [-scale * each for each in costs])


def pairs() -> dict[str, tuple[Case, Study]]:
    """Each model as a function, and as the built-in kernel has it."""
    power, route = survey("electricity"), survey("swiss_route_lognormal")
    in_money = {"random": dict.fromkeys(ROUTE, "negative_lognormal") | {"scale": "lognormal"}}
    route = Study(route.frame, route.roles, " + ".join(ROUTE), in_money | {"wtp": "tc"})
    found = {}
    for name, loglike, study, names in (
        ("electricity", electricity, power, ELECTRICITY),
        ("swiss_route_wtp", route_in_money, route, ["tc", *ROUTE]),
    ):
        start, table = zeros(*names) | {f"sd.{each}": 0.1 for each in names}, wide(study, names)
        options = {"groups": "id", "dimensions": len(names)}
        found[name] = Case(loglike, start, lambda table=table: table, options), study
    return found
