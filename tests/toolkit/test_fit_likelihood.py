"""`fit_likelihood` against quadrature, closed forms, statsmodels and published results."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import adaptive_rtr as ar
from rtr_logit import ChoiceData, MixedLogit

pytestmark = [
    pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning"),
    pytest.mark.usefixtures("derivatives"),
]
START = {"const": 0, "slope": 0, "sd": 1}


def panel(people=120, periods=4, sd=0.7, seed=1):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(people), periods)
    x, effect = rng.normal(size=len(ids)), sd * rng.normal(size=people)[ids]
    counts = rng.poisson(np.exp(0.3 + 0.5 * x + effect))
    level = 1 + 2 * x + effect + rng.normal(size=len(ids))
    return pd.DataFrame({"id": ids, "x": x, "y": counts, "level": level, "town": ids // 6})


def index(params, rows, z):
    return params["const"] + params["slope"] * rows["x"] + params["sd"] * z[0]


def poisson(params, rows, z):
    log_rate = index(params, rows, z)
    return rows["y"] * log_rate - np.exp(log_rate) - special.gammaln(rows["y"] + 1)


def poisson_score(params, rows, z):
    residual = rows["y"] - np.exp(index(params, rows, z))
    return {"const": residual, "slope": residual * rows["x"], "sd": residual * z[0]}


def normal(value, mean, spread):
    return -0.5 * ((value - mean) / spread) ** 2 - np.log(spread * np.sqrt(2 * np.pi))


def regression(params, rows, z):
    return normal(rows["level"], params["const"] + params["slope"] * rows["x"], params["sigma"])


def fit_panel(loglike=poisson, start=START, table=None, **options):
    table = panel() if table is None else table
    return ar.fit_likelihood(loglike, start, table, **{"groups": "id", "dimensions": 1} | options)


@pytest.fixture(scope="module")
def exact():
    """Gauss–Hermite with SciPy's Poisson and optimizer: it shares nothing with the simulation."""
    (nodes, weights), table = special.roots_hermitenorm(150), panel()
    x, y = (table[name].to_numpy().reshape(-1, 4, 1) for name in "xy")

    def joint(b):
        logs = stats.poisson.logpmf(y, np.exp(b[0] + b[1] * x + b[2] * nodes)).sum(axis=1)
        return logs + np.log(weights / weights.sum())

    def by_group(b):
        return special.logsumexp(joint(b), axis=1)

    found = optimize.minimize(lambda b: -by_group(b).sum(), [0, 0, 1], tol=1e-8)
    found.hessian = sm.tools.numdiff.approx_hess(found.x, lambda b: by_group(b).sum())
    found.scores = sm.tools.numdiff.approx_fprime(found.x, by_group, centered=True)
    found.means = special.softmax(joint(found.x), axis=1) @ nodes
    return found


@pytest.mark.parametrize(
    ("start", "options"),
    [
        (START, {}),
        (START, {"score": poisson_score}),
        (START | {"sd": 0}, {}),
        (START | {"sd": -2, "const": 4}, {}),
        (START, {"bounds": {"sd": (0, None)}}),
        (START, {"sampling": "importance", "draws": 101}),
    ],
)
def test_random_effects_agree_with_quadrature(exact, start, options):
    fit, covariance = fit_panel(start=start, **options), np.linalg.inv(-exact.hessian)
    assert fit.converged
    assert np.all(np.abs(fit.params - exact.x) < 0.15 * fit.bse)
    assert np.all(fit.simulation_se < 0.05 * fit.bse)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=0.05)
    assert abs(fit.llf + exact.fun) < 0.1 + 3 * fit.llf_simulation_se
    robust = np.linalg.norm(exact.scores @ covariance, axis=0)
    np.testing.assert_allclose(fit.with_covariance("robust").bse, robust, rtol=0.07)
    np.testing.assert_allclose(fit.conditional_means()[0], exact.means, atol=0.04)


