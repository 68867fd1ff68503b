"""A compiled model other than the logit: Poisson counts with a random intercept.

The count y in row t of group n has the mean exp(η₀ + η₁ x), where

    η₀ = intercept + shift × covariate + sd × z,    η₁ = slope.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from adaptive_rtr.accumulation.indices import IndexMap
from adaptive_rtr.accumulation.kernel import CompiledKernel
from adaptive_rtr.accumulation.model import IndexModel, ModelStages, StageCosts
from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import splat
from adaptive_rtr.compiled.packing import packed
from adaptive_rtr.compiled.special import exp
from adaptive_rtr.likelihood.groups import Groups


class Counts(NamedTuple):
    """The arrays that the stage reads. Each is groups × rows."""

    x: np.ndarray
    y: np.ndarray
    log_factorial: np.ndarray


@stage
def log_probability(model, group, order, rows, scratch):
    total = splat(0)
    for k in range(2):
        rows.gradient[k] = splat(0)
    for item in range(packed(2, 0) if order > 1 else 0):
        rows.hessian[item] = splat(0)
    for t in range(model.x.shape[1]):
        x, y = model.x[group, t], model.y[group, t]
        log_mean = rows.indices[0] + rows.indices[1] * x
        mean = exp(log_mean)
        total += y * log_mean - mean - model.log_factorial[group, t]
        rows.gradient[0] += y - mean
        rows.gradient[1] += (y - mean) * x
        if order > 1:
            rows.hessian[packed(0, 0)] -= mean
            rows.hessian[packed(1, 0)] -= mean * x
            rows.hessian[packed(1, 1)] -= mean * x * x
    return total, splat(1)


@dataclass(frozen=True, eq=False)
class CountData:
    groups: Groups
    x: np.ndarray
    y: np.ndarray
    covariates: np.ndarray

    def of(self, groups):
        rows = self.x[groups], self.y[groups], self.covariates[groups]
        return CountData(self.groups.of(groups), *rows)


@dataclass(frozen=True)
class PoissonModel(IndexModel):
    data: CountData

    stages = ModelStages(log_probability)

    def on(self, data):
        return replace(self, data=data)

    @property
    def arrays(self):
        return Counts(self.data.x, self.data.y, gammaln(self.data.y + 1))

    @property
    def covariates(self):
        return self.data.covariates

    def costs(self):
        return StageCosts(25 * self.data.groups.sizes, 5 * self.data.groups.sizes)


#: Of the intercept, shift, sd and slope. The factors are one, z and the covariate.
INDEX_MAP = IndexMap(
    index_of=np.array([0, 0, 0, 1]),
    factor_of=np.array([0, 2, 1, 0]),
    n_indices=2,
    is_normal=np.array([True]),
    covariate_factor=np.array([0]),
)
TRUTH = np.array([0.3, -0.4, 0.7, 0.5])


def simulated_kernel(groups=30, rows=5):
    """Return the kernel of some counts that are drawn at `TRUTH`."""
    rng, (intercept, shift, sd, slope) = np.random.default_rng(0), TRUTH
    x, (covariates, z) = rng.normal(size=(groups, rows)), rng.normal(size=(2, groups, 1))
    y = rng.poisson(np.exp(intercept + shift * covariates + sd * z + slope * x)).astype(float)
    keys = rng.integers(2**64, size=groups, dtype=np.uint64)
    data = CountData(Groups(keys, np.arange(groups), np.full(groups, rows)), x, y, covariates)
    return CompiledKernel(PoissonModel(data), INDEX_MAP)
