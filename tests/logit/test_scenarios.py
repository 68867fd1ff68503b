"""Scenarios and comparisons that do not match what a fit saw."""

import json

import numpy as np
import pandas as pd
import pytest

import adaptive_rtr as ar
from rtr_logit import ChoiceData, FitWarning, InputError, MixedLogit, compare, load, lr_test
from rtr_logit.output.report import render_report

from . import test_cli as cli
from .surveys import choose, long, quiet_fit, survey, usual_utility, widen

FRAME = survey(80, 4)
LABELS = ["air", "bus", "car", "train"]


def saved_and_loaded(fit, path, version=6):
    fit.save(path := path / "fit.json")
    document = json.loads(path.read_text())
    assert document["version"] == 6
    if version < 6:
        del document["fit"]["sample"]["optout"], document["fit"]["sample"]["level_ranges"]
    if version < 5:
        del document["fit"]["sample"]
    path.write_text(json.dumps(document | {"version": version}))
    return load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": 100 * FRAME.price}, '"price" is .* far outside the data in 1,280 of 1,280'),
        ({"time": FRAME.time.mask(FRAME.index == 7, -99)}, '"time" is -99 in row 7'),
        ({"price": FRAME.price / 100}, '"price" is at most 0.04'),
        ({"region": FRAME.region.replace("n", "north")}, '"region" has "north"'),
    ],
)
def test_values_unlike_the_data_are_named(change, message, tmp_path):
    fit = MixedLogit("price + time + I(time * (region == 'n'))", long(FRAME)).fit()
    for each in (fit, saved_and_loaded(fit, tmp_path)):
        each.shares(long(FRAME.assign(price=2 * FRAME.price, time=0)))  # ordinary, and so silent
        with pytest.warns(FitWarning, match=message) as caught:
            each.shares(long(FRAME.assign(**change)))
        assert caught[0].filename == __file__


@pytest.mark.parametrize("version", [4, 5])
@pytest.mark.parametrize("option", ["nests", "error_components"])
def test_a_misspelt_alternative_is_named(option, version, tmp_path):
    fit = quiet_fit(MixedLogit("price + time", long(FRAME), **{option: {"a": ["bus", "train"]}}))
    fit = saved_and_loaded(fit, tmp_path, version)
    fit.predict(long(FRAME[FRAME.alt != "air"], choice=None))
    with pytest.warns(FitWarning, match=r'"trian".*the data lack "train"'):
        fit.predict(long(FRAME.replace({"alt": {"train": "trian"}})))


def test_a_new_alternatives_columns_are_named(in_new_folder):
    wide = widen(FRAME).assign(time_spent=3)
    fit = MixedLogit("price + time", ChoiceData.from_wide(wide, choice="mode", alternatives=LABELS))
    (fit := fit.fit()).save("fit.json")
    fit.shares(ChoiceData.from_wide(wide, alternatives=LABELS))
    wide = wide.assign(**{"price.tram": 2, "time.tram": 0})
    assert fit.shares(ChoiceData.from_wide(wide, alternatives=[*LABELS, "tram"])).share["tram"] > 0
    with pytest.warns(FitWarning, match='columns for "tram", which'):
        fit.shares(ChoiceData.from_wide(wide, alternatives=LABELS))
    wide.to_csv("new.csv", index=False)
    assert 'columns for "tram"' in cli.run("scenario", "fit.json", "new.csv").err


def test_people_without_past_choices_are_counted(fit, frame):
    new = frame.assign(id=frame.id.where(frame.id % 10 == 0, frame.id + 10_000))
    with pytest.warns(FitWarning, match="180 of the 200 people have no past choices"):
        fit.predict(long(new, choice=None), conditional=True, draws=64)
    padded = frame.assign(id=frame.id.map("{:04d}".format))
    found, expected = (fit.conditional_means(long(x, choice=None)) for x in (padded, frame))
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_the_likelihood_ratio_needs_the_same_answers_in_any_order_and_units(tmp_path):
    small = saved_and_loaded(MixedLogit("price", long(FRAME)).fit(), tmp_path)

    def against(frame, **roles):
        return lr_test(small, MixedLogit("price + time", long(frame, **roles)).fit()).statistic

    same = FRAME.sample(frac=1, random_state=0).assign(price=lambda x: 100 * x.price)
    same["task"] += 10 * same.id
    assert against(same, person=None) == pytest.approx(against(FRAME))
    reversed_answers = FRAME.choice.to_numpy().reshape(-1, 4)[::-1].ravel()
    for other in (choose(FRAME, usual_utility, seed=1), FRAME.assign(choice=reversed_answers)):
        with pytest.raises(InputError, match="different data"):
            against(other)
    with pytest.warns(FitWarning, match="does not contain the smaller"):
        lr_test(small, MixedLogit("comfort + C(alt)", long(FRAME)).fit())


def test_fits_of_own_likelihoods_can_be_compared():
    y = np.random.default_rng(0).normal(0.3, 1, 100)

    def loglike(p, rows, z):
        return -0.5 * ((rows["y"] - p["mean"]) / p["sd"]) ** 2 - np.log(p["sd"])

    def fit_to(values, **options):
        table = pd.DataFrame({"y": values, "w": 1 + np.arange(100) % 2})
        return ar.fit_likelihood(loglike, {"mean": 0, "sd": 1}, table, **options)

    held, free = fit_to(y, bounds={"mean": (0, 0)}), fit_to(y[::-1])
    assert lr_test(held, free).statistic == pytest.approx(100 * np.log(np.mean(y**2) / y.var()))
    assert compare([held, free]).loc["Rows"].tolist() == ["100", "100"]
    with pytest.raises(InputError, match="different data"):
        lr_test(held, fit_to(y + 1))
    with pytest.raises(InputError, match="with weights"):
        lr_test(held, fit_to(y, weights="w"))


def test_numbers_stored_as_text_count_as_numbers():
    numbers = FRAME.assign(price=(5 * FRAME.price).round())  # "9" sorts after "10"
    as_text = numbers.astype({"price": str})
    fit, reference = (MixedLogit("price + time", long(each)).fit() for each in (as_text, numbers))
    with pytest.warns(FitWarning, match="far outside"):
        fit.shares(long(numbers.assign(price=100 * numbers.price)))
    with pytest.warns(FitWarning, match="far outside"):
        reference.shares(long(as_text.assign(price="900")))
    assert lr_test(MixedLogit("price", long(numbers)).fit(), fit).df == 1
    assert render_report(fit).count(b"<table") == render_report(reference).count(b"<table")
