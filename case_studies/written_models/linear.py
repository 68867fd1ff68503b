"""Linear utilities written as expressions, beside `MixedLogit`, on each survey of the sweep."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

from rtr_logit import ChoiceData, ChoiceModel

from ..choice_models import load_kernels, timed
from ..logit_sweep.run import cells_of, fit
from ..logit_sweep.surveys import SURVEYS

SPECIFICATIONS = "normal", "fixed price, correlated", "lognormal price"


def fit_written(frame: pd.DataFrame, terms: list[str], options: dict[str, Any]) -> Any:
    roles = {role: role for role in ("choice", "alt", "situation", "person")}
    with warnings.catch_warnings(action="ignore"):
        model = ChoiceModel(
            " + ".join(f"b_{term} * {term}" for term in terms),
            ChoiceData.from_long(frame, **roles),
            parameters={f"b_{term}": 0 for term in terms},
            **options | {"random": {f"b_{term}": x for term, x in options["random"].items()}},
        )
        return model.fit(progress=False)


if __name__ == "__main__":
    load_kernels()
    for survey in SURVEYS:
        frame, terms, options = cells_of(survey, None, swap=False)
        for name in SPECIFICATIONS:
            theirs, built_in = timed(partial(fit, frame, terms, options[name], 0), 3)
            ours, written = timed(partial(fit_written, frame, terms, options[name]), 3)
            apart = abs((written.params.to_numpy() - built_in.params) / built_in.bse).max()
            print(f"{survey}: {name} | {apart:.1e} s.e. apart | {ours / theirs:.2f} times as long")
