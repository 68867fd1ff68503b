"""The tape's special functions and the densities, far out in their tails, against mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import adaptive_rtr as ar
from adaptive_rtr import densities
from adaptive_rtr.graph.nodes import BY_ROW, Graph
from adaptive_rtr.graph.operations import OPERATIONS
from adaptive_rtr.tape.rowwise import RowTape

from .common import on_tape


def logistic(x):
    return 1 / (1 + mp.exp(-x))


def log_negative_binomial(y, mean, size):
    ratio = mp.loggamma(y + size) - mp.loggamma(size) - mp.loggamma(y + 1)
    return ratio + size * mp.log(size / (size + mean)) + y * mp.log(mean / (size + mean))


WIDE = [-300, -38, -6, -1e-9, 0, 0.7, 9, 30]
POSITIVE = [1e-30, 1e-3, 0.9, 2.5, 40, 1e12]
#: Each has the function for arrays, the same in mpmath, and the arguments to try.
CASES = {
    "expit": (special.expit, logistic, WIDE),
    "log_expit": (special.log_expit, lambda x: -mp.log1p(mp.exp(-x)), [*WIDE, -2000]),
    "expm1": (np.expm1, mp.expm1, WIDE),
    "tanh": (np.tanh, mp.tanh, WIDE[1:]),
    "log1p": (np.log1p, mp.log1p, [-0.999, -1e-20, 1e-9, 0.3, 1e100]),
    "ndtr": (special.ndtr, mp.ncdf, [-37, -8, -1, 0.1, 2, 9]),
    "log_ndtr": (special.log_ndtr, lambda x: mp.log(mp.ncdf(x)), WIDE),
    "erfc": (special.erfc, mp.erfc, [-3, 0.2, 5, 25]),
    "ndtri": (
        special.ndtri,
        lambda p: -mp.sqrt(2) * mp.erfinv(1 - 2 * p),
        [1e-40, 1e-12, 0.3, 0.99],
    ),
    "gammaln": (special.gammaln, lambda x: mp.log(abs(mp.gamma(x))), [*POSITIVE, -2.3]),
    "boxcox": (
        lambda x: special.boxcox(3.0, x),
        lambda x: mp.expm1(x * mp.log(3)) / x,
        [-20, -0.19, -1e-12, 1e-7, 0.18, 0.19, 5],
    ),
    "poisson": (
        lambda x: densities.poisson(7, np.exp(x)),
        lambda x: 7 * x - mp.exp(x) - mp.loggamma(8),
        [-700, -5, 1, 300],
    ),
    "negative_binomial in size": (
        lambda x: densities.negative_binomial(7, 2.5, np.exp(x)),
        lambda x: log_negative_binomial(7, mp.mpf(2.5), mp.exp(x)),
        [-30, 0, 6.9, 7, 12],
    ),
    "negative_binomial in mean": (
        lambda x: densities.negative_binomial(7, np.exp(x), 1e15),
        lambda x: log_negative_binomial(7, mp.exp(x), mp.mpf(1e15)),
        [-300, 0, 20],
    ),
    "binomial": (
        lambda x: densities.binomial(2, 9, x),
        lambda x: mp.log(36 * logistic(x) ** 2 * logistic(-x) ** 7),
        WIDE,
    ),
    "logit": (
        lambda x: densities.logit(1, [800, 800 + x, np.nan, 799], [1, 1, 0, 1]),
        lambda x: x - mp.log(1 + mp.exp(x) + mp.exp(-1)),
        [-300, -2, 0, 3],
    ),
}
for name, cdf in (("ordered_logit", logistic), ("ordered_probit", mp.ncdf)):
    for y, (low, high) in enumerate([(-mp.inf, -1), (-1, 1), (1, mp.inf)], start=1):
        CASES[f"{name} of {y}"] = (
            lambda x, name=name, y=y: getattr(densities, name)(y, x, [-1, 1]),
            lambda x, cdf=cdf, low=low, high=high: mp.log(
                cdf(high - x) - cdf(low - x) if x > 0 else cdf(x - low) - cdf(x - high)
            ),
            [-60, -9, -1e-3, 0, 2, 9, 60],
        )


@pytest.mark.parametrize("name", CASES)
def test_a_function_and_its_two_derivatives_keep_their_digits(name):
    ours, exact, points = CASES[name]
    # These are sums of terms of order one, so near zero they have only a small absolute error.
    floor = 1e-14 if name.startswith(("ordered", "negative")) else 0
    for point in points:
        with mp.workdps(120 if name.startswith(("gamma", "ndtri", "negative", "ordered")) else 400):
            step = mp.mpf(10) ** -30 * (abs(point) or 1)
            expected = [float(mp.diff(exact, point, order, h=step)) for order in range(3)]
        found = on_tape(lambda p, rows, z: ours(p["x"]) + z[0], {"x": point}, {}, np.zeros((1, 1)))
        assert ours(point) == pytest.approx(expected[0], rel=1e-11, abs=floor)
        for value, wanted, share in zip(found, expected, (1e-11, 1e-8, 1e-7), strict=True):
            assert value.item() == pytest.approx(
                wanted, rel=share, abs=floor + 1e-55 * (point == 0)
            )


EDGES = [
    -np.inf,
    -1e308,
    -750,
    -1.5,
    -5e-324,
    0,
    5e-324,
    1e-310,
    0.5,
    1,
    710,
    1.7e308,
    np.inf,
    np.nan,
]
BINARY = {"add", "subtract", "multiply", "strong_product", "divide", "power", "maximum"}
BINARY |= {"logaddexp", "less", "less_equal", "equal", "below"}


@pytest.mark.parametrize("name", [name for name in OPERATIONS if "gamma" not in name])
def test_every_operation_has_numpys_values_at_the_edges(name):
    graph, table = Graph(), np.array(np.meshgrid(EDGES, EDGES)).reshape(2, -1)
    count = 1 + (name in BINARY)
    node = graph.apply(name, *(graph.input("column", k, BY_ROW) for k in range(count)))
    (values,), _ = RowTape.of([node], 0)(np.zeros(0), table, np.arange(table.shape[1]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            values, OPERATIONS[name].function(*table[:count]), rtol=1e-13, atol=1e-307
        )


def test_the_densities_are_scipys():
    y, mean = np.array([[0], [1], [4], [30], [-1], [2.5], [np.nan]]), np.array([0.1, 3, 50])
    pairs = [
        (densities.normal(y, mean, 2), stats.norm.logpdf(y, mean, 2)),
        (densities.poisson(y, mean), stats.poisson.logpmf(y, mean)),
        (densities.poisson(y, 0), stats.poisson.logpmf(y, 0)),
        (
            densities.negative_binomial(y, mean, 1.5),
            stats.nbinom.logpmf(y, 1.5, 1.5 / (1.5 + mean)),
        ),
        (densities.binomial(y, 4, np.log(mean)), stats.binom.logpmf(y, 4, mean / (1 + mean))),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@pytest.mark.parametrize("density", [densities.ordered_logit, densities.ordered_probit])
def test_ordered_probabilities_add_up_and_other_outcomes_have_none(density):
    values = density(np.arange(6)[:, None], [-3, 0, 1], [-1, 0.2, 2])
    np.testing.assert_allclose(np.exp(values).sum(axis=0), 1)
    assert np.isneginf(values[[0, 5]]).all()
    assert np.isnan(density(np.nan, 0, [0]))
    assert np.isnan(density(2, 0, [1, -1]))


def test_a_logit_with_unavailable_alternatives():
    values = densities.logit([0, 1, 2, 3, -1], [0, np.nan, np.log(3)], [True, False, True])
    np.testing.assert_allclose(np.exp(values), [0.25, 0, 0.75, 0, 0])
    with pytest.raises(ar.InputError, match="available has 1 items for 2 utilities"):
        densities.logit(0, [0, 1], [True])
    with pytest.raises(ar.InputError, match="cuts must be a list"):
        densities.ordered_logit(1, 0, 0.5)


def test_pandas_columns_and_parameters_out_of_range():
    assert densities.poisson(pd.Series([0, 2]), 1.0) == pytest.approx([-1, -1 - np.log(2)])
    assert np.isnan([densities.normal(0, 0, -1), densities.poisson(0, -1)]).all()
    assert np.isnan(
        [densities.negative_binomial(0, -1, 2), densities.negative_binomial(0, 1, -2)]
    ).all()
