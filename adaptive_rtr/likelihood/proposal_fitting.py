"""Fits each group's proposal to its posterior, from pilot draws and their gradients.

Arrays have a first axis for the groups. The non-normality of a group runs from 0, where its
posterior is normal, to 1, where the log-posterior's gradient is mostly not linear in the latents.
"""

from typing import NamedTuple

import numpy as np

from .bending import bending_loadings, fit_bend
from .kernel import LatentDependence, PilotDraws
from .matrices import matvec, with_ridge
from .proposals import Proposals

#: To estimate a covariance, a pilot needs this effective sample size for each dimension. With less,
#: its weights are tempered: raised to a power below one, which aims at part of the way.
EFFECTIVE_PER_DIMENSION = 2.5
#: It needs this effective sample size in any case.
FEWEST_EFFECTIVE = 8
#: The power is halved at most this often, by when the weights of any finite draws are even.
MOST_TEMPERING_STEPS = 60
#: The least precision that gradients may give a proposal, relative to the weighted draws. It keeps
#: a noisy regression from making the proposal more than twice as wide as those are.
LEAST_PRECISION = 0.25
#: A proposal that is too narrow costs more than one that is too wide. So its precision is moved
#: this share of the way to the population's, which rules the posterior's tails.
TOWARDS_POPULATION = 0.1
#: It is then made wider by this share over √dimensions, which wastes about as much in any number.
WIDENING = 0.15
#: The weight of the tails, at a non-normality of 0 and of 1.
TAILS = (0.01, 0.15)
#: The defensive share, at a non-normality of 0 and of 1. It bounds the weights, at the cost of
#: that share.
DEFENSIVE = (1 / 128, 1 / 4)
#: The least defensive share beside a lognormal. That gives a posterior far lobes, which a pilot
#: seldom meets and which make most of a large sample's error.
LEAST_DEFENSIVE_BESIDE_LOGNORMAL = 1 / 16
#: Heavy tails waste draws along every axis, so beyond this many dimensions they are made lighter.
TAILED_DIMENSIONS = 6
#: The ridge in the regression for the sensitivity, per dimension and unit of non-normality. The
#: score of a standard deviation gathers the non-normality of every dimension.
SENSITIVITY_RIDGE = 0.7
#: Draws are not reparameterized where the posterior keeps this share of the population's width in
#: every latent. Moving them would gain little there, and would spoil the Sobol points' evenness.
UNINFORMATIVE_WIDTH = 0.7
#: Above this steepness, the probability counts as having near-discontinuities. Every group then has
#: a proposal, with reparameterized draws.
STEEP = 0.5
#: A pilot can miss a near-discontinuity altogether, so the steepness counts as non-normality,
#: up to this.
MOST_NON_NORMALITY_FROM_STEEPNESS = 0.7
#: With near-discontinuities, weights are raised to this power, since the largest of them make most
#: of the variance.
SHARPENING = 1.5
#: A draw keeps at least this share of its weight, however well the defensive draws cover it.
LEAST_UNCOVERED = 0.01
#: The largest factor by which near-discontinuities that a pilot missed may raise a gradient's
#: variance. It keeps the regression's matrix well conditioned.
MOST_UNSEEN_VARIANCE = 1e5


class Fitted(NamedTuple):
    """Some groups' new proposals, and how reliable the pilot draws behind them were."""

    proposals: Proposals
    #: The effective sample size of each group's pilot, over its number of draws.
    efficiency: np.ndarray
    #: Whether its weights had to be tempered, so that the proposal has not yet reached its target.
    tempered: np.ndarray


