"""Finds which parameters multiply a latent, to report standard deviations as positive."""

import numpy as np

from ..likelihood.cholesky import CholeskyLayout
from .probe import Probe, are_same


def find_layout(probe: Probe, start: np.ndarray, scales: np.ndarray) -> CholeskyLayout:
    """Return the layout. A latent's standard deviation is its loading with the largest start."""
    latent = _latent_of_each(probe, start, scales)
    is_deviation = np.zeros(len(latent), dtype=bool)
    for own in np.unique(latent[latent >= 0]):
        is_deviation[np.argmax(np.where(latent == own, np.abs(start / scales), -1))] = True
    index, below = np.arange(len(latent)), np.zeros_like(is_deviation)
    dimensions = len(probe.z)
    return CholeskyLayout(probe.bounds, dimensions, latent, index, is_deviation, below, False)


def _latent_of_each(probe: Probe, start: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For each parameter, the latent that it multiplies, or −1.

    Such a parameter has no effect where that latent is zero. And the function stays the same if the
    latent and all such parameters change sign together.
    """
    bounds, found = probe.bounds, np.full(len(scales), -1)
    point = probe.generic_point(start, scales)
    values = probe.trial_values(point)
    has_effect = probe.have_effects(point, scales, probe.z)
    for k, is_own in enumerate(np.eye(len(probe.z))[:, :, None, None]):
        keeps_effect = probe.have_effects(point, scales, probe.z * (1 - is_own))
        loadings = has_effect & ~keeps_effect & (found < 0)
        flipped = np.where(loadings, -point, point)
        # A bound may forbid the other sign, and the function then need not work there.
        if (bounds.project(flipped) != flipped).any():
            found[loadings & (bounds.lower == 0)] = k
        elif are_same(values, probe.trial_values(flipped, probe.z * (1 - 2 * is_own))):
            found[loadings] = k
    return found
