"""From parameters and latent draws to coefficients, and the chain rule back.

Correlations, mean shifts and willingness-to-pay space all live in this stage:

    index = Σ parameter × factor,    value = link(index),    β = value, or scale × value.
"""

import numpy as np

from adaptive_rtr.compiled.jit import General, stage
from adaptive_rtr.compiled.lanes import splat
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.special import normal_distribution

from ..spec.design import Panel
from ..spec.distributions import IDENTITY, NORMAL, bounded, linked
from ..spec.specification import Mixing
from .layout import Scratch


def generality(mixing: Mixing, panel: Panel, draws: Draws) -> General:
    """The usual model has normal and fixed coefficients, no nests, and Sobol points."""
    is_normal = (mixing.shape == NORMAL).all() and (mixing.link == IDENTITY).all()
    is_usual = is_normal and not mixing.scaled and panel.tree is None and draws.are_sobol
    return None if is_usual else True


@stage
def packed(row: int, column: int) -> int:
    """The place of an item, on or below the diagonal, in a packed triangle."""
    return (row * (row + 1) >> 1) + column


@stage
def either_way(row: int, column: int) -> int:
    """The place of any item of a symmetric matrix in its packed triangle."""
    return packed(max(row, column), min(row, column))


@stage
def _within_scale(mixing: Mixing) -> int:
    """The number of coefficients up to the last that the scale multiplies."""
    return len(mixing.link) - mixing.outside if mixing.scaled else 0


@stage
def make_coefficients(
    parameters: np.ndarray,
    mixing: Mixing,
    panel: Panel,
    person: int,
    rows: Scratch,
    general: General,
) -> None:
    rows.factor[0] = splat(1)
    for j in range(len(mixing.shape)):
        draw, slope = rows.latent[j], splat(1)
        if general is not None and mixing.shape[j] != NORMAL:
            rank, density = normal_distribution(draw)
            draw, slope = bounded(mixing.shape[j], rank)
            slope *= density
        rows.factor[1 + j], rows.factor_slope[j] = draw, slope
    for shift in range(len(mixing.shifted)):
        shifted = rows.factor[mixing.shifted[shift]]
        rows.factor[1 + len(mixing.shape) + shift] = panel.traits[person, shift] * shifted

    index = rows.beta
    for k in range(len(mixing.link)):
        index[k] = splat(0)
    for p in range(len(parameters)):
        index[mixing.coefficient[p]] += parameters[p] * rows.factor[mixing.factor[p]]

    for k in range(len(mixing.link)):
        value = index[k]
        if general is not None and mixing.link[k] != IDENTITY:
            value, rows.link_slope[k], rows.link_bend[k] = linked(mixing.link[k], value)
        rows.link_value[k] = value
        rows.beta[k] = value * rows.link_value[0] if 0 < k < _within_scale(mixing) else value


@stage
def pull_back(mixing: Mixing, order: int, rows: Scratch, general: General) -> None:
    """Turn the derivatives with respect to β into those with respect to the indices."""
    if general is None:
        return
    count, gradient = len(mixing.link), rows.gradient
    if mixing.scaled:  # β = scale × (1, value₁, value₂, …)
        if order > 1:
            _curvature_through_scale(_within_scale(mixing), count, rows)
        for k in range(1, _within_scale(mixing)):
            gradient[0] += gradient[k] * rows.link_value[k]
            gradient[k] *= rows.link_value[0]
    for k in range(count):
        if mixing.link[k] != IDENTITY:
            if order > 1:
                _curvature_through_link(k, count, rows)
            gradient[k] *= rows.link_slope[k]


@stage
def _curvature_through_scale(within: int, count: int, rows: Scratch) -> None:
    curvature, value = rows.curvature, rows.link_value
    scale = value[0]
    along = rows.expected  # the curvature times ∂β/∂scale
    for k in range(count):
        along[k] = curvature[packed(k, 0)]
        for j in range(1, within):
            along[k] += curvature[either_way(j, k)] * value[j]
    curvature[0] = along[0]
    for k in range(within, count):
        curvature[packed(k, 0)] = along[k]
        for j in range(1, within):
            curvature[packed(k, j)] *= scale
    for k in range(1, within):
        curvature[0] += along[k] * value[k]
        curvature[packed(k, 0)] = scale * along[k] + rows.gradient[k]
        for j in range(1, k + 1):
            curvature[packed(k, j)] *= scale * scale


@stage
def _curvature_through_link(k: int, count: int, rows: Scratch) -> None:
    slope, own = rows.link_slope[k], packed(k, k)
    for j in range(count):
        rows.curvature[either_way(j, k)] *= slope
    rows.curvature[own] = rows.curvature[own] * slope + rows.gradient[k] * rows.link_bend[k]


@stage
def latent_gradient(
    parameters: np.ndarray, mixing: Mixing, panel: Panel, person: int, rows: Scratch
) -> None:
    """Put the gradient of the log-posterior in latent j at `by_factor[1 + j]`."""
    dimensions, by_factor = len(mixing.shape), rows.by_factor
    for factor in range(1 + dimensions + len(mixing.shifted)):
        by_factor[factor] = splat(0)
    for p in range(len(parameters)):
        by_factor[mixing.factor[p]] += parameters[p] * rows.gradient[mixing.coefficient[p]]
    for shift in range(len(mixing.shifted)):
        trait = panel.traits[person, shift]
        by_factor[mixing.shifted[shift]] += trait * by_factor[1 + dimensions + shift]
    for j in range(dimensions):
        by_factor[1 + j] = by_factor[1 + j] * rows.factor_slope[j] - rows.latent[j]
