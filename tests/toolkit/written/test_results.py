"""What every kind of fit offers: the delta method, saving, the bootstrap and comparisons."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.datasets import modechoice

import adaptive_rtr as ar
import rtr_logit

from .common import START, fit_panel, panel, poisson, regression, untraceable

LINE = {"const": 0, "slope": 0, "sigma": 1}


@pytest.fixture(scope="module")
def fit():
    return fit_panel()


@pytest.fixture(scope="module")
def logit():
    trips = modechoice.load_pandas().data
    data = rtr_logit.ChoiceData.from_long(
        trips, choice="choice", alt="mode", situation="individual"
    )
    return rtr_logit.MixedLogit("C(mode) + gc + ttme", data, random={"ttme": "normal"}).fit()


def test_the_delta_method_gives_the_errors_of_a_reparameterized_fit():
    def in_ratios(params, rows, z):
        own = {"slope": params["ratio"] * params["const"], "sigma": params["variance"] ** 0.5}
        return regression(params | own, rows, z)

    other = ar.fit_likelihood(in_ratios, {"const": 1, "ratio": 1, "variance": 1}, panel()).table()
    fit = ar.fit_likelihood(regression, LINE, panel())
    derived = fit.delta_method({"ratio": "slope / const", "variance": "exp(2 * log(sigma))"})
    assert derived.columns.equals(other.columns)
    np.testing.assert_allclose(derived, other.iloc[1:], rtol=1e-3, atol=1e-12)


def test_the_delta_method_on_a_mixed_logit(logit):
    names = list(logit.params.index)
    as_they_are = logit.delta_method({name: f"`{name}`" for name in names})
    np.testing.assert_allclose(as_they_are, logit.table().loc[names])
    ratio, wtp = logit.delta_method("-ttme / gc").iloc[0], logit.wtp("gc").loc["ttme"]
    assert [ratio["estimate"], ratio["se"]] == pytest.approx([wtp["estimate"], wtp["se"]], rel=0.01)
    assert logit.delta_method("sd.ttme ** 2").index.tolist() == ["sd.ttme ** 2"]


def test_the_simulation_error_of_a_function_is_its_spread_over_seeds():
    rows = [fit_panel(seed=seed).delta_method("const + sd ** 2 / 2").iloc[0] for seed in range(20)]
    spread = np.std([each["estimate"] for each in rows], ddof=1)
    assert 0.5 < spread / np.mean([each["simulation_se"] for each in rows]) < 1.7


def test_fixed_parameters_add_no_error_and_one_on_a_bound_leaves_none():
    with pytest.warns(ar.FitWarning, match="on a bound"):
        fit = ar.fit_likelihood(
            regression, LINE, panel(), bounds={"slope": (0, 0), "const": (None, 0)}
        )
    errors = fit.delta_method(["sigma + sqrt(slope)", "sigma + const", "2"])["se"]
    np.testing.assert_allclose(errors, [fit.bse["sigma"], np.nan, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slop / sd", 'unknown parameter "slop".*did you mean "slope"'),
        ("sqr(sd)", 'did you mean "sqrt"'),
        ("log(sd, 2)", "takes 1 argument"),
        ("sd ^ 2", r"is not allowed.*\*\*"),
        ("mode[bus]", "backticks"),
        ("__import__('os').getcwd()", "is not allowed"),
        ("sd +", "cannot read"),
        ("log(-sd)", "is nan at the estimates"),
        ("9 ** 9 ** 9 ** 9", "is inf at the estimates"),
        ("sd" + " + sd" * 500, "chains over"),
        ({}, "give an expression"),
        ({"a": 3}, "must be text"),
    ],
)
def test_a_bad_expression_is_named(fit, text, message):
    with pytest.raises(ar.InputError, match=message):
        fit.delta_method(text)


def test_a_saved_fit_opens_whole(fit, logit, tmp_path):
    for original in (fit, fit.bootstrap(5), fit_panel(untraceable(poisson)), logit):
        original.save(tmp_path / "fit.json")
        loaded = ar.load(tmp_path / "fit.json")
        assert type(loaded) is type(original)
        assert str(loaded.summary()) == str(original.summary())
        expression = " * ".join(f"`{name}`" for name in original.params.index[-2:])
        assert loaded.delta_method(expression).equals(original.delta_method(expression))
        assert loaded.replicates.equals(original.replicates)
        assert ar.compare([loaded]).equals(ar.compare([original]))


def test_a_fit_from_before_simulation_covariances_gives_what_it_can(logit, tmp_path):
    logit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    del document["fit"]["simulation_covariance"]
    path.write_text(json.dumps(document))
    errors = ar.load(path).delta_method(["2 * gc", "ttme / gc"])["simulation_se"]
    np.testing.assert_allclose(errors, [2 * logit.simulation_se["gc"], np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade adaptive-rtr"),
        (lambda text: text.replace('"n_rows"', '"rows"'), "lacks 'n_rows'"),
        (lambda text: text.replace('"slope",', "", 1), "do not fit the model"),
        (lambda text: "[]", "is not a saved fit"),
    ],
)
def test_a_damaged_file_is_refused(fit, tmp_path, change, message):
    fit.save(path := tmp_path / "fit.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(ar.InputError, match=message):
        ar.load(path)


def test_a_loaded_fit_says_what_it_lacks(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    path.write_text(path.read_text(), encoding="utf-16")
    loaded = ar.load(path)
    for call in (
        loaded.bootstrap,
        loaded.conditional_means,
        lambda: loaded.with_covariance("robust"),
    ):
        with pytest.raises(ar.InputError, match="holds no function or data"):
            call()
    with pytest.raises(ar.InputError, match=r"open it with adaptive_rtr\.load"):
        rtr_logit.load(path)


@pytest.mark.parametrize("loglike", [regression, untraceable(regression)])
def test_the_bootstrap_resamples_clusters_if_the_errors_are_clustered(loglike):
    table = panel(160).eval("level = level + 2 * sin(town)")
    fit = ar.fit_likelihood(loglike, LINE, table)
    clustered = fit.with_covariance("cluster", cov_kwds={"groups": "town"})
    ols = sm.OLS.from_formula("level ~ x", table)
    exact = ols.fit(cov_type="cluster", cov_kwds={"groups": table.town}).bse["Intercept"]
    assert exact > 2 * fit.bse["const"]
    assert clustered.bootstrap(60).bse["const"] == pytest.approx(exact, rel=0.3)
    assert fit.bootstrap(60).bse["const"] == pytest.approx(fit.bse["const"], rel=0.3)


def test_a_bootstrap_with_draws(fit):
    resampled = fit.bootstrap(40, n_jobs=2)
    np.testing.assert_allclose(resampled.bse, fit.bse, rtol=0.35)
    assert resampled.replicates[:4].equals(fit.bootstrap(4, n_jobs=1).replicates)
    ends = resampled.delta_method("exp(slope)").iloc[0][["lower", "upper"]]
    assert list(ends) == pytest.approx(list(np.exp(resampled.conf_int().loc["slope"])), rel=1e-3)
    assert resampled.with_covariance("hessian").table().equals(fit.table())


def test_a_likelihood_ratio_test_also_of_loaded_fits(tmp_path):
    table = panel().eval("level = level - 1.9 * x")
    full = ar.fit_likelihood(regression, LINE, table)
    restricted = ar.fit_likelihood(regression, {"const": 0, "sigma": 1}, table.iloc[::-1])
    larger, smaller = (sm.OLS.from_formula(f"level ~ {each}", table).fit() for each in "x1")
    restricted.save(tmp_path / "fit.json")
    for each in (restricted, loaded := ar.load(tmp_path / "fit.json")):
        test = ar.lr_test(each, full)
        assert [test.statistic, test.pvalue, test.df] == pytest.approx(
            larger.compare_lr_test(smaller)
        )
    with pytest.raises(ar.InputError, match="different data"):
        ar.lr_test(loaded, ar.fit_likelihood(regression, LINE, panel()))
    assert (ar.lr_test, ar.compare) == (rtr_logit.lr_test, rtr_logit.compare)


def test_more_starts_find_the_higher_of_two_maxima():
    def cauchy(params, rows, z):
        return -np.log1p((rows["y"] - params["centre"]) ** 2 / 0.09)

    table = {"y": [-1.1, -1, -0.9, -1, 0.9, 1, 1.1, 1, 1]}
    assert ar.fit_likelihood(cauchy, {"centre": -1}, table).params["centre"] < 0
    fit = ar.fit_likelihood(cauchy, {"centre": -1}, table, n_starts=30)
    assert fit.params["centre"] > 0
    assert (len(fit.optima), fit.optima["starts"].sum()) == (2, 30)


def test_random_starts_keep_to_where_the_function_is_finite():
    fits = [ar.fit_likelihood(regression, LINE, panel(), n_starts=8, n_jobs=n) for n in (1, 2)]
    assert fits[0].optima["starts"].tolist() == [8]
    assert fits[0].optima.equals(fits[1].optima)
    assert fit_panel(start=START, n_starts=3).optima["starts"].tolist() == [3]
    with pytest.raises(ar.InputError, match="n_starts"):
        fit_panel(n_starts=0)