def fit_proposals(
    pilot: PilotDraws,
    old_defensive: np.ndarray,
    dependence: LatentDependence,
    least_divergence: float,
) -> Fitted:
    """Return proposals that match the posteriors, or the population where that is nearly as good.

    `old_defensive` is the defensive share with which the pilot was drawn, and is empty if it came
    from the population. `least_divergence` is that of `DrawType`.
    """
    dimensions, steepness = len(dependence.movable), dependence.steepness.max(initial=0)
    log_weight = pilot.log_weight + pilot.log_probability
    weight, efficiency, tempered = _tempered_weights(log_weight, dimensions)
    if steepness > STEEP and len(old_defensive):
        weight = _sharpened(weight, pilot, old_defensive, ~tempered, dimensions)
    bend = fit_bend(pilot.values[:, :dimensions], weight, bending_loadings(dependence))
    straight = bend.straightened(pilot.values) if bend.bend.any() else None
    moments = _moments(pilot.values, weight, dimensions)
    unbent = moments if straight is None else _moments(straight, weight, dimensions)
    centre, root, non_normality = _normal_fit(unbent.means, unbent.covariance, dimensions)
    non_normality = np.maximum(non_normality, min(steepness, MOST_NON_NORMALITY_FROM_STEEPNESS))
    defensive = 2 ** np.round(np.interp(non_normality, (0, 1), np.log2(DEFENSIVE)))
    if dependence.log_signs.any():
        defensive = np.maximum(defensive, LEAST_DEFENSIVE_BESIDE_LOGNORMAL)
    sensitivity = _sensitivity(moments, dependence, non_normality)
    # The latents' gradient has posterior mean zero, so it is a control variate for the indices'.
    _, gradient, index_gradient = np.split(moments.means, [dimensions, 2 * dimensions], axis=1)
    mean_gradient = index_gradient - matvec(sensitivity.mT[:, :-dimensions], gradient)
    if steepness <= STEEP:  # Sobol points are most accurate on unweighted draws that do not move
        widths = np.diagonal(root, axis1=1, axis2=2)
        squares = (centre**2).sum(axis=1) + (root**2).sum(axis=(1, 2))
        divergence = 0.5 * squares - (0.5 + np.log(widths)).sum(axis=1)  # from the population
        from_population = ~tempered & (divergence <= least_divergence)
        defensive[from_population] = 1
        sensitivity[from_population | (widths.min(axis=1) > UNINFORMATIVE_WIDTH)] = 0
    tails = np.interp(non_normality, (0, 1), TAILS) * min(1, TAILED_DIMENSIONS / dimensions)
    root *= 1 + WIDENING / dimensions**0.5
    proposals = Proposals(defensive, tails, centre, root, sensitivity, mean_gradient, *bend)
    return Fitted(proposals, efficiency, tempered)


