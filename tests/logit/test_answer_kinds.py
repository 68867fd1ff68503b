"""Counts, allocations, dual responses and ties. `test_families.py` runs each through everything."""

import numpy as np
import pandas as pd
import pytest

from rtr_logit import ChoiceData, ChoiceModel, FitWarning, InputError, MixedLogit

from . import families
from .families import CROSSED, EXPONENT, FAMILIES, RANDOM, survey_of
from .surveys import long, quiet_fit, survey, table

KEYS = {"situation": "task", "alt": "alt", "person": "id"}


def counted():
    return survey_of("mixed counts").query("id <= 150")


def one_choice_each(frame):
    """Return counts as that many situations."""
    choices = frame.loc[frame.index.repeat(frame.n), ["id", "task", "alt"]].reset_index(drop=True)
    rows = choices.rename(columns={"alt": "pick"}).reset_index().merge(frame)
    return rows.assign(task=rows["index"], choice=1 * (rows.alt == rows.pick))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nests": families.GROUND},
        {"classes": 2, "shared": ["price"]},
        RANDOM,
        RANDOM | {"nests": CROSSED, "fixed": {"lambda.public": 0.8, "lambda.road": 0.6}},
        EXPONENT,
    ],
    ids=["multinomial", "nested", "classes", "mixed", "mixed cross-nested", "written"],
)
def test_counts_are_that_many_choices(options):
    def fit(data):
        if "utility" in options:
            return ChoiceModel(data=data, **options).fit()
        return quiet_fit(MixedLogit("price + time", data, **options), draws=64, sampling="sobol")

    found = fit(ChoiceData.from_long(counted(), counts="n", **KEYS))
    expected = fit(long(one_choice_each(counted())))
    assert (found.nobs, found.llnull) == (expected.nobs, pytest.approx(expected.llnull))
    assert (found.llf, found.bic) == pytest.approx((expected.llf, expected.bic), abs=1e-4)
    np.testing.assert_allclose(found.params, expected.params, atol=1e-3)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-3)


def test_an_allocation_is_one_choice_in_any_units():
    frame = survey_of("allocation")
    counts = MixedLogit("price + time", ChoiceData.from_long(frame, counts="n", **KEYS)).fit()
    for factor in (1, 25 * frame.task):
        data = ChoiceData.from_long(frame.assign(n=frame.n * factor), allocation="n", **KEYS)
        fit = MixedLogit("price + time", data).fit()
        np.testing.assert_allclose(fit.params, counts.params, rtol=1e-6)
        np.testing.assert_allclose(fit.bse, counts.bse * families.CHIPS**0.5, rtol=1e-5)


def test_counts_with_tastes_and_no_person_get_a_warning():
    frame = counted().assign(task=lambda x: 10 * x.id + x.task)
    data = ChoiceData.from_long(frame, counts="n", situation="task", alt="alt")
    with pytest.warns(FitWarning, match="taken as one person's"):
        MixedLogit("price + time", data, **RANDOM).fit()
    assert not MixedLogit("price + time", data).fit().warnings


@pytest.mark.parametrize("role", ["counts", "allocation"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([2, -1, 0, 0], "has -1 in row 5; .* cannot be negative"),
        ([2, np.inf, 0, 0], "has inf in row 5; that is too large"),
        ([2, np.nan, 0, 0], "missing value in row 5"),
        ([0, 0, 0, 0], r"situation 2 \(person 1, rows 4-7\) gives nothing"),
    ],
)
def test_a_bad_amount_names_its_row(role, values, message):
    frame = table(2, 2).assign(n=1.0)
    frame.loc[4:7, "n"] = values
    with pytest.raises(InputError, match=message):
        ChoiceData.from_long(frame, **KEYS, **{role: "n"})


@pytest.mark.parametrize(
    ("role", "message"),
    [("counts", "has 9999 in row 5"), ("allocation", "not add up to the usual 4")],
)
def test_a_missing_value_code_among_amounts_gets_a_warning(role, message):
    frame = survey_of("allocation").copy()
    frame.loc[5, "n"] = 9999
    with pytest.warns(FitWarning, match=message):
        MixedLogit("price + time", ChoiceData.from_long(frame, **KEYS, **{role: "n"})).fit()


def test_other_faults_of_amounts(capsys):
    frame = table(2, 2).assign(n=1.0, on=1)
    with pytest.raises(InputError, match=r"has 0\.5 in row 0; counts must be whole"):
        ChoiceData.from_long(frame.assign(n=0.5), counts="n", **KEYS)
    with pytest.raises(InputError, match="counts takes the place of choice"):
        ChoiceData.from_long(frame, counts="n", choice="n", **KEYS)
    frame.loc[5, "on"] = 0
    with pytest.raises(InputError, match="a chosen alternative is unavailable"):
        ChoiceData.from_long(frame, counts="n", available="on", **KEYS)
    frame.loc[4:8, "n"] = np.nan
    data = ChoiceData.from_long(frame, allocation="n", skip_unanswered=True, **KEYS)
    assert data.n_situations == 3 and "1 of 4 choice situations" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["mixed counts", "allocation", "mixed dual response"])
