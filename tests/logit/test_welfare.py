"""Consumer surplus, against closed forms and quadrature."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from rtr_logit import InputError, MixedLogit, load

from . import numpy_reference
from . import test_cli as cli
from .families import fit_of, survey_of
from .surveys import long, quiet_fit, survey

BEFORE = survey(12, 3, ragged=True, seed=4).assign(survey="sp")
AFTER = BEFORE.assign(price=BEFORE.price + (BEFORE.alt == "car"), time=0.5 * BEFORE.time)
AFTER = AFTER[AFTER.alt != "bus"]


def scenarios(before=BEFORE, after=AFTER, **roles):
    return [long(each, choice=None, **roles) for each in (before, after)]


def log_sums(frame, utility):
    """Return the log-sums as situations × draws."""
    return np.log(pd.DataFrame(np.exp(utility)).groupby([frame.id.values, frame.task.values]).sum())


def gains(utility, money):
    """Return the gains from BEFORE to AFTER, given the marginal utility of `money`."""
    new, old = (log_sums(each, utility(numpy_reference.Columns(each))) for each in (AFTER, BEFORE))
    return (new - old) / money


def test_a_multinomial_logit_with_weights_and_its_interval(frame):
    fit = MixedLogit("price + time", long(frame)).fit()
    weights = BEFORE.groupby(["id", "task"]).weight.first()

    def exact(b):
        return np.average(
            gains(lambda x: b[0] * x.price + b[1] * x.time, -b[0])[0], weights=weights
        )

    found = fit.welfare(*scenarios(weight="weight"), price="price").iloc[0]
    gradient = optimize.approx_fprime(fit.params.to_numpy(), exact, 1e-7)
    assert found.statistic == "mean"
    assert found.estimate == pytest.approx(exact(fit.params.to_numpy()), rel=1e-10)
    assert found.se == pytest.approx(np.sqrt(gradient @ fit.cov_params() @ gradient), rel=1e-4)


def test_a_nested_logit():
    fit, nests = fit_of("nested"), {"bus": "public", "train": "public"}
    p = fit.params

    def surplus(frame):
        nest = frame.alt.map(nests).fillna("private")
        lam = nest.map(lambda name: p[f"lambda.{name}"])
        terms = np.exp((p.price * frame.price + p.time * frame.time) / lam)
        keys = [frame.id, frame.task, nest]
        sizes = terms.groupby(keys).sum() ** lam.groupby(keys).first()
        return np.log(sizes.groupby(level=[0, 1]).sum()).mean() / -p.price

    found = fit.welfare(*scenarios(), "price").estimate.item()
    assert found == pytest.approx(surplus(AFTER) - surplus(BEFORE), rel=1e-10)


def test_a_lognormal_price_against_quadrature(frame):
    random = {"price": "negative_lognormal", "time": "normal"}
    fit = quiet_fit(MixedLogit("price + time", long(frame), random=random, fixed={"sd.price": 0.5}))
    (nodes, weights), p = numpy_reference.quadrature(2, 24), fit.params
    money, time = np.exp(p.price + 0.5 * nodes[:, 0]), p.time + p["sd.time"] * nodes[:, 1]
    exact = gains(lambda x: time * x.time - money * x.price, money).mean() @ weights
    assert fit.welfare(*scenarios(), "price").estimate.item() == pytest.approx(exact, rel=1e-3)


def test_a_normal_price_gives_the_median(frame, capsys):
    model = MixedLogit(
        "price + time", long(frame), random={"price": "normal"}, fixed={"sd.price": 1}
    )
    fit = quiet_fit(model)
    money = -fit.params.price - stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    time = fit.params.time
    each = gains(lambda x: time * x.time - money * x.price, money).groupby(level=0)
    weights = np.outer(each.size(), np.ones(2000))
    exact = np.quantile(each.mean().to_numpy(), 0.5, weights=weights, method="inverted_cdf")
    found = fit.welfare(*scenarios(), "price").iloc[0]
    assert found.statistic == "median" and "has no mean" in capsys.readouterr().err
    assert found.estimate == pytest.approx(exact, abs=0.005) and found.se > 0


def test_classes_are_weighted_by_each_persons_probabilities():
    fit = fit_of("classes")
    p, age = fit.params, BEFORE.groupby(["id", "task"]).age.first()
    prices, times = (p[[f"class1.{name}", f"class2.{name}"]].values for name in ("price", "time"))
    each = gains(lambda x: prices * x.price + times * x.time, -prices)
    second = special.expit(p["member2.const"] + p["member2.age"] * age)
    exact = (each[0] * (1 - second) + each[1] * second).mean()
    assert fit.welfare(*scenarios(), "price").estimate.item() == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(
    "name", ["scale", "cross-nested", "the same, mixed", "maxdiff", "ranked", "mixed classes"]
)
def test_one_more_unit_on_every_price_costs_one_unit(name):
    table = survey_of(name).head(80)
    found = fit_of(name).welfare(*scenarios(table, table.assign(price=table.price + 1)), "price")
    assert found.estimate.item() == pytest.approx(-1) and found.se.item() < 1e-8


def test_a_price_that_acts_through_an_interaction(frame):
    fit = MixedLogit("price + price:age + time", long(frame)).fit()
    p, age = fit.params.values, BEFORE.groupby(["id", "task"]).age.first().to_numpy()[:, None]
    exact = gains(lambda x: (p[0] + p[1] * x.age) * x.price + p[2] * x.time, -p[0] - p[1] * age)
    assert fit.welfare(*scenarios(), "price").estimate.item() == pytest.approx(exact[0].mean())


@pytest.mark.parametrize(
    ("formula", "price", "after", "message"),
    [
        ("log(price) + time", "price", AFTER, "differs between a person's rows"),
        ("price:C(alt) + time", "price", AFTER, "differs between a person's rows"),
        ("I(price / 2) + price:time", "I(price / 2)", AFTER, "acts through both"),
        ("price + comfort", "comfort", AFTER, "does not lower utility"),
        ("price + time", None, AFTER, "name the coefficient of price"),
        ("price + time", "prise", AFTER, 'did you mean "price"'),
        ("price + time", "price", AFTER[AFTER.id > 1], "differ only in their alternatives"),
    ],
)
def test_undefined_gains_are_refused(frame, formula, price, after, message):
    with pytest.raises(InputError, match=message):
        MixedLogit(formula, long(frame)).fit().welfare(*scenarios(after=after), price)


def test_scenarios_and_tastes_from_the_command_line(in_new_folder):
    cli.SURVEY.to_csv("survey.csv", index=False)
    cli.write_model()
    assert cli.run("fit", "model.toml", "--save", "fit.json", "--tastes", "who.csv").status == 0
    assert list(pd.read_csv("who.csv").columns) == ["id", "time", "sd.time", "rlh"]
    for name, table in {"before": BEFORE, "after": AFTER}.items():
        table.drop(columns="choice").to_csv(f"{name}.csv", index=False)
    command = ["scenario", "fit.json", "after.csv", "--before", "before.csv", "--price", "coût"]
    assert "gain per situation" in cli.run(*command).out
    assert cli.run(*command, "--output", "out.csv").status == 0
    found, fit = pd.read_csv("out.csv", index_col=[0, 1]), load("fit.json")
    before, after = scenarios(*(each.assign(coût=each.price / 10) for each in (BEFORE, AFTER)))
    np.testing.assert_allclose(found.loc["share"], fit.shares(after))
    np.testing.assert_allclose(
        found.iloc[-1], fit.welfare(before, after, "coût").iloc[0, 1:].astype(float)
    )
    assert "give --before" in cli.run(*command[:3], "--price", "coût").err
    wrong = cli.run("fit", "model.toml", "--report", "fit.html", "--price", "cost")
    assert wrong.status == 2 and not wrong.out and not Path("fit.html").exists()
