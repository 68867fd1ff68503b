"""A fit that has no regular maximum names a cause only after testing it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import adaptive_rtr as ar
from adaptive_rtr.custom.line_tests import distance_to_fall, has_kink, runs_off

from ..test_fit_likelihood import panel

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")
GUESSES = [1e-4, 1, 100]


@pytest.mark.parametrize("guess", GUESSES)
def test_the_distance_to_a_fall_is_about_a_standard_error(guess):
    assert -3 * 2**0.5 <= distance_to_fall(lambda t: (t / 3) ** 2 / 2, -guess) <= -3 * 0.5**0.5
    assert distance_to_fall(lambda t: 0.0 if t < 2 else math.nan, guess) is None


@pytest.mark.parametrize("guess", GUESSES)
@pytest.mark.parametrize(
    ("fall", "to_zero", "expected"),
    [
        (lambda t: np.exp(-t - 12) - np.exp(-12), -12, True),  # the log of a size
        (lambda t: np.exp(t - 12) - np.exp(-12), 12, True),  # the log of a variance
        (lambda t: 100 / (t + 1e5) - 1e-3 if t > -1e5 else math.nan, -1e5, True),  # a size
        (lambda t: t**2 / 2, 0, False),
        (lambda t: np.expm1(t) - t, -1, False),  # skewed
        (lambda t: 0.015 * ((t + 1) ** 2 - 1) ** 2, -1, False),  # a weak standard deviation
        (lambda t: t**2 / 2 if t < 0.01 else math.nan, -5, False),  # beside a bound
        (lambda t: 0.0, -1, False),
    ],
)
def test_only_a_line_that_falls_on_one_side_runs_off(fall, to_zero, expected, guess):
    assert runs_off(fall, guess, to_zero) == expected


@pytest.mark.parametrize("guess", GUESSES)
@pytest.mark.parametrize(
    ("fall", "expected"),
    [
        (abs, True),
        (lambda t: max(abs(t - 0.1) - 0.4, 0), True),
        (lambda t: t**2 / 2 + 0.01 * (t > 0.3), True),
        (lambda t: t**2 / 2, False),
        (lambda t: t**4, False),
        (lambda t: np.expm1(t) - t, False),
    ],
)
def test_only_a_kink_or_a_jump_is_not_smooth(fall, expected, guess):
    assert has_kink(fall, guess, 1e-13) == expected


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.usefixtures("derivatives")
def test_a_negative_binomial_at_its_poisson_limit_runs_off(seed, sign):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=300)})
    table["y"] = rng.binomial(12, special.expit(-1 + 0.2 * table.x))

    def loglike(p, rows, z):
        size, mean = np.exp(sign * p["shape"]), np.exp(p["const"] + p["slope"] * rows["x"])
        return stats.nbinom.logpmf(rows["y"], size, size / (size + mean))

    fit = ar.fit_likelihood(loglike, {"const": 0, "slope": 0, "shape": 0}, table)
    assert not fit.converged and len(fit.warnings) == 1
    assert 'as "shape" runs off' in fit.warnings[0]


@pytest.mark.parametrize("size", [(120, 1), (121, 1), (121, 4), (200, 1)])
@pytest.mark.usefixtures("derivatives")
def test_least_absolute_deviations_are_not_smooth(size):
    def loglike(p, rows, z):
        return -abs(rows["level"] - p["const"] - p["slope"] * rows["x"])

    fit = ar.fit_likelihood(loglike, {"const": 0, "slope": 0}, panel(*size))
    assert not fit.converged and 'not smooth in "const", "slope"' in fit.warnings[0]
