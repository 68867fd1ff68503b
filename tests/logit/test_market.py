"""Markets, best prices and scores, against quadrature that shares no code with the product."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime

from rtr_logit import ChoiceData, ChoiceModel, FitWarning, InputError, MixedLogit, load

from . import families, regret
from .surveys import long, quiet_fit, table

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
BRANDS, PRICES = ["A", "B", "C"], [1.0, 2.0, 3.0, 4.0, 5.0]
TRUTH = {"brand[B]": 0.5, "brand[C]": -0.3, "price": -0.1, "optout": -2.5, "sd.price": 0.4}
PRODUCTS = pd.DataFrame({"brand": BRANDS, "price": [2.5, 3.0, 2.0]}, ["ours", "rival", "cheap"])
KEYS = {"choice": "choice", "situation": "task", "alt": "alt", "person": "id", "optout": 4}


def utilities(p, rows, z):
    """Rows × draws. The price's coefficient is minus a lognormal, and None has no price."""
    brand = rows.brand.map({"A": 0, "B": p["brand[B]"], "C": p["brand[C]"]}).to_numpy(float)
    price = rows.price.to_numpy(float)[:, None]
    found = brand[:, None] - np.exp(p["price"] + p["sd.price"] * z) * price
    return np.where(np.isnan(price), p["optout"], found)


def conjoint(people=200, tasks=8, seed=0, sign=1):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(people), range(tasks), range(1, 5)])
    frame = index.to_frame(index=False, name=["id", "task", "alt"])
    frame["brand"] = pd.Series(rng.choice(BRANDS, len(frame))).where(frame.alt < 4)
    frame["price"] = pd.Series(rng.choice(PRICES, len(frame))).where(frame.alt < 4)
    frame["region"] = np.where(frame.id % 3, "north", "south")
    frame["weight"] = 1 + frame.id % 2
    z = rng.normal(size=(people, 1))[frame.id]
    utility = utilities(TRUTH, frame.assign(price=frame.price * sign), z)[:, 0]
    utility = (utility + rng.gumbel(size=len(frame))).reshape(-1, 4)
    return frame.assign(choice=1 * (utility == utility.max(axis=1, keepdims=True)).ravel())


def fitted(frame, formula="C(brand) + price", **roles):
    data = ChoiceData.from_long(frame, **KEYS | roles)
    return MixedLogit(formula, data, random={"price": "negative_lognormal"}).fit()


FRAME = conjoint()


@cache
def usual_fit():
    return fitted(FRAME, weight="weight")


def posteriors(p, frame, conditional=True):
    """People × nodes."""
    probability = softmax(utilities(p, frame, NODES).reshape(-1, 4, len(NODES)), axis=1)
    chosen = probability.reshape(len(frame), -1)[frame.choice == 1]
    likelihood = chosen.reshape(frame.id.nunique(), -1, len(NODES)).prod(axis=1)
    weights = WEIGHTS * likelihood**conditional
    return weights / weights.sum(axis=1, keepdims=True)


def by_person(p, products, posterior):
    with_none = products.reindex([*products.index, "None"])
    return posterior @ softmax(utilities(p, with_none, NODES), axis=0).T


def shares(p, products=PRODUCTS, conditional=True):
    weights = FRAME.groupby("id").weight.first()
    return np.average(by_person(p, products, posteriors(p, FRAME, conditional)), 0, weights)


def priced(prices):
    products = PRODUCTS.copy()
    products.loc[list(prices), "price"] = list(prices.values())
    return products


def best_prices(share_of, costs, bounds=(1, 5)):
    rows, cost = PRODUCTS.index.get_indexer(list(costs)), np.array([*costs.values()])
    result = optimize.minimize(
        lambda x: -(x - cost) @ share_of(priced(dict(zip(costs, x, strict=True))))[rows],
        np.full(len(costs), np.mean(bounds)),
        bounds=[bounds] * len(costs),
        tol=1e-12,
    )
    return result.x, -result.fun


