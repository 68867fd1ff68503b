"""The ways in which people write a likelihood: those that are traced, and those that fall back."""

import functools
import math
import re
import sys

import numpy as np
import pytest
import scipy
from numba.core import event
from scipy import special, stats
from scipy.special import logsumexp

import adaptive_rtr as ar
from adaptive_rtr import densities
from adaptive_rtr.graph import nodes

from .common import START, assert_traced_right, fit_panel, panel, poisson, regression, untraceable

PARAMS = {"a": 0.3, "b": -0.6, "c": 0.8}
RNG = np.random.default_rng(0)
COLUMNS = {
    "x": RNG.normal(size=3),
    "k": [2, 0, 1],
    "gap": [1.0, np.nan, 0.0],
    "text": ["u", "v", "u"],
}
Z = RNG.normal(size=(3, 3))  # as many rows, latents and parameters, which must not be confused


def utilities(p, rows, z):
    return [p["a"] * rows["x"] + z[0], p["b"] * z[1], p["c"] * rows["x"] * z[2]]


def factor(p):
    return np.array([[p["c"], 0, 0], [p["a"], 1, 0], [p["b"], p["a"], np.exp(p["b"])]])


def filled(p, rows, z):
    matrix, values = np.eye(3), np.zeros((3, *z.shape[1:]))
    matrix[1, 0] = p["a"]
    for j in range(3):
        values[j] += sum(matrix[j, k] * z[k] for k in range(3)) * p["b"]
    return np.exp(values).sum(0)


def accumulated(p, rows, z):
    total = np.zeros(z.shape[1:])
    for each in utilities(p, rows, z):
        total += each
        total *= p["c"]
    return total


class Model:
    def total(self, p, rows, z):
        return np.logaddexp.reduce(utilities(p, rows, z))

    def __call__(self, p, rows, z):
        return np.exp(utilities(p, rows, z))[2]


