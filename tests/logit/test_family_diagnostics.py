"""Errors, diagnostics and special cases of latent classes, nests, scales and rankings."""

import warnings

import numpy as np
import pytest
from scipy.stats import chi2

from rtr_logit import ChoiceData, FitWarning, InputError, MixedLogit, lr_test

from .families import (
    CLASSES,
    CROSSED,
    FIXED_TASTES,
    GROUND,
    NEST_IN_NEST,
    TWO_NESTS,
    data_of,
    fit_of,
    model_of,
    survey_of,
)
from .surveys import choose, long, quiet_fit, survey, table, widen

FRAME = survey(100)


def nested(frame=FRAME, nests=GROUND, **options):
    return MixedLogit("price + time", long(frame), nests=nests, **options)


def classes(frame=FRAME, count=2, formula="price + time", **options):
    return MixedLogit(formula, long(frame), classes=count, **options)


def failure_text(fit):
    """Assert that a fit did not converge, and return its warnings as one text."""
    assert not fit.converged
    return " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"nests": {"a": ["bus", "tarin"]}},
            'unknown alternative "tarin" in nest "a"; did you mean "train"',
        ),
        ({"nests": {"a": ["air", "bus", "car", "train"]}}, 'nest "a" holds every alternative'),
        ({"nests": {"a": ["air", "b"], "b": ["bus", "car", "train"]}}, 'nest "a" holds every'),
        ({"nests": {"a": ["air", "b"], "b": ["bus", "a"]}}, "contain each other"),
        ({"nests": {"a": ["air", "c"], "b": ["bus", "c"], "c": ["car"]}}, '"c" is in two nests'),
        (
            {"nests": {"a": ["air", "bus"], "bus": ["car", "train"]}},
            "both an alternative and a nest",
        ),
        ({"nests": {"a": "bus"}}, "must list its members"),
        ({"nests": TWO_NESTS, "shared_lambda": ["public", "pirvate"]}, 'unknown nest "pirvate"'),
        ({"nests": GROUND, "fixed": {"lambda.ground": 0}}, "must be above zero"),
        ({"nests": CROSSED, "fixed": {"alpha.public.bus": 1.5}}, "must lie from 0 to 1"),
        ({"classes": 2, "membership": "time"}, '"time" varies within person 1: rows 0-1'),
        ({"classes": 2, "membership": "age + I(2 * age)"}, "in membership, .* collinear"),
        ({"classes": 30}, "100 people are too few for 30 classes"),
        ({"classes": 2, "shared": ["price", "time"]}, "the classes cannot differ"),
        ({"classes": 2, "shared": ["prize"]}, 'in shared; did you mean "price"'),
        ({"membership": "age"}, "need classes"),
        (
            {
                "classes": 2,
                "shared": ["time"],
                "correlated": True,
                "random": dict.fromkeys(FIXED_TASTES, "normal"),
            },
            "shared all together",
        ),
        ({"scale_by": "comfort"}, "scale_by varies within situation 1"),
        ({"scale_by": "age + region"}, "one category"),
        ({"unscaled": "comfort"}, "unscaled needs wtp"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(InputError, match=message):
        MixedLogit("price + time", long(FRAME), **options).fit()


RANKED = FRAME.assign(
    rank=FRAME.index % 4 + 1, worst=1 * (FRAME.index % 4 == 3), choice=1 * (FRAME.index % 4 == 0)
)
BY_RANK = {"choice": None, "rank": "rank"}


@pytest.mark.parametrize(
    ("column", "values", "roles", "message"),
    [
        ("rank", [1, 2, 2, 5], BY_RANK, r"situation 2 \(person 1, rows 4-7\) has rank 5 where 4"),
        ("rank", [1, 3, np.nan, np.nan], BY_RANK, "has rank 3 where 2 is due"),
        ("rank", [0, 1, 2, 3], BY_RANK, "has rank 0 where 1 is due"),
        ("rank", [np.nan] * 4, BY_RANK, "no rank at all.* skip_unanswered"),
        ("rank", [1, 2, 3, 4], {"rank": "rank"}, "rank takes the place of choice"),
        (
            "worst",
            [1, 0, 0, 0],
            {"worst": "worst"},
            "situation 2 .* same alternative is best and worst",
        ),
        ("worst", [0, 1, 1, 0], {"worst": "worst"}, "has 2 worst alternatives"),
        (
            "worst",
            [0, 1, 0, 0],
            {"worst": "worst", "best_worst": "both"},
            'best_worst must be one of "maxdiff", "sequential", not "both"',
        ),
    ],
)
def test_bad_answers(column, values, roles, message):
    frame = RANKED.astype({column: float})
    frame.loc[4:7, column] = values
    with pytest.raises(InputError, match=message):
        long(frame, **roles)


@pytest.mark.parametrize("roles", [BY_RANK, {"worst": "worst"}])
def test_nests_with_more_than_a_choice_are_refused(roles):
    with pytest.raises(InputError, match="nests cannot be combined with rank or worst"):
        MixedLogit("price", long(RANKED, **roles), nests=GROUND)


@pytest.mark.parametrize("kind", ["rank", "worst"])
def test_wide_rankings_and_worst_choices(kind):
    frame = RANKED.assign(comfort=RANKED["rank"])
    wide = widen(frame).assign(last="train")
    roles = {"rank": "comfort"} if kind == "rank" else {"choice": "mode", "worst": "last"}
    data = ChoiceData.from_wide(
        wide, alternatives=["air", "bus", "car", "train"], person="id", **roles
    )
    from_long = MixedLogit(
        "price + time", long(frame, **BY_RANK if kind == "rank" else {"worst": "worst"})
    )
    model = MixedLogit("price + time", data)
    assert model.loglike(FIXED_TASTES) == pytest.approx(from_long.loglike(FIXED_TASTES))
    one, other = (
        MixedLogit("price + time", each.simulate(FIXED_TASTES)).fit().llf
        for each in (model, from_long)
    )
    assert one == pytest.approx(other)


def test_a_nest_of_one_has_no_lambda():
    model = nested(nests={"car": ["car"], "air only": ["air"], "public": ["bus", "train"]})
    assert model.param_names == ["price", "time", "lambda.public"]


@pytest.mark.parametrize("nests", [NEST_IN_NEST, CROSSED])
@pytest.mark.parametrize("random", [None, {"time": "normal"}])
def test_a_tiny_lambda_still_gives_probabilities(nests, random):
    frame = survey(30, ragged=True)
    names = nested(frame, nests, random=random).param_names
    held = {name: 0.001 if name.startswith("lambda") else 0.5 for name in names} | FIXED_TASTES
    fit = quiet_fit(nested(frame, nests, random=random, fixed=held), draws=64)
    assert np.isfinite(fit.llf)
    np.testing.assert_allclose(fit.predict().groupby([frame.id, frame.task]).sum(), 1, atol=1e-12)


def test_a_lambda_above_one_is_explained():
    data = long(table(300), choice=None)
    truth = FIXED_TASTES | {"lambda.ground": 1.8}
    simulated = MixedLogit("price + time", data, nests=GROUND).simulate(truth)
    with pytest.warns(FitWarning, match='"lambda.ground" is above 1.* utility maximization'):
        fit = MixedLogit("price + time", simulated, nests=GROUND).fit()
    assert fit.converged and abs(fit.params["lambda.ground"] - 1.8) < 3 * fit.bse["lambda.ground"]


def test_a_lambda_that_tends_to_zero():
    """Whoever goes by land takes the cheapest way."""
    frame = table(100)
    cheapest = frame.price == frame.price.where(frame.alt != "air").groupby(
        [frame.id, frame.task]
    ).transform("min")
    frame = choose(frame, lambda x, draw: np.where(cheapest | (x.alt == "air"), -x.price, -99))
    fit = quiet_fit(MixedLogit("price", long(frame), nests=GROUND))
    assert '"lambda.ground" runs off to zero' in failure_text(fit)


def test_a_lambda_that_tends_to_infinity():
    """Within the nest people want more of what they avoid outside it."""
    frame = table(100)
    mean = frame.price.where(frame.alt != "air").groupby([frame.id, frame.task]).transform("mean")
    frame = choose(
        frame, lambda x, draw: np.where(x.alt == "air", 1 - 2 * x.price, 0.2 * x.price - 2.2 * mean)
    )
    assert '"lambda.ground" runs off to infinity' in failure_text(
        quiet_fit(MixedLogit("price + C(alt)", long(frame), nests=GROUND))
    )


def test_a_survey_with_reversed_preferences_gets_a_scale_of_zero():
    frame = choose(table(100), lambda x, draw: np.where(x.task > 3, 0.5, -1) * x.price)
    fit = quiet_fit(MixedLogit("price", long(frame.assign(late=frame.task > 3)), scale_by="late"))
    assert '"scale.late[True]" runs off to zero' in failure_text(fit)


def test_a_class_that_diverges():
    """A fifth of the people always drive."""
    frame = survey(200, utility=lambda x, draw: -x.price + 99 * (x.id <= 40) * (x.alt == "car"))
    fit = quiet_fit(classes(frame, formula="price + I(alt == 'car')"))
    assert "class 2 diverges" in failure_text(fit) and "class2.I(alt == 'car')" in failure_text(fit)
    assert fit.class_shares().iloc[1] == pytest.approx(0.2, abs=0.01)


def test_classes_that_coincide():
    fit = quiet_fit(classes(fixed={"price": -1}, bounds={"time": (-0.1, 0)}))
    assert "classes 1 and 2 coincide" in failure_text(fit)


def test_a_class_that_empties():
    assert "class 2 is empty" in failure_text(
        quiet_fit(classes(fixed={"class2.price": 5, "class2.time": 5}))
    )


def test_classes_are_numbered_by_size_from_any_start():
    fit = fit_of("classes")
    swapped = fit.params.rename(
        lambda name: name.translate(str.maketrans("12", "21")) if "class" in name else name
    )
    swapped[["member2.const", "member2.age"]] *= -1
    other = model_of("classes").fit(start=swapped)
    np.testing.assert_allclose([*other.params, *other.bse], [*fit.params, *fit.bse], atol=1e-3)


def test_the_search_does_not_depend_on_threads_or_the_order_of_rows():
    shuffled = survey_of("classes").sample(frac=1, random_state=0)
    assert model_of("classes", shuffled).fit(n_jobs=1).params.equals(fit_of("classes").params)


def test_an_optimum_that_only_one_start_reached_gets_a_warning():
    fits = [quiet_fit(classes(count=4), n_starts=2, seed=seed) for seed in range(4)]
    warned = [any("only one start" in text for text in fit.warnings) for fit in fits]
    assert any(warned) and warned == [fit.optima.starts[0] == 1 for fit in fits]


def test_a_large_survey_is_searched_on_a_subsample(monkeypatch):
    monkeypatch.setattr("rtr_logit.estimation.screening.MAX_SCREENING_ROWS", 100)
    np.testing.assert_allclose(
        model_of("classes").fit().params, fit_of("classes").params, atol=1e-3
    )


def test_comparing_numbers_of_classes():
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        found = model_of("classes", classes=3).compare_classes()
    assert found.bic.idxmin() == 2 and found.llf.is_monotonic_increasing
    assert found.llf[2] == pytest.approx(fit_of("classes").llf)
    posterior = found.fit[2].class_probabilities()
    assert found.entropy[2] == pytest.approx(
        1 + (posterior * np.log2(posterior)).sum(axis=1).mean()
    )
    with pytest.raises(InputError, match="use compare_classes"):
        lr_test(found.fit[1], found.fit[2])


def test_classes_agree_in_wtp_space_and_preference_space():
    data = data_of("classes", survey_of("classes"))
    fit = MixedLogit("time", data, wtp="price", classes=2, membership="age").fit()
    assert fit.llf == pytest.approx(fit_of("classes").llf, abs=1e-4)
    np.testing.assert_allclose(
        fit.wtp().estimate, fit_of("classes").wtp("price").estimate, rtol=1e-3
    )


def test_correlated_tastes_within_classes():
    options = {"classes": 2, "random": dict.fromkeys(FIXED_TASTES, "normal"), "correlated": True}
    truth = CLASSES | {"chol.price.price": 0.5, "chol.time.price": 0.4, "chol.time.time": 0.6}
    data = MixedLogit("price + time", long(table(400, 10), choice=None), **options).simulate(truth)
    fit = quiet_fit(model := MixedLogit("price + time", data, **options))
    assert fit.converged and 0 < 2 * (fit.llf - model.loglike(truth)) < chi2.ppf(
        0.999, fit.df_model
    )
    assert "class2.corr.time.price" in fit.correlations().index
    assert list(fit.conditional_means()) == ["price", "time"]


@pytest.mark.parametrize("origin", [2023, -10_000])
def test_the_origin_of_a_trait_in_membership_does_not_matter(origin):
    design = table(300, 8).assign(year=lambda x: x.id % 2)
    options = {"classes": 2, "membership": "year", "shared": ["price"]}
    truth = {"price": -1, "class1.time": -1.5, "class2.time": 0.7}
    truth |= {"member2.const": -1, "member2.year": 0.8}
    frame = MixedLogit("price + time", long(design, choice=None), **options).simulate(truth).frame
    plain, dated = (
        MixedLogit("price + time", long(frame.assign(year=frame.year + each)), **options).fit()
        for each in (0, origin)
    )
    assert dated.converged and dated.llf == pytest.approx(plain.llf, abs=0.01)
    assert dated.bse["member2.year"] == pytest.approx(plain.bse["member2.year"], rel=0.01)


def test_a_trait_that_round_off_makes_constant_is_to_be_centred():
    frame = survey(100).assign(month=lambda x: 202_301 + x.id % 2)
    with pytest.raises(InputError, match=r"subtract its mean, like center"):
        MixedLogit("price + time", long(frame), classes=2, membership="month").fit()
