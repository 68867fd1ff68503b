"""Random expressions: their tapes against NumPy, and their derivatives against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from adaptive_rtr.custom.problem import Problem
from adaptive_rtr.custom.traced import by_tracing
from adaptive_rtr.likelihood import passes
from adaptive_rtr.likelihood.mixture import new_sample
from adaptive_rtr.likelihood.sample import DRAW_TYPES
from adaptive_rtr.likelihood.threads import Threads

from .common import assert_traced_right, by_differences

PARAMS = {"a": 0.3, "b": -0.6, "c": 0.8}
RNG = np.random.default_rng(0)
COLUMNS = {"x": RNG.normal(size=36), "own": RNG.normal(size=6).repeat(6)}
COLUMNS |= {"flag": RNG.random(36) < 0.5}


def positive(u):
    return 1.5 + np.sin(u)


#: Each takes the rows and two earlier values. All are smooth, and keep their results of order one.
STEPS = [
    lambda rows, u, v: 0.5 * (u + v),
    lambda rows, u, v: 0.5 * u - 0.5 * v,
    lambda rows, u, v: -u,
    lambda rows, u, v: np.tanh(u * v),
    lambda rows, u, v: 0.3 * u * np.cos(v) - 0.3 * v,
    lambda rows, u, v: u / positive(v) / 2,
    lambda rows, u, v: positive(u) ** np.sin(v) / 2,
    lambda rows, u, v: positive(u) ** -2 / 3,
    lambda rows, u, v: np.sqrt(positive(u)),
    lambda rows, u, v: np.exp(np.sin(u)) / 2,
    lambda rows, u, v: np.expm1(-u * u),
    lambda rows, u, v: np.log(positive(u)),
    lambda rows, u, v: np.log1p(u * u),
    lambda rows, u, v: np.arctan(u) + np.arcsinh(v) / 3,
    lambda rows, u, v: np.logaddexp(u, v) / 2,
    lambda rows, u, v: special.logsumexp(np.broadcast_arrays(u, v, 0.5), axis=0) / 2,
    lambda rows, u, v: special.expit(u) + special.log_expit(v) / 2,
    lambda rows, u, v: special.ndtr(u) - special.erf(v),
    lambda rows, u, v: special.log_ndtr(np.sin(u)),
    lambda rows, u, v: special.ndtri(positive(u) / 3),
    lambda rows, u, v: special.gammaln(positive(u)),
    lambda rows, u, v: special.boxcox(positive(u), np.sin(v) / 2),
    lambda rows, u, v: np.where(rows["flag"], u, v),
    lambda rows, u, v: np.where(positive(u) < 0, np.log(-positive(u)), v),
    lambda rows, u, v: np.maximum(positive(u), -positive(v)) / 2,
]
#: A step's operands count back from the latest value, so that graphs are deep and share nodes.
programs = st.lists(
    st.tuples(st.integers(0, len(STEPS) - 1), st.integers(1, 12), st.integers(1, 12)),
    min_size=3,
    max_size=12,
)


def function_of(program):
    def loglike(params, rows, z):
        values = [*params.values(), rows["x"], rows["own"], *z]
        values += [params["a"] + np.exp(params["b"]) * z[0], params["c"] * rows["x"] * z[-1]]
        for step, first, second in program:
            operands = (values[-1 - (back - 1) % len(values)] for back in (first, second))
            values.append(STEPS[step](rows, *operands))
        return sum(values[-3:]) - 0.3 * (rows["x"] - values[5 + len(z)]) ** 2

    return loglike


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(programs)
def test_values_and_derivatives_of_rows(program):
    z = np.random.default_rng(1).uniform(-1, 1, size=(2, 36))
    assert_traced_right(function_of(program), PARAMS, COLUMNS, z)


@pytest.mark.parametrize(
    ("groups", "dimensions"),
    [
        ("group", 0),
        ("group", 2),
        (None, 1),
        (["outer", "group"], [1, 1]),
        (["outer", "group"], [2, 2]),
    ],
)
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(programs)
def test_a_kernel_differentiates_its_own_likelihood(groups, dimensions, program):
    """The point is away from the proposals' anchor, so the draws have moved, at both levels."""
    table = COLUMNS | {"group": np.arange(36) // 6, "outer": np.arange(36) // 18}

    def loglike(params, rows, z):
        return function_of(program)(params, rows, z if len(z) else [rows["x"]])

    options = {"score": None, "bounds": None, "weights": None}
    problem = Problem.checked(
        loglike, PARAMS, table, groups=groups, dimensions=dimensions, **options
    )
    with np.errstate(all="ignore"):
        kernel, threads = by_tracing(problem).likelihood.kernel, Threads(1)
    seeds, point = np.random.default_rng(0), problem.start + 0.05
    sample = new_sample(kernel, DRAW_TYPES["importance"], problem.start, 32, seeds, threads)
    counts = np.full(len(kernel.data.groups), 40)
    weights = np.linspace(0.5, 1.5, len(counts))

    sums, curvature = passes.curvature(sample, point, counts, weights, threads)
    value, scores, hessians = by_differences(
        lambda x: passes.sums(sample, x, counts, threads, order=0).loglike, point, step=3e-4
    )
    np.testing.assert_allclose(sums.loglike, value, rtol=1e-12)
    np.testing.assert_allclose(
        passes.sums(sample, point, counts, threads).score, sums.score, atol=1e-10
    )
    np.testing.assert_allclose(sums.score.T, scores, rtol=1e-6, atol=1e-6)
    triangle = curvature.hessian[np.tril_indices(3)]
    np.testing.assert_allclose(triangle, hessians @ weights, rtol=1e-5, atol=1e-5)
