"""From a block's indices to its coefficients β, and the chain rule back.

Each coefficient has an index η, which is linear in the parameters. Then

    value = link(η),    and β = value,

except in willingness-to-pay space (Train and Weeks 2005). There the first value is the scale, and
multiplies those that follow it: β = scale × (1, value₁, value₂, …).
"""

from adaptive_rtr.accumulation.workspace import BlockRows
from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, splat
from adaptive_rtr.compiled.packing import packed, packed_symmetric
from adaptive_rtr.compiled.special import normal_distribution

from ..spec.distributions import IDENTITY, NORMAL, bounded, linked
from .layout import LogitArrays, Scratch


@stage
def standard_draw(model: LogitArrays, j: int, latent: Lanes) -> tuple[Lanes, Lanes]:
    """Return the draw that normal latent j stands for, and its derivative in that latent.

    A uniform or triangular draw is its distribution's quantile at Φ(latent).
    """
    if model.shape[j] != NORMAL:
        uniform, density = normal_distribution(latent)
        draw, derivative = bounded(model.shape[j], uniform)
        return draw, derivative * density
    return latent, splat(1)


@stage
def fill_coefficients(model: LogitArrays, rows: BlockRows, scratch: Scratch) -> None:
    """Fill in `scratch.beta` from `rows.indices`, and keep each link's value and derivatives."""
    for k in range(len(model.link)):
        value = rows.indices[k]
        if model.link[k] != IDENTITY:
            value, first, second = linked(model.link[k], value)
            scratch.link_derivative[k], scratch.link_second_derivative[k] = first, second
        scratch.link_value[k] = value
        scratch.beta[k] = value * scratch.link_value[0] if 0 < k < model.within_scale else value


@stage
def chain_to_indices(model: LogitArrays, order: int, rows: BlockRows, scratch: Scratch) -> None:
    """Turn the derivatives in β, in `rows.gradient` and `rows.hessian`, into those in η."""
    count, gradient = len(model.link), rows.gradient
    if model.within_scale:
        if order > 1:
            _hessian_through_scale(model.within_scale, count, rows, scratch)
        for k in range(1, model.within_scale):
            gradient[0] += gradient[k] * scratch.link_value[k]
            gradient[k] *= scratch.link_value[0]
    for k in range(count):
        if model.link[k] != IDENTITY:
            if order > 1:
                _hessian_through_link(k, count, rows, scratch)
            gradient[k] *= scratch.link_derivative[k]


@stage
def _hessian_through_scale(within: int, count: int, rows: BlockRows, scratch: Scratch) -> None:
    """Turn the Hessian in β into that in the values. The gradient must still be in β."""
    hessian, value = rows.hessian, scratch.link_value
    scale = value[0]
    along_scale = scratch.mean_attribute  # reused for the Hessian times ∂β/∂scale
    for k in range(count):
        along_scale[k] = hessian[packed(k, 0)]
        for j in range(1, within):
            along_scale[k] += hessian[packed_symmetric(j, k)] * value[j]
    hessian[0] = along_scale[0]
    for k in range(within, count):
        hessian[packed(k, 0)] = along_scale[k]
        for j in range(1, within):
            hessian[packed(k, j)] *= scale
    for k in range(1, within):
        hessian[0] += along_scale[k] * value[k]
        hessian[packed(k, 0)] = scale * along_scale[k] + rows.gradient[k]
        for j in range(1, k + 1):
            hessian[packed(k, j)] *= scale * scale


@stage
def _hessian_through_link(k: int, count: int, rows: BlockRows, scratch: Scratch) -> None:
    """Turn the Hessian in value k into that in index k. Gradient k must still be in the value."""
    derivative, diagonal = scratch.link_derivative[k], packed(k, k)
    for j in range(count):
        rows.hessian[packed_symmetric(j, k)] *= derivative
    rows.hessian[diagonal] = (
        rows.hessian[diagonal] * derivative + rows.gradient[k] * scratch.link_second_derivative[k]
    )
