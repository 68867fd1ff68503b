"""Every operation, on every kind of model in `families.py`."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from adaptive_rtr.likelihood import passes
from adaptive_rtr.likelihood.mixture import new_sample
from adaptive_rtr.likelihood.sample import DRAW_TYPES
from adaptive_rtr.likelihood.threads import Threads
from rtr_logit import FitWarning, InputError, load

from . import families
from .families import FAMILIES, data_of, fit_of, model_of, roles_of, survey_of
from .survey_files import run


@pytest.fixture(params=FAMILIES, scope="module")
def name(request):
    return request.param


def first_people(name):
    return survey_of(name).query("id <= 14")


def is_mixed(name):
    return FAMILIES[name].has_draws


def test_the_likelihood_matches_the_reference(name):
    family, weights = FAMILIES[name], first_people(name).groupby("id").weight.first()
    found = model_of(name, first_people(name), {"weight": "weight"}).loglike(
        family.truth, draws=2**14
    )
    expected = weights @ families.loglike(family, first_people(name), family.truth)
    assert found == pytest.approx(expected, abs=5e-3 if is_mixed(name) else 1e-9)


def test_derivatives_match_finite_differences(name):
    model, threads = model_of(name, first_people(name)), Threads(1)
    start = pd.Series(FAMILIES[name].truth)[model.param_names].to_numpy()
    kernel, count = model._problem.kernel, len(model._problem.weights)
    sample = new_sample(
        kernel, DRAW_TYPES["importance"], start, 64, np.random.default_rng(0), threads
    )
    point, counts, weights = start * 1.05, np.full(count, 64), np.linspace(0.5, 2, count)
    sums, curvature = passes.curvature(sample, point, counts, weights, threads)
    for at, step in enumerate(1e-5 * np.eye(len(point))):
        up, down = (passes.sums(sample, point + sign * step, counts, threads) for sign in (1, -1))
        differences = (up.loglike - down.loglike) / 2e-5, weights @ (up.score - down.score) / 2e-5
        np.testing.assert_allclose(sums.score[:, at], differences[0], atol=1e-6, rtol=1e-6)
        np.testing.assert_allclose(curvature.hessian[at], differences[1], atol=1e-5, rtol=1e-6)


def test_the_true_parameters_are_recovered(name):
    fit, truth = fit_of(name), pd.Series(FAMILIES[name].truth)
    assert fit.converged and set(fit.params.index) == set(truth.index)
    assert ((fit.params - truth) / fit.bse).abs().max() < 3.5


def test_the_true_parameters_are_recovered_from_simulated_answers(name):
    family = FAMILIES[name]
    frame = model_of(name).simulate(family.truth, seed=5).frame
    assert not frame.equals(survey_of(name))
    assert frame["rank"].count() == survey_of(name)["rank"].count()
    fit = model_of(name, frame).fit(start=family.truth)
    assert ((fit.params - pd.Series(family.truth)) / fit.bse).abs().max() < 3.5


def test_weights_act_as_frequency_weights(name):
    frame, start = survey_of(name), fit_of(name).params
    copies = pd.concat([frame, frame[frame.id <= 100].assign(id=lambda x: x.id + 1000)])
    weighted = model_of(name, frame.assign(w=1 + (frame.id <= 100)), {"weight": "w"})
    one = weighted.fit(start=start, cov_type="hessian")
    other = model_of(name, copies).fit(start=start)
    tolerance = 0.2 if is_mixed(name) else 1e-3
    assert ((one.params - other.params).abs() < tolerance * other.bse).all()
    np.testing.assert_allclose(one.bse, other.bse, rtol=tolerance)


def test_sandwich_covariances_follow_from_hessian_and_bhhh(name):
    fit = fit_of(name)
    hessian, outer = fit.cov_params().to_numpy(), fit.with_covariance("bhhh").cov_params()
    sandwich = hessian @ np.linalg.inv(outer) @ hessian
    for kind, options in (("robust", None), ("cluster", {"groups": "id", "use_correction": False})):
        np.testing.assert_allclose(
            fit.with_covariance(kind, cov_kwds=options).cov_params(), sandwich
        )
    # The model is true, so the information matrix equality holds. Chips that count as one choice
    # together vary that many times less than the model says.
    chips = families.CHIPS if FAMILIES[name].answer == "allocation" else 1
    assert np.median(np.diag(outer) / np.diag(hessian)) / chips == pytest.approx(1, abs=0.3)


def test_a_fixed_parameter_and_a_bound(name):
    free = fit_of(name)
    first, last = free.params.index[[0, -1]]
    top = free.params[last] - free.bse[last]
    model = model_of(name, fixed={first: free.params[first]}, bounds={last: (None, top)})
    with pytest.warns(FitWarning, match="ended on a bound"):
        fit = model.fit(start=free.params)
    assert (fit.params[first], fit.params[last]) == (free.params[first], pytest.approx(top))
    assert fit.converged and fit.llf < free.llf - 0.2


@pytest.mark.parametrize("conditional", [False, True])
def test_predictions_and_shares(name, conditional):
    fit, frame = fit_of(name), first_people(name)
    expected = families.probabilities(FAMILIES[name], frame, fit.params, conditional)
    scenario = data_of(
        name, frame, **dict.fromkeys(["choice", "rank", "worst", "counts", "allocation"])
    )
    tolerance = 2e-3 if is_mixed(name) else 1e-10
    np.testing.assert_allclose(
        fit.predict(scenario, conditional=conditional), expected, atol=tolerance
    )
    shares = fit.shares(data_of(name, frame), conditional=conditional)
    totals = pd.Series(expected).groupby(frame.alt.to_numpy()).sum()
    tasks = frame.groupby(["id", "task"]).ngroups
    if FAMILIES[name].answer == "dual":
        totals["None"] = tasks - totals.sum()
    np.testing.assert_allclose(shares.share, totals / tasks, atol=tolerance)
    assert (shares.lower < shares.share).all() and (shares.upper - shares.lower < 0.2).all()


@pytest.mark.parametrize("conditional", [False, True])
def test_a_market_has_the_shares_of_its_products_offered_to_everyone(name, conditional):
    family, fit, frame = FAMILIES[name], fit_of(name), first_people(name)
    products = pd.DataFrame(
        {"price": [3, 1.5, 2.5, 2], "time": [-1, 1, 0, 0.5], "comfort": [1, 0, 1, 0]},
        pd.Index(["air", "bus", "car", "train"], name="alt"),
    ).assign(survey="sp")
    expected = families.market_shares(family, frame, fit.params, products, conditional)
    market = fit.market(products[::-1], conditional=conditional, data=data_of(name, frame))
    shares = market.shares()
    tolerance = 2e-3 if is_mixed(name) else 1e-10
    np.testing.assert_allclose(shares.share[products.index], expected, atol=tolerance)
    assert shares.share.sum() == pytest.approx(1) and (shares.se > 0).all()


def test_any_number_of_draws_serves_a_conditional_forecast(name):
    fit, data = fit_of(name), data_of(name, first_people(name))
    found, expected = (fit.predict(data, conditional=True, draws=n) for n in (1001, 1024))
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_elasticities(name):
    fit, frame = fit_of(name), first_people(name)

    def totals(change):
        changed = frame.assign(price=frame.price * (1 + change * (frame.alt == "bus")))
        found = families.probabilities(FAMILIES[name], changed, fit.params)
        return pd.Series(found).groupby(frame.alt.to_numpy()).sum()

    expected = np.log(totals(1e-4) / totals(-1e-4)) / 2e-4
    np.testing.assert_allclose(
        fit.elasticities("price", data_of(name, frame))["bus"][:4], expected, atol=5e-3
    )


def written_willingness_to_pay(name, p):
    """The mean over people, whose marginal utility of money depends on their age."""
    age = survey_of(name).groupby("id").age.first()
    money = -p["b_price"] * np.exp(p.get("by_age", 0) * age)
    expected = {"time": (p["b_time"] / money).mean()}
    if "b_green" in p:
        expected["alt == 'train'"] = (p["b_green"] * p["green.age"] * age / money).mean()
    return expected


def test_willingness_to_pay(name):
    fit = fit_of(name)
    table = fit.wtp("price")
    prefixes = ["class1.", "class2."] if "member2.const" in fit.params else [""]
    own = families.classes_of(dict(fit.params), 0)[0]
    for prefix, p in zip(prefixes, own, strict=True):
        if "b_price" in p:
            expected = written_willingness_to_pay(name, p)
        else:
            expected = {"time": -p["time"] / p["price"]} if "price" in p else {"time": p["time"]}
        if "optout" in p:
            expected["optout"] = -p["optout"] / p["price"]
        if "scale" in p:
            sd = p.get("sd.scale")
            expected["comfort"] = p["comfort"] * (
                np.exp(sd**2 / 2 - p["scale"]) if sd else 1 / p["scale"]
            )
        assert {k: table.estimate[prefix + k] for k in expected} == pytest.approx(
            expected, rel=1e-3, abs=1e-4
        )
    assert len(table) == len(prefixes) * len(expected) and (table.se > 0).all()


def test_class_shares_and_probabilities(name):
    fit, frame = fit_of(name), first_people(name)
    if "classes" not in FAMILIES[name].options:
        for refused in (fit.class_shares, fit.class_probabilities, model_of(name).compare_classes):
            with pytest.raises(InputError, match="classes"):
                refused()
        return
    people = families.each_person(FAMILIES[name], frame, fit.params)
    joint = np.array([(prior * answers).sum(axis=1) for prior, answers, _ in people])
    found = fit.class_probabilities(data_of(name, frame))
    np.testing.assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=2e-3)
    np.testing.assert_allclose(fit.class_probabilities().mean(), fit.class_shares(), atol=2e-3)
    assert fit.class_shares().is_monotonic_decreasing


def test_model_file_saved_fit_summary_and_report(name, in_new_folder):
    family, fit = FAMILIES[name], fit_of(name)
    survey_of(name).to_csv("survey.csv", index=False)
    sections = {
        "data": {"file": "survey.csv"} | roles_of(name),
        "model": family.model_options,
    }
    Path("model.toml").write_text(families.model_file_text(sections))
    done = run("fit", "model.toml", "--save", "fit.json", "--report", "fit.html")
    assert done.out.strip() == str(fit.summary()).strip() == str(load("fit.json").summary()).strip()
    assert max(map(len, done.out.splitlines())) <= 80
    page = Path("fit.html").read_text(encoding="utf-8")
    assert all(f"<th>{each}</th>" in page for each in fit.params.index)

    answers = [*families.ANSWERS, *family.options.get("indicators", [])]
    first_people(name).drop(columns=answers, errors="ignore").to_csv("new.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict", "fit.json", "new.csv").out))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(
            found.probability, fit.predict(data_of(name, first_people(name)))
        )
