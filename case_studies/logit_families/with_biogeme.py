"""Two Swissmetro models in Biogeme, from its usual starts."""

import contextlib
import tempfile
from typing import Any

from ..datasets import load

NESTED, CLASSES = "swissmetro_nested", "swissmetro_latent_no_panel"


def log_probability(name: str) -> Any:
    from biogeme import models, nests
    from biogeme.expressions import Beta, Variable, log

    b = {each: Beta(each, 0, None, None, 0) for each in ("train", "car", "time", "cost")}
    modes, paying = {1: "TRAIN", 2: "SM", 3: "CAR"}, Variable("GA") == 0
    constants = {1: b["train"], 2: 0, 3: b["car"]}
    untimed = {
        code: constants[code]
        + b["cost"] * Variable(f"{mode}_CO") * (paying if code < 3 else 1) / 100
        for code, mode in modes.items()
    }
    utility = {
        code: untimed[code] + b["time"] * Variable(f"{mode}_TT") / 100
        for code, mode in modes.items()
    }
    available = {code: Variable(f"{mode}_AV") for code, mode in modes.items()}
    choice = Variable("CHOICE")
    if name == CLASSES:
        share = Beta("share", 0.5, 0, 1, 0)
        first, second = (models.logit(each, available, choice) for each in (untimed, utility))
        return log(share * first + (1 - share) * second)
    nest = nests.OneNestForNestedLogit(Beta("existing", 1, 1, 10, 0), [1, 3], "existing")
    return models.lognested(
        utility, available, nests.NestsForNestedLogit([1, 2, 3], (nest,)), choice
    )


def fit(name: str) -> float:
    """The log-likelihood. Biogeme writes files where it runs, so it runs in a folder of its own."""
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.parameters import Parameters

    trips = load("swissmetro_wide").query("PURPOSE in (1, 3) and CHOICE != 0")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        quiet = {
            "parameters": Parameters(),
            "generate_html": False,
            "generate_yaml": False,
            "save_iterations": False,
        }
        model = BIOGEME(Database("swissmetro", trips.astype(float)), log_probability(name), **quiet)
        model.model_name = name
        return float(model.estimate().final_log_likelihood)
