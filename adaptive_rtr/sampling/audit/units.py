"""The sizes of the variables of a mean, where the user gave none."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.objective import Array
from ...core.options import Options
from ...core.units import Response, with_units
from ..mean import SampleMean

#: The draws on which the function's response is measured.
DRAWS = 16
#: Among many variables, one whose slopes are within this factor of the median's keeps size 1.
ORDINARY_SLOPE = 8.0


def find_units(mean: SampleMean, options: Options, first: int) -> Options:
    """Also sets the steps of the mean's differences to suit."""
    integrand = mean.integrand
    if integrand.parts[0].jac and not integrand.dense:
        options = replace(options, scale=_from_slopes(mean, first))
    elif draws := mean.spare(3 * options.x0.size, min(DRAWS, first)):
        options = with_units(partial(_response, mean, draws), options)
    if not options.unscaled or np.any(options.origin):
        mean.integrand = replace(integrand, options=replace(options, callback=None))
    return options


def _response(mean: SampleMean, draws: int, points: Array) -> Response | None:
    """Root mean squares over the draws, so that slopes of both signs do not cancel."""
    tally = mean.probe("values", points, 0, draws) if mean.spare(3, draws) == draws else None
    if tally is None:
        return None
    assert tally.scatter is not None
    contrasts = np.array([[1, 0, 0], [0, 0, 1], [0, -2, 1]])
    with np.errstate(all="ignore"):
        moments = tally.scatter / draws + np.outer(tally.mean, tally.mean)
        sizes = np.sqrt(np.abs(np.diag(contrasts @ moments @ contrasts.T)))
    return Response(*sizes) if np.isfinite(sizes).all() else None


def _from_slopes(mean: SampleMean, first: int) -> Array:
    """Probing each of many variables would cost too much, so their slopes' spreads stand in."""
    x = mean.integrand.options.x0
    spreads = np.sqrt(mean.evaluate(x, first).gradient_covariance.diagonal())
    sizes, noisy = np.ones_like(x), np.isfinite(spreads) & (spreads > 0)
    if noisy.any():
        sizes[noisy] = np.median(spreads[noisy]) / spreads[noisy]
    return np.where((sizes > ORDINARY_SLOPE) | (sizes < 1 / ORDINARY_SLOPE), sizes, 1.0)
