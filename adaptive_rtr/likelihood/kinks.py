"""The Hessian of a likelihood whose probability has kinks in the latents, as max(0, η) has.

The mean over the latents is smooth, and part of its curvature comes from the draws that cross a
kink as the parameters change. The draws' own second derivatives miss that part, which can leave
standard errors a quarter too small. Differences of the scores have it, if their steps are long
enough for many draws to cross.
"""

from functools import partial

import numpy as np

from .block_sample import BlockSample
from .blocks import Counts
from .group_sums import GroupSums
from .kernel import Curvature, Sums
from .matrices import spectrum
from .problem import Likelihood

#: The steps, in standard errors. Over longer ones, the log-likelihood would not be quadratic.
STEP = 0.5
#: The differences are taken within this many squared standard errors of the optimum, for each
#: parameter. They cost two passes a parameter, and steps from further off need no such accuracy.
NEAR = 1.0


def with_kinks(
    curvature: Curvature,
    sums: GroupSums,
    likelihood: Likelihood,
    sample: BlockSample,
    parameters: np.ndarray,
    counts: Counts,
    jackknife: float,
) -> Curvature:
    """Return the curvature from differences of the scores, if the point is near the optimum.

    `curvature` and `sums` are the kernel's own, on these draws. The entries of a parameter on a
    bound stay as they are.
    """
    inside = likelihood.bounds.interior(parameters)
    # The scores' outer product gives the standard errors. Its ridge limits a step to `STEP` scales.
    information = sums.outer_product + np.diag(likelihood.scales**-2.0)
    if not (inside.any() and np.isfinite(information).all()):
        return curvature
    values, vectors, roots = spectrum(information, inside)
    axes = vectors / roots[:, None] / np.sqrt(np.abs(values))
    if ((sums.totals.score[inside] @ axes) ** 2).mean() > NEAR:
        return curvature
    room = np.minimum(likelihood.bounds.upper - parameters, parameters - likelihood.bounds.lower)
    steps = axes / np.maximum(1 / STEP, (2 * np.abs(axes) / room[inside, None]).max(axis=0))

    def scores(step: np.ndarray) -> np.ndarray:
        moved = parameters.copy()
        moved[inside] += step
        return sample.sums(moved, counts).total(partial(_scores, jackknife, len(curvature.errors)))

    differences = np.dstack([0.5 * (scores(each) - scores(-each)) for each in steps.T])
    measured = differences[:, inside] @ np.linalg.inv(steps)
    if not np.isfinite(measured).all():
        return curvature
    matrices = np.concatenate([[curvature.hessian], curvature.errors])
    matrices[:, np.outer(inside, inside)] = (0.5 * (measured + measured.mT)).reshape(
        len(matrices), -1
    )
    return Curvature(matrices[0], matrices[1:])


def _scores(jackknife: float, batches: int, sums: Sums, weights: np.ndarray) -> np.ndarray:
    """The total score, and its error in each batch of groups."""
    errors = weights[:, None] * sums.score_error
    total = weights @ sums.score + jackknife * (2 * sums.first_share - 1) @ errors
    return np.array([total, *(errors[k::batches].sum(axis=0) for k in range(batches))])
