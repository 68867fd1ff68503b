"""A numerical test of local identification, for a model whose form says nothing of it.

A direction is not identified if the information matrix is singular along it (Rothenberg 1971).
Finite draws and finite differences leave such a direction a Hessian that looks regular (Chiou and
Walker 2007), so `matrices.flat_rows` would miss it. The scores are more exact, and so this test
first looks for directions in which no group has a score beyond its simulation noise.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh

from .kernel import Sums
from .matrices import SINGULAR, involved
from .point import Point
from .replicates import LEAST_DEGREES_OF_FREEDOM

#: Squared scores, or a curvature, are nothing but noise if below this many times their errors.
NOISE_MARGIN = 3.0
#: Those errors count from this many draws on. With fewer, real information may be as small.
FEWEST_DRAWS_FOR_ERRORS = 256
#: With a unit diagonal, a curvature below this is none. It allows for the error of differences.
NO_INFORMATION = 1e-3


def unidentified_by_scores(point: Point, left_out: np.ndarray) -> np.ndarray:
    """Return the parameters that take part in a direction with neither scores nor curvature."""
    found, kept = np.zeros_like(left_out), point.estimated & ~left_out
    is_true_hessian = len(point.curvature.errors) or not point.likelihood.kernel.dimensions
    if not (kept.any() and point.is_finite and is_true_hessian):
        return found
    roots = np.sqrt(np.abs(np.diag(point.curvature.hessian)))[kept]
    roots = np.where(roots > 0, roots, 1 / point.likelihood.scales[kept])
    axes = np.eye(len(kept))[:, kept] / roots  # along these, the Hessian has a unit diagonal
    # Few groups have no scores in most directions, and leave the Hessian's error all but unknown.
    has_groups = point.draws.blocks.size >= max(LEAST_DEGREES_OF_FREEDOM, 2 * kept.sum())
    errors_count = has_groups and point.draws.mean >= FEWEST_DRAWS_FOR_ERRORS

    scores, errors = point.group_sums.total(partial(_outer_products, axes))
    floor = SINGULAR * max(scores.diagonal().mean(), 1) * np.eye(len(roots))
    signal_to_noise, vectors = eigh(scores, errors * errors_count + floor)
    scoreless = np.linalg.qr(vectors[:, signal_to_noise < NOISE_MARGIN])[0]

    hessian, noise = (scoreless.T @ axes.T @ each @ axes @ scoreless for each in point.curvature)
    curvatures, mixes = np.linalg.eigh(hessian)
    curvature_errors = np.linalg.norm((noise @ mixes * mixes).sum(axis=1), axis=0) * errors_count
    is_flat = np.abs(curvatures) < NO_INFORMATION + NOISE_MARGIN * curvature_errors
    found[kept] = involved(scoreless @ mixes[:, is_flat])
    return found


def _outer_products(axes: np.ndarray, sums: Sums, weights: np.ndarray) -> np.ndarray:
    """Those of the scores along these axes, and those of their errors. Weights do not count."""
    rows = np.array([sums.score @ axes, sums.score_error @ axes])
    return rows.mT @ rows
