"""The exact derivatives of forecasts, against finite differences of the same forecasts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from rtr_logit import InputError, MixedLogit
from rtr_logit.kernel import forecast, substitution
from rtr_logit.results import prediction
from rtr_logit.results.prediction import scenario_of

from .families import FAMILIES, data_of, fit_of, survey_of
from .surveys import long, quiet_fit, survey

LINEAR = [name for name, each in FAMILIES.items() if not {"utility", "within"} & set(each.options)]
LINEAR.remove("mixed ranks with ties")  # which is run as a graph
#: Distributions and shifts that no family has.
OTHERS = {
    "correlated": {"random": {"time": "normal", "comfort": "normal"}, "correlated": True},
    "not normal": {
        "random": {"price": "negative_lognormal", "time": "triangular", "comfort": "uniform"}
    },
    "shifted": {"random": {"time": "normal"}, "mean_shifts": {"time": "age"}},
}


@cache
def fit_and_data(name):
    if name in FAMILIES:
        return fit_of(name), data_of(name, survey_of(name).query("id <= 6"))
    frame = survey(60).assign(age=lambda x: x.id % 3)
    frame = frame[(frame.choice == 1) | (frame.index % 7 > 0)]  # some are not on offer
    model = MixedLogit("price + time + comfort", long(frame), **OTHERS[name])
    return quiet_fit(model, draws=64), long(frame.query("id <= 6"))


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("name", [*LINEAR, *OTHERS])
def test_derivatives_in_the_parameters(name, conditional):
    fit, data = fit_and_data(name)
    own, params = scenario_of(fit, data, 100, conditional)._forecast, fit.params.to_numpy()
    exact = np.zeros((len(own.probabilities(params)), len(params)))
    for rows, part in own.jacobians(params):
        exact[rows] = part
    for at, step in enumerate(1e-6 * np.eye(len(params))):
        above, below = (own.probabilities(params + sign * step) for sign in (1, -1))
        np.testing.assert_allclose(exact[:, at], (above - below) / 2e-6, atol=1e-7, rtol=1e-6)


@pytest.mark.parametrize("name", [*LINEAR, *OTHERS])
def test_analyses_are_those_of_finite_differences(name, monkeypatch):
    def analyses():
        return [
            fit.shares(data, conditional=True, draws=100),
            fit.predict_intervals(data, draws=100),
            fit.elasticities("price", data, draws=100),
            fit.marginal_effects("time", data, draws=100),
        ]

    fit, data = fit_and_data(name)
    exact = analyses()
    monkeypatch.setattr(prediction, "ExactForecast", type("Nothing", (), {}))
    for found, expected in zip(exact, analyses(), strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=2e-4, atol=1e-7)


def test_draws_that_are_split_among_the_situations_give_the_same_elasticities(monkeypatch):
    fit, data = fit_and_data("correlated")[0], long(survey(2000))
    whole = fit.elasticities("time", data, draws=256)
    monkeypatch.setattr(substitution, "MOST_COST_PER_DRAW", 1)
    monkeypatch.setattr(substitution, "BATCH_UTILITIES", 1)
    split = fit.elasticities("time", data, draws=256)
    assert not split.equals(whole)
    pd.testing.assert_frame_equal(split, whole, rtol=0.01)


@pytest.mark.parametrize("conditional", [False, True])
def test_standard_errors_on_fewer_draws_are_those_on_all(conditional, monkeypatch):
    fit, data = fit_and_data("correlated")
    expected = fit.predict_intervals(data, conditional=conditional)
    monkeypatch.setattr(forecast, "DERIVATIVE_WORK", 1)
    thinned = fit.predict_intervals(data, conditional=conditional)
    assert not thinned.equals(expected)
    pd.testing.assert_frame_equal(thinned, expected, rtol=0.03, atol=1e-3)


def test_alternatives_at_one_price_still_have_elasticities_of_their_own():
    frame = survey(60)
    fit = MixedLogit("price + time", long(frame)).fit()
    scenario = long(frame.query("id == 1 and task == task.min()").assign(price=0.5))
    shares = fit.shares(scenario).share.to_numpy()
    expected = 0.5 * fit.params["price"] * (np.eye(len(shares)) - shares)
    np.testing.assert_allclose(fit.elasticities("price", scenario), expected, rtol=1e-6)


def test_welfare_names_a_price_that_is_not_linear_even_below_one():
    data = long(survey(60).assign(price=lambda x: 0.1 + 0.1 * x.price.abs()))
    with pytest.raises(InputError, match="keep the price linear"):
        MixedLogit("log(price) + time", data).fit().welfare(data, data, price="price")