def test_the_stated_error_is_the_spread_over_seeds():
    fits = [fit_panel(table=panel(60), seed=seed) for seed in range(20)]
    spread = np.std([[*fit.params, fit.llf] for fit in fits], axis=0, ddof=1)
    stated = np.mean([[*fit.simulation_se, fit.llf_simulation_se] for fit in fits], axis=0)
    assert np.all((spread < 1.8 * stated) & (spread > 0.4 * stated))


def test_long_panels_agree_with_a_linear_mixed_model():
    table = panel(40, 60)
    exact = sm.MixedLM.from_formula("level ~ x", table, groups="id").fit(reml=False)
    fit = fit_panel(
        lambda p, rows, z: normal(rows["level"], index(p, rows, z), p["sigma"]),
        START | {"sigma": 1},
        table,
    )
    np.testing.assert_allclose(fit.params[:2], exact.fe_params, atol=0.1 * fit.bse.min())
    np.testing.assert_allclose(fit.bse[:2], exact.bse_fe, rtol=0.05)
    assert fit.llf == pytest.approx(exact.llf, abs=0.5)


@pytest.mark.parametrize(
    ("of_x", "shift", "of_y"), [(1, 0, 1), (1e-6, 0, 1e6), (1e5, 0, 1e-5), (5, 2000, 3e4)]
)
def test_plain_likelihood_in_any_units(of_x, shift, of_y):
    table = panel().eval(f"x = {shift} + x * {of_x}\nlevel = level * {of_y}")
    exact = sm.OLS.from_formula("level ~ x", table).fit()
    fit = ar.fit_likelihood(regression, {"const": 0, "slope": 0, "sigma": 1}, table)
    assert np.all(np.abs(fit.params[:2].to_numpy() - exact.params) < 1e-4 * exact.bse)
    np.testing.assert_allclose(fit.bse[:2], exact.bse * np.sqrt(478 / 480), rtol=1e-3)
    assert fit.llf == pytest.approx(exact.llf)
    assert (fit.draws, fit.llf_simulation_se, fit.nobs) == (0, 0, 480)


def test_many_parameters_with_a_bound():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 20)) * np.geomspace(0.01, 100, 20)
    y = rng.random(len(x)) < special.expit(x / x.std(axis=0) @ np.linspace(-0.5, 0.5, 20))
    table = pd.DataFrame(x).rename(columns=str).assign(y=y)

    def loglike(params, rows, z):
        return special.log_expit((2 * rows["y"] - 1) * sum(params[k] * rows[k] for k in params))

    with pytest.warns(ar.FitWarning, match='"0" ended on a bound'):
        fit = ar.fit_likelihood(
            loglike, dict.fromkeys(table.columns[:-1], 0), table, bounds={"0": (0, None)}
        )
    exact = sm.Logit(y, x[:, 1:]).fit(disp=False)
    np.testing.assert_allclose(fit.tvalues[1:], exact.tvalues, rtol=5e-3, atol=1e-3)
    assert fit.converged
    assert np.isnan(fit.t_test(np.eye(20)).pvalue[0])


def test_weights_and_clusters_agree_with_statsmodels():
    table = panel().eval("w = 1 + id % 3")

    def loglike(params, rows, z):
        return stats.poisson.logpmf(rows["y"], np.exp(params["const"] + params["x"] * rows["x"]))

    start, design = {"const": 0, "x": 0}, sm.add_constant(table.x)
    fit = ar.fit_likelihood(loglike, start, table, weights="w", cov_type="hessian")
    exact = sm.GLM(table.y, design, sm.families.Poisson(), freq_weights=table.w).fit()
    np.testing.assert_allclose([*fit.bse, fit.llf], [*exact.bse, exact.llf], rtol=1e-4)
    fit = ar.fit_likelihood(loglike, start, table, cov_type="cluster", cov_kwds={"groups": "town"})
    exact = sm.Poisson(table.y, design).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": table.town}
    )
    np.testing.assert_allclose(fit.conf_int(), exact.conf_int(), rtol=1e-3)
    ours = fit.wald_test("x = 0.5, const = 0.6")
    theirs = exact.wald_test("x = 0.5, const = 0.6", scalar=True)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=0.01)
    assert "Maximum likelihood" in str(fit.summary())