def test_wide_data_give_the_same_fit(name):
    frame, roles = survey_of(name).assign(on=1), families.roles_of(name)
    values = [each for each in ("price", "time", "n", "on") if each in frame]
    wide = frame.pivot(index=["id", "task"], columns="alt", values=values)
    wide["on"] = wide["on"].fillna(0)
    wide.columns = wide.columns.map(".".join)
    if "buys" in frame:
        wide = wide.join(frame[frame.choice == 1].set_index(["id", "task"])[["alt", "buys"]])
    data = ChoiceData.from_wide(
        wide.rename(columns={"alt": "choice"}).reset_index(),
        alternatives=["air", "bus", "car", "train"],
        available="on",
        **{key: value for key, value in roles.items() if key != "alt"},
    )
    model = MixedLogit("price + time", data)
    fit, expected = model.fit(), MixedLogit("price + time", families.data_of(name, frame)).fit()
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert fit.predict().shape == (len(wide), 4)
    again = MixedLogit("price + time", model.simulate(fit.params)).fit()
    assert ((again.params - fit.params).abs() < 4 * fit.bse).all()


def dual(frame, **roles):
    return ChoiceData.from_long(frame, **KEYS | {"choice": "choice", "would_buy": "buys"} | roles)


def test_layouts_of_a_dual_response_agree():
    frame = survey_of("mixed dual response")
    expected = MixedLogit("price + time", dual(frame)).fit()
    none = frame.groupby(["id", "task"], as_index=False).buys.first().assign(alt="no", choice=0)
    for data in (
        dual(frame.assign(buys=frame.buys.where(frame.choice == 1))),
        dual(frame.assign(buys=frame.buys * frame.choice)),
        dual(frame.assign(buys=frame.buys.map({1: "Yes", 0: "no"})).sample(frac=1, random_state=0)),
        dual(frame, alt=None),
        dual(pd.concat([frame, none], ignore_index=True), optout="no"),
    ):
        fit = MixedLogit("price + time", data).fit()
        pd.testing.assert_series_equal(fit.params, expected.params, rtol=1e-7)
        assert fit.shares().share.sum() == pytest.approx(1)
    with_constants = MixedLogit("C(alt) + price + age:optout", dual(frame)).fit()
    assert {"optout", "age:optout"} <= {*with_constants.params.index}


def test_a_blank_second_answer_leaves_a_forced_choice(capsys):
    frame = survey_of("mixed dual response").query("id <= 30")
    asked, truth = frame.task % 2 == 1, {"price": -1, "time": -0.5, "optout": -1}
    model = MixedLogit("price + time", dual(frame.assign(buys=frame.buys.where(asked))))
    assert "count as forced choices alone" in capsys.readouterr().err
    forced = MixedLogit("price + time", long(frame[~asked])).loglike([-1, -0.5])
    both = MixedLogit("price + time", dual(frame[asked])).loglike(truth)
    assert model.loglike(truth) == pytest.approx(forced + both)


def test_none_has_no_attributes_even_if_all_products_share_one():
    fit = MixedLogit("price + time", dual(survey_of("mixed dual response"))).fit()
    frame = table(1, 1).assign(price=2.0)
    odds = np.exp(fit.params["price"] * 2 + fit.params["time"] * frame.time)
    expected = odds / (odds.sum() + np.exp(fit.params["optout"]))
    np.testing.assert_allclose(fit.predict(dual(frame, choice=None)), expected)


def test_faults_of_a_dual_response():
    frame = survey(3, 2).assign(buys=1)
    with pytest.raises(InputError, match=r"both yes and no in situation 2 \(person 1, rows 4-7"):
        dual(frame.assign(buys=1 * (frame.index != 5)))
    with pytest.raises(InputError, match=r'has 2 in row 4.*derive "buys == 1"'):
        dual(frame.assign(buys=frame.task))
    with pytest.raises(InputError, match="nests cannot be combined"):
        MixedLogit("price", dual(frame), nests=families.GROUND)


def ranked(frame, ranks):
    return ChoiceData.from_long(frame.assign(rank=ranks), rank="rank", **KEYS)


@pytest.mark.parametrize("method", ["dense", "average"])
def test_ties_may_be_written_in_any_usual_way(method):
    frame = survey_of("mixed ranks with ties").query("id <= 20")
    other = frame.groupby(["id", "task"]).tied.rank(method=method)
    found, expected = (
        MixedLogit("price + time", ranked(frame, ranks)).loglike([-1, -0.5])
        for ranks in (other, frame.tied)
    )
    assert found == pytest.approx(expected, abs=1e-10)


def test_ties_without_random_tastes():
    family = families.Family(families.FIXED_TASTES, answer="tied")
    frame = families.answered(family, 300)
    model = MixedLogit("price + time", ranked(frame, frame.tied))
    fit = model.fit()
    assert fit.converged and fit.llf == pytest.approx(
        families.loglike(family, frame, fit.params).sum()
    )
    assert ((fit.params - pd.Series(family.truth)).abs() < 3 * fit.bse).all()
    assert fit.llnull == pytest.approx(model.loglike([0, 0]))


def test_a_tie_for_last_is_a_partial_ranking():
    frame, truth = survey_of("mixed partly ranked"), FAMILIES["ranked"].truth
    found, expected = (
        MixedLogit("price + time", ranked(frame, ranks)).loglike(truth)
        for ranks in (frame["rank"].fillna(3), frame["rank"])
    )
    assert found == pytest.approx(expected)


def test_too_large_a_tie_is_refused():
    frame = pd.DataFrame({"id": 1, "task": 1, "alt": range(12), "price": np.arange(12.0) % 5})
    with pytest.raises(InputError, match=r"rows 0-11\) has 10 alternatives in one tie"):
        MixedLogit("price", ranked(frame, [1] * 10 + [11, 12]))