TRACED = {
    "reduce": lambda *a: np.logaddexp.reduce(utilities(*a)),
    "logsumexp": lambda *a: logsumexp(np.array(utilities(*a)), axis=0),
    "full name": lambda *a: scipy.special.logsumexp(np.stack(utilities(*a), axis=-1), -1),
    "weights": lambda *a: logsumexp(np.stack(utilities(*a), -1), axis=-1, b=[0.2, 0, 0.8]),
    "softmax": lambda *a: special.softmax(utilities(*a), axis=0)[1],
    "log_softmax": lambda *a: special.log_softmax(np.dstack(utilities(*a)), axis=2)[..., 0],
    "choose": lambda p, rows, z: np.choose(rows["k"], utilities(p, rows, z)),
    "take": lambda p, rows, z: np.take_along_axis(
        np.stack(utilities(p, rows, z)), rows["k"][None], 0
    )[0],
    "by rows": lambda p, rows, z: np.stack(utilities(p, rows, z))[
        rows["k"][:, 0], np.arange(len(z[0]))
    ],
    "61 terms": lambda p, rows, z: np.stack([p["a"] * z[0] + k for k in range(61)]).mean(axis=0),
    "lookup": lambda p, rows, z: np.r_[0, np.cumsum([p["a"], p["b"]])][rows["k"] - 1] * z[0],
    "np.take": lambda p, rows, z: np.take([p["a"], p["b"], 1], rows["k"]) * z[0],
    "select": lambda p, rows, z: (
        np.select([rows["k"] == 0, rows["text"] == "u"], [p["a"], z[1]], 2) * z[0]
    ),
    "sums": lambda *a: np.sum(utilities(*a), axis=0) * np.stack(utilities(*a)).mean(0),
    "extremes": lambda *a: np.max(utilities(*a), axis=0) * np.minimum.reduce(utilities(*a)),
    "product": lambda *a: np.prod(np.diff(np.stack(utilities(*a)), axis=0), axis=0),
    "clip": lambda p, rows, z: np.clip(p["a"] + z[0], p["b"], 0.5) * abs(p["b"] * z[1]),
    "logic": lambda p, rows, z: ((z[0] > 0) & ~(z[1] > p["c"]) | (rows["k"] == 0)) * p["a"] ** 3,
    "booleans": lambda p, rows, z: ((z[0] > -9) + (z[1] > -9)).astype(float) * p["a"] * z[0],
    "einsum": lambda p, rows, z: np.einsum("ij,jnr->inr", factor(p), z).prod(axis=0),
    "ellipsis": lambda p, rows, z: np.einsum("ij,j...->...i", factor(p), z)[:, :, 2],
    "tensordot": lambda p, rows, z: np.tensordot(factor(p), z, axes=1)[2],
    "matmul": lambda p, rows, z: (z.T @ factor(p).T).T[2],
    "design": lambda p, rows, z: (
        (np.hstack([rows["x"], rows["k"]]) @ np.array([p["a"], p["b"]]))[:, None] * z[0]
    ),
    "dot": lambda p, rows, z: np.dot(np.moveaxis(z, 0, -1), [p["a"], p["b"], 1]) ** 2,
    "cholesky": lambda p, rows, z: (
        np.linalg.cholesky(factor(p) @ factor(p).T + np.diag([1, p["c"], 1]))[2, 1] * z[0]
    ),
    "flattened": lambda p, rows, z: (factor(p) @ z.reshape(3, -1)).reshape(z.shape)[2],
    "filled": filled,
    "accumulated": accumulated,
    "method": Model().total,
    "object": Model(),
    "partial": functools.partial(lambda k, *a: np.exp(utilities(*a))[k], 1),
    "data alone": lambda p, rows, z: (
        stats.norm.cdf(rows["x"]) * special.comb(4, rows["k"]) * p["a"] * z[0]
    ),
    "missing": lambda p, rows, z: np.where(
        np.isnan(rows["gap"]), 0, np.exp(p["a"] * rows["gap"] * z[0])
    ),
    "nan_to_num": lambda p, rows, z: np.nan_to_num(np.exp(p["a"] * rows["gap"] * z[0])),
    "negative root": lambda p, rows, z: np.where(
        z[0] > p["a"], np.sqrt(z[0] - p["a"]), p["b"] ** 2
    ),
    "zeros": lambda p, rows, z: (rows["k"] ** p["c"] + np.sqrt(rows["k"] * p["c"])) * z[0],
    "unavailable": lambda p, rows, z: np.logaddexp(
        np.where(rows["k"], p["a"] * z[0], -np.inf), p["b"]
    ),
    "special": lambda p, rows, z: (
        special.betaln(p["c"], 2 + z[0] ** 2)
        + special.gamma(p["b"])
        + special.xlogy(rows["k"], p["a"])
        + special.logit(p["a"]) * special.erfcx(p["b"])
    ),
    "hyperbolic": lambda p, rows, z: (
        np.sinh(p["a"] * z[0])
        + np.cosh(p["b"]) * np.arctanh(p["a"])
        + np.tan(p["c"]) * np.hypot(p["a"], z[1])
        + np.log10(p["c"])
    ),
    "densities": lambda p, rows, z: (
        densities.logit(rows["k"], np.stack(utilities(p, rows, z)))
        + densities.ordered_probit(rows["k"] + 1, p["a"] * z[0], np.array([p["b"], p["c"]]))
    ),
}


@pytest.mark.parametrize("name", TRACED)
def test_a_way_of_writing_is_traced_right(name):
    assert_traced_right(TRACED[name], PARAMS, COLUMNS, Z)


def test_tracing_leaves_the_users_names_as_they_were():
    assert fit_panel().derivatives == "exact"
    assert poisson.__globals__["np"] is sys.modules["numpy"]


def with_mean(change):
    def loglike(params, rows, z):
        mean = change(params["const"]) + params["slope"] * rows["x"]
        return densities.normal(rows["level"], mean, params["sigma"])

    return loglike


def masked(params, rows, z):
    values = regression(params, rows, z)
    values[rows["x"] > 99] = 0
    return values


def swallowing(value):
    try:
        return float(value)
    except Exception:
        return 0.0


