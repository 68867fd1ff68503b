"""Skewed tastes, many dimensions and many columns, all with defaults."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from case_studies import simulated_surveys
from case_studies.choice_models import simulated
from rtr_logit import MixedLogit
from rtr_logit.kernel.mixed import LogitIndexModel
from rtr_logit.kernel.wide import WideKernel

from . import numpy_reference, published
from .surveys import choose, long, quiet_fit, survey, table

HARD = {
    "swiss_route_lognormal": published.swiss_route,
    "swiss_route_lognormal_correlated": published.swiss_route,
    "electricity_lognormal_correlated": published.electricity,
}


@pytest.mark.parametrize("name", HARD)
def test_reference_optima(name):
    case = published.results("hard")[name]
    options = {"random": case["random"], "correlated": case["correlated"]}
    fit = MixedLogit(case["formula"], HARD[name](), **options).fit()
    params, bse = pd.Series(case["params"]), pd.Series(case["bse"])
    assert fit.converged
    assert ((fit.params - params).abs() < 0.25 * bse).all()
    assert fit.llf == pytest.approx(case["llf"], abs=0.75)
    np.testing.assert_allclose(fit.bse, bse, rtol=0.12)


@pytest.mark.parametrize("scale_first", [True, False])
def test_correlated_lognormals_in_wtp_space_reach_the_same_optimum(scale_first):
    scale, others = {"scale": "lognormal"}, dict.fromkeys(["tt", "hw", "ch"], "negative_lognormal")
    random = scale | others if scale_first else others | scale
    model = MixedLogit(
        "tt + hw + ch", published.swiss_route(), wtp="tc", random=random, correlated=True
    )
    fit = model.fit()
    assert fit.converged
    expected = published.results("hard")["swiss_route_lognormal_correlated"]["llf"]
    assert fit.llf == pytest.approx(expected, abs=0.75)


def test_unscaled_columns_ragged_choice_sets_and_non_traders_against_quadrature():
    def utility(x, draw):
        first, second = draw(), draw()
        usual = -np.exp(1.1 * first) * x.price - np.exp(0.7 * first + 0.8 * second) * x.time
        return np.where(x.id % 8 == 0, -1000 * x.price, usual)

    frame = survey(160, 10, ragged=True, utility=utility)
    frame = frame.assign(price=1e4 * frame.price, time=frame.time / 60)
    random = dict.fromkeys(["price", "time"], "negative_lognormal")
    fit = MixedLogit("price + time", long(frame), random=random, correlated=True).fit()

    grid = np.linspace(-6, 6, 97)
    z = np.array(np.meshgrid(grid, grid)).reshape(2, -1)
    log_weights = special.log_softmax(-0.5 * (z**2).sum(axis=0))
    factor = np.zeros((2, 2))
    factor[np.tril_indices(2)] = fit.params[2:]
    tastes = -np.exp(fit.params.to_numpy()[:2, None] + factor @ z)
    # With the tastes fixed, the parameters act only through the normal density.
    inverse_transpose = np.linalg.inv(factor).T
    factor_scores = (
        np.einsum("ij,jr,kr->ikr", inverse_transpose, z, z) - inverse_transpose[:, :, None]
    )
    scores = np.vstack([inverse_transpose @ z, factor_scores[np.tril_indices(2)]])
    llf, gradient = 0.0, np.zeros(5)
    for _, rows in frame.groupby("id"):
        utilities = rows[["price", "time"]].to_numpy() @ tastes
        joint = log_weights + numpy_reference.log_probabilities(rows, utilities)[
            rows.choice == 1
        ].sum(axis=0)
        llf, gradient = llf + special.logsumexp(joint), gradient + scores @ special.softmax(joint)

    assert fit.converged
    assert fit.llf == pytest.approx(llf, abs=0.75)
    assert (np.abs(fit.cov_params() @ gradient) < 0.25 * fit.bse).all()


SURVEYS = {
    "conjoint": lambda: simulated_surveys.conjoint(8, people=400, seed=1),
    "many_dimensions": lambda: simulated_surveys.conjoint(14, False, people=300, seed=1),
    "many_columns": lambda: simulated_surveys.continuous(60, 2, people=400, tasks=6, seed=1),
    "nothing_random": lambda: simulated_surveys.continuous(60, 0, people=400, tasks=6, seed=1),
    "long_panel": lambda: simulated_surveys.continuous(4, 4, people=40, tasks=400, seed=1),
}


@pytest.mark.parametrize("name", SURVEYS)
def test_surveys_recover_the_truth_on_any_number_of_threads(name):
    frame, truth = SURVEYS[name]()
    model = simulated(frame, truth).model()
    fit, again = quiet_fit(model, n_jobs=1), quiet_fit(model, n_jobs=3)
    assert fit.converged
    z = (fit.params - pd.Series(truth)) / fit.bse
    assert z.abs().max() < 4
    assert (z**2).mean() < 2
    assert fit.table().equals(again.table())
    signatures = LogitIndexModel.stages.likelihood.__wrapped__.signatures
    assert len(signatures) <= 1, "the kernel was compiled twice"
    kernel = fit._training.point.likelihood.kernel
    assert isinstance(kernel, WideKernel) == (name == "many_columns")


def test_a_pivoted_factor_is_reported_as_the_unpivoted_one_is():
    """The first row has the least variance, so the optimizer holds the rows in another order."""

    def utility(x, draw):
        a, b, c = draw(), draw(), draw()
        return (0.5 * a - 1) * x.price + (0.5 * a + b) * x.time + (b - a + 2 * c) * x.comfort

    frame = survey(300, 8, utility=utility).assign(time=lambda x: 100 * x.time)
    random = dict.fromkeys(["price", "time", "comfort"], "normal")
    model = MixedLogit("price + time + comfort", long(frame), random=random, correlated=True)
    pivoted, unpivoted = model.fit(accuracy=0.02), model.fit(draws=2**15, sampling="sobol")
    assert ((pivoted.params - unpivoted.params).abs() < 0.1 * pivoted.bse).all()
    sizes = np.outer(pivoted.bse, pivoted.bse)
    np.testing.assert_allclose(
        pivoted.cov_params() / sizes, unpivoted.cov_params() / sizes, atol=0.06
    )
    one, other = (each.with_covariance("bhhh").bse for each in (pivoted, unpivoted))
    np.testing.assert_allclose(one, other, rtol=0.03)


def test_the_estimated_simulation_bias_matches_the_actual_bias():
    model = simulated(*simulated_surveys.continuous(3, 3, people=4000, tasks=4)).model()
    exact = model.fit(draws=512)
    fits = [quiet_fit(model, draws=32, sampling="pseudo", seed=seed) for seed in range(8)]
    real = np.mean([fit.params - exact.params for fit in fits], axis=0)
    stated = np.mean([fit.simulation_bias for fit in fits], axis=0)
    assert np.abs(real / exact.bse).max() > 0.5
    assert np.linalg.norm(stated - real) < 0.4 * np.linalg.norm(real)


def test_the_bias_counts_towards_the_accuracy():
    model = simulated(*simulated_surveys.continuous(3, 3, people=20_000, tasks=4)).model()
    fit = model.fit(sampling="pseudo", accuracy=0.5)
    assert (np.hypot(fit.simulation_se, fit.simulation_bias) <= 0.5 * fit.bse).all()
    assert (fit.simulation_bias.abs() > fit.simulation_se).any()


def with_random_constants(people, tasks, alternatives):
    """Choices among these alternatives, each of which has a normal constant for each person."""

    def utility(x, draw):
        return -x.price + sum(draw() * (x.alt == label) for label in alternatives)

    return long(choose(table(people, tasks).query("alt in @alternatives"), utility))


def component_for_each(*labels):
    """The option that gives each of these alternatives an error component of its own."""
    return {"error_components": {f"only_{label}": [label] for label in labels}}


TWO, THREE = ["bus", "car"], ["air", "bus", "car"]
TWO_NESTS = {"error_components": {"public": ["air", "bus"], "private": ["car"]}}
ALL_CONSTANTS = {"random": {"C(alt)": "normal"}, "correlated": True}
#: Each case's tasks a person, alternatives and options, and the names that the warning must give.
UNIDENTIFIED = {
    "both of two, in a panel": (8, TWO, component_for_each(*TWO), ["only_bus", "only_car"]),
    "all of three, once each": (
        1,
        THREE,
        component_for_each(*THREE),
        ["only_air", "only_bus", "only_car"],
    ),
    "one of two, once each": (1, TWO, component_for_each("bus"), ["only_bus"]),
    "two nests that cover all": (8, THREE, TWO_NESTS, ["public", "private"]),
    "correlated constants, once each": (1, THREE, ALL_CONSTANTS, ["chol.alt[car].alt[bus]"]),
    "a component beside its constant": (
        8,
        THREE,
        component_for_each("bus") | {"random": {"alt[bus]": "normal"}},
        ["only_bus", "sd.alt[bus]"],
    ),
}
IDENTIFIED = {
    "all of three, in a panel": (8, THREE, component_for_each(*THREE)),
    "two of three, once each": (1, THREE, component_for_each("air", "bus")),
    "one of two fixed": (8, TWO, component_for_each(*TWO) | {"fixed": {"sd.only_bus": 0.5}}),
    "the scale fixed": (1, TWO, component_for_each("bus") | {"fixed": {"price": -1}}),
    "correlated constants, in a panel": (8, THREE, ALL_CONSTANTS),
}


@pytest.mark.parametrize("options", [{}, {"draws": 100, "sampling": "halton"}], ids=str)
@pytest.mark.parametrize("name", UNIDENTIFIED)
def test_standard_deviations_that_fail_the_rank_condition_are_named(name, options):
    tasks, alternatives, model, named = UNIDENTIFIED[name]
    data = with_random_constants(400 // tasks, tasks, alternatives)
    fit = quiet_fit(MixedLogit("C(alt) + price", data, **model), **options)
    [warning] = fit.warnings
    assert not fit.converged
    assert all(word in warning for word in [*named, "not identified"])


@pytest.mark.parametrize("name", IDENTIFIED)
def test_identified_standard_deviations_are_not_named(name):
    tasks, alternatives, model = IDENTIFIED[name]
    data = with_random_constants(800 // tasks, tasks, alternatives)
    fit = quiet_fit(MixedLogit("C(alt) + price", data, **model), draws=64)
    assert not any("not identified" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_a_lognormal_price_that_cancels_against_correlated_normals():
    others = ["cl", "loc", "wk", "tod", "seas"]
    random = {"pf": "negative_lognormal"} | dict.fromkeys(others, "normal")
    model = MixedLogit(" + ".join(random), published.electricity(), random=random, correlated=True)
    assert model.fit().converged


@pytest.mark.slow
def test_bent_proposals_against_quadrature():
    """The price and a flat fee stand in for each other, so their sum is all that is well known."""
    frame = table(60, 20, seed=3)
    frame = frame.assign(price=(frame.price + 6) * frame.comfort, fee=1 - frame.comfort)
    frame = choose(
        frame, lambda x, draw: -np.exp(0.4 * draw()) * x.price + (2 * draw() - 8) * x.fee
    )
    random = {"price": "negative_lognormal", "fee": "normal"}
    fit = MixedLogit("price + fee", long(frame), random=random).fit()
    grid, estimate = np.linspace(-6, 6, 241), fit.params
    price = -np.exp(estimate["price"] + estimate["sd.price"] * grid)[:, None]
    fee = estimate["fee"] + estimate["sd.fee"] * grid
    log_mass, exact = special.log_softmax(-0.5 * (grid[:, None] ** 2 + grid**2)), 0
    for _, rows in frame.groupby("id"):
        utility = np.multiply.outer(rows.price.values, price) + rows.fee.values[:, None, None] * fee
        log_shares = special.log_softmax(utility.reshape(20, 4, *log_mass.shape), axis=1)
        chosen = log_shares[rows.choice.values.reshape(20, 4) == 1]
        exact += special.logsumexp(chosen.sum(axis=0) + log_mass)
    assert fit.converged
    assert fit.llf == pytest.approx(exact, abs=4 * fit.llf_simulation_se)


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_unit_of_money_does_not_change_the_noise_in_wtp_space(unit):
    def utility(x, draw):
        return np.exp(0.9 * draw()) * (-x.price + (draw() - 1) * x.time + 0.6 * x.comfort)

    def relative_errors(frame):
        random = {"scale": "lognormal", "time": "normal", "comfort": "normal"}
        model = MixedLogit("time + comfort", long(frame), wtp="price", random=random)
        fit = quiet_fit(model, draws=256)
        return fit.simulation_se / fit.bse

    frame = survey(150, 10, utility=utility)
    in_other_unit = relative_errors(frame.assign(price=frame.price * unit))
    np.testing.assert_allclose(in_other_unit, relative_errors(frame), rtol=0.02)
