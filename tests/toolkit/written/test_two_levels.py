"""Groups within groups, against the exact likelihood of a normal model and against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import adaptive_rtr as ar
from adaptive_rtr import densities
from case_studies.own_likelihoods.schools import SCHOOLS, exact_loglike, growth, scores

from .common import by_differences, untraceable

TABLE = scores(schools=20, pupils=6)


def fit_scores(loglike=growth, table=TABLE, **options):
    return ar.fit_likelihood(loglike, SCHOOLS.start, table, **SCHOOLS.options | options)


@pytest.fixture(scope="module")
def exact():
    def loglike(x):
        return exact_loglike(dict(zip(SCHOOLS.start, x, strict=True)), TABLE)

    found = optimize.minimize(lambda x: -loglike(x), [2, 0.5, 0.7, 1, 0.4, 0.6])
    hessian = np.zeros((6, 6))
    hessian[np.tril_indices(6)] = by_differences(loglike, found.x)[2]
    found.bse = np.sqrt(np.diag(np.linalg.inv(-hessian - np.tril(hessian, -1).T)))
    return found


@pytest.mark.parametrize(
    ("loglike", "options"),
    [
        (growth, {}),
        pytest.param(growth, {"sampling": "sobol", "draws": 1024}, marks=pytest.mark.slow),
        pytest.param(untraceable(growth), {}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*draws are too few")
def test_a_normal_model_has_its_exact_optimum(exact, loglike, options):
    fit = fit_scores(loglike, **options)
    assert fit.converged
    assert (np.abs(fit.params - exact.x) < 0.15 * exact.bse).all()
    np.testing.assert_allclose(fit.bse, exact.bse, rtol=0.08)
    assert abs(fit.llf + exact.fun) < 0.02 + 4 * fit.llf_simulation_se
    assert fit.summary().facts["Inner groups"] == "120"


def test_the_latents_of_both_levels_have_their_exact_posteriors():
    fit, one = fit_scores(), TABLE[TABLE.school == 3]
    p, pupils = fit.params, np.eye(6)[one.pupil]
    loadings = np.c_[
        np.full(24, p.sd_school), p.sd_pupil * pupils, p.sd_rate * pupils * one[["term"]].to_numpy()
    ]
    covariance = np.linalg.inv(np.eye(13) + loadings.T @ loadings / p.sigma**2)
    means = covariance @ loadings.T @ (one.score - p.const - p.rate * one.term) / p.sigma**2
    for method, truth in (
        ("conditional_means", means),
        ("conditional_sds", np.diag(covariance) ** 0.5),
    ):
        outer, inner = (
            getattr(fit, method)(inner=each, draws=256).loc[3] for each in (False, True)
        )
        assert inner.columns.tolist() == [1, 2]
        np.testing.assert_allclose([*outer, *inner[1], *inner[2]], truth, atol=0.03)


def binary(params, rows, z):
    odds = params["const"] + params["sd_school"] * z[0] + params["sd_pupil"] * z[1]
    return densities.binomial(rows["passed"], 4, odds)


def passes(schools, pupils, seed=0):
    rng, (school, pupil) = np.random.default_rng(seed), np.indices((schools, pupils))
    odds = rng.normal(0.5, 1, (schools, 1)) + rng.normal(0, 2, (schools, pupils))
    passed = rng.binomial(4, special.expit(odds))
    return pd.DataFrame(
        {"school": school.ravel(), "pupil": pupil.ravel(), "passed": passed.ravel()}
    )


def by_quadrature(params, table):
    nodes, weights = special.roots_hermitenorm(80)
    z, weights = np.meshgrid(nodes, nodes, indexing="ij"), weights / weights.sum()
    by_count = np.log(np.exp(binary(params, {"passed": np.arange(5)[:, None, None]}, z)) @ weights)
    by_school = pd.crosstab(table.school, table.passed).to_numpy() @ by_count
    return special.logsumexp(by_school, b=weights, axis=1).sum()


def fit_passes(table, loglike=binary, **options):
    start = {"const": 0, "sd_school": 1, "sd_pupil": 1}
    options = {"groups": ["school", "pupil"], "dimensions": [1, 1]} | options
    return ar.fit_likelihood(loglike, start, table, **options)


@pytest.mark.parametrize("loglike", [binary, untraceable(binary)])
def test_a_binomial_model_agrees_with_quadrature(loglike):
    table = passes(20, 8)
    fit = fit_passes(table, loglike)
    best = optimize.minimize(
        lambda x: -by_quadrature(dict(zip(fit.params.index, x, strict=True)), table), fit.params
    )
    assert fit.converged
    assert (np.abs(fit.params - best.x) < 0.15 * fit.bse).all()
    assert abs(fit.llf + best.fun) < 0.02 + 4 * fit.llf_simulation_se


@pytest.mark.slow
@pytest.mark.parametrize("fit", [fit_scores, lambda seed: fit_passes(passes(30, 10), seed=seed)])
def test_the_stated_error_is_the_spread_over_seeds(fit):
    fits = [fit(seed=seed) for seed in range(40)]
    spread = np.std([[*each.params, each.llf] for each in fits], axis=0, ddof=1)
    stated = (
        np.mean([[*each.simulation_se**2, each.llf_simulation_se**2] for each in fits], axis=0)
        ** 0.5
    )
    assert np.all((spread < 1.5 * stated) & (stated < 1.5 * spread))


def test_labels_order_and_threads_change_nothing():
    table = passes(30, 10).sample(250, random_state=0).sort_index()  # of unequal sizes
    first = fit_passes(table, n_jobs=1)
    unique = table.assign(pupil=100 * table.school + table.pupil).iloc[::-1]
    assert fit_passes(unique, n_jobs=2).table().equals(first.table())
    assert fit_passes(table, groups=["school", None]).table().equals(first.table())


def test_a_level_without_latents_is_one_level():
    def of_pupils(params, rows, z):
        return binary(params | {"sd_school": 0}, rows, [0, z[0]])

    table, start = passes(10, 8), {"const": 0, "sd_pupil": 1}
    for dimensions, count in (([0, 1], 80), ([1, 0], 10)):
        fit = ar.fit_likelihood(
            of_pupils, start, table, groups=["school", "pupil"], dimensions=dimensions
        )
        assert len(fit.llf_by_group) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dimensions": 2}, r"give dimensions for each, as in groups=\["),
        ({"groups": "school"}, "must list the same one or two levels"),
        ({"groups": ["school", "pupil", "passed"], "dimensions": [1, 1, 1]}, "one or two levels"),
        ({"groups": ["school", "pupils"]}, 'did you mean "pupil"'),
        ({"dimensions": [1, -1]}, r"dimensions\[1\]"),
        ({"weights": "pupil"}, "weights differ within group 0"),
        ({"table": passes(5, 4).replace({"passed": {4: 5}})}, r"loglike is -inf .* group \d, row"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ar.InputError, match=message):
        fit_passes(**{"table": passes(5, 4)} | options)


def threshold(params, rows, z):
    """A choice that is nearly certain, given a taste that varies between and within people."""
    taste = np.exp(params["mean"] + params["between"] * z[0] + params["within"] * z[1])
    return densities.binomial(rows["chosen"], 1, rows["stakes"] * (taste - rows["price"]))


def threshold_by_quadrature(params, table):
    """The inner mean is taken over the logistic error, in which the integrand is smooth."""
    nodes, weights = special.roots_hermitenorm(60)
    errors = np.arange(-15.0, 16)
    density = special.expit(errors) * special.expit(-errors)
    needed = table.price.to_numpy()[:, None] + errors / table.stakes.to_numpy()[:, None]
    log_needed = np.log(needed.clip(min=1e-300))[:, :, None]
    mean = params[0] + params[1] * nodes
    yes = density / density.sum() @ special.ndtr((mean - log_needed) / params[2])
    by_row = np.log(np.where(table.chosen.to_numpy()[:, None], yes, 1 - yes).clip(min=1e-300))
    by_person = pd.DataFrame(by_row).groupby(table.id.to_numpy()).sum()
    return special.logsumexp(by_person, b=weights / weights.sum(), axis=1).sum()


def test_nearly_certain_choices_need_few_draws():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    table = pd.DataFrame({"id": person, "price": rng.lognormal(0, 0.7, 160)})
    table["stakes"] = rng.choice([30, 1000], 160)
    taste = np.exp(0.6 * rng.normal(size=40)[person] + 0.5 * rng.normal(size=160))
    table["chosen"] = (table.stakes * (taste - table.price) > rng.logistic(size=160)) * 1
    start = {"mean": 0, "between": 1, "within": 1}
    fit = ar.fit_likelihood(threshold, start, table, groups=["id", None], dimensions=[1, 1])
    assert fit.converged
    assert fit.draws <= 512

    exact, gradient, packed = by_differences(
        lambda x: threshold_by_quadrature(x, table), fit.params.to_numpy(), step=0.01
    )
    hessian = np.zeros((3, 3))
    hessian[np.tril_indices(3)] = packed
    covariance = np.linalg.inv(-hessian - np.tril(hessian, -1).T)
    assert (np.abs(covariance @ gradient) < 0.15 * fit.bse).all()
    np.testing.assert_allclose(fit.bse, np.diag(covariance) ** 0.5, rtol=0.08)
    assert abs(fit.llf - exact) < 0.02 + 4 * fit.llf_simulation_se