@pytest.mark.parametrize("conditional", [False, True])
def test_shares_and_curves_match_quadrature(conditional):
    fit = usual_fit()
    market = fit.market(PRODUCTS, conditional=conditional)
    found = market.shares()
    assert list(found.index) == [*PRODUCTS.index, "None"]
    np.testing.assert_allclose(found.share, shares(fit.params, PRODUCTS, conditional), atol=2e-4)
    curve = market.curve("ours", "price")
    assert curve.index[[0, -1]].tolist() == [1, 5] and list(curve) == list(found)
    expected = [shares(fit.params, priced({"ours": x}), conditional)[0] for x in curve.index]
    np.testing.assert_allclose(curve.share, expected, atol=2e-4)
    levels = market.curve("rival", "brand")
    expected = [
        shares(fit.params, PRODUCTS.assign(brand=["A", x, "C"]), conditional)[1] for x in BRANDS
    ]
    np.testing.assert_allclose(levels.share[BRANDS], expected, atol=2e-4)


def test_the_populations_shares_have_the_delta_methods_errors():
    fit = usual_fit()
    jacobian = approx_fprime(
        fit.params.to_numpy(),
        lambda x: shares(dict(zip(fit.params.index, x, strict=True)), conditional=False),
        centered=True,
    )
    expected = np.sqrt(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
    np.testing.assert_allclose(
        fit.market(PRODUCTS, conditional=False).shares().se, expected, rtol=2e-3
    )


def test_segments():
    fit, people = usual_fit(), FRAME.groupby("id").first()
    found = fit.market(PRODUCTS).shares(by="region")
    assert found.index.names == ["region", "product"]
    own = by_person(fit.params, PRODUCTS, posteriors(fit.params, FRAME))
    for region, rows in people.groupby("region"):
        expected = np.average(own[rows.index], 0, rows.weight)
        np.testing.assert_allclose(found.loc[region].share, expected, atol=3e-4)
    with pytest.raises(InputError, match='"task" varies within person 0'):
        fit.market(PRODUCTS).shares(by="task")


def test_a_class_has_the_shares_of_its_own_logit():
    fit = families.fit_of("classes")
    products = pd.DataFrame({"price": [1.5, 3], "time": [1, -1]}, ["slow", "fast"])
    found = fit.market(products).shares(by="class")
    for each in ("class1", "class2"):
        names = [f"{each}.price", f"{each}.time"]
        expected, contrast = softmax(products @ fit.params[names].to_numpy()), np.array([-1.5, 2])
        error = expected.prod() * np.sqrt(contrast @ fit.cov_params().loc[names, names] @ contrast)
        np.testing.assert_allclose(found.loc[each].share, expected)
        np.testing.assert_allclose(found.loc[each].se, error, rtol=1e-6)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("costs", [{"ours": 1.5}, {"cheap": 0.5, "ours": 1.2}])
def test_best_prices_match_quadrature(costs, conditional):
    fit = usual_fit()
    found = fit.market(PRODUCTS, conditional=conditional).optimize("price", costs=costs)
    prices, profit = best_prices(lambda products: shares(fit.params, products, conditional), costs)
    assert list(found.index) == list(costs) and not found.at_edge.any()
    np.testing.assert_allclose(found.price, prices, atol=2e-3)
    assert found.profit.sum() == pytest.approx(profit, abs=3e-4)
    if not conditional:

        def prices_at(x):
            p = dict(zip(fit.params.index, x, strict=True))
            return best_prices(lambda own: by_person(p, own, WEIGHTS / WEIGHTS.sum()), costs)[0]

        jacobian = approx_fprime(fit.params.to_numpy(), prices_at, 2e-2, centered=True)
        jacobian = jacobian.reshape(len(costs), -1)
        expected = np.sqrt(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
        np.testing.assert_allclose(found.se, expected, rtol=0.01)


def test_the_highest_of_two_peaks_is_found():
    """Most people mind the price, and a few hardly do."""
    truth = {"class1.price": -3.0, "class2.price": -0.25, "class1.optout": -4, "class2.optout": -2}
    model = MixedLogit("price", ChoiceData.from_long(conjoint(400), **KEYS), classes=2)
    data = model.simulate(truth | {"member2.const": -2.0})
    fit = MixedLogit("price", data, classes=2).fit()
    market = fit.market(PRODUCTS[:1], conditional=False)
    for cost in (0, 0.5):
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            found = market.optimize("price", costs={"ours": cost}, bounds=(0.5, 12))
        grid, p = np.linspace(0.5, 12, 2301), fit.params
        profit = (grid - cost) * sum(
            share / (1 + np.exp(p[f"{name}.optout"] - p[f"{name}.price"] * grid))
            for name, share in fit.class_shares().items()
        )
        assert (np.diff(np.sign(np.diff(profit))) < 0).sum() == 2
        assert found.price.item() == pytest.approx(grid[profit.argmax()], abs=0.01)


def test_the_edge_of_the_tested_prices_is_reported():
    market = usual_fit().market(PRODUCTS, conditional=False)
    with pytest.warns(FitWarning, match='"ours", 5, is at the upper edge of the prices that were'):
        found = market.optimize("price", costs={"ours": 4.5}).loc["ours"]
    assert (found.price, found.lower, found.upper, found.at_edge) == (5, 5, 5, True)
    with pytest.warns(FitWarning, match="is an extrapolation"):
        found = market.optimize("price", costs={"ours": 4.5}, bounds={"ours": (None, 9)})
    assert 5 < found.lower.item() < found.price.item() < 9
    with pytest.warns(FitWarning, match="lower edge of its bounds"):
        assert market.optimize("price", costs={"ours": 1}, bounds=(4, 5)).price.item() == 4


@pytest.mark.parametrize("is_written", [False, True])
def test_respondents_who_like_higher_prices_are_reported(is_written):
    frame = pd.concat([FRAME, conjoint(40, seed=1, sign=-1).assign(id=lambda x: x.id + 1000)])
    data = ChoiceData.from_long(frame, **KEYS)
    if is_written:
        model = ChoiceModel("b * price", data, parameters={"b": 0}, random={"b": "normal"})
    else:
        model = MixedLogit("price", data, random={"price": "normal"})
    market = model.fit().market(PRODUCTS, conditional=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        market.optimize("price", costs={"ours": 1})
    assert any("% of respondents like a higher price" in str(each.message) for each in caught)


def test_a_product_keeps_to_the_prices_that_its_brand_was_shown_at(tmp_path):
    frame = FRAME.assign(price=FRAME.price + 4 * (FRAME.brand == "B"))
    fitted(frame).save(tmp_path / "fit.json")
    market = load(tmp_path / "fit.json").market(PRODUCTS.assign(price=[3, 7, 3]), conditional=False)
    with pytest.warns(FitWarning, match="edge of the prices that were tested"):
        found = market.optimize("price", costs={"ours": 5, "rival": 0})
    assert found.price.ours == 5 <= found.price.rival <= 9


@pytest.mark.parametrize("highest", [200, 8000])
def test_wide_bounds_hold_the_same_best_price(highest):
    market = MixedLogit("price", ChoiceData.from_long(FRAME, **KEYS)).fit().market(PRODUCTS)
    found, expected = (
        market.optimize("price", costs={"ours": 1}, bounds=bounds).price.item()
        for bounds in ((0, highest), None)
    )
    assert found == pytest.approx(expected, abs=0.01)


def test_a_characteristic_among_the_products_is_everybodys():
    frame = FRAME.assign(age=FRAME.id % 5)
    fit = MixedLogit("price + age:optout", ChoiceData.from_long(frame, **KEYS)).fit()
    market = fit.market(PRODUCTS.assign(age=3))
    expected = fit.market(PRODUCTS).shares(by="age").loc[3]
    np.testing.assert_allclose(market.shares(), expected, rtol=1e-9)
    with pytest.raises(InputError, match='unknown attribute "age"'):
        market.curve("ours", "age")
    with pytest.raises(InputError, match='"age" differs between the products'):
        fit.market(PRODUCTS.assign(age=[1, 2, 3]))


def test_a_score_of_tasks_that_were_fitted_says_so(capsys):
    fit = usual_fit()
    fit.score(ChoiceData.from_long(FRAME[FRAME.task > 5], **KEYS), draws=64)
    assert "400 of these 400 tasks are in the fit's own data" in capsys.readouterr().err
    fit.score(ChoiceData.from_long(conjoint(seed=5), **KEYS), draws=64)
    assert not capsys.readouterr().err


def test_a_categorical_price_is_chosen_among_its_levels():
    fit = MixedLogit("C(brand) + C(price)", ChoiceData.from_long(FRAME, **KEYS)).fit()
    market = fit.market(PRODUCTS.assign(price=[2, 3, 2]))
    with pytest.warns(FitWarning, match="1 to 5, were taken as amounts of money"):
        curve, found = market.curve("ours", "price"), market.optimize("price", costs={"ours": 1.5})
    assert curve.index.tolist() == PRICES
    profit = (curve.index - 1.5) * curve.share
    assert (found.price.item(), found.profit.item()) == (
        profit.idxmax(),
        pytest.approx(profit.max()),
    )
    assert 1 < found.lower.item() <= found.price.item() <= found.upper.item() < 5


@pytest.mark.parametrize(
    ("products", "message"),
    [
        (PRODUCTS.assign(brand=["A", "Z", "C"]), '"Z" in row "rival", a level that the model'),
        (PRODUCTS.assign(price=[1, np.nan, 2]), 'missing value in row "rival"'),
        (PRODUCTS.assign(price=[1, "dear", 2]), '"dear" in row "rival"'),
        (PRODUCTS[["price"]], 'unknown column "brand" in products'),
        (PRODUCTS.set_axis(["a", "b", "a"]), 'several rows named "a"'),
        (PRODUCTS[:0], "no rows"),
        (PRODUCTS.rename({"cheap": "None"}), 'row "None" of products has "C" for "brand"'),
    ],
)
def test_bad_products(products, message):
    with pytest.raises(InputError, match=message):
        usual_fit().market(products)


def test_bad_requests():
    market = usual_fit().market(PRODUCTS, conditional=False)
    for message, request in {
        'unknown product "our" in costs': lambda: market.optimize("price", costs={"our": 1}),
        'unknown product "None"': lambda: market.curve("None", "price"),
        'unknown attribute "prize"': lambda: market.optimize("prize", costs={"ours": 1}),
        "must be a number": lambda: market.optimize("brand", costs={"ours": 1}),
        "the first must be": lambda: market.optimize("price", costs={"ours": 1}, bounds=(3, 2)),
        '"Z" in row "ours"': lambda: market.curve("ours", "brand", ["Z"]),
        "values must be a list": lambda: market.curve("ours", "price", 3),
    }.items():
        with pytest.raises(InputError, match=message):
            request()


def test_an_unknown_level_in_a_written_model_is_refused():
    data = ChoiceData.from_long(FRAME, **KEYS)
    fit = ChoiceModel("a * (brand == 'A') + b * price", data, parameters={"a": 0, "b": 0}).fit()
    with pytest.raises(InputError, match='"Z" in row "rival"'):
        fit.market(PRODUCTS.assign(brand=["A", "Z", "C"]))


def test_none_keeps_the_values_that_it_had_in_the_survey(tmp_path):
    frame = FRAME.assign(price=FRAME.price.fillna(0))
    fit = MixedLogit("center(price)", ChoiceData.from_long(frame, **KEYS)).fit()
    fit.save(tmp_path / "fit.json")
    expected = MixedLogit("price", ChoiceData.from_long(FRAME, **KEYS)).fit().market(PRODUCTS)
    for own in (fit, load(tmp_path / "fit.json")):
        np.testing.assert_allclose(own.market(PRODUCTS).shares(), expected.shares(), rtol=1e-5)
    frame["price"] += (frame.alt == 4) * frame.task
    fit = MixedLogit("price", ChoiceData.from_long(frame, **KEYS)).fit()
    with pytest.raises(InputError, match='give products a row named "None"'):
        fit.market(PRODUCTS)
    assert (
        len(fit.market(pd.concat([PRODUCTS, pd.DataFrame({"price": 2}, ["None"])])).shares()) == 4
    )


def test_products_may_share_an_alternatives_label():
    fit = MixedLogit("C(alt) + price", long(families.survey_of("nested"))).fit()
    products = pd.DataFrame({"alt": ["bus", "bus", "air"], "price": [1, 2, 3]}, [*"xyz"])
    utility = fit.params["price"] * products.price + fit.params["alt[bus]"] * (
        products.alt == "bus"
    )
    np.testing.assert_allclose(fit.market(products).shares().share, softmax(utility))
    with pytest.raises(InputError, match='product "x" is none of "air", "bus"'):
        fit.market(products[["price"]])


def test_a_loaded_fit_needs_data_for_the_respondents(tmp_path, capsys):
    fit = usual_fit()
    fit.save(tmp_path / "fit.json")
    loaded, data = load(tmp_path / "fit.json"), ChoiceData.from_long(FRAME, weight="weight", **KEYS)
    expected = fit.market(PRODUCTS, conditional=False).shares()
    pd.testing.assert_frame_equal(loaded.market(PRODUCTS).shares(), expected)
    assert "the population's tastes" in capsys.readouterr().err
    pd.testing.assert_frame_equal(
        loaded.market(PRODUCTS, data=data).shares(), fit.market(PRODUCTS).shares()
    )


def test_a_model_that_is_no_logit_has_a_market():
    fit = quiet_fit(
        regret.RandomRegret(
            ["price", "time"],
            long(
                families.survey_of("nested").groupby(["id", "task"]).filter(lambda x: len(x) == 4)
            ),
        )
    )
    offered = table(1, 1)
    found = fit.market(offered.set_index("alt")).shares()
    np.testing.assert_allclose(found, fit.shares(long(offered, choice=None)), rtol=1e-6)


def test_a_curve_is_plotted():
    from matplotlib.figure import Figure

    market = usual_fit().market(PRODUCTS, conditional=False)
    (axes,) = market.plot_curve("ours", "price", [3, 1, 2], figure=Figure()).axes
    np.testing.assert_allclose(
        axes.lines[0].get_ydata(), market.curve("ours", "price", [1, 2, 3]).share
    )
    (axes,) = market.plot_curve("ours", "brand", figure=Figure()).axes
    assert [each.get_text() for each in axes.get_xticklabels()] == BRANDS


@pytest.mark.parametrize("conditional", [False, True])
def test_a_score_matches_quadrature(conditional):
    earlier, later = FRAME[FRAME.task < 6], FRAME[FRAME.task >= 6]
    fit = fitted(earlier)
    found = fit.score(ChoiceData.from_long(later, **KEYS), conditional=conditional)
    by_node = softmax(utilities(fit.params, later, NODES).reshape(200, 2, 4, -1), axis=2)
    probability = np.einsum("ptjn,pn->ptj", by_node, posteriors(fit.params, earlier, conditional))
    chosen = later.choice.to_numpy().reshape(probability.shape) == 1
    is_likeliest = np.isclose(probability, probability.max(axis=2, keepdims=True), rtol=1e-9)
    llf = np.log(probability[chosen]).sum()
    expected = {
        "llf": llf,
        "hit_rate": (is_likeliest / is_likeliest.sum(axis=2, keepdims=True))[chosen].mean(),
        "rlh": np.exp(llf / 400),
        "chance_llf": 400 * np.log(0.25),
        "chance_hit_rate": 0.25,
        "chance_rlh": 0.25,
    }
    assert found.to_dict() == pytest.approx(expected, rel=1e-3)


def test_new_people_are_scored_with_the_populations_tastes(capsys):
    fit, others = usual_fit(), ChoiceData.from_long(FRAME.assign(id=FRAME.id + 999), **KEYS)
    pd.testing.assert_series_equal(fit.score(others), fit.score(others, conditional=False))
    assert "none of these people" in capsys.readouterr().err
    with pytest.raises(InputError, match="a score needs choices"):
        fit.score(ChoiceData.from_long(FRAME, **KEYS | {"choice": None}))


def test_the_root_likelihood_finds_those_who_answered_at_random():
    frame, rng = conjoint(300, 16), np.random.default_rng(1)
    at_random = np.eye(4, dtype=int)[rng.integers(0, 4, len(frame) // 4)].ravel()
    frame["choice"] = np.where(frame.id < 20, at_random, frame.choice)
    fit = fitted(frame)
    rlh = fit.conditional_tastes().rlh
    chosen = fit.predict(conditional=True)[frame.choice == 1]
    np.testing.assert_allclose(rlh, np.exp(np.log(chosen).groupby(frame.id).mean()))
    assert (rlh.nsmallest(20).index < 20).sum() >= 15
    some = ChoiceData.from_long(frame[frame.id > 290], **KEYS | {"choice": None})
    pd.testing.assert_series_equal(fit.conditional_tastes(some).rlh, rlh[291:], rtol=1e-6)


@pytest.mark.slow
def test_intervals_cover_the_populations_share_and_best_price():
    from case_studies.logit_market.run import coverage

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        covered = coverage(60)
    assert covered.min(axis=None) > 0.85  # three standard errors below 95%
