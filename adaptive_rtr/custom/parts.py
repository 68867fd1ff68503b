"""The engine's parts for a user's function: one that is traced, and one that is differenced."""

import math
from dataclasses import replace

import numpy as np

from ..likelihood import hessian_subsample
from ..likelihood.accuracy import Assessment, negligible_gain
from ..likelihood.hessians import HessianSource, KernelHessian, never_reused
from ..likelihood.identification import unidentified_by_scores
from ..likelihood.matrices import inverse, spectrum
from ..likelihood.outer_product import (
    REUSE_DISTANCE,
    OuterProductHessian,
    is_within_standard_errors,
)
from ..likelihood.parts import FaultFinder, Parts, exact_hessians, exact_parts
from ..likelihood.point import Point
from ..likelihood.problem import FIRST_DRAWS, Likelihood, Settings
from ..likelihood.staleness import EfficiencyLoss, NoiseGrowth
from .differences import GRADIENT_STEP
from .kernel import DifferencedKernel
from .probe import Probe
from .scaling import DifferenceScaling, SearchedScaling

#: If a Hessian costs at most this many gradients, every point gets one.
CHEAP_HESSIAN = 4
#: By differences, that is so with up to this many parameters.
FEW_PARAMETERS = 6
#: So it does where a Hessian takes fewer values of the function than this, as rows × draws × calls.
FEW_VALUES = 3e6
#: And with fewer groups for each parameter than this, since their outer product is then poor.
FEWEST_GROUPS_PER_PARAMETER = 3
#: Any other fit with one or two latents starts on this many draws for each, which then suffice.
FEW_DRAWS_PER_LATENT = 8
#: A gain in log-likelihood that is never worth a step.
LEAST_GAIN = 1e-10
#: With a unit diagonal, curvature of less than this may be the error of the differences.
DIFFERENCING_ERROR = 1e-4


def traced_parts(
    probe: Probe, find_fault: FaultFinder, likelihood: Likelihood, settings: Settings
) -> Parts:
    """Return the parts for one run with exact derivatives, of a model whose form is unknown."""
    parts, kernel = exact_parts(likelihood, settings), likelihood.kernel
    measured = exact_hessians(likelihood, settings)
    if not kernel.dimensions:  # the standard errors are then exact, with the answer's own Hessian
        measured = KernelHessian(math.inf, never_reused)
        parts = replace(parts, hessians=measured)
    gradients = kernel.cost(2).sum() / kernel.cost(1).sum()  # that a Hessian costs
    if gradients > CHEAP_HESSIAN and not has_cheap_hessian(likelihood):
        # At this period, the Hessians cost as much as the steps between them.
        parts = replace(parts, hessians=OuterProductHessian(measured, math.ceil(gradients)))
    return replace(
        parts,
        scaling=SearchedScaling(probe),
        staleness=[NoiseGrowth(), EfficiencyLoss()],
        gradient_with_value=likelihood.kernel.dimensions > 0,
        identification=unidentified_by_scores,
        negligible=_negligible_gain,
        find_fault=find_fault,
    )


def differenced_parts(probe: Probe, likelihood: Likelihood, settings: Settings) -> Parts:
    """Return the parts for one run on a `DifferencedKernel`, where a Hessian takes p² / 2 calls."""
    is_cheap, dimensions = has_cheap_hessian(likelihood), likelihood.kernel.dimensions
    first_draws = FIRST_DRAWS
    if dimensions in (1, 2) and not is_cheap:
        first_draws = FEW_DRAWS_PER_LATENT * dimensions
    size = hessian_subsample.first_size(first_draws, likelihood, settings)
    hessians: HessianSource = KernelHessian(size, never_reused)
    if not is_cheap:
        hessians = OuterProductHessian(KernelHessian(size, is_within_standard_errors))
    return Parts(
        hessians=hessians,
        scaling=DifferenceScaling(probe),
        staleness=[NoiseGrowth(), EfficiencyLoss()],
        first_draws=first_draws,
        gradient_with_value=False,
        identification=unidentified_by_scores,
        negligible=_negligible_gain,
        find_fault=DifferencedKernel.fault,
    )


def has_cheap_hessian(likelihood: Likelihood) -> bool:
    """Whether every point should get a Hessian, and not the scores' outer product."""
    kernel, size = likelihood.kernel, int(likelihood.bounds.free.sum())
    values = (
        size**2 / 2 * kernel.data.groups.sizes.sum() * (FIRST_DRAWS if kernel.dimensions else 1)
    )
    has_few_groups = len(kernel.data.groups) < FEWEST_GROUPS_PER_PARAMETER * size
    return size <= FEW_PARAMETERS or values < FEW_VALUES or has_few_groups


def _negligible_gain(found: Assessment, settings: Settings) -> float:
    """The engine's negligible gain, or what the differences' own error could promise if more."""
    point = found.point
    if found.ratios.unidentified.any() and _score_statistic(point) < REUSE_DISTANCE:
        return math.inf  # further steps would wander along the unidentified direction for ever
    if spectrum(-point.curvature.hessian, point.estimated)[0].min(initial=0) < -DIFFERENCING_ERROR:
        return 0.0  # a saddle
    from_bias = point.draws.blocks.size * len(point.parameters) * GRADIENT_STEP**2
    return max(negligible_gain(found, settings), LEAST_GAIN + from_bias)


def _score_statistic(point: Point) -> float:
    """gᵀB⁻¹g, with B the scores' outer product and a ridge for the directions where it is zero."""
    information = point.group_sums.outer_product
    information = information + np.diag(DIFFERENCING_ERROR * information.diagonal())
    return point.gradient @ inverse(information, point.estimated) @ point.gradient
