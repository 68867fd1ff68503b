"""What a model supplies to the accumulation: its compiled stages, and the data that they read."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..compiled.jit import Stage
from ..likelihood.kernel import Data
from .indices import untransformed
from .likelihood import likelihood_entry_point
from .posterior import pilot_entry_point


class ModelStages:
    """A model's stages, built into the accumulation's entry points.

    Make one for each kind of model, when its module is imported. Each entry point is compiled on
    first use and cached on disk, so the stages must be functions at the top level of a module.

    `log_probability(model, group, order, rows, scratch)` handles one block of draws:

    - `model` is `IndexModel.arrays`, and `group` a position in it. `scratch` is a named tuple of
      the model's own `Rows`, with the fields of `IndexModel.scratch_sizes`.
    - It reads index k from `rows.indices[k]`.
    - It returns two `Lanes` (a, b), such that the probability of the group's data is exp(a) / b.
      b may simply be `splat(1)`. A model whose probability is a product can save a logarithm by
      leaving a factor between 1 and 2 there.
    - If `order` is at least 1, it sets every `rows.gradient[k]` to the derivative of the
      log-probability in index k. If it is 2, it also sets every `rows.hessian[packed(k, j)]`, for
      j ≤ k. Both must be finite even in lanes whose probability is negligible.

    `transform(model, j, latent)` returns the factor that standard normal j stands for,
    and its derivative. Only a model with latents that are not normal needs one.
    """

    def __init__(self, log_probability: Stage, transform: Stage = untransformed) -> None:
        self.likelihood = likelihood_entry_point(log_probability, transform)
        self.pilot_draws = pilot_entry_point(log_probability, transform)


class StageCosts(NamedTuple):
    """About how many multiply-adds `log_probability` takes for one draw, for each group."""

    with_gradient: np.ndarray
    added_by_hessian: np.ndarray


class NoScratch(NamedTuple):
    """The scratch sizes of a model that needs no `Rows` of its own."""

    unused: int = 0


class IndexModel(ABC):
    """A model whose probability depends on the parameters and latents only through its indices.

    It holds the data, and is pickled when a fit runs on a cluster.
    """

    stages: ClassVar[ModelStages]
    data: Data

    @abstractmethod
    def on(self, data: Any) -> Self:
        """Return the same model on a part of its data, without yet looking at that part."""

    @property
    @abstractmethod
    def arrays(self) -> Any:
        """The named tuple of arrays and numbers that the stages get as `model`. It may nest."""

    @abstractmethod
    def costs(self) -> StageCosts:
        """Return the costs by which the engine splits its tasks and sizes the Hessian's sample."""

    @property
    def covariates(self) -> np.ndarray:
        """Groups × the covariates that `IndexMap` makes factors of. By default there are none."""
        return np.zeros((len(self.data.groups), 0))

    def scratch_sizes(self, order: int) -> Any:
        """Return a named tuple of the number of items in each of the stages' own `Rows`."""
        return NoScratch()

    def steepness(self, loadings: np.ndarray) -> np.ndarray:
        """Return `LatentDependence`'s measure of near-discontinuities. By default it is zero."""
        return np.zeros(len(loadings))

    def log_signs(self, n_indices: int) -> np.ndarray:
        """Return which indices are logs, as in `LatentDependence`. By default none is."""
        return np.zeros(n_indices)