def aliased(params, rows, z):
    values = same = 0.5 * regression(params, rows, z)
    values *= 2
    return same


FALLING_BACK = {
    r"stats\.norm\.logpdf; write densities\.normal": lambda p, rows, z: stats.norm.logpdf(
        rows["level"], p["const"] + p["slope"] * rows["x"], p["sigma"]
    ),
    r"stats\.norm\.logpdf; write": lambda p, rows, z: stats.norm(
        p["const"] + p["slope"] * rows["x"], p["sigma"]
    ).logpdf(rows["level"]),
    r"Python branch.*line \d+.*np\.where": with_mean(lambda c: c if c < 99 else 99),
    r"math module.*np\.exp for math\.exp": with_mean(lambda c: math.log(math.exp(c))),
    r"Python number.*in swallowing": with_mean(swallowing),
    "it uses cbrt": with_mean(lambda c: np.cbrt(c + 99) ** 3 - 99),
    r"mask.*np\.where": masked,
    "its trace gives .* changed in place": aliased,
}


@pytest.mark.parametrize("message", FALLING_BACK)
def test_what_cannot_be_traced_gives_the_same_fit_and_a_note(message, capsys):
    start = {"const": 0, "slope": 0, "sigma": 1}
    exact = ar.fit_likelihood(regression, start, panel())
    assert exact.derivatives == "exact"
    assert "note" not in capsys.readouterr().err
    fit = ar.fit_likelihood(FALLING_BACK[message], start, panel())
    assert (fit.derivatives, fit.converged, fit.warnings) == ("numerical", True, [])
    np.testing.assert_allclose(fit.table().iloc[:, :2], exact.table().iloc[:, :2], rtol=1e-3)
    for text in (capsys.readouterr().err, fit.summary().notes[-1]):
        assert re.search(message, text)


def test_a_trace_that_goes_wrong_only_near_the_estimates_is_not_used():
    def loglike(params, rows, z):
        is_far = isinstance(params["slope"], float) and params["slope"] > 1.5
        return regression(params, rows, z) - is_far * 0.1 * (params["slope"] - 1.5) ** 3

    fit = ar.fit_likelihood(loglike, {"const": 0, "slope": 0, "sigma": 1}, panel())
    assert fit.derivatives == "numerical"
    rows = {name: panel()[[name]].to_numpy() for name in ("x", "level")}
    assert fit.llf == pytest.approx(loglike(fit.params.to_dict(), rows, None).sum())


def test_a_variance_may_start_or_end_at_zero():
    def loglike(params, rows, z):
        return poisson(params | {"sd": np.sqrt(params["variance"])}, rows, z)

    start, bounds = {"const": 0, "slope": 0, "variance": 0}, {"variance": (0, None)}
    fit = fit_panel(loglike, start, bounds=bounds)
    assert fit.converged
    assert fit.params["variance"] == pytest.approx(fit_panel().params["sd"] ** 2, abs=0.02)

    regular = panel().eval("y = 2 + (x > 0)")  # with less variation than a Poisson count has
    with pytest.warns(ar.FitWarning, match='"variance" ended on a bound'):
        assert fit_panel(loglike, start | {"variance": 1}, regular, bounds=bounds).converged


def test_a_long_sum_needs_no_recursion():
    terms = 3 * sys.getrecursionlimit()

    def loglike(params, rows, z):
        mean = sum(params["const"] * ((k + 0.5) * 2 / terms**2) for k in range(terms))
        return densities.normal(rows["level"], mean, 1)

    fit = ar.fit_likelihood(loglike, {"const": 0}, panel())
    assert fit.derivatives == "exact"
    assert fit.params["const"] == pytest.approx(panel().level.mean())


@pytest.mark.parametrize("limit", [10, 40])
def test_a_graph_past_the_limit_is_refused(monkeypatch, limit):
    """The first limit stops the trace, and the second its derivatives."""
    monkeypatch.setattr(nodes, "MOST_NODES", limit)
    fit = ar.fit_likelihood(regression, {"const": 0, "slope": 0, "sigma": 1}, panel())
    assert (fit.derivatives, fit.converged) == ("numerical", True)
    assert f"over {limit} operations" in fit.summary().notes[-1]


