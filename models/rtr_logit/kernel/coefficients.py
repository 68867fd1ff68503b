"""From parameters and standard draws to coefficients, and the chain rule back.

Every distribution, correlation, mean shift and willingness-to-pay space lives in this stage:

    index = Σ parameter × factor,    value = link(index),    β = value, or scale × value.
"""

import numpy as np

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import splat

from ..spec.design import Panel
from ..spec.distributions import IDENTITY, linked
from ..spec.specification import Mixing
from .layout import Scratch


@stage
def packed(row: int, column: int) -> int:
    """The place of an item, on or below the diagonal, in a packed triangle."""
    return (row * (row + 1) >> 1) + column


@stage
def make_coefficients(
    parameters: np.ndarray, mixing: Mixing, panel: Panel, person: int, rows: Scratch
) -> None:
    rows.factor[0] = splat(1)
    for shift in range(len(mixing.shifted)):
        shifted = rows.factor[mixing.shifted[shift]]
        rows.factor[1 + len(mixing.shape) + shift] = panel.traits[person, shift] * shifted

    index = rows.beta
    for k in range(len(mixing.link)):
        index[k] = splat(0)
    for p in range(len(parameters)):
        index[mixing.coefficient[p]] += parameters[p] * rows.factor[mixing.factor[p]]

    for k in range(len(mixing.link)):
        value, rows.link_slope[k], rows.link_bend[k] = linked(mixing.link[k], index[k])
        rows.link_value[k] = value
        rows.beta[k] = value * rows.link_value[0] if mixing.scaled and k > 0 else value


@stage
def pull_back(mixing: Mixing, rows: Scratch) -> None:
    """Turn the derivatives with respect to β into those with respect to the indices.

    On entry `gradient` and `curvature` belong to log L, the log-probability of the choices.
    On exit they are the derivatives of L itself, divided by L, which add up over draws.
    """
    gradient, curvature = rows.gradient, rows.curvature
    for k in range(len(mixing.link)):
        for j in range(k + 1):
            curvature[packed(k, j)] += gradient[k] * gradient[j]
    if mixing.scaled:
        _through_scale(len(mixing.link), rows)
    for k in range(len(mixing.link)):
        if mixing.link[k] != IDENTITY:
            _through_link(k, mixing, rows)


@stage
def _through_scale(count: int, rows: Scratch) -> None:
    """β = scale × (1, value₁, value₂, …)."""
    gradient, curvature, value = rows.gradient, rows.curvature, rows.link_value
    scale = value[0]
    along = rows.expected  # the curvature times ∂β/∂scale
    for k in range(count):
        along[k] = curvature[packed(k, 0)]
        for j in range(1, count):
            along[k] += curvature[packed(max(j, k), min(j, k))] * value[j]
    curvature[0] = along[0]
    for k in range(1, count):
        curvature[0] += along[k] * value[k]
        curvature[packed(k, 0)] = scale * along[k] + gradient[k]
        for j in range(1, k + 1):
            curvature[packed(k, j)] *= scale * scale
        gradient[0] += gradient[k] * value[k]
        gradient[k] *= scale


@stage
def _through_link(k: int, mixing: Mixing, rows: Scratch) -> None:
    slope = rows.link_slope[k]
    for j in range(len(mixing.link)):
        rows.curvature[packed(max(j, k), min(j, k))] *= slope
    rows.curvature[packed(k, k)] *= slope
    rows.curvature[packed(k, k)] += rows.gradient[k] * rows.link_bend[k]
    rows.gradient[k] *= slope