def test_a_mixed_logit_by_hand_in_raw_units():
    rng, shape = np.random.default_rng(0), (250, 6, 3)
    price, minutes = rng.uniform(1e4, 4e4, shape), rng.uniform(10, 90, shape)
    of_price = -np.exp(rng.normal(-9, 0.6, (250, 1, 1)))
    of_time = rng.normal(-0.03, 0.02, (250, 1, 1))
    best = (of_price * price + of_time * minutes + rng.gumbel(size=shape)).argmax(axis=2)
    wide = pd.DataFrame({"id": np.repeat(np.arange(250), 6), "best": best.ravel()})
    for alt in range(3):
        wide[f"price_{alt}"] = price[..., alt].ravel()
        wide[f"time_{alt}"] = minutes[..., alt].ravel()

    def loglike(p, rows, z):
        price, time = -np.exp(p["price"] + p["sd.price"] * z[0]), p["time"] + p["sd.time"] * z[1]
        utility = np.array(
            [price * rows[f"price_{k}"] + time * rows[f"time_{k}"] for k in range(3)]
        )
        return np.choose(rows["best"], utility) - special.logsumexp(utility, axis=0)

    start = {"price": -10, "time": 0, "sd.price": 0.1, "sd.time": 0.01}
    fit = ar.fit_likelihood(loglike, start, wide, groups="id", dimensions=2)
    data = ChoiceData.from_wide(wide, choice="best", person="id")
    random = {"price": "negative_lognormal", "time": "normal"}
    built_in = MixedLogit("price + time", data, random=random).fit()
    assert ((fit.params - built_in.params).abs() < 0.2 * fit.bse).all()
    np.testing.assert_allclose(fit.bse, built_in.bse[fit.bse.index], rtol=0.1)
    assert fit.llf == pytest.approx(built_in.llf, abs=0.75)


def test_workers_row_order_and_the_kind_of_table_change_nothing():
    table = panel(600)
    first = fit_panel(table=table, n_jobs=1)
    assert fit_panel(table=table, n_jobs=2).table().equals(first.table())
    backwards = table.sort_values("id", ascending=False, kind="stable").to_dict("list")
    for other in (backwards, pl.DataFrame(backwards)):
        np.testing.assert_allclose(fit_panel(table=other).params, first.params, rtol=1e-4)