def two_point(threshold):
    def loglike(params, rows, z):
        sign = np.where(z[0] > threshold(params), 1, -1)
        return poisson(params, rows, [sign])

    return loglike


def test_a_jump_in_a_latent_is_simulated_without_bias():
    def exact(params, rows, z):  # a row for each person, so the mixture can be written out
        both = [
            sum(poisson(params, {"x": rows[f"x{t}"], "y": rows[f"y{t}"]}, [sign]) for t in range(4))
            for sign in (1, -1)
        ]
        return np.logaddexp(*both) - np.log(2)

    wide = {f"{name}{t}": panel()[name].to_numpy()[t::4] for name in "xy" for t in range(4)}
    truth, fit = ar.fit_likelihood(exact, START, wide), fit_panel(two_point(lambda p: 0))
    assert fit.converged
    assert ((fit.params - truth.params).abs() < 0.15 * truth.bse).all()


def test_a_jump_that_moves_with_a_parameter_is_named():
    with pytest.warns(ar.FitWarning, match='jumps at a value of a latent that depends on "slope"'):
        assert not fit_panel(two_point(lambda p: p["slope"]), maxiter=5).converged


def test_a_kink_in_a_latent_is_no_jump():
    def loglike(params, rows, z):
        effect = params["const"] + params["sd"] * z[0]
        rate = np.exp(np.where(effect > 0, effect, 0.5 * effect) + params["slope"] * rows["x"])
        return densities.poisson(rows["y"], rate)

    assert fit_panel(loglike).converged


def test_the_traced_and_the_differenced_fit_agree():
    exact, numerical = fit_panel(), fit_panel(untraceable(poisson))
    assert (exact.derivatives, numerical.derivatives) == ("exact", "numerical")
    assert ((exact.params - numerical.params).abs() < 0.15 * exact.bse).all()
    np.testing.assert_allclose(exact.bse, numerical.bse, rtol=0.06)
    for method in ("conditional_means", "conditional_sds"):
        np.testing.assert_allclose(
            getattr(exact, method)(), getattr(numerical, method)(), atol=0.04
        )


@pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")
def test_a_changed_model_compiles_nothing():
    def changed(params, rows, z):
        index = np.exp(params["const"] + params["sd"] * z[1]) * rows["x"] + params["slope"] * z[0]
        return densities.ordered_probit(1 + (rows["y"] > 1), index, [0.3])

    fit_panel()
    with event.install_recorder("numba:compile") as recorder:
        fit = fit_panel(changed, START | {"slope": 1}, dimensions=2, draws=2000, sampling="halton")
    assert fit.derivatives == "exact"
    assert not recorder.buffer


@pytest.mark.parametrize(
    ("loglike", "message"),
    [
        (lambda p, rows, z: z[1], "z has 1 latents, so raise dimensions"),
        (lambda p, rows: 0, r"must take \(params, rows, z\)"),
        (lambda p, rows, z: p["sd"] * rows["name"] * z[0], '"name" holds text'),
        (
            lambda p, rows, z: densities.ordered_logit(rows["y"].clip(max=2), z[0], [0, 1]),
            r"impossible there \(y = 0; ordered categories count from 1",
        ),
        (lambda p, rows, z: densities.ordered_logit(1, z[0], [-np.inf, 0]), "finite cut points"),
    ],
)
def test_a_usual_mistake_gets_its_own_advice(loglike, message):
    with pytest.raises(ar.InputError, match=message):
        fit_panel(loglike, table=panel().assign(name="1.5"))


def test_a_negative_log_likelihood_is_suspected():
    start = {"const": 0, "sigma": 1}
    with pytest.warns(ar.FitWarning) as caught:
        ar.fit_likelihood(lambda *values: -regression(*values), start, panel())
    assert "not its negative" in str(caught[0].message)


def test_an_unused_latent_gets_a_note(capsys):
    assert fit_panel(dimensions=2).converged
    assert "does not use z[1]" in capsys.readouterr().err
