"""`ChoiceModel` and `within`, beyond what `test_families.py` asks of every kind of model."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

from rtr_logit import ChoiceData, ChoiceModel, FitWarning, InputError, MixedLogit, load, lr_test

from . import families, numpy_reference
from .families import HYBRID, data_of, fit_of, model_file_text, model_of, survey_of
from .survey_files import run
from .surveys import table

ROLES = {"alt": "alt", "situation": "task", "person": "id"}
LINEAR = {"utility": "b_price * price + b_time * time", "parameters": {"b_price": 0, "b_time": 0}}


def answered():
    return data_of("ranked", survey_of("mixed nest in a nest"), rank=None, choice="choice")


def simulated(options, truth, frame):
    """Return the fit to answers that the model itself drew."""
    data = ChoiceModel(data=ChoiceData.from_long(frame, **ROLES), **options).simulate(truth, seed=1)
    return ChoiceModel(data=data, **options).fit()


def assert_recovered(fit, truth):
    assert fit.converged and set(truth) == set(fit.params.index)
    assert ((fit.params - pd.Series(truth)) / fit.bse).abs().max() < 3.5


def test_a_linear_utility_gives_the_answers_of_mixed_logit():
    data, options = answered(), {"error_components": {"rail": ["bus", "train"]}}
    ours = ChoiceModel(
        data=data, formula="C(alt)", random={"b_time": "normal"}, **LINEAR, **options
    )
    theirs = MixedLogit("C(alt) + price + time", data, random={"time": "normal"}, **options)
    ours, theirs = ours.fit(), theirs.fit()
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], atol=1e-8)
    np.testing.assert_allclose(ours.predict(), theirs.predict(), atol=1e-8)
    np.testing.assert_allclose(
        ours.wtp("price").estimate["time"], theirs.wtp("price").estimate["time"], rtol=1e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {"random": {"b_price": "negative_lognormal", "b_time": "normal"}, "correlated": True},
        {"random": {"b_price": "triangular", "b_time": "uniform"}},
        {"random": {"b_price": "zero_bounded_triangular"}, "mean_shifts": {"b_price": "age"}},
        {"random": {"b_time": "censored_normal"}, "error_components": {"rail": ["bus", "train"]}},
        {"nests": {"ground": ["car", "public"], "public": ["bus", "train"]}},
    ],
)
def test_the_graph_has_the_likelihood_of_the_logits_own_kernel(options):
    data = data_of("ranked", survey_of("nested").query("id <= 20"), rank=None, choice="choice")
    linear = ChoiceModel(data=data, **LINEAR, **options)
    graph = ChoiceModel(data=data, **LINEAR | {"utility": f"({LINEAR['utility']}) ** 1"}, **options)
    assert graph._problem.specification.needs_graph > linear._problem.specification.needs_graph
    params = np.linspace(0.3, 0.8, len(linear.param_names))
    same_draws = {"draws": 256, "sampling": "sobol"}
    assert graph.loglike(params, **same_draws) == pytest.approx(
        linear.loglike(params, **same_draws)
    )


def test_each_alternative_reads_only_its_own_columns():
    frame = survey_of("nested")
    frame = frame.assign(time=frame.time.where(frame.alt != "car"))
    data = data_of("nested", frame)
    utility = dict.fromkeys(["air", "bus", "train"], LINEAR["utility"]) | {"car": "b_price * price"}
    expected = MixedLogit("price + fillna(time, 0)", data).fit().params
    for text in (utility, "b_price * price + where(alt == 'car', 0, b_time * time) ** 1"):
        fit = ChoiceModel(text, data, parameters=LINEAR["parameters"]).fit()
        np.testing.assert_allclose(fit.params, expected, atol=1e-4)
    with pytest.raises(InputError, match=r'"time" .*row'):
        ChoiceModel(data=data, **LINEAR)


@pytest.mark.parametrize(
    ("utility", "formula"),
    [
        ("b * time + a * (alt == 'bus')", "time + I(alt == 'bus')"),
        ("b * time + a * (alt == 'car')", "time + I(alt == 'car')"),
        ("b * boxcox(time, a - a - 1) + a * price", "I(1 - 1 / time) + price"),
        ("b / time ** (a - a + 2) + a * price", "I(time ** -2) + price"),
    ],
)
def test_an_optout_has_one_constant_and_no_term_for_its_blanks(utility, formula):
    frame = survey_of("nested")
    frame = frame.assign(time=np.exp(frame.time / 4))
    frame.loc[frame.alt == "car", ["time", "price"]] = np.nan
    data = data_of("nested", frame, optout="car")
    fit = ChoiceModel(utility, data, parameters={"b": 0, "a": 0}).fit()
    expected = MixedLogit(formula, data).fit()
    np.testing.assert_allclose(np.sort(fit.params), np.sort(expected.params), atol=1e-3)


def test_classes_share_a_latent_variables_formula_and_an_indicators_cuts():
    model = model_of("hybrid", classes=2, shared=["green", "cut.cares"])
    assert model.param_names[-4:] == ["green.age", "cut.cares.1", "cut.cares.2", "member2.const"]


def test_an_indicator_may_be_an_ordered_categorical():
    frame, truth = survey_of("hybrid").query("id <= 40"), families.FAMILIES["hybrid"].truth
    words = pd.Categorical.from_codes(frame.cares.fillna(0).astype(int) - 1, [*"cab"], ordered=True)
    expected = model_of("hybrid", frame).loglike(truth, draws=64)
    assert model_of("hybrid", frame.assign(cares=words)).loglike(truth, draws=64) == expected
    with pytest.raises(InputError, match="ordered Categorical"):
        model_of("hybrid", frame.assign(cares=words.astype(object)))


def test_regret_compares_the_available_alternatives():
    frame = survey_of("nested").query("id <= 10")
    starts = {"b": 0, "mu": 1, "gamma": 1}
    model = ChoiceModel("-regret(b, time, mu, gamma)", data_of("nested", frame), parameters=starts)
    expected = 0
    for _, rows in frame.groupby(["id", "task"]):
        x = rows.time.to_numpy()
        pairs = 2 * np.log(0.5 + np.exp(-0.7 * (x - x[:, None]) / 2))
        utility = np.diag(pairs) - pairs.sum(axis=1)
        expected += utility[rows.choice.argmax()] - logsumexp(utility)
    assert model.loglike({"b": -0.7, "mu": 2, "gamma": 0.5}) == pytest.approx(expected)


def test_a_generalized_multinomial_logit_is_recovered():
    options = {
        "utility": "scale * (b_price * price + b_time * time) + mixed * s_time * taste * time",
        "define": {"scale": "exp(tau * z - tau ** 2 / 2)", "mixed": "0.5 + 0.5 * scale"},
        "parameters": {"b_price": 0, "b_time": 0, "tau": 0.5, "s_time": 0.5},
        "latent": {"z": "", "taste": ""},
        "bounds": {"tau": (0, None), "s_time": (0, None)},
    }
    truth = {"b_price": -1.2, "b_time": -0.8, "tau": 0.7, "s_time": 0.6}
    assert_recovered(simulated(options, truth, table(500, 8)), truth)


@pytest.mark.slow
def test_the_classes_of_a_hybrid_are_recovered():
    shared = {"b_green": 0.8, "loading": 1.5, "level": 1, "sigma": 0.7, "green.age": 0.5}
    shared |= {"cut.cares.1": -0.5, "cut.cares.2": 0.7}
    truth = shared | {"class1.b_price": -2, "class1.b_time": -0.3, "member2.const": -0.6}
    truth |= {"class2.b_price": -0.3, "class2.b_time": -1.5}
    frame = table(600, 8).assign(cares=lambda rows: 1 + rows.id % 3, spends=0)
    options = HYBRID | {"classes": 2, "shared": [*shared]}
    assert_recovered(simulated(options, truth, frame), truth)


def test_two_latent_variables_are_recovered_from_every_kind_of_indicator():
    frame = table(500, 4)
    frame = frame.assign(agrees=2 * (frame.id % 3), spends=0, trips=0, calls=0, votes=0)
    truth = {"b_price": -1, "b_time": -0.8, "b_green": 0.8, "b_hurry": -0.4, "loading": 1.0}
    truth |= {"level": 100, "slope": 30, "sigma": 20, "rate": 0.6, "size": 3, "odds": -1}
    options = {
        "utility": "b_price * price + (b_time + b_hurry * hurry) * time"
        " + b_green * green * (alt == 'train')",
        "parameters": dict.fromkeys(truth, 0) | {"loading": 1, "sigma": 1, "rate": 1, "size": 1},
        "latent": {"green": "age", "hurry": ""},
        "indicators": {
            "agrees": "ordered_probit(loading * green)",
            "spends": "normal(level + slope * green, sigma)",
            "trips": "poisson(exp(rate * hurry))",
            "calls": "negative_binomial(exp(1 + rate * hurry), size)",
            "votes": "binomial(5, odds * hurry)",
        },
        "bounds": {"loading": (0, None), "rate": (0, None)},
    }
    truth |= {"green.age": 0.5, "cut.agrees.1": -0.5, "cut.agrees.2": 0.7}
    assert_recovered(simulated(options, truth, frame), truth)


def test_variation_within_a_person_alone_is_a_mixed_logit_without_a_panel(tmp_path):
    frame = survey_of("mixed nest in a nest").query("id <= 150")
    frame = frame.assign(task=100 * frame.id + frame.task)
    within = MixedLogit("price + time", data_of("nested", frame), within=["time"]).fit()
    apart = data_of("nested", frame, person=None)
    expected = MixedLogit("price + time", apart, random={"time": "normal"}).fit()
    assert (np.abs(within.params.to_numpy() - expected.params) < 0.2 * expected.bse).all()
    assert within.distributions().sd["time"] == pytest.approx(within.params["within.time"], 1e-3)
    within.report(tmp_path / "report.html")
    with pytest.raises(InputError, match="nobody has two situations"):
        MixedLogit("price + time", apart, random={"time": "normal"}, within=["time"])


def test_willingness_to_pay_is_the_price_that_leaves_predictions_unchanged():
    frame, starts = table(300, 6), {"b_price": 0, "b_time": 0, "power": 1}
    frame = frame.assign(time=np.exp(frame.time / 2), price=np.exp(frame.price / 2))
    options = {
        "utility": "b_price * log(price) + b_time * boxcox(time, power)",
        "parameters": starts,
    }
    fit = simulated(options, {"b_price": -2, "b_time": -1, "power": 0.5}, frame)
    value = fit.wtp("price", group={"price": 2, "time": 3}).estimate["time"]

    def share(price, time):
        rows = {"id": 1, "task": 1, "alt": ["bus", "car"], "price": [price, 1], "time": [time, 1]}
        return fit.predict(ChoiceData.from_long(pd.DataFrame(rows), **ROLES))[0]

    by_time, by_price = share(2, 3.001) - share(2, 2.999), share(2.001, 3) - share(1.999, 3)
    assert value == pytest.approx(-by_time / by_price, rel=1e-5)


def test_welfare_is_the_mean_change_in_the_log_sum():
    fit, frame = fit_of("hybrid"), survey_of("hybrid").query("id <= 30")
    faster = frame.assign(time=frame.time - 0.5 * (frame.alt == "train"))
    p, (z, weights) = fit.params, np.polynomial.hermite_e.hermegauss(30)

    def log_sums(rows):
        green = p["green.age"] * rows.age.to_numpy()[:, None] + z
        utility = (p.b_price * rows.price + p.b_time * rows.time).to_numpy()[:, None]
        utility = utility + p.b_green * green * (rows.alt == "train").to_numpy()[:, None]
        totals = pd.DataFrame(np.exp(utility)).groupby([rows.id.to_numpy(), rows.task.to_numpy()])
        return np.log(totals.sum()).to_numpy() @ weights / weights.sum()

    found = fit.welfare(data_of("hybrid", frame), data_of("hybrid", faster), price="price")
    expected = (log_sums(faster) - log_sums(frame)).mean() / -p.b_price
    assert found.statistic.item() == "mean"
    assert found.estimate.item() == pytest.approx(expected, rel=1e-3)


def test_conditional_means_and_the_likelihood_of_the_choices_alone():
    fit, frame, family = fit_of("hybrid"), survey_of("hybrid"), families.FAMILIES["hybrid"]
    few, z = frame.query("id <= 10"), numpy_reference.quadrature(1, 40)[0][:, 0]
    weights = [(a * b)[0] for a, b, _ in families.each_person(family, few, fit.params)]
    expected = softmax(np.log(weights), axis=1) @ z
    expected += fit.params["green.age"] * few.groupby("id").age.first()
    found = fit.conditional_means(data_of("hybrid", few))["green"]
    np.testing.assert_allclose(found, expected, atol=5e-3)

    options = {key: each for key, each in HYBRID.items() if key != "indicators"}
    choices = families.Family({}, options, families.hybrid)
    alone = families.loglike(choices, frame, fit.params).sum()
    assert fit.prsquared == pytest.approx(1 - alone / fit.llnull, abs=1e-4)


def test_resampling_checkpoints_and_saving(tmp_path):
    fit, model = fit_of("hybrid"), model_of("hybrid")
    np.testing.assert_allclose(fit.bootstrap(12, n_jobs=1).bse, fit.bse, rtol=0.8)
    folds = model.cross_validate(2, n_jobs=1)
    assert folds.converged.all() and folds.llf.sum() == pytest.approx(fit.llf, abs=30)
    for _ in range(2):
        assert model.fit(checkpoint=tmp_path / "run.json").params.equals(fit.params)
    other = model_of("hybrid", utility=HYBRID["utility"].replace("time +", "time ** 2 +"))
    with pytest.raises(InputError, match=r"checksum|expressions"):
        other.fit(checkpoint=tmp_path / "run.json")
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)

    fit.save(tmp_path / "fit.json")
    with pytest.warns(FitWarning, match="depends on the data"):
        loaded = load(tmp_path / "fit.json").wtp("price")
    assert loaded.estimate["time"] == pytest.approx(-fit.params.b_time / fit.params.b_price)
    document = json.loads((tmp_path / "fit.json").read_text())
    document["model"]["written"]["categories"] = {}
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"fit\.json"):
        load(tmp_path / "fit.json")


def test_a_forecast_does_not_derive_its_indicators(in_new_folder):
    frame = survey_of("hybrid")
    frame.fillna({"cares": 9}).to_csv("survey.csv", index=False)
    frame.drop(columns=["cares", "spends"]).to_csv("new.csv", index=False)
    data = ROLES | {"file": "survey.csv", "choice": "choice"}
    data["derive"] = {"cares": "mask(cares, cares > 3)"}
    Path("model.toml").write_text(model_file_text({"data": data, "model": HYBRID}))
    run("fit", "model.toml", "--save", "fit.json")
    found = pd.read_csv(io.StringIO(run("predict", "fit.json", "new.csv").out))
    np.testing.assert_allclose(found.probability, fit_of("hybrid").predict())


def test_fits_with_other_indicators_are_not_tested_against_each_other():
    plain = ChoiceModel(data=data_of("hybrid", survey_of("hybrid")), **LINEAR).fit()
    with pytest.raises(InputError, match="data"):
        lr_test(plain, fit_of("hybrid"))


def test_an_unidentified_sign_or_scale_is_named(capsys):
    indicators = {"cares": HYBRID["indicators"]["cares"]}
    starts = dict.fromkeys(["b_price", "b_time", "b_green", "loading"], 0)
    fit = model_of("hybrid", indicators=indicators, parameters=starts).fit()
    notes = capsys.readouterr().err
    assert fit.converged and fit.params.loading > 0.5
    assert 'the sign of "green" is not identified: reversing it and "b_green", "loading"' in notes
    assert '42 of the 498 people have no answer for the indicator "cares"' in notes

    scaled = {"latent": {"z": "age"}, "define": {"green": "scale * z"}}
    model = model_of("hybrid", indicators=indicators, parameters=starts | {"scale": 1}, **scaled)
    with pytest.warns(FitWarning, match='do not identify .*"scale"'):
        assert not model.fit().converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": "b_price * prize + b_time * time"}, 'column "prize" .* did you mean "price"'),
        (
            {"parameters": {"b_price": 0, "b_time": 0, "age": 0}},
            '"age" is both a parameter and a col',
        ),
        ({"define": {"b_time": "1"}}, '"b_time" is both a definition and a parameter'),
        ({"utility": "b_price * price"}, 'parameter "b_time" is never used'),
        ({"latent": {"z": ""}}, 'latent variable "z" is never used'),
        ({"formula": "b_time:age"}, 'the formula takes only columns, and "b_time"'),
        ({"latent": {"z": "", "y": "z"}}, 'formula of "y" takes only columns, and "z"'),
        ({"latent": {"z": ""}, "classes": 2, "membership": "z"}, "membership takes only col"),
        ({"define": {"a": "b + 1", "b": "2 * a"}}, "circular"),
        ({"define": {f"a{k}": f"a{k + 1} + a{k + 1}" for k in range(40)}}, "over 20,000 parts"),
        ({"indicators": {"price": "normal(b_price, 1)"}}, 'indicator "price" varies within person'),
        ({"indicators": {"age": "ordered_logit(b_price)"}}, "use normal"),
        ({"indicators": {"age": "poisson(exp(b_price))"}}, "row .* must be a count"),
        ({"indicators": {"cares": "ordered_logit(b_price, [0])"}}, "is 3 in row .* one of 1, 2"),
        ({"indicators": {"age": "norml(b_price, 1)"}}, 'did you mean "normal"'),
        ({"indicators": {"age": "normal(b_price)"}}, r"normal\(mean, sd\)"),
        (
            {"utility": "b_price * z + b_time", "latent": {"z": "time"}},
            '"time" varies within person',
        ),
        ({"utility": {"bus": LINEAR["utility"]}}, 'alternative "air" has no utility'),
        ({"utility": {"buss": LINEAR["utility"]}}, 'did you mean "bus"'),
        ({"utility": "b_price * __import__('os') + b_time"}, "unknown function"),
        ({"utility": "b_price * price ^ b_time"}, r"write \*\*"),
        (
            {"utility": "price / b_price + b_time * time"},
            r"utility is .* at the start values \(b_pr",
        ),
        ({"within": ["b_time"], "random": {"b_time": "uniform"}}, "beyond its range"),
        ({"utility": "-price", "parameters": {}}, "no parameters"),
        ({"utility": "lambda * price", "parameters": {"lambda": 0}}, "reserved word"),
        ({"within": "b_time"}, "within must list"),
    ],
)
def test_a_faulty_model_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ChoiceModel(data=data_of("hybrid", survey_of("hybrid")), **LINEAR | options).fit()


@pytest.mark.parametrize("formula", ["price * age ** elasticity", "I(price * age ** elasticity)"])
def test_a_parameter_in_a_formula_points_to_choice_model(formula):
    with pytest.raises(InputError, match="use ChoiceModel"):
        MixedLogit(formula, answered())