def _tempered_weights(
    log_weight: np.ndarray, dimensions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights that add up to one, their efficiency before tempering, and which were tempered."""
    log_weight = log_weight - log_weight.max(axis=1, keepdims=True)
    weight = np.exp(log_weight)
    needed, effective = _needed_size(dimensions), _effective_size(weight)
    uneven = np.flatnonzero(effective < needed)
    for halvings in range(1, MOST_TEMPERING_STEPS):
        if not len(uneven):
            break
        weight[uneven] = tempered = np.exp(0.5**halvings * log_weight[uneven])
        uneven = uneven[_effective_size(tempered) < needed]
    return weight / weight.sum(axis=1)[:, None], effective / weight.shape[1], effective < needed


def _sharpened(
    weight: np.ndarray,
    pilot: PilotDraws,
    defensive: np.ndarray,
    wanted: np.ndarray,
    dimensions: int,
) -> np.ndarray:
    """Weights that aim at the part of the posterior which the defensive draws miss.

    With near-discontinuities, a posterior is like the population where all coefficients are small,
    and has a thin spike where they are large. A normal fitted to both covers the spike badly.
    """
    covered = (defensive * (defensive < 1))[:, None] * np.exp(pilot.log_weight)
    sharp = weight**SHARPENING * np.clip(1 - covered, LEAST_UNCOVERED, 1)
    usable = wanted & (_effective_size(sharp) >= _needed_size(dimensions))
    return np.where(usable[:, None], sharp / sharp.sum(axis=1)[:, None], weight)


def _needed_size(dimensions: int) -> float:
    return max(EFFECTIVE_PER_DIMENSION * dimensions, FEWEST_EFFECTIVE)


def _effective_size(weight: np.ndarray) -> np.ndarray:
    """The effective sample size (Σw)² / Σw² of each row of weights (Kong 1992)."""
    return weight.sum(axis=1) ** 2 / np.vecdot(weight, weight)


class _Moments(NamedTuple):
    """The weighted moments of the rows of `PilotDraws.values`."""

    means: np.ndarray
    #: Of the latents and their gradient with every row. No fit needs those between the indices.
    covariance: np.ndarray
    variances: np.ndarray


def _moments(values: np.ndarray, weight: np.ndarray, dimensions: int) -> _Moments:
    """The moments; the population's where they overflow. Overwrites `values`."""
    means = matvec(values, weight)
    values -= means[:, :, None]
    values *= np.sqrt(weight)[:, None]
    covariance, variances = values[:, : 2 * dimensions] @ values.mT, np.vecdot(values, values)
    if (overflowed := ~np.isfinite(variances.sum(axis=1))).any():
        rows = len(values[0])
        by_latent = np.eye(dimensions, rows) - np.eye(dimensions, rows, dimensions)  # z, −z and 0
        population = by_latent.T @ by_latent
        means[overflowed], variances[overflowed] = 0, population.diagonal()
        covariance[overflowed] = population[: 2 * dimensions]
    return _Moments(means, covariance, variances)


def _normal_fit(
    means: np.ndarray, covariance: np.ndarray, dimensions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each posterior's mean, the Cholesky factor of its covariance, and its non-normality.

    By Stein's identity, the log-posterior's gradient has mean zero, and its regression on the
    latents has the slope −covariance⁻¹. That regression has no noise where the posterior is normal,
    and much where it is far from normal. So it is blended with the draws' own weighted moments, by
    the share of the gradient's variance that it explains.
    """
    z, g = slice(dimensions), slice(dimensions, 2 * dimensions)
    axes = np.linalg.cholesky(with_ridge(covariance[:, z, z]))  # these whiten the draws
    slope = -np.linalg.solve(axes, covariance[:, z, g]) @ axes
    unexplained = (covariance[:, g, g] @ axes * axes - slope**2).sum(axis=(1, 2))
    slope += TOWARDS_POPULATION * (axes.mT @ axes - slope)
    curvature = _with_least_eigenvalue(0.5 * (slope + slope.mT), LEAST_PRECISION)
    trust = 1 / (1 + np.maximum(unexplained, 0) / np.linalg.trace(curvature))[:, None]
    precision = trust[:, None] * curvature + (1 - trust[:, None]) * np.eye(dimensions)
    posterior = axes @ np.linalg.solve(precision, axes.mT)
    centre = means[:, z] + trust * matvec(posterior, means[:, g])
    non_normality = np.minimum(2 * (1 - trust[:, 0]), 1)
    return centre, np.linalg.cholesky(with_ridge(posterior)), non_normality


def _with_least_eigenvalue(matrices: np.ndarray, floor: float) -> np.ndarray:
    """The matrices with smaller eigenvalues raised. A Cholesky test shows quickly if none are."""
    try:
        np.linalg.cholesky(matrices - floor * np.eye(matrices.shape[1]))
        return matrices
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        return vectors * np.maximum(values, floor)[:, None] @ vectors.mT


def _sensitivity(
    moments: _Moments, dependence: LatentDependence, non_normality: np.ndarray
) -> np.ndarray:
    """The sensitivity that leaves the least noise in the score.

    It holds the regressions, on the latents' gradient, of the indices' gradient and of the latents.
    Near-discontinuities are rare among the draws and make most of the Hessian's noise, so they add
    to the covariances whether the pilot met them or not.
    """
    dimensions, loadings, movable = len(dependence.movable), dependence.loadings, dependence.movable
    z, g = slice(dimensions), slice(dimensions, 2 * dimensions)
    indices = slice(2 * dimensions, None)
    # A step of sharpness s is 1/s wide, and adds s⁴ to the square of the curvature there.
    growth = np.expm1(np.minimum(3 * dependence.steepness, np.log(MOST_UNSEEN_VARIANCE)))
    covariance, variances = moments.covariance, moments.variances[:, None, indices]
    # A log has no units, so its gradient is at least of order one at a step. Other indices are in
    # the data's units, in which no such floor can be set.
    unseen = loadings.T * ((variances + dependence.log_signs**2) * growth)
    gram = covariance[:, g, g] * np.outer(movable, movable) + unseen @ loadings
    ridge = (SENSITIVITY_RIDGE * dimensions * non_normality)[:, None, None] * np.eye(dimensions)
    with_indices = (covariance[:, g, indices] + unseen) * movable[:, None]
    of_indices = np.linalg.solve(with_ridge(gram + ridge), with_indices)
    of_latents = np.linalg.solve(with_ridge(gram), covariance[:, g, z] * movable[:, None])
    return np.dstack([of_indices, of_latents])
