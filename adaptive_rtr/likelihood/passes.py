"""One pass of a kernel over all the groups. Sums are taken in a fixed order."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from ..compiled.lanes import WIDTH
from .kernel import Curvature, HessianRequest, Sums
from .sample import Sample
from .threads import Threads, split

#: The Hessian's simulation error is estimated from this many batches of groups. More give that
#: estimate more degrees of freedom, and each costs a matrix.
ERROR_BATCHES = 48
#: The same, for a Hessian with more than `LARGE_HESSIAN` rows.
FEW_ERROR_BATCHES = 16
LARGE_HESSIAN = 100


def error_batches(size: int) -> int:
    """Return the number of batches for a Hessian with this many rows."""
    return ERROR_BATCHES if size <= LARGE_HESSIAN else FEW_ERROR_BATCHES


def sums(
    sample: Sample, parameters: np.ndarray, counts: np.ndarray, threads: Threads, order: int = 1
) -> Sums:
    """Return each group's sums on its first `counts` draws, with scores if `order` is 1."""
    costs = sample.kernel.cost(order) * np.maximum(counts, WIDTH)
    task = partial(_sums, parameters, order)
    return _joined(threads.over(sample, task, np.arange(len(counts)), costs, counts), len(counts))


def curvature(
    sample: Sample,
    parameters: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    threads: Threads,
    jackknife: float = 0.0,
    batches: int | None = None,
) -> tuple[Sums, Curvature]:
    """Return each group's sums, and the weighted Hessian. `HessianRequest` has the options."""
    all_groups, costs = np.arange(len(counts)), sample.kernel.cost(2) * np.maximum(counts, WIDTH)
    count = batches or error_batches(len(parameters))
    parts = math.ceil(count / len(split(all_groups, costs)))
    task = partial(_curvature, parameters, parts, float(jackknife))
    square = (len(parameters), len(parameters))
    hessian = np.zeros(square)
    errors = np.zeros((count if sample.kernel.dimensions else 0, *square))

    def added_up() -> Iterator[Sums]:
        seen = 0
        for own, part in threads.over(sample, task, all_groups, costs, counts, weights):
            hessian[:] += part.hessian
            errors[(seen + np.arange(len(part.errors))) % count] += part.errors
            seen += len(part.errors)
            yield own

    with np.errstate(all="ignore"):
        return _joined(added_up(), len(counts)), Curvature(hessian, errors)


def _sums(
    parameters: np.ndarray, order: int, sample: Sample, groups: np.ndarray, counts: np.ndarray
) -> Sums:
    return sample.kernel.sums(parameters, groups, sample.draws(parameters, groups, counts), order)


def _curvature(
    parameters: np.ndarray,
    parts: int,
    jackknife: float,
    sample: Sample,
    groups: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
) -> tuple[Sums, Curvature]:
    draws = sample.draws(parameters, groups, counts)
    return sample.kernel.curvature(
        parameters, groups, draws, HessianRequest(weights, parts, jackknife)
    )


def _joined(parts: Iterator[Sums], groups: int) -> Sums:
    """The tasks' sums in one. Each is freed once it is copied, so memory never holds both."""
    first, done = next(parts), 0
    joined = Sums.empty(groups, first.score.shape[1])
    for part in chain([first], parts):
        rows = slice(done, done := done + len(part.loglike))
        for whole, own in zip(joined, part, strict=True):
            whole[rows] = own
    return joined
