"""A simulated panel, and ways to fit and to differentiate the functions of these tests."""

import numpy as np
import pandas as pd

import adaptive_rtr as ar
from adaptive_rtr import densities
from adaptive_rtr.graph.derivatives import gradient, hessian
from adaptive_rtr.tape.rowwise import RowTape
from adaptive_rtr.tracing.trace import trace

START = {"const": 0, "slope": 0, "sd": 1}


def panel(people=80, periods=4, seed=1):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(people), periods)
    x, effect = rng.normal(size=len(ids)), 0.7 * rng.normal(size=people)[ids]
    counts = rng.poisson(np.exp(0.3 + 0.5 * x + effect))
    level = 1 + 2 * x + effect + rng.normal(size=len(ids))
    return pd.DataFrame({"id": ids, "x": x, "y": counts, "level": level, "town": ids // 4})


def poisson(params, rows, z):
    rate = np.exp(params["const"] + params["slope"] * rows["x"] + params["sd"] * z[0])
    return densities.poisson(rows["y"], rate)


def regression(params, rows, z):
    mean = params["const"] + params.get("slope", 0) * rows["x"]
    return densities.normal(rows["level"], mean, params["sigma"])


def fit_panel(loglike=poisson, start=START, table=None, **options):
    table = panel() if table is None else table
    return ar.fit_likelihood(loglike, start, table, **{"groups": "id", "dimensions": 1} | options)


def untraceable(loglike):
    """The same function, with a Python branch that stops its trace."""

    def branching(params, rows, z):
        bool(next(iter(params.values())) > 0)
        return loglike(params, rows, z)

    return branching


def on_tape(loglike, params, columns, z):
    """Each row's value, gradient and packed Hessian by the tape, for z as dimensions × rows."""
    columns = {name: np.asarray(each)[:, None] for name, each in columns.items()}
    rows = np.arange(z.shape[1])

    def rows_at(positions):
        return {name: each[positions] for name, each in columns.items()}

    with np.errstate(all="ignore"):
        found = trace(loglike, list(params), rows_at, np.ones_like(rows), len(z))
    first = gradient(found.loglike, found.parameters)
    outputs = [found.loglike, *first, *hessian(first, found.parameters)]
    tape = RowTape.of(outputs, len(params), given=found.latents)
    values, _ = tape(np.array([*params.values()], float), found.table, rows, z)
    return values[0], values[1 : 1 + len(params)], values[1 + len(params) :]


def by_differences(function, point, step=1e-3):
    """A function's value, gradient and packed Hessian, by extrapolated central differences."""

    def along(function, axis):
        def derivative(x):
            near, far = (function(x + h * axis) - function(x - h * axis) for h in (step, 2 * step))
            return (8 * near - far) / (12 * step)

        return derivative

    axes = np.eye(len(point))
    first = [along(function, axis) for axis in axes]
    second = [along(first[i], axes[j]) for i, j in zip(*np.tril_indices(len(point)), strict=True)]
    return function(point), *(np.array([each(point) for each in part]) for part in (first, second))


def assert_traced_right(loglike, params, columns, z, tolerance=1e-6):
    """Check the tape's values against the function's own, and its derivatives by differences."""

    def in_numpy(point):
        rows = {name: np.asarray(each)[:, None] for name, each in columns.items()}
        with np.errstate(all="ignore"):
            values = loglike(dict(zip(params, point, strict=True)), rows, z[:, :, None].copy())
        return np.broadcast_to(values, (z.shape[1], 1))[:, 0]

    value, *derivatives = on_tape(loglike, params, columns, z)
    expected, *differences = by_differences(in_numpy, np.array([*params.values()], float))
    np.testing.assert_allclose(value, expected, rtol=1e-11, atol=1e-12, equal_nan=False)
    for ours, theirs in zip(derivatives, differences, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, equal_nan=False)
