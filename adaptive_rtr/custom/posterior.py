"""The posterior means and standard deviations of each group's latents, by importance sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import checks
from ..core.blas import serial_blas
from ..errors import InputError
from ..likelihood.mixture import new_sample
from ..likelihood.problem import MOST_DRAWS
from ..likelihood.sample import DRAW_TYPES
from ..likelihood.threads import Threads
from ..tables.ranges import owners
from .differences import Block
from .methods import differenced_kernel
from .training import Training


def posterior_moments(training: Training, draws: int, inner: bool) -> list[pd.DataFrame]:
    """Return the means and the standard deviations, of the outer latents or of the inner ones."""
    problem, point, settings = training.problem, training.point, training.settings
    if not problem.dimensions:
        raise InputError("a fit with dimensions=0 has no latents to condition")
    if inner and not problem.inner_dimensions:
        raise InputError("inner=True is for a fit with latents at two levels of groups")
    draws = checks.whole("draws", draws, 2, MOST_DRAWS)
    threads, seeds = Threads(settings.threads), np.random.default_rng(settings.seed)
    # This kernel gives the values draw by draw. It runs the tape, if there is one.
    functions = training.estimation.method.probe.functions
    kernel = differenced_kernel(replace(problem, functions=functions), point.likelihood.scales)

    def moments_of(groups: np.ndarray) -> np.ndarray:
        own = sample.draws(point.parameters, groups, np.full(len(groups), draws))
        held_still = own._replace(sensitivity=np.zeros((0, 0, 0)))
        blocks = kernel.blocks(point.parameters, groups, held_still)
        return np.dstack([_moments(block, inner) for _, block in blocks])

    with serial_blas():
        sample = new_sample(
            point.likelihood.kernel, DRAW_TYPES["auto"], point.parameters, draws, seeds, threads
        )
        groups, costs = np.arange(len(training.table.sizes)), draws * kernel.cost(0)
        means, squares = np.dstack(list(threads.map(moments_of, groups, costs)))
    labels = training.table.inner_labels if inner else training.table.labels
    columns = pd.RangeIndex(len(means)) + (problem.dimensions if inner else 0)
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    return [pd.DataFrame(each.T, labels, columns) for each in (means, deviations)]


def _moments(block: Block, inner: bool) -> np.ndarray:
    """The means of the latents and of their squares, as 2 × latents × (inner) groups."""
    shares = block.weights / block.weights.sum(axis=1, keepdims=True)
    if not inner or block.inner is None:
        return np.vecdot([block.z, block.z**2], shares)
    given_outer = block.inner.moments(block.parameters, block.z)
    return np.vecdot(given_outer, shares[owners(block.inner.layout.first_inner)])