def test_memory_follows_the_block():
    fit_panel()
    tracemalloc.start()
    fixed = {name: (value, value) for name, value in START.items()}
    fit_panel(table=panel(300, 10), bounds=fixed, draws=1024, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 1024 * 8 / 2


@pytest.mark.parametrize(
    ("change", "start", "culprits"),
    [
        (lambda p, z: p, {"unused": 1}, ["unused"]),
        (lambda p, z: p | {"const": p["const"] + 3 * p["twin"]}, {"twin": 0}, ["const", "twin"]),
        (lambda p, z: p | {"slope": p["slope"] * p["factor"]}, {"factor": 1}, ["slope", "factor"]),
        (lambda p, z: p | {"const": p["const"] + p["sd2"] * z[1]}, {"sd2": 0.5}, ["sd", "sd2"]),
    ],
)
def test_unidentified_parameters_are_named(change, start, culprits):
    fit = fit_panel(
        lambda p, rows, z: poisson(change(p, z), rows, z),
        START | start,
        dimensions=1 + ("sd2" in start),
    )
    assert not fit.converged
    assert [name for name in fit.params.index if f'"{name}"' in fit.warnings[0]] == culprits
    assert fit.draws <= 2048


def test_separation_is_named():
    table = panel().eval("sure = (x > 1) & (y > 1)")

    def loglike(p, rows, z):
        odds = p["const"] + p["sure"] * rows["sure"]
        return special.log_expit(np.where(rows["y"] > 1, odds, -odds))

    fit = ar.fit_likelihood(loglike, {"const": 0, "sure": 0}, table)
    assert not fit.converged
    assert '"sure"' in fit.warnings[0]


@pytest.mark.parametrize("seed", [2, 3])
def test_a_spread_at_zero_is_named(seed):
    with pytest.warns(ar.FitWarning, match='"sd" is a standard deviation that may be zero'):
        fit = fit_panel(table=panel(sd=0, seed=seed))
    assert fit.converged


def test_an_edge_that_no_bound_states_is_named():
    def loglike(params, rows, z):
        return np.where(rows["x"] < params["top"], -np.log(params["top"] + 9), np.nan)

    fit = ar.fit_likelihood(loglike, {"top": 9}, panel())
    assert not fit.converged
    assert "loglike is nan at top = 3.1" in fit.warnings[0]


def test_a_kink_is_no_convergence():
    level, pointed = (
        ar.fit_likelihood(lambda p, rows, z: -abs(rows["level"] - p["m"]), {"m": 0}, table)
        for table in (panel(), panel(121, 1))
    )
    assert not level.converged
    assert not pointed.converged
    assert 'not smooth in "m"' in level.warnings[0]
    assert 'not smooth in "m"' in pointed.warnings[0]


def at_seven(value):
    return lambda p, rows, z: np.where(rows["id"] == 7, value, poisson(p, rows, z))


def raises_at_seven(params, rows, z):
    return poisson(params, rows, z) + 1 / (7 not in rows["id"])


@pytest.mark.parametrize(
    ("loglike", "options", "message"),
    [
        (lambda *a: poisson(*a).sum(axis=1), {}, r"shape \(\d+, \d+\).*const = 0.*groups 0 to"),
        (at_seven(np.nan), {}, "nan at const = 0, slope = 0, sd = 1 for group 7, row 28"),
        (at_seven(-np.inf), {}, "-inf at const = 0.* for group 7"),
        (at_seven(np.nan), {"sampling": "sobol"}, "nan at const = 0.* for group 7"),
        (raises_at_seven, {}, "ZeroDivisionError.*sd = 1 for group 7"),
        (lambda p, rows, z: rows["Y"] * z[0], {}, 'column "Y".*did you mean "y"'),
        (poisson, {"dimensions": 0}, "IndexError"),
        (lambda *a: poisson(*a) + np.random.default_rng().random(), {}, "two results"),
        (
            lambda p, rows, z: poisson(p, rows, z) * rows["y"].mean(),
            {},
            "depends on the other rows",
        ),
        (
            poisson,
            {"score": lambda *a: poisson_score(*a) | {"sd": 0}},
            'derivative of loglike in "sd"',
        ),
        (poisson, {"score": poisson}, "score must return a dict"),
        (
            poisson,
            {"table": panel().assign(x=lambda t: t.x.mask(t.index == 9))},
            'row 9.*missing value in "x"',
        ),
        (
            poisson,
            {"table": panel().assign(id=lambda t: t.id.mask(t.index == 9))},
            "missing value in row 9",
        ),
        (poisson, {"table": panel().head(0)}, "no rows"),
        (poisson, {"groups": "ID"}, 'did you mean "id"'),
        (poisson, {"weights": "y"}, "weights differ within group"),
        (poisson, {"weights": "x"}, "from zero up"),
        (poisson, {"bounds": {"sigma": (0, 1)}}, 'unknown parameter "sigma"'),
        (poisson, {"start": [0, 0, 1]}, "start must map names"),
        (poisson, {"start": START | {"sd": np.nan}}, "finite number"),
    ],
)
def test_bad_input_is_named(loglike, options, message):
    with pytest.raises(ar.InputError, match=message):
        fit_panel(loglike, **options)
